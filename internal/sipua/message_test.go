package sipua

import (
	"bufio"
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

// standardParts reads a multipart body with the standard library, as the judge of ours.
func standardParts(t *testing.T, m *Message) (bodies []string) {
	_, params, err := mime.ParseMediaType(m.Headers.Get("Content-Type"))
	equal(t, "the error", err, nil)
	for reader := multipart.NewReader(bytes.NewReader(m.Body), params["boundary"]); ; {
		part, err := reader.NextPart()
		if err == io.EOF {
			return bodies
		}
		equal(t, "the error", err, nil)
		body, _ := io.ReadAll(part)
		bodies = append(bodies, string(body))
	}
}

func bodiesOf(t *testing.T, m *Message) (bodies []string) {
	parts, err := m.Parts()
	equal(t, "the error", err, nil)
	for _, part := range parts {
		bodies = append(bodies, string(part.Body))
	}
	return bodies
}

func TestMessagesOfOtherServers(t *testing.T) {
	files, _ := filepath.Glob(testenv.Shared(t, "data", "mcptt", "sip", "*.sip"))
	multiparts := 0
	for _, file := range files {
		data, _ := os.ReadFile(file)
		m, err := Parse(data)
		if err != nil || m.check() != nil || m.SentBy() == "" {
			t.Fatalf("%s: %v", file, err)
		}
		if strings.HasPrefix(m.Headers.Get("Content-Type"), "multipart/") {
			multiparts++
			equal(t, file, strings.Join(bodiesOf(t, m), "|"), strings.Join(standardParts(t, m), "|"))
		}
	}
	equal(t, "whether any was multipart", multiparts > 0, true)
}

func TestPartsThatWeWrite(t *testing.T) {
	var m Message
	m.SetMultipart(
		"a boundary",
		Part{Type: SDP, Body: []byte(offer)},
		Part{Type: "text/plain", Body: []byte("\r\n--a boundary--")},
	)
	equal(t, "the parts", strings.Join(standardParts(t, &m), "|"), offer+"|\r\n--a boundary--")
}

func TestPartsAreReadLeniently(t *testing.T) {
	const nested = "--b\r\nc: multipart/mixed;\r\n boundary=i\r\n\r\n--i\r\n\r\none\r\n--b\r\n\r\ntwo"
	for body, contentType := range map[string]string{
		"--b\nContent-Type: a/b\n\none\n--b\nc:A/B\n\ntwo":                    "Multipart/Mixed; boundary=b",
		"--b c\r\n\r\none\r\n--b c \r\n\r\ntwo\r\n--b c--":                    "multipart/mixed;boundary=b c",
		"--b\r\nContent-Type: a/b\r\none\r\n--b\r\n\r\ntwo\r\n--b--\r\nafter": "multipart/related",
		nested: `multipart/mixed;boundary="b"`,
	} {
		m := &Message{Headers: Headers{{"Content-Type", contentType}}, Body: []byte(body)}
		equal(t, body, strings.Join(bodiesOf(t, m), "|"), "one|two")
	}
	m := &Message{
		Headers: Headers{{"Content-Type", "multipart/mixed;boundary=b"}},
		Body:    bytes.Repeat([]byte("--b\r\n\r\nx\r\n"), 99),
	}
	_, err := m.Parts()
	equal(t, "the error", err.Error(), "the body has more than 32 parts")
}

func TestTextStaysOnItsLine(t *testing.T) {
	const evil = "x\r\nEvil: 1\n\x00"
	m := Message{
		Method:  "MESSAGE",
		URI:     "sip:" + evil,
		Headers: Headers{{"Subject", evil}, {evil, "1"}, {"From", Quote(`"` + evil)}},
	}
	equal(t, "the count of lines", bytes.Count(m.Bytes(), []byte("\n")), 6)
	equal(t, "the count of lines", bytes.Count((&Message{Status: 400, Reason: evil}).Bytes(), []byte("\n")), 3)
	equal(t, "the URI", URIOf(Quote(`a" <sip:evil@x>;`)+" <sip:good@x;lr>;tag=1"), "sip:good@x;lr")
}

func TestAddresses(t *testing.T) {
	for text, want := range map[string]string{
		"udp://127.0.0.1:5070": "udp://127.0.0.1:5070", "tls://[::1]": "tls://[::1]:5061",
		"TCP://a.example": "tcp://a.example:5060",
		"127.0.0.1:5060":  "", "sctp://a:1": "", "udp://a:70000": "", "udp://user@a": "",
	} {
		if address, err := ParseAddress(text); (err != nil) != (want == "") || err == nil && address.String() != want {
			t.Errorf("%s gave %v, %v", text, address, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(requestText("UDP [::1]:5060;rport", "INVITE", 1, "x", `m: "a\"<" <sip:a@b>;p="x,y"`, offer)))
	f.Add(
		[]byte(
			"SIP/2.0 200 OK\r\nCSeq: 1 INVITE\r\nc: multipart/mixed;boundary=b\r\n\r\n--b\r\nc: a/b\r\n\r\nx\r\n--b--",
		),
	)
	f.Fuzz(func(t *testing.T, data []byte) {
		if frame, _, _ := readFrame(bufio.NewReader(bytes.NewReader(data)), 512); len(frame) > 512 {
			t.Fatalf("read %d bytes", len(frame))
		}
		_, _ = ParseAddress(string(data))
		m, err := Parse(data)
		if err != nil {
			return
		}
		_, _ = m.via()
		_, _ = m.Parts()
		_ = m.check()
		for _, header := range m.Headers {
			SplitURI(URIOf(withoutTag(header.Value)))
		}
		head, _, _ := bytes.Cut(m.Bytes(), []byte("\r\n\r\n"))
		equal(t, "the count of lines", bytes.Count(head, []byte("\n")), len(m.Headers.without("Content-Length"))+1)
	})
}
