package sipua

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// SDP is the media type of a session description.
const SDP = "application/sdp"

const (
	maxParts   = 32
	maxNesting = 3
)

// Part is one body of a message.
type Part struct {
	// Type is the media type. On receipt it is in lower case, without parameters, and empty if none was named.
	Type string
	// Headers are the part's others, such as Content-Disposition and Content-ID.
	Headers Headers
	Body    []byte
}

// SetParts sets the body and its headers: none, the one part itself, or multipart/mixed.
func (m *Message) SetParts(parts ...Part) {
	switch len(parts) {
	case 0:
		m.Headers, m.Body = m.Headers.without("Content-Type"), nil
	case 1:
		m.Headers = append(m.Headers.without("Content-Type"), Header{"Content-Type", parts[0].Type})
		m.Headers, m.Body = append(m.Headers, parts[0].Headers...), parts[0].Body
	default:
		m.SetMultipart("", parts...)
	}
}

// SetMultipart makes the body multipart/mixed. The boundary is replaced if it is empty or occurs in a part.
func (m *Message) SetMultipart(boundary string, parts ...Part) {
	for slices.ContainsFunc(parts, func(p Part) bool { return bytes.Contains(p.Body, []byte(boundary)) }) {
		boundary = token()
	}
	var body bytes.Buffer
	for _, part := range parts {
		body.WriteString("--" + boundary + "\r\nContent-Type: " + oneLine(part.Type) + "\r\n")
		for _, header := range part.Headers {
			body.WriteString(oneWord(header.Name) + ": " + oneLine(header.Value) + "\r\n")
		}
		body.WriteString("\r\n")
		body.Write(part.Body)
		body.WriteString("\r\n")
	}
	body.WriteString("--" + boundary + "--\r\n")
	if strings.Contains(boundary, " ") {
		boundary = Quote(boundary)
	}
	m.Headers = append(
		m.Headers.without("Content-Type"),
		Header{"Content-Type", "multipart/mixed;boundary=" + boundary},
	)
	m.Body = body.Bytes()
}

// Parts returns the bodies of a message, with nested multiparts flattened. It forgives what mime/multipart does
// not: an unquoted or unnamed boundary, a missing last one, and no blank line after a part's headers.
func (m *Message) Parts() ([]Part, error) {
	if len(m.Body) == 0 {
		return nil, nil
	}
	var headers Headers
	for _, name := range []string{"Content-Type", "Content-Disposition", "Content-ID"} {
		headers.addMissing(name, m.Headers.Get(name))
	}
	return appendParts(nil, headers, m.Body, 0)
}

// Part returns the first body of a media type, or nil.
func (m *Message) Part(mediaType string) []byte {
	parts, _ := m.Parts()
	for _, part := range parts {
		if strings.EqualFold(part.Type, mediaType) {
			return part.Body
		}
	}
	return nil
}

func appendParts(parts []Part, headers Headers, body []byte, depth int) ([]Part, error) {
	contentType := headers.Get("Content-Type")
	mediaType := strings.ToLower(Bare(contentType))
	if !strings.HasPrefix(mediaType, "multipart/") {
		if len(parts) == maxParts {
			return parts, fmt.Errorf("the body has more than %d parts", maxParts)
		}
		return append(parts, Part{mediaType, headers.without("Content-Type"), body}), nil
	}
	if depth == maxNesting {
		return parts, fmt.Errorf("multipart bodies are nested more than %d deep", maxNesting)
	}
	boundary, _ := Param(contentType, "boundary")
	firstLine, _, _ := bytes.Cut(bytes.TrimSpace(body), []byte("\n"))
	sections := sections(body, cmp.Or(boundary, strings.TrimPrefix(string(bytes.TrimSpace(firstLine)), "--")))
	if len(sections) == 0 {
		return parts, errors.New("the multipart body does not hold its boundary")
	}
	for _, section := range sections {
		headers, content := splitPart(section)
		var err error
		if parts, err = appendParts(parts, headers, content, depth+1); err != nil {
			return parts, err
		}
	}
	return parts, nil
}

// sections returns what lies between the boundary lines.
func sections(body []byte, boundary string) [][]byte {
	var all [][]byte
	start, at := -1, 0
	delimiter := []byte("--" + boundary)
	for line := range bytes.Lines(body) {
		rest, found := bytes.CutPrefix(bytes.TrimSpace(line), delimiter)
		if last := string(rest) == "--"; found && (last || len(rest) == 0) {
			if start >= 0 && at > start {
				all = append(all, bytes.TrimSuffix(bytes.TrimSuffix(body[start:at], []byte("\n")), []byte("\r")))
			}
			if last {
				return all
			}
			start = at + len(line)
		}
		at += len(line)
	}
	if start >= 0 && len(bytes.TrimSpace(body[start:])) > 0 {
		all = append(all, body[start:])
	}
	return all
}

func splitPart(section []byte) (Headers, []byte) {
	var headers Headers
	at := 0
	for line := range bytes.Lines(section) {
		text := strings.TrimSpace(oneLine(string(line)))
		name, value, found := strings.Cut(text, ":")
		name = strings.TrimSpace(name)
		switch {
		case text == "":
			return headers, section[at+len(line):]
		case len(headers) > 0 && (line[0] == ' ' || line[0] == '\t') && at < 4096:
			headers[len(headers)-1].Value += " " + text
		case found && !strings.ContainsAny(name, "<= \""):
			headers.Add(cmp.Or(compactNames[strings.ToLower(name)], name), strings.TrimSpace(value))
		default:
			return headers, section[at:]
		}
		at += len(line)
	}
	return headers, nil
}
