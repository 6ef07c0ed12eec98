package mcptt

import (
	"errors"
	"fmt"
	"strings"

	"crosspatch/mcptt/internal/xmltree"
)

// The mcptt-info body: TS 24.379 F.1.

var errEncrypted = errors.New("encrypted XML content is not supported")

// marshalInfo writes the elements in the schema's order. bareBooleans leaves out the mcpttBoolean wrappers.
func marshalInfo(info Info, bareBooleans bool) []byte {
	wrapped := func(name, wrapper, value string) *xmltree.Element {
		return xmltree.New(name, "type", "Normal").Add(xmltree.Text(wrapper, value)).OrNil()
	}
	flag := func(name string, value Flag) *xmltree.Element {
		switch {
		case value == Absent:
			return nil
		case bareBooleans:
			return xmltree.Text(name, value.String())
		}
		return wrapped(name, "mcpttBoolean", value.String())
	}
	var broadcast *xmltree.Element
	if info.Broadcast {
		broadcast = xmltree.Text("broadcast-ind", "true")
	}
	return xmltree.New("mcpttinfo", "xmlns", "urn:3gpp:ns:mcpttInfo:1.0").Add(xmltree.New("mcptt-Params").Add(
		xmltree.Text("session-type", string(info.SessionType)),
		wrapped("mcptt-request-uri", "mcpttURI", info.RequestURI),
		wrapped("mcptt-calling-user-id", "mcpttURI", info.CallingUser),
		wrapped("mcptt-called-party-id", "mcpttURI", info.CalledParty),
		wrapped("mcptt-calling-group-id", "mcpttURI", info.CallingGroup),
		flag("emergency-ind", info.Emergency),
		flag("alert-ind", info.Alert),
		flag("imminentperil-ind", info.ImminentPeril),
		broadcast,
		xmltree.Text("mc-org", info.Organisation),
		wrapped("originated-by", "mcpttURI", info.OriginatedBy),
		wrapped("mcptt-client-id", "mcpttString", info.ClientID),
		flag("alert-ind-rcvd", info.AlertReceived),
		xmltree.New("anyExt").Add(
			flag("emergency-ind-rcvd", info.EmergencyReceived),
			flag("outstanding-emergency-ind", info.OutstandingEmergency),
		).OrNil(),
	)).Document()
}

func readInfo(root *xmltree.Element) (Info, error) {
	r := infoReader{params: root.Child("mcptt-Params"), root: root}
	info := Info{
		SessionType:          SessionType(strings.ToLower(r.text("session-type"))),
		RequestURI:           NormaliseID(r.text("mcptt-request-uri")),
		CallingUser:          NormaliseID(r.text("mcptt-calling-user-id")),
		CalledParty:          NormaliseID(r.text("mcptt-called-party-id")),
		CallingGroup:         NormaliseID(r.text("mcptt-calling-group-id")),
		Emergency:            r.flag("emergency-ind"),
		Alert:                r.flag("alert-ind"),
		ImminentPeril:        r.flag("imminentperil-ind"),
		OriginatedBy:         NormaliseID(r.text("originated-by")),
		ClientID:             r.text("mcptt-client-id"),
		AlertReceived:        r.flag("alert-ind-rcvd"),
		EmergencyReceived:    r.flag("emergency-ind-rcvd"),
		OutstandingEmergency: r.flag("outstanding-emergency-ind"),
	}
	err := r.err
	// A fault in these two is no reason to refuse what the rest says.
	info.Broadcast = r.flag("broadcast-ind") == True
	info.Organisation = r.text("mc-org")
	return info, err
}

// infoReader reads the children of mcptt-Params, and keeps the first fault.
type infoReader struct {
	root, params *xmltree.Element
	err          error
}

func (r *infoReader) fail(name string, err error) {
	if r.err == nil {
		r.err = fmt.Errorf("<%s>: %w", name, err)
	}
}

func (r *infoReader) text(name string) string {
	element := r.params.Child(name)
	for _, parent := range []*xmltree.Element{r.params, r.root} {
		if element == nil {
			element = parent.Child("anyExt", name)
		}
	}
	value := element.Value()
	switch {
	case element.Attribute("type") == "Encrypted":
		r.fail(name, errEncrypted)
	case len(value) > maxIdentity:
		r.fail(name, fmt.Errorf("%d octets are more than the %d allowed", len(value), maxIdentity))
	default:
		return value
	}
	return ""
}

func (r *infoReader) flag(name string) Flag {
	switch value := r.text(name); strings.ToLower(value) {
	case "true", "1":
		return True
	case "false", "0":
		return False
	case "":
	default:
		r.fail(name, fmt.Errorf("%.20q is neither true nor false", value))
	}
	return Absent
}
