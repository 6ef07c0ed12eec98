package sipua

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Probe is the method that asks whether a peer is there. Shutdown does not wait for its answer.
const Probe = "OPTIONS"

// Message is a SIP request or response. Once given to a UA, or received from one, it must not be changed.
type Message struct {
	// Method is a request's method, and on receipt also that of the request which a response answers.
	Method string
	URI    string
	// Status is zero in a request. Reason defaults to the usual phrase.
	Status  int
	Reason  string
	Headers Headers
	Body    []byte
}

// parser leaves every header as text: sipgo's typed headers damage quoted parameters, and refuse a whole message
// for one bad value.
var parser = sip.NewParser(sip.WithHeadersParsers(map[string]sip.HeaderParser{}))

var compactNames = map[string]string{
	"a": "Accept-Contact", "b": "Referred-By", "c": "Content-Type", "d": "Request-Disposition",
	"e": "Content-Encoding", "f": "From", "i": "Call-ID", "j": "Reject-Contact", "k": "Supported",
	"l": "Content-Length", "m": "Contact", "o": "Event", "r": "Refer-To", "s": "Subject", "t": "To",
	"u": "Allow-Events", "v": "Via", "x": "Session-Expires", "y": "Identity",
}

var errShortBody = errors.New("the body is shorter than Content-Length")

// Parse reads one whole message. Where only the body is at fault, it returns the rest beside the error.
func Parse(data []byte) (*Message, error) {
	m, used, err := parseHead(data)
	if err != nil {
		return nil, err
	}
	body := data[used:]
	if length, ok := m.Headers.Number("Content-Length"); ok {
		if uint64(length) > uint64(len(body)) {
			return m, errShortBody
		}
		body = body[:length]
	}
	if len(body) > 0 {
		m.Body = bytes.Clone(body)
	}
	return m, nil
}

func parseHead(data []byte) (*Message, int, error) {
	parsed, used, err := parser.ParseHeaders(data, true)
	if err != nil {
		return nil, 0, fmt.Errorf("not a SIP message: %w", err)
	}
	m := &Message{}
	var headers []sip.Header
	switch parsed := parsed.(type) {
	case *sip.Request:
		// The URI is taken as written, not as sipgo would print it.
		_, rest, _ := bytes.Cut(data, []byte(" "))
		uri, _, _ := bytes.Cut(rest, []byte(" "))
		m.Method, m.URI, headers = oneWord(string(parsed.Method)), oneWord(string(uri)), parsed.Headers()
	case *sip.Response:
		if parsed.StatusCode < 100 || parsed.StatusCode > 699 {
			return nil, 0, fmt.Errorf("status %d is not between 100 and 699", parsed.StatusCode)
		}
		m.Status, m.Reason, headers = parsed.StatusCode, oneLine(parsed.Reason), parsed.Headers()
	}
	m.Headers = make(Headers, 0, len(headers))
	for _, header := range headers {
		name := header.Name()
		if len(name) == 1 {
			name = cmp.Or(compactNames[strings.ToLower(name)], name)
		}
		m.Headers.Add(name, strings.TrimSpace(oneLine(header.Value())))
	}
	if m.Status != 0 {
		_, m.Method = m.cseq()
	}
	return m, used, nil
}

// Bytes gives the message as on the wire, with a true Content-Length.
func (m *Message) Bytes() []byte {
	var out bytes.Buffer
	if m.Status == 0 {
		out.WriteString(oneWord(m.Method) + " " + oneWord(m.URI) + " SIP/2.0\r\n")
	} else {
		out.WriteString("SIP/2.0 " + m.String() + "\r\n")
	}
	for _, header := range m.Headers {
		if !strings.EqualFold(header.Name, "Content-Length") {
			out.WriteString(oneWord(header.Name) + ": " + oneLine(header.Value) + "\r\n")
		}
	}
	out.WriteString("Content-Length: " + strconv.Itoa(len(m.Body)) + "\r\n\r\n")
	out.Write(m.Body)
	return out.Bytes()
}

// String gives the method of a request, or the status and reason of a response.
func (m *Message) String() string {
	if m.Status == 0 {
		return m.Method
	}
	reason := cmp.Or(m.Reason, reasons[m.Status], http.StatusText(m.Status), "Unknown")
	return strconv.Itoa(m.Status) + " " + oneLine(reason)
}

// reasons holds the phrases that HTTP lacks or words differently.
var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 412: "Conditional Request Failed",
	420: "Bad Extension", 422: "Session Interval Too Small", 423: "Interval Too Brief",
	480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 486: "Busy Here",
	487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 504: "Server Time-out", 600: "Busy Everywhere", 603: "Decline",
	604: "Does Not Exist Anywhere", 606: "Not Acceptable",
}

func (m *Message) cseq() (number uint32, method string) {
	words := strings.Fields(m.Headers.Get("CSeq"))
	if len(words) != 2 {
		return 0, ""
	}
	parsed, err := strconv.ParseUint(words[0], 10, 32)
	if err != nil {
		return 0, ""
	}
	return uint32(parsed), strings.ToUpper(words[1])
}

func (m *Message) callID() string  { return m.Headers.Get("Call-ID") }
func (m *Message) fromTag() string { return tagOf(m.Headers.Get("From")) }
func (m *Message) toTag() string   { return tagOf(m.Headers.Get("To")) }

// check names the first thing that every message needs and this one lacks.
func (m *Message) check() error {
	for _, name := range []string{"From", "To"} {
		if URIOf(m.Headers.Get(name)) == "" {
			return errors.New("missing " + name + " header")
		}
	}
	if m.callID() == "" {
		return errors.New("missing Call-ID header")
	}
	if _, method := m.cseq(); method == "" || method != m.Method {
		return errors.New("missing or wrong CSeq header")
	}
	return nil
}
