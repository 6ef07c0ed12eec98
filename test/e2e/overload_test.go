package e2e

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/sipua"
	"crosspatch/iwf"
	"crosspatch/media"
)

const (
	raisesAlert = `<alert-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind>`
)

// bareRequest is medic1's request about rescue, with further elements in its body, written without our SIP stack.
func bareRequest(from net.Addr, method, elements string) []byte {
	body := `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` +
		`<mcptt-request-uri type="Normal"><mcpttURI>` + rescueID + `</mcpttURI></mcptt-request-uri>` +
		`<mcptt-calling-user-id type="Normal"><mcpttURI>` + medic1 + `</mcpttURI></mcptt-calling-user-id>` +
		elements + `</mcptt-Params></mcpttinfo>`
	head := fmt.Sprintf(`%[1]s sip:iwf@lmr.example SIP/2.0
Via: SIP/2.0/%[2]s %[3]s;branch=z9hG4bK%[4]s;rport
From: <sip:pf@mcptt.example>;tag=1
To: <sip:iwf@lmr.example>
Call-ID: %[4]s
CSeq: 1 %[1]s
Max-Forwards: 70
Contact: <sip:%[3]s>
Accept-Contact: *;+g.3gpp.mcptt;require;explicit
Accept-Contact: *;+g.3gpp.icsi-ref="urn%%3Aurn-7%%3A3gpp-service.ims.icsi.mcptt";require;explicit
P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Event: presence
Expires: 4294967295
Content-Type: application/vnd.3gpp.mcptt-info+xml
Content-Length: %[5]d

`, method, strings.ToUpper(from.Network()), from, rand.Text(), len(body))
	return []byte(strings.ReplaceAll(head, "\n", "\r\n") + body)
}

// bareExchange sends a bareRequest and returns its final response.
func bareExchange(conn net.Conn, method, elements string) (*sipua.Message, error) {
	_ = conn.SetDeadline(time.Now().Add(patience))
	if _, err := conn.Write(bareRequest(conn.LocalAddr(), method, elements)); err != nil {
		return nil, err
	}
	for buffer := make([]byte, 65536); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return nil, err
		}
		if m, _ := sipua.Parse(buffer[:n]); m != nil && m.Status >= 200 {
			return m, nil
		}
	}
}

// dialFrom connects to a port of the gateway from a loopback address.
func dialFrom(t *testing.T, network, host string, port int) net.Conn {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(host)}}
	if network == "udp" {
		dialer.LocalAddr = &net.UDPAddr{IP: net.ParseIP(host)}
	}
	conn := got(dialer.DialContext(soon(t), network, loopback(port))).orFail(t)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func expectStatus(t *testing.T, conn net.Conn, method, elements string, status int) {
	t.Helper()
	response := got(bareExchange(conn, method, elements)).orFail(t)
	if response.Status != status || status == 500 && response.Headers.Get("Retry-After") == "" {
		t.Errorf("%s %.60s: want %d; got %s", method, elements, status, response.Bytes())
	}
}

func expectRefusal(t *testing.T, err error, status int) {
	t.Helper()
	var refused *server.RefusedError
	if !errors.As(err, &refused) || refused.Status != status || status == 500 && refused.RetryAfter == 0 {
		t.Errorf("want %d; got %v", status, err)
	}
}

func (g *process) refusals(peer, reason string) float64 {
	g.t.Helper()
	return max(g.metric(`crosspatch_requests_refused_total{peer="`+peer+`",reason="`+reason+`"}`), 0)
}

func TestEachLimitRefusesAllButAnEmergency(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{}, "groups:", "limits: {dialogs: 1, subscriptions: 1}\ngroups:")
	conn := dialFrom(t, "udp", "127.0.0.1", s.sipPort)
	large := "<mc-org>" + strings.Repeat("x", 33_000) + "</mc-org>"
	deep := strings.Repeat("<anyExt>", 33) + strings.Repeat("</anyExt>", 33)
	expectStatus(t, conn, "MESSAGE", large, 413)
	expectStatus(t, conn, "MESSAGE", deep, 400)
	expectStatus(t, conn, "MESSAGE", "<unclosed", 400)
	expectStatus(t, conn, "MESSAGE", raisesAlert+large, 200)
	expectStatus(t, conn, "MESSAGE", raisesAlert+deep, 200)
	expectStatus(t, dialFrom(t, "tcp", "127.0.0.1", s.sipPort), "MESSAGE", large+large, 413)
	expectStatus(t, conn, "SUBSCRIBE", "", 200)
	expectStatus(t, conn, "SUBSCRIBE", "", 500)

	must(t, s.fire.peer.WaitAffiliated(soon(t), fireID))
	got(s.fire.phone().Call(soon(t))).orFail(t)
	expectRefusal(t, errorOf(s.rescue.phone().Call(soon(t))), 500)
	got(s.rescue.phone().Declare(soon(t), nil)).orFail(t)
	for _, reason := range []string{"size", "depth", "subscriptions", "dialogs"} {
		if count := s.refusals("county", reason); count != 1 {
			t.Errorf("%v refusals for %s were counted", count, reason)
		}
	}
}

func TestAFloodIsRefusedAndAnAlertInItIsNot(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{}, "groups:", "limits: {rate: 2}\ngroups:")
	conn := dialFrom(t, "udp", "127.0.0.1", s.sipPort)
	refused := 0
	for range 30 {
		if response := got(bareExchange(conn, "MESSAGE", "")).orFail(t); response.Status == 500 {
			if refused++; response.Headers.Get("Retry-After") == "" {
				t.Fatal("a 500 has no Retry-After")
			}
			expectStatus(t, conn, "MESSAGE", raisesAlert, 200)
		}
	}
	if refused == 0 || s.refusals("county", "rate") < float64(refused) || len(s.rescue.view().Alerts) != 1 {
		t.Errorf("%d requests were refused, and the group is %+v", refused, s.rescue.view())
	}
}

func TestAnEmergencyTakesThePlaceOfARoutineCall(t *testing.T) {
	t.Parallel()
	for n, name := range []string{"participating", "controlling"} {
		for _, from := range []string{"phone", "radio"} {
			t.Run(name+"/"+from, func(t *testing.T) {
				t.Parallel()
				s := startTwoRoles(t, server.Options{}, "groups:", "limits: {calls: 1}\ngroups:")
				urgent, routine := s.both()[n], s.both()[1-n]
				must(t, s.fire.peer.WaitAffiliated(soon(t), fireID))
				got(routine.phone().Call(soon(t))).orFail(t)
				expectRefusal(t, errorOf(urgent.phone().Call(soon(t))), 500)
				if from == "phone" {
					got(urgent.phone().Declare(soon(t), nil)).orFail(t)
				} else {
					call := station.Call{Unit: 197, Frames: media.EncodeIMBE(syllables(2)), Emergency: true}
					expectSyllables(t, got(urgent.radioTalks(soon(t), call)).orFail(t).PCM, 2)
				}
				must(t, urgent.await("it is in emergency", func(v iwf.GroupView) bool { return v.Emergency }))
				must(t, routine.phone().WaitCall(soon(t), false))
			})
		}
	}
}

func TestAnEmergencyTakesTheMediaPortsOfARoutineCall(t *testing.T) {
	t.Parallel()
	for n, name := range []string{"participating", "controlling"} {
		for _, from := range []string{"phone", "radio"} {
			t.Run(name+"/"+from, func(t *testing.T) {
				t.Parallel()
				// The least range has room for two legs, so the test takes one's port.
				port := freePort(t)
				defer got(net.ListenPacket("udp", loopback(port+2))).orFail(t).Close()
				s := startTwoRoles(t, server.Options{}, "groups:",
					fmt.Sprintf("media: {address: 127.0.0.1, ports: %d-%d}\ngroups:", port, port+3))
				urgent, routine := s.both()[n], s.both()[1-n]
				must(t, s.fire.peer.WaitAffiliated(soon(t), fireID))
				got(routine.phone().Call(soon(t))).orFail(t)
				expectRefusal(t, errorOf(urgent.phone().Call(soon(t))), 500)
				if count := s.refusals("county", "ports"); count != 1 {
					t.Errorf("%v refusals for want of ports were counted", count)
				}
				if from == "phone" {
					got(urgent.phone().Declare(soon(t), nil)).orFail(t)
					expectSyllables(t, media.DecodeFrames(got(urgent.phoneTalks(soon(t), syllables(2))).orFail(t).Frames), 2)
				} else {
					call := station.Call{Unit: 197, Frames: media.EncodeIMBE(syllables(2)), Emergency: true}
					expectSyllables(t, got(urgent.radioTalks(soon(t), call)).orFail(t).PCM, 2)
				}
				must(t, urgent.await("it is in emergency", func(v iwf.GroupView) bool { return v.Emergency }))
				must(t, routine.phone().WaitCall(soon(t), false))

				// With no routine call left to end, an alert needs no ports.
				must(t, routine.alarm(soon(t), 198))
				must(t, routine.awaitAlert(198))
			})
		}
	}
}
