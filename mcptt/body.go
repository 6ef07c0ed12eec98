package mcptt

import (
	"bytes"
	"errors"
	"fmt"

	"crosspatch/internal/sipua"
	"crosspatch/mcptt/internal/xmltree"
)

const (
	infoType       = "application/vnd.3gpp.mcptt-info+xml"
	locationType   = "application/vnd.3gpp.mcptt-location-info+xml"
	targetsType    = "application/resource-lists+xml"
	presenceType   = "application/pidf+xml"
	conferenceType = "application/conference-info+xml"
)

// setBody writes the bodies of content after the SDP, if there is one.
func setBody(m *sipua.Message, content Content, sdp []byte, bareBooleans bool) {
	var parts []sipua.Part
	add := func(mediaType string, body []byte, headers ...sipua.Header) {
		parts = append(parts, sipua.Part{Type: mediaType, Headers: headers, Body: body})
	}
	if sdp != nil {
		add(sipua.SDP, sdp)
	}
	if content.Info != (Info{}) {
		add(infoType, marshalInfo(content.Info, bareBooleans))
	}
	if len(content.Targets) > 0 {
		disposition := sipua.Header{Name: "Content-Disposition", Value: "recipient-list"}
		add(targetsType, marshalTargets(content.Targets), disposition)
	}
	if content.Location != nil {
		add(locationType, marshalLocation(*content.Location))
	}
	if content.Presence != nil {
		add(presenceType, marshalPresence(*content.Presence))
	}
	if content.Conference != nil {
		add(conferenceType, marshalConference(*content.Conference))
	}
	m.SetParts(parts...)
}

// bodies is what the body of a received message holds.
type bodies struct {
	Content
	sdp     []byte
	hasInfo bool
	// depth is the deepest nesting of any XML part.
	depth int
	// fault says why the message cannot be understood. damage says what was skipped in one that can.
	fault, damage error
}

// urgent says that a message declares an emergency or raises an alert.
func (c *Content) urgent() bool { return c.Info.Emergency == True || c.Info.Alert == True }

// parseBody reads all that it can. A fault in one part costs only that part.
func parseBody(m *sipua.Message) bodies {
	parts, err := m.Parts()
	b := bodies{damage: err}
	find := func(mediaType string) []byte {
		for _, p := range parts {
			// Some drafts of the standard print the types without their suffix.
			if (p.Type == mediaType || p.Type+"+xml" == mediaType) && len(bytes.TrimSpace(p.Body)) > 0 {
				return p.Body
			}
		}
		return nil
	}
	read := func(mediaType, rootName string, use func(*xmltree.Element) error) error {
		data := find(mediaType)
		if data == nil {
			return nil
		}
		root, depth, err := xmltree.Parse(data, rootName)
		if b.depth = max(b.depth, depth); err == nil {
			err = use(root)
		}
		if err != nil {
			return fmt.Errorf("%s body: %w", rootName, err)
		}
		return nil
	}
	b.sdp = find(sipua.SDP)
	b.fault = read(infoType, "mcpttinfo", func(root *xmltree.Element) (err error) {
		b.hasInfo = true
		b.Info, err = readInfo(root)
		return err
	})
	b.damage = errors.Join(b.damage,
		read(locationType, "location-info", func(root *xmltree.Element) (err error) {
			b.Location, err = readLocation(root)
			return err
		}),
		read(targetsType, "resource-lists", func(root *xmltree.Element) error {
			b.Targets = readTargets(root)
			return nil
		}),
		read(presenceType, "presence", func(root *xmltree.Element) (err error) {
			b.Presence, err = readPresence(root, b.Info.RequestURI)
			return err
		}),
		read(conferenceType, "conference-info", func(root *xmltree.Element) error {
			b.Conference = readConference(root)
			return nil
		}),
	)
	if err != nil && !b.hasInfo && b.fault == nil {
		// The part that was lost may have been the one that declared an emergency.
		b.fault = err
	}
	return b
}
