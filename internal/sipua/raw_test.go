package sipua

import (
	"bufio"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"
)

// raw is a peer on a bare socket, whose messages are written by hand.
type raw struct {
	t      *testing.T
	socket *net.UDPConn
	agent  netip.AddrPort
	seen   map[string]bool
	// tag is the agent's, once it has answered.
	tag string
}

func newRaw(a *agent, host string) *raw {
	a.t.Helper()
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil {
		a.t.Fatal(err)
	}
	a.t.Cleanup(func() { _ = socket.Close() })
	return &raw{t: a.t, socket: socket, agent: a.listeners[0].local, seen: map[string]bool{}}
}

func startRaw(t *testing.T, changes ...func(*Options)) (*agent, *raw) {
	t.Helper()
	t.Parallel()
	a := newAgent(t, changes...)
	return a, newRaw(a, "127.0.0.1")
}

func quick(o *Options) { o.T1 = 20 * time.Millisecond }

func (r *raw) host() string     { return r.socket.LocalAddr().String() }
func (r *raw) address() Address { return AddressOf(UDP, socketOf(r.socket.LocalAddr())) }

func (r *raw) write(text string) {
	if _, err := r.socket.WriteToUDPAddrPort([]byte(text), r.agent); err != nil {
		r.t.Fatal(err)
	}
}

// requestText writes a request in compact form. A line that begins with "v=0" is the body.
func requestText(via, method string, cseq int, toTag string, lines ...string) string {
	branch := method
	if method == "ACK" || method == "CANCEL" {
		branch = "INVITE"
	}
	text := fmt.Sprintf("%s sip:iwf@lmr.example SIP/2.0\r\nv: SIP/2.0/%s;branch=z9hG4bK%s%d\r\n"+
		"f: <sip:cf@mcptt.example>;tag=raw\r\nt: %s\r\ni: raw-call\r\nCSeq: %d %s\r\n",
		method, via, branch, cseq, withTag("<sip:iwf@lmr.example>", toTag), cseq, method)
	return finishText(text, lines)
}

func finishText(text string, lines []string) string {
	body := ""
	for _, line := range lines {
		if strings.HasPrefix(line, "v=0") {
			body, line = line, "c: application/sdp"
		}
		text += line + "\r\n"
	}
	return fmt.Sprintf("%sl: %d\r\n\r\n%s", text, len(body), body)
}

func (r *raw) request(method string, cseq int, lines ...string) {
	r.write(requestText("UDP "+r.host(), method, cseq, r.tag, lines...))
}

// requestIn sends a request in the dialog that the agent's request opened.
func (r *raw) requestIn(opener *Message, method string, cseq int, lines ...string) {
	r.write(finishText(fmt.Sprintf("%s sip:x SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bKin%d\r\nFrom: %s;tag=raw\r\n"+
		"To: %s\r\nCall-ID: %s\r\nCSeq: %d %[1]s\r\n",
		method, r.host(), cseq, opener.Headers.Get("To"), opener.Headers.Get("From"), opener.callID(), cseq), lines))
}

func (r *raw) respond(request *Message, status int, lines ...string) {
	r.respondAs("raw", request, status, lines...)
}

func (r *raw) respondAs(tag string, request *Message, status int, lines ...string) {
	h := request.Headers
	r.write(
		finishText(
			fmt.Sprintf("SIP/2.0 %d Whatever\r\nVia: %s\r\nFrom: %s\r\nTo: %s;tag=%s\r\nCall-ID: %s\r\nCSeq: %s\r\n",
				status, h.Get("Via"), h.Get("From"), withoutTag(h.Get("To")), tag, h.Get("Call-ID"), h.Get("CSeq")),
			lines,
		),
	)
}

func (r *raw) readAny() *Message {
	r.t.Helper()
	buffer := make([]byte, 65536)
	_ = r.socket.SetReadDeadline(time.Now().Add(patience))
	n, err := r.socket.Read(buffer)
	if err != nil {
		r.t.Fatal(err)
	}
	m, err := Parse(buffer[:n])
	if err != nil {
		r.t.Fatal(err)
	}
	return m
}

// want returns the next message that is not a repeat or a 100. It must be this method or status.
func (r *raw) want(what any) *Message {
	r.t.Helper()
	for {
		m := r.readAny()
		if text := string(m.Bytes()); !r.seen[text] && (m.Status != 100 || what == 100) {
			r.seen[text] = true
			if what != m.Status && (m.Status != 0 || what != m.Method) {
				r.t.Fatalf("want %v, got\n%s", what, text)
			}
			return m
		}
	}
}

// wantRepeat waits for a message that has been seen already.
func (r *raw) wantRepeat(m *Message) {
	r.t.Helper()
	for string(r.readAny().Bytes()) != string(m.Bytes()) {
		continue
	}
}

// call has the agent accept an INVITE, and leaves the 200 unacknowledged.
func (r *raw) call(a *agent, lines ...string) (Request, *Message) {
	r.t.Helper()
	r.request("INVITE", 1, append(lines, offer)...)
	invite := a.wantRequest("INVITE")
	a.accept(invite)
	ok := r.want(200)
	r.tag = ok.toTag()
	return invite, ok
}

func (r *raw) establish(a *agent, lines ...string) DialogID {
	r.t.Helper()
	invite, _ := r.call(a, lines...)
	r.request("ACK", 1)
	next[Acked](a)
	return invite.Dialog
}

// answer accepts a call from the agent.
func (r *raw) answer(a *agent, lines ...string) *Message {
	r.t.Helper()
	a.invite(r.address())
	invite := r.want("INVITE")
	r.respond(invite, 200, append(lines, offer)...)
	r.want("ACK")
	a.wantResponse("invite", 200)
	return invite
}

// stream is a raw TCP connection to the agent.
type stream struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func dialStream(a *agent) *stream {
	conn, err := net.Dial("tcp", a.listeners[1].local.String())
	if err != nil {
		a.t.Fatal(err)
	}
	return newStream(a.t, conn)
}

func newStream(t *testing.T, conn net.Conn) *stream {
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return &stream{conn, t, bufio.NewReader(conn)}
}

func (s *stream) read() *Message {
	s.t.Helper()
	data, _, err := readFrame(s.reader, 65535)
	if err != nil {
		s.t.Fatal(err)
	}
	m, _ := Parse(data)
	if m.Status == 100 {
		return s.read()
	}
	return m
}
