package sipua

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func FuzzDigestChallenge(f *testing.F) {
	f.Add(`Digest realm="mc", nonce="1"`)
	f.Add(`Digest realm="a\"b", nonce="1", opaque="x", qop="auth-int,auth", algorithm=SHA-256, stale=true, userhash=true`)
	const password = "\x01the password"
	ua := &UA{options: Options{Credentials: func(Address, string, string) (string, string, bool) {
		return "iwf", password, true
	}}}
	f.Fuzz(func(t *testing.T, value string) {
		o, request := &outgoing{state: &Dialog{}}, &Message{Method: "MESSAGE", URI: "sip:cf@mc.example"}
		taken := ua.takeChallenge(o, &Message{Status: 407, Headers: Headers{{"Proxy-Authenticate", value}}})
		o.authorise(request)
		sent, err := Parse(request.Bytes())
		if err != nil || len(sent.Headers) > 2 || !taken && len(sent.Headers) > 1 || sent.Body != nil {
			t.Fatalf("the challenge made this of the request (%v):\n%s", err, request.Bytes())
		}
		if strings.Contains(request.Headers.Get("Proxy-Authorization"), password) && !strings.Contains(value, password) {
			t.Fatal("the password was sent")
		}
	})
}

// offline is a UA that is never started, and whose one socket is closed. The test is its goroutine.
func offline(t *testing.T, options Options) *UA {
	options.Listen = []Address{{UDP, "127.0.0.1", 0}}
	options.Resolve = func(string) (netip.AddrPort, bool) { return netip.AddrPort{}, false }
	options.Log = slog.New(slog.NewTextHandler(failOnPanic{t}, &slog.HandlerOptions{Level: slog.LevelError}))
	ua, err := Listen(options)
	equal(t, "the error", err, nil)
	ua.listeners[0].close()
	t.Cleanup(ua.Close)
	return ua
}

func (ua *UA) settle() {
	for ua.runCommands(); len(ua.inbound) > 0; ua.runCommands() {
		ua.guard(<-ua.inbound)
	}
}

// FuzzDialogs gives a UA with calls and subscriptions any series of messages, on a connection that exists only in
// memory. A form feed parts them, and $VIA, $FROM, $TO and $ID stand for the headers of the last message that it sent.
func FuzzDialogs(f *testing.F) {
	const answer = "SIP/2.0 %d X\r\nVia: $VIA\r\nFrom: $FROM\r\nTo: $TO;tag=raw\r\nCall-ID: $ID\r\nCSeq: 1 %s\r\n"
	const inOurs = "%s sip:x SIP/2.0\r\nVia: SIP/2.0/TCP h;branch=1\r\nFrom: <sip:a>;tag=raw\r\nTo: $FROM\r\n" +
		"Call-ID: $ID\r\nCSeq: 5 %[1]s\r\n"
	theirs := func(method string, cseq int, lines ...string) string {
		text := requestText("TCP h", method, cseq, "", lines...)
		if cseq > 1 || method == "ACK" {
			text = strings.Replace(text, "t: <sip:iwf@lmr.example>", "t: $TO", 1)
		}
		return text + "\f"
	}
	with := func(head string, lines ...string) string { return finishText(head, lines) + "\f" }
	f.Add(false, theirs("INVITE", 1, "x: 90;refresher=uas", "k: timer", "Record-Route: <sip:p;lr>", offer)+
		theirs("UPDATE", 2, "Min-SE: 100", "m: <sip:h:1;transport=tls>", offer)+theirs("BYE", 3))
	f.Add(false, theirs("INVITE", 1, "Require: 100rel")+theirs("CANCEL", 1)+theirs("ACK", 1, offer))
	f.Add(false, theirs("SUBSCRIBE", 1, "o: presence", "Expires: 60")+theirs("SUBSCRIBE", 2, "Expires: 0"))
	f.Add(false, with(fmt.Sprintf(answer, 183, "INVITE"), "Require: 100rel", "RSeq: 1", offer))
	f.Add(false, with(fmt.Sprintf(answer, 422, "INVITE"), "Min-SE: 4000")+with(fmt.Sprintf(answer, 200, "INVITE"), "x: 90"))
	f.Add(true, with(fmt.Sprintf(inOurs, "NOTIFY"), "Subscription-State: terminated;expires=5"))
	f.Add(true, with(fmt.Sprintf(answer, 200, "SUBSCRIBE"), "Expires: 0")+with(fmt.Sprintf(inOurs, "NOTIFY")))
	f.Fuzz(func(t *testing.T, subscribe bool, messages string) {
		// The bubble takes the UA's timers away with it.
		synctest.Test(t, func(t *testing.T) { converse(t, subscribe, strings.SplitN(messages, "\f", 8)) })
	})
}

func converse(t *testing.T, subscribe bool, messages []string) {
	var ua *UA
	finals := 0
	ua = offline(t, Options{SessionExpires: time.Hour, Handle: func(event Event) {
		if request, ok := event.(Request); ok {
			ua.Reply(Reply{ID: request.ID, Message: withSDP(Message{Status: 200})})
		} else if response, ok := event.(Response); ok && response.Status >= 200 {
			finals++
		}
	}})
	peer := hop{transport: TCP, socket: ua.listeners[0].local}
	from := route{hop: peer, link: ua.newLink(peer.socket)}
	ua.links[peer] = from.link
	opener := withSDP(first("INVITE"))
	if subscribe {
		opener = first("SUBSCRIBE", Header{"Event", "presence"})
	}
	ua.Send(Send{ID: "ours", Dialog: "ours", To: []Address{AddressOf(TCP, peer.socket)}, Message: opener})
	var last Headers
	read := func() {
		for ua.settle(); len(from.link.queue) > 0; {
			data := <-from.link.queue
			m, _ := Parse(data)
			// A request's URI is the peer's own Contact, and only as good as that.
			if m == nil && bytes.HasPrefix(data, []byte("SIP/2.0 ")) {
				t.Fatalf("it sent %q", data)
			} else if m != nil && m.Method != "ACK" {
				last = m.Headers
			}
		}
	}
	for _, text := range messages {
		read()
		text = strings.NewReplacer(
			"$VIA", last.Get("Via"), "$FROM", last.Get("From"), "$TO", last.Get("To"), "$ID", last.Get("Call-ID"),
		).Replace(text)
		ua.admit([]byte(text[:min(len(text), 4096)]), false, from, peer.socket)
	}
	read()
	for id := range ua.dialogs {
		ua.End(id)
	}
	if read(); finals > 1 || len(ua.dialogs)+len(ua.waiting) > 0 {
		t.Fatalf("%d final responses; %d dialogs and %d requests are left", finals, len(ua.dialogs), len(ua.waiting))
	}
}

// lonelySibling serves every request itself, and keeps what it relays.
type lonelySibling struct{ relayed [][]byte }

func (*lonelySibling) Route(*Message, bool) func() (string, bool) {
	return func() (string, bool) { return "", true }
}

func (s *lonelySibling) Relay(_ string, packet []byte) { s.relayed = append(s.relayed, packet) }

func FuzzRelayedPacket(f *testing.F) {
	known, request := netip.MustParseAddrPort("127.0.0.1:1"), []byte(requestText("UDP h", "MESSAGE", 1, ""))
	f.Add([]byte(`{"Key":"k","Transport":"udp","Source":"127.0.0.1:1"}`), request)
	f.Add([]byte(`{"Transport":"tls","Source":"[::1]:1","Certificate":"MAA="}`), request)
	f.Fuzz(func(t *testing.T, envelope, message []byte) {
		// JSON takes the last of two equal keys, so the envelope can replace the message too.
		data, _ := json.Marshal(message)
		packet := fmt.Appendf(nil, `{"Data":%s,%s`, data, bytes.TrimPrefix(envelope, []byte("{")))
		synctest.Test(t, func(t *testing.T) {
			var ua *UA
			sibling := &lonelySibling{}
			ua = offline(t, Options{
				Siblings: sibling, Allow: func(ip netip.Addr) bool { return ip == known.Addr() },
				Handle: func(event Event) {
					equal(t, "the source", event.(Request).Source.Addr(), known.Addr())
					ua.Reply(Reply{ID: event.(Request).ID, Message: Message{Status: 403}})
				},
			})
			ua.Relayed("b", packet)
			if ua.settle(); len(sibling.relayed) > 1 || len(ua.links) > 0 {
				t.Fatalf("one packet led to %d others and %d connections", len(sibling.relayed), len(ua.links))
			}
		})
	})
}
