// Package rfss is a scripted P25 RFSS on loopback, for tests of the gateway's ISSI. It writes its messages in the
// form of the lab captures and shares no encoder with the driver. It repeats nothing, since loopback loses nothing.
// Methods that wait fail the test if what they wait for does not come; call them from the test's goroutine.
package rfss

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
)

// patience only bounds a failing test.
const patience = 30 * time.Second

// Policy is how the RFSS answers. The zero Policy accepts everything at once.
type Policy struct {
	// Deaf ignores all SIP.
	Deaf bool
	// Hold leaves first INVITEs for the script to Answer.
	Hold bool
	// Registered makes the RFSS answer a home's query with "yes".
	Registered bool
	// Floor answers a request: Grant, Wait or Deny. Zero grants, and Silence does not answer.
	Floor Kind
}

// RFSS is the simulated system.
type RFSS struct {
	// Name is its rfss.system.wacn.p25dr.
	Name   string
	t      testing.TB
	socket *net.UDPConn

	mu          sync.Mutex
	changed     chan struct{}
	gateway     netip.AddrPort
	gatewayName string
	policy      Policy
	messages    []*sipua.Message
	calls       []*Call
	incoming    []*Call
	serial      int
}

// New starts an RFSS on a free loopback port. It stops with the test.
func New(t testing.TB, name string) *RFSS {
	t.Helper()
	r := &RFSS{Name: name, t: t, changed: make(chan struct{})}
	// The reader answers from r.socket, and a probe may come before the script has called any method.
	r.mu.Lock()
	defer r.mu.Unlock()
	r.socket = r.listen(func(data []byte, from netip.AddrPort) {
		if m, err := sipua.Parse(data); err != nil {
			t.Errorf("the gateway sent unreadable SIP: %v\n%s", err, data)
		} else if !r.policy.Deaf {
			r.receive(m, from)
		}
	})
	return r
}

// listen opens a socket whose datagrams go to handle, with the lock held.
func (r *RFSS) listen(handle func([]byte, netip.AddrPort)) *net.UDPConn {
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		panic(err)
	}
	_ = socket.SetReadBuffer(4 << 20)
	var reader sync.WaitGroup
	reader.Go(func() {
		buffer := make([]byte, 65536)
		for {
			n, from, err := socket.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			r.change(func() { handle(slices.Clone(buffer[:n]), from) })
		}
	})
	r.t.Cleanup(func() {
		_ = socket.Close()
		reader.Wait()
	})
	return socket
}

func addressOf(socket *net.UDPConn) netip.AddrPort {
	return socket.LocalAddr().(*net.UDPAddr).AddrPort()
}

// send never leaves loopback, whatever an SDP or a capture says.
func (r *RFSS) send(socket *net.UDPConn, data []byte, to netip.AddrPort) {
	if !to.Addr().IsLoopback() {
		r.t.Errorf("refusing to send to %v, which is not on loopback", to)
		return
	}
	_, _ = socket.WriteToUDPAddrPort(data, to)
}

// Address is where the RFSS takes SIP.
func (r *RFSS) Address() netip.AddrPort { return addressOf(r.socket) }

// SetGateway says where the gateway listens, and its RFSS name.
func (r *RFSS) SetGateway(address netip.AddrPort, name string) {
	r.change(func() { r.gateway, r.gatewayName = address, name })
}

// SetPolicy changes how the RFSS answers from now on.
func (r *RFSS) SetPolicy(policy Policy) { r.change(func() { r.policy = policy }) }

func (r *RFSS) change(apply func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	apply()
	close(r.changed)
	r.changed = make(chan struct{})
}

// await returns once done, which runs with the lock held, is true.
func (r *RFSS) await(what string, done func() bool) {
	r.t.Helper()
	for giveUp := time.After(patience); ; {
		r.mu.Lock()
		finished, changed := done(), r.changed
		r.mu.Unlock()
		if finished {
			return
		}
		select {
		case <-changed:
		case <-giveUp:
			r.t.Fatalf("RFSS %s gave up waiting for %s", r.Name, what)
		}
	}
}

// take waits for a message that matches, and removes it from those not yet taken.
func (r *RFSS) take(what string, matches func(*sipua.Message) bool) (m *sipua.Message) {
	r.t.Helper()
	r.await(what, func() bool {
		at := slices.IndexFunc(r.messages, matches)
		if at >= 0 {
			m = r.messages[at]
			r.messages = slices.Delete(r.messages, at, at+1)
		}
		return at >= 0
	})
	return m
}

// NextRequest returns the gateway's next request of a method. It has been answered as the Policy says.
func (r *RFSS) NextRequest(method string) *sipua.Message {
	r.t.Helper()
	return r.take(method, func(m *sipua.Message) bool { return m.Status == 0 && m.Method == method })
}

// NextCall returns the next call that the gateway has made.
func (r *RFSS) NextCall() (call *Call) {
	r.t.Helper()
	r.await("a call", func() bool {
		if len(r.incoming) > 0 {
			call, r.incoming = r.incoming[0], r.incoming[1:]
		}
		return call != nil
	})
	return call
}

func (r *RFSS) receive(m *sipua.Message, from netip.AddrPort) {
	r.messages = append(r.messages, m)
	if !r.gateway.IsValid() {
		r.gateway = from
	}
	var call *Call
	if at := slices.IndexFunc(r.calls, func(c *Call) bool { return c.id == m.Headers.Get("Call-ID") }); at >= 0 {
		call = r.calls[at]
	}
	switch {
	case m.Status != 0:
		if call != nil && m.Method == "INVITE" && m.Status >= 200 {
			call.takeAnswer(m)
		}
	case m.Method == "ACK":
	case m.Method == "INVITE":
		r.receiveInvite(call, m)
	case m.Method == "REGISTER" && m.Headers.Get("Contact") == "" && !r.policy.Registered:
		r.respond(m, sipua.Message{Status: 404})
	case m.Method == "REGISTER":
		r.respond(
			m,
			sipua.Message{
				Status:  200,
				Headers: headers("Contact", r.contact(m.Headers.Get("To")), "Expires", "864000"),
			},
		)
	default:
		r.respond(m, sipua.Message{Status: 200})
		if call != nil && m.Method == "CANCEL" && !call.answered {
			r.respond(call.Invite, sipua.Message{Status: 487})
		}
		if call != nil && (m.Method == "BYE" || m.Method == "CANCEL") {
			call.ended = true
		}
	}
}

func headers(pairs ...string) (all sipua.Headers) {
	for pair := range slices.Chunk(pairs, 2) {
		all.Add(pair[0], pair[1])
	}
	return all
}

func (r *RFSS) contact(identity string) string {
	return "<" + strings.Replace(sipua.URIOf(identity), "@p25dr", "@"+r.Name, 1) + ">"
}

const ourTag = ";tag=rfss"

func (r *RFSS) respond(request *sipua.Message, response sipua.Message) {
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		value := request.Headers.Get(name)
		if name == "To" && !strings.Contains(value, ";tag=") {
			value += ourTag
		}
		response.Headers.Add(name, value)
	}
	r.send(r.socket, response.Bytes(), r.gateway)
}

// request sends with the lock held. The headers must include From, To, Call-ID and CSeq.
func (r *RFSS) request(m sipua.Message) {
	if r.serial++; m.Headers.Get("Via") == "" {
		m.Headers.Add("Via", fmt.Sprintf("SIP/2.0/udp %s;branch=z9hG4bK%d", r.Name, r.serial))
	}
	m.Headers.Add("Max-Forwards", "70")
	r.send(r.socket, m.Bytes(), r.gateway)
}

func (r *RFSS) finalResponse(callID, cseq string) *sipua.Message {
	r.t.Helper()
	return r.take("the answer to "+cseq, func(m *sipua.Message) bool {
		return m.Status >= 200 && m.Headers.Get("Call-ID") == callID && m.Headers.Get("CSeq") == cseq
	})
}

// networkOf gives the WACN and system of an RFSS's name, as eight hex digits.
func networkOf(name string) string { return name[7:12] + name[3:6] }

func groupHeader(home string, talkgroup lmr.Talkgroup) string {
	return fmt.Sprintf("<sip:%s%04x@p25dr;user=TIA-P25-SG>", networkOf(home), talkgroup)
}

func unitHeader(home string, unit lmr.Unit) string {
	return fmt.Sprintf("<sip:%s%06x@p25dr;user=TIA-P25-SU>", networkOf(home), unit)
}

// Register registers a talkgroup at the gateway, or leaves it with a life of zero, and returns the response.
func (r *RFSS) Register(talkgroup lmr.Talkgroup, life time.Duration) *sipua.Message {
	r.t.Helper()
	group := groupHeader(r.gatewayName, talkgroup)
	return r.register(group, headers("Contact", r.contact(group), "Expires", strconv.Itoa(int(life.Seconds()))), "")
}

// Query asks, as a talkgroup's home, whether the gateway serves it, and has it register afresh.
func (r *RFSS) Query(talkgroup lmr.Talkgroup) *sipua.Message {
	r.t.Helper()
	return r.register(
		groupHeader(r.Name, talkgroup),
		headers("Content-Type", "application/x-tia-p25-issi"),
		"r-force:1\r\n",
	)
}

func (r *RFSS) register(group string, more sipua.Headers, body string) *sipua.Message {
	r.t.Helper()
	var callID string
	r.change(func() {
		callID = fmt.Sprintf("register%d@%s", r.serial, r.Name)
		r.request(sipua.Message{
			Method: "REGISTER",
			URI:    "sip:" + r.gatewayName,
			Body:   []byte(body),
			Headers: append(
				more,
				headers("From", group+ourTag, "To", group, "Call-ID", callID, "CSeq", "1 REGISTER")...),
		})
	})
	return r.finalResponse(callID, "1 REGISTER")
}
