package sipua

import (
	"bytes"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
)

func TestStrangersAndJunkAreTurnedAwayQuietly(t *testing.T) {
	var log bytes.Buffer
	drops := make(chan Drop, 100)
	a, r := startRaw(t, func(o *Options) {
		o.Log, o.Dropped = slog.New(slog.NewTextHandler(&log, nil)), func(d Drop) { drops <- d }
	})
	newRaw(a, "127.0.0.2").request("MESSAGE", 1)
	equal(t, "the drop", <-drops, Foreign)
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP("127.0.0.2")}}
	conn, err := dialer.Dial("tcp", a.listeners[1].local.String())
	equal(t, "the error", err, nil)
	_, err = newStream(t, conn).reader.ReadByte()
	equal(t, "the stranger's read", err, io.EOF)
	equal(t, "the drop", <-drops, Foreign)
	for range 50 {
		r.write("Authorization secret " + strings.Repeat("junk", 500) + "\r\n\r\n")
		equal(t, "the drop", <-drops, Malformed)
	}
	r.request("OPTIONS", 2)
	r.want(200)
	a.Close()
	equal(t, "the events", len(a.events), 0)
	if lines := strings.Count(
		log.String(),
		"\n",
	); lines > 10 || log.Len() > 4000 ||
		strings.Contains(log.String(), "secret") {
		t.Fatalf("the log is\n%s", &log)
	}
}

func TestAPanicCostsOneRequest(t *testing.T) {
	_, r := startRaw(t, func(o *Options) {
		o.Log, o.Handle = nil, func(Event) { panic("a fault in the owner") }
	})
	r.request("INVITE", 1, offer)
	r.want(500)
	r.request("OPTIONS", 2)
	r.want(200)
}

func TestStreamFraming(t *testing.T) {
	a, _ := startRaw(t, func(o *Options) { o.MaxMessage = 2000 })
	s := dialStream(a)
	text := func(method string, cseq int, lines ...string) string {
		return requestText("TCP "+s.LocalAddr().String(), method, cseq, "", lines...)
	}
	_, _ = io.WriteString(s, "\r\n\r\n")
	pong, _ := s.reader.ReadString('\n')
	equal(t, "the pong", pong, "\r\n")

	body := "v=0" + strings.Repeat("\x00", 40)
	for _, octet := range []byte(text("MESSAGE", 1, body)) {
		_, _ = s.Write([]byte{octet})
	}
	equal(t, "the body", string(a.wantRequest("MESSAGE").Body), body)
	_, _ = io.WriteString(s, text("MESSAGE", 2, body+strings.Repeat("x", 100000))+text("OPTIONS", 3))
	equal(t, "the status", s.read().Status, 413)
	equal(t, "the status", s.read().Status, 200)
	_, _ = io.WriteString(s, "not SIP\r\n\r\n")
	_, err := s.reader.ReadByte()
	equal(t, "the read after junk", err, io.EOF)
}

func TestARequestOnAConnectionThatHasDiedIsSentAgain(t *testing.T) {
	a, _ := startRaw(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	equal(t, "the error", err, nil)
	defer listener.Close()
	accept := func() *stream {
		conn, err := listener.Accept()
		equal(t, "the error", err, nil)
		return newStream(t, conn)
	}
	answer := func(s *stream) {
		response := s.read()
		response.Status = 200
		_, _ = s.Write(response.Bytes())
		a.wantResponse("alert", 200)
	}
	send := Send{ID: "alert", To: []Address{AddressOf(TCP, socketOf(listener.Addr()))}, Message: first("MESSAGE")}
	a.Send(send)
	s := accept()
	answer(s)
	a.Send(send)
	s.read()
	_ = s.Close()
	answer(accept())
}
