package sipua

import (
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Header is one header line. Control characters in it become spaces on the wire.
type Header struct{ Name, Value string }

// Headers are a message's headers in order. Names match in any case; compact ones are expanded on receipt.
type Headers []Header

// Get returns the first value of a header, or "".
func (h Headers) Get(name string) string {
	for _, header := range h {
		if strings.EqualFold(header.Name, name) {
			return header.Value
		}
	}
	return ""
}

// List returns the values of all headers of a name, split at the commas between them.
func (h Headers) List(name string) []string {
	var values []string
	for _, header := range h {
		if strings.EqualFold(header.Name, name) {
			values = append(values, split(header.Value, ',')...)
		}
	}
	return values
}

// Lists reports whether a header such as Require lists a token.
func (h Headers) Lists(name, token string) bool {
	return slices.ContainsFunc(h.List(name), func(value string) bool { return strings.EqualFold(value, token) })
}

// Number reads a header such as Expires or Retry-After. A value too large for 32 bits reads as the largest.
func (h Headers) Number(name string) (uint32, bool) {
	value := h.Get(name)
	digits := value[:len(value)-len(strings.TrimLeft(value, "0123456789"))]
	number, _ := strconv.ParseUint(digits, 10, 32)
	return uint32(number), digits != ""
}

// Add appends a header.
func (h *Headers) Add(name, value string) { *h = append(*h, Header{name, value}) }

// addMissing appends a header unless there is one of its name, or the value is empty.
func (h *Headers) addMissing(name, value string) {
	if value != "" && h.Get(name) == "" {
		h.Add(name, value)
	}
}

// without returns a copy that lacks the named headers.
func (h Headers) without(names ...string) Headers {
	return slices.DeleteFunc(slices.Clone(h), func(header Header) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, header.Name) })
	})
}

// split cuts at each separator that is outside quotes and angle brackets, and drops empty pieces.
func split(value string, separator byte) []string {
	var pieces []string
	add := func(piece string) {
		if piece = strings.TrimSpace(piece); piece != "" {
			pieces = append(pieces, piece)
		}
	}
	start, quoted, bracketed := 0, false, false
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case quoted && c == '\\':
			i++
		case c == '"' && !bracketed:
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == separator && !bracketed:
			add(value[start:i])
			start = i + 1
		}
	}
	add(value[start:])
	return pieces
}

// Bare returns a header value without its parameters.
func Bare(value string) string {
	if pieces := split(value, ';'); len(pieces) > 0 {
		return pieces[0]
	}
	return ""
}

// Param finds a parameter of a header value or of a bare URI, and removes its quotes.
func Param(value, name string) (string, bool) {
	for _, piece := range split(value, ';') {
		if key, found, _ := strings.Cut(piece, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(strings.TrimSpace(found), `"`), true
		}
	}
	return "", false
}

// URIOf returns the URI in a value such as `"Name" <sip:a@b;x>;tag=1`.
func URIOf(value string) string {
	bare := Bare(value)
	if open := strings.LastIndexByte(bare, '<'); open >= 0 {
		bare, _, _ = strings.Cut(bare[open+1:], ">")
	}
	return strings.TrimSpace(bare)
}

// SplitURI returns the user, host and port of a SIP URI. Those that are absent or unreadable are zero.
func SplitURI(uri string) (user, host string, port uint16) {
	var parsed sip.Uri
	if sip.ParseUri(uri, &parsed) != nil {
		return "", "", 0
	}
	if parsed.Port > 0 && parsed.Port <= 65535 {
		port = uint16(parsed.Port)
	}
	return parsed.User, parsed.Host, port
}

// Quote makes any text a quoted string.
func Quote(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(oneLine(text)) + `"`
}

func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r == 0x7f {
			return ' '
		}
		return r
	}, text)
}

// oneWord keeps a method, URI or header name from running into what follows it.
func oneWord(text string) string { return strings.ReplaceAll(oneLine(text), " ", "%20") }

func tagOf(value string) string {
	tag, _ := Param(value, "tag")
	return tag
}

func withTag(value, tag string) string {
	if tag == "" {
		return value
	}
	return value + ";tag=" + tag
}

func withoutTag(value string) string {
	return strings.Join(slices.DeleteFunc(split(value, ';'), func(piece string) bool {
		key, _, _ := strings.Cut(piece, "=")
		return strings.EqualFold(strings.TrimSpace(key), "tag")
	}), ";")
}

// via is the top Via header, as far as we need it.
type via struct {
	host   string
	port   uint16
	branch string
	rport  bool
}

// SentBy returns the host that the top Via names.
func (m *Message) SentBy() string {
	top, _ := m.via()
	return top.host
}

func (m *Message) via() (via, bool) {
	vias := m.Headers.List("Via")
	if len(vias) == 0 {
		return via{}, false
	}
	bare := Bare(vias[0])
	words := strings.Fields(bare[strings.LastIndexByte(bare, '/')+1:])
	if len(words) < 2 {
		return via{}, false
	}
	var v via
	_, v.host, v.port = SplitURI("sip:" + strings.Join(words[1:], ""))
	v.branch, _ = Param(vias[0], "branch")
	_, v.rport = Param(vias[0], "rport")
	return v, true
}
