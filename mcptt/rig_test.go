package mcptt

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/media"
)

// patience only keeps a failing test from hanging.
const patience = 30 * time.Second

const (
	ourIdentity = "sip:iwf@lmr.example"
	fireGroup   = "sip:fire@mc.example"
	radioUser   = "sip:201@lmr.example"
)

// inbox collects things from other goroutines, and hands each out once.
type inbox[T any] struct {
	mu      sync.Mutex
	items   []T
	arrived chan struct{}
}

func newInbox[T any]() *inbox[T] { return &inbox[T]{arrived: make(chan struct{}, 1)} }

func (b *inbox[T]) put(item T) {
	b.mu.Lock()
	b.items = append(b.items, item)
	b.mu.Unlock()
	select {
	case b.arrived <- struct{}{}:
	default:
	}
}

func (b *inbox[T]) left() []T {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.items)
}

func (b *inbox[T]) take(t testing.TB, match func(T) bool) T {
	t.Helper()
	for giveUp := time.After(patience); ; {
		b.mu.Lock()
		if n := slices.IndexFunc(b.items, match); n >= 0 {
			defer b.mu.Unlock()
			item := b.items[n]
			b.items = slices.Delete(b.items, n, n+1)
			return item
		}
		b.mu.Unlock()
		select {
		case <-b.arrived:
		case <-giveUp:
			t.Fatalf("what the test waits for did not come; these did: %+v", b.left())
		}
	}
}

// socket is a UDP socket on loopback.
type socket struct {
	*net.UDPConn
	address netip.AddrPort
}

func listen(t testing.TB, host string, received func([]byte)) socket {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for buffer := make([]byte, 65536); ; {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			received(slices.Clone(buffer[:n]))
		}
	}()
	return socket{conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()}
}

// farEnd is an MCPTT server that does only what a test spells out.
type farEnd struct {
	t                 testing.TB
	sip, rtp, control socket
	agent             netip.AddrPort
	messages          *inbox[*sipua.Message]
	speech, floor     *inbox[[]byte]
	sequence          int
}

func newFarEnd(t testing.TB, host string) *farEnd {
	f := &farEnd{t: t, messages: newInbox[*sipua.Message](), speech: newInbox[[]byte](), floor: newInbox[[]byte]()}
	seen := map[string]bool{}
	f.sip = listen(t, host, func(data []byte) {
		// Repeats depend on the machine's speed.
		if m, err := sipua.Parse(data); err == nil && !seen[string(data)] {
			seen[string(data)] = true
			f.messages.put(m)
		}
	})
	f.rtp, f.control = listen(t, host, f.speech.put), listen(t, host, f.floor.put)
	return f
}

func (f *farEnd) address() Address {
	return Address{"udp", f.sip.address.Addr().String(), f.sip.address.Port()}
}

func (f *farEnd) peer() Peer {
	return Peer{
		Addresses: []Address{f.address()}, ResourcePriority: true,
		Controlling: "sip:cf@mc.example", Participating: "sip:pf@mc.example",
	}
}

func (f *farEnd) sdp(floorParameters string) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT %s\r\n",
		f.rtp.address.Addr(), f.rtp.address.Port(), f.control.address.Port(), floorParameters)
}

// write sends a message with more headers, each written as "Name: value", and bodies, told apart by how they begin.
func (f *farEnd) write(m *sipua.Message, items ...string) {
	var parts []sipua.Part
	for _, item := range items {
		switch name, value, _ := strings.Cut(item, ": "); {
		case strings.HasPrefix(item, "v=0"):
			parts = append(parts, sipua.Part{Type: sipua.SDP, Body: []byte(item)})
		case strings.HasPrefix(item, "<mcpttinfo"):
			parts = append(parts, sipua.Part{Type: infoType, Body: []byte(item)})
		case strings.HasPrefix(item, "<presence"):
			parts = append(parts, sipua.Part{Type: presenceType, Body: []byte(item)})
		case strings.HasPrefix(item, "<location"):
			parts = append(parts, sipua.Part{Type: locationType, Body: []byte(item)})
		default:
			m.Headers = slices.Insert(m.Headers, 0, sipua.Header{Name: name, Value: value})
		}
	}
	if parts != nil {
		m.SetParts(parts...)
	}
	if _, err := f.sip.WriteToUDPAddrPort(m.Bytes(), f.agent); err != nil {
		f.t.Fatal(err)
	}
}

// send sends a request: outside a dialog, or in the one that a 2xx of the agent's or our own 2xx made.
func (f *farEnd) send(method string, dialog *sipua.Message, items ...string) *sipua.Message {
	m := &sipua.Message{Method: method, URI: ourIdentity}
	from, to, callID := "<sip:cf@mc.example>;tag=far", "<"+ourIdentity+">", rand.Text()
	if dialog != nil {
		to, callID = dialog.Headers.Get("To"), dialog.Headers.Get("Call-ID")
		if strings.HasSuffix(to, ";tag=far") {
			to = dialog.Headers.Get("From")
		}
	}
	if method != "ACK" {
		f.sequence++
	}
	m.Headers.Add("Via", fmt.Sprintf("SIP/2.0/UDP %s;branch=z9hG4bK%s", f.sip.address, rand.Text()))
	m.Headers.Add("From", from)
	m.Headers.Add("To", to)
	m.Headers.Add("Call-ID", callID)
	m.Headers.Add("CSeq", fmt.Sprint(f.sequence, " ", method))
	m.Headers.Add("Contact", fmt.Sprintf("<sip:%s>", f.sip.address))
	f.write(m, items...)
	return m
}

func (f *farEnd) respond(request *sipua.Message, status int, items ...string) *sipua.Message {
	m := &sipua.Message{Status: status}
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		value := request.Headers.Get(name)
		if name == "To" && !strings.Contains(value, ";tag=") {
			value += ";tag=far"
		}
		m.Headers.Add(name, value)
	}
	m.Headers.Add("Contact", fmt.Sprintf("<sip:%s>", f.sip.address))
	f.write(m, items...)
	return m
}

func (f *farEnd) request(method string) *sipua.Message {
	f.t.Helper()
	return f.messages.take(f.t, func(m *sipua.Message) bool { return m.Status == 0 && m.Method == method })
}

// response returns the final response to a request, which must have this status and these headers.
func (f *farEnd) response(request *sipua.Message, status int, headers ...string) *sipua.Message {
	f.t.Helper()
	m := f.messages.take(f.t, func(m *sipua.Message) bool {
		return m.Status >= 200 && m.Headers.Get("CSeq") == request.Headers.Get("CSeq") &&
			m.Headers.Get("Call-ID") == request.Headers.Get("Call-ID")
	})
	wantText(f.t, m, append(headers, fmt.Sprint("SIP/2.0 ", status))...)
	return m
}

// wantText looks for text in a message as it was on the wire. Text after an exclamation mark must be absent.
func wantText(t testing.TB, m *sipua.Message, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if bare, absent := strings.CutPrefix(text, "!"); strings.Contains(string(m.Bytes()), bare) == absent {
			t.Errorf("want %q in\n%s", text, m.Bytes())
		}
	}
}

// rig is an Agent with one peer, named county.
type rig struct {
	*Agent
	t        testing.TB
	far      *farEnd
	options  Options
	events   *inbox[Event]
	refusals *inbox[string]
}

func newRig(t testing.TB, changes ...func(*rig)) *rig {
	t.Helper()
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	r := &rig{t: t, far: newFarEnd(t, "127.0.0.1"), events: newInbox[Event](), refusals: newInbox[string]()}
	r.options = Options{
		Settings: Settings{
			Identity: ourIdentity, Listen: []Address{{"udp", "127.0.0.1", 0}}, SessionExpires: 30 * time.Minute,
			Priorities: Priorities{"mcpttp.0", "mcpttp.10", "mcpttp.15"},
			Peers:      map[string]Peer{"county": r.far.peer()},
		},
		Bridge: newBridgeAt(t, "127.0.0.1", 0, 0), Notify: r.events.put,
		Refused: func(peer, reason string) { r.refusals.put(peer + " " + reason) },
	}
	for _, change := range changes {
		change(r)
	}
	r.start()
	return r
}

func newBridgeAt(t testing.TB, host string, firstPort, lastPort uint16) *media.Bridge {
	t.Helper()
	bridge, err := media.New(media.Options{Address: netip.MustParseAddr(host), FirstPort: firstPort,
		LastPort: lastPort})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(bridge.Close)
	return bridge
}

func (r *rig) start() {
	r.t.Helper()
	agent, err := NewAgent(r.options)
	if err != nil {
		r.t.Fatal(err)
	}
	r.Agent = agent
	r.far.agent = netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), agent.Addresses()[0].Port)
	r.t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		agent.Close(ctx)
	})
}

func (r *rig) another(host string) *farEnd {
	f := newFarEnd(r.t, host)
	f.agent = r.far.agent
	return f
}

// settle returns once the Agent has dealt with all that was commanded or sent to it so far.
func (r *rig) settle() { r.far.response(r.far.send("OPTIONS", nil), 200) }

func next[E Event](r *rig) E {
	r.t.Helper()
	return r.events.take(r.t, func(event Event) bool { _, ok := event.(E); return ok }).(E)
}

func none[E Event](r *rig) {
	r.t.Helper()
	r.settle()
	for _, event := range r.events.left() {
		if _, ok := event.(E); ok {
			r.t.Errorf("unwanted event %+v", event)
		}
	}
}

func (r *rig) wantRefusal(want string) {
	r.t.Helper()
	r.refusals.take(r.t, func(got string) bool { return got == want })
}

// placeCall sets up the call "out" from the Agent, and returns the far end's 2xx and the INVITE.
func (r *rig) placeCall(content Content) (dialog, invite *sipua.Message) {
	r.t.Helper()
	r.Command(Send{ID: "call", Method: Invite, Dialog: "out", Peer: "county", To: Controlling, Content: content})
	invite = r.far.request("INVITE")
	dialog = r.far.respond(invite, 200, r.far.sdp("mc_queueing"))
	if got := next[Response](r); got.Status != 200 {
		r.t.Fatalf("got %+v", got)
	}
	r.far.request("ACK")
	return dialog, invite
}

// takeCall sets up a call from the far end, and returns the Agent's 2xx and its name for the dialog.
func (r *rig) takeCall(items ...string) (*sipua.Message, DialogID) {
	r.t.Helper()
	invite := r.far.send("INVITE", nil, append(items, r.far.sdp("mc_queueing"))...)
	request := next[Request](r)
	r.Command(Reply{ID: request.ID, Status: 200})
	dialog := r.far.response(invite, 200)
	r.far.send("ACK", dialog)
	next[Acked](r)
	return dialog, request.Dialog
}

// controlPort returns the floor control address in an SDP of the Agent's.
func controlPort(t testing.TB, m *sipua.Message) netip.AddrPort {
	t.Helper()
	_, rest, _ := strings.Cut(string(m.Part(sipua.SDP)), "m=application ")
	port, _, _ := strings.Cut(rest, " ")
	address, err := netip.ParseAddrPort("127.0.0.1:" + port)
	if err != nil {
		t.Fatal(err)
	}
	return address
}

func anything[T any](T) bool { return true }

var (
	routineInfo   = infoWith("<session-type>prearranged</session-type>")
	emergencyInfo = infoWith("<emergency-ind>true</emergency-ind><alert-ind>false</alert-ind>")
	alertInfo     = infoWith("<alert-ind>true</alert-ind>")
)
