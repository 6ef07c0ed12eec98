package mcptt

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"strings"

	"crosspatch/mcptt/internal/xmltree"
)

const (
	sdpType        = "application/sdp"
	infoType       = "application/vnd.3gpp.mcptt-info+xml"
	locationType   = "application/vnd.3gpp.mcptt-location-info+xml"
	targetsType    = "application/resource-lists+xml"
	presenceType   = "application/pidf+xml"
	conferenceType = "application/conference-info+xml"

	// boundary can be fixed, because no part that we write has a line that begins with a hyphen.
	boundary = "crosspatch-part"

	maxParts        = 64
	maxPartsNesting = 3
)

type part struct {
	mediaType string
	data      []byte
}

// marshalBody writes the bodies of content after the SDP, if there is one.
func marshalBody(content Content, sdp []byte, bareBooleans bool) (contentType string, body []byte) {
	var parts []part
	if sdp != nil {
		parts = append(parts, part{sdpType, sdp})
	}
	if content.Info != (Info{}) {
		parts = append(parts, part{infoType, marshalInfo(content.Info, bareBooleans)})
	}
	if len(content.Targets) > 0 {
		parts = append(parts, part{targetsType, marshalTargets(content.Targets)})
	}
	if content.Location != nil {
		parts = append(parts, part{locationType, marshalLocation(*content.Location)})
	}
	if content.Presence != nil {
		parts = append(parts, part{presenceType, marshalPresence(*content.Presence)})
	}
	if content.Conference != nil {
		parts = append(parts, part{conferenceType, marshalConference(*content.Conference)})
	}
	switch len(parts) {
	case 0:
		return "", nil
	case 1:
		return parts[0].mediaType, parts[0].data
	}
	for _, p := range parts {
		body = fmt.Appendf(body, "--%s\r\nContent-Type: %s\r\n", boundary, p.mediaType)
		if p.mediaType == targetsType {
			body = append(body, "Content-Disposition: recipient-list\r\n"...)
		}
		body = fmt.Appendf(body, "\r\n%s\r\n", p.data)
	}
	return "multipart/mixed;boundary=" + boundary, fmt.Appendf(body, "--%s--\r\n", boundary)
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

// urgent says that the message declares an emergency or raises an alert.
func (b *bodies) urgent() bool { return b.Info.Emergency == True || b.Info.Alert == True }

// parseBody reads all that it can. A fault in one part costs only that part.
func parseBody(contentType string, body []byte) bodies {
	var b bodies
	parts, err := splitParts(contentType, body, maxPartsNesting)
	if len(parts) == 0 {
		b.fault = err
		return b
	}
	b.damage = err
	find := func(mediaType string) []byte {
		for _, p := range parts {
			// Some drafts of the standard print the types without their suffix.
			if p.mediaType == mediaType || p.mediaType+"+xml" == mediaType {
				return p.data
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
	b.sdp = find(sdpType)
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
		read(presenceType, "presence", func(root *xmltree.Element) error {
			b.Presence = readPresence(root, b.Info.RequestURI)
			return nil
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

// splitParts flattens a body into its parts. With an error come the parts that could be read.
func splitParts(contentType string, body []byte, nesting int) ([]part, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, nil
	}
	mediaType, _, _ := strings.Cut(contentType, ";")
	mediaType = strings.ToLower(strings.TrimSpace(mediaType))
	if !strings.HasPrefix(mediaType, "multipart/") {
		return []part{{mediaType, body}}, nil
	}
	if nesting == 0 {
		return nil, errors.New("multipart body: it nests too deeply")
	}
	var parts []part
	var damage error
	reader := multipart.NewReader(bytes.NewReader(body), boundaryOf(contentType))
	for range maxParts {
		next, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // A wrapped EOF means that the closing boundary is missing.
			return parts, damage
		}
		if err != nil {
			return parts, fmt.Errorf("multipart body: %.100s", err.Error())
		}
		// A part that is cut short is still tried; the next turn of the loop reports the fault.
		data, _ := io.ReadAll(next)
		inner, err := splitParts(next.Header.Get("Content-Type"), data, nesting-1)
		if parts = append(parts, inner...); err != nil {
			damage = err
		}
	}
	return parts, fmt.Errorf("multipart body: it has more than %d parts", maxParts)
}

// boundaryOf also finds a boundary that lacks the quotes it needs.
func boundaryOf(contentType string) string {
	if _, parameters, err := mime.ParseMediaType(contentType); err == nil {
		return parameters["boundary"]
	}
	return parameter(contentType, "boundary")
}

// parameter returns the value of a header's parameter, without quotes.
func parameter(header, name string) string {
	for item := range strings.SplitSeq(header, ";") {
		if key, value, _ := strings.Cut(item, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(value, " \t\"")
		}
	}
	return ""
}
