package sipua

import (
	"bytes"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"crosspatch/tap"
)

func closedPort(t *testing.T) Address {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return AddressOf(TCP, socketOf(listener.Addr()))
}

func TestEachAddressIsTriedAndALate2xxIsEnded(t *testing.T) {
	a, silent := startRaw(t)
	good := newRaw(a, "127.0.0.1")
	a.Send(Send{ID: "invite", Dialog: "call", Timeout: 50 * time.Millisecond, LastTimeout: patience,
		To:      []Address{closedPort(t), {UDP, "nowhere.invalid", 5060}, silent.address(), good.address()},
		Message: withSDP(first("INVITE"))})
	late := silent.want("INVITE")
	good.respond(good.want("INVITE"), 200, offer)
	equal(t, "the peer", a.wantResponse("invite", 200).Peer, good.address())
	silent.respond(late, 200, offer)
	silent.want("ACK")
	equal(t, "the ended call", silent.want("BYE").callID(), late.callID())

	a.Send(
		Send{
			ID:          "busy",
			To:          []Address{good.address(), silent.address()},
			LastTimeout: 50 * time.Millisecond,
			Message:     first("MESSAGE"),
		},
	)
	good.want("ACK")
	good.respond(good.want("MESSAGE"), 503)
	silent.want("MESSAGE")
	equal(t, "whether the agent made it up", a.wantResponse("busy", 408).Err != nil, true)
	a.Send(Send{ID: "refused", To: []Address{closedPort(t)}, Message: first("MESSAGE")})
	a.wantResponse("refused", 503)
}

func TestEveryCopyOfA2xxIsAcknowledgedAndAForkIsEnded(t *testing.T) {
	a, r := startRaw(t)
	a.invite(r.address())
	invite := r.want("INVITE")
	r.wantRepeat(invite)
	lines := []string{
		"Record-Route: <sip:far.example;lr>,<sip:near.example;lr>",
		"Contact: <sip:cf@focus.example>",
		offer,
	}
	r.respond(invite, 200, lines...)
	ack := r.want("ACK")
	equal(t, "the URI", ack.URI, "sip:cf@focus.example")
	equal(t, "the first Route", ack.Headers.Get("Route"), "<sip:near.example;lr>")
	r.respond(invite, 200, lines...)
	r.wantRepeat(ack)
	r.respondAs("fork", invite, 200, offer)
	r.want("ACK")
	equal(t, "the ended fork", r.want("BYE").toTag(), "fork")
	a.wantResponse("invite", 200)
	equal(t, "the further events", len(a.events), 0)
}

func TestEndBeforeTheAnswerCancels(t *testing.T) {
	a, r := startRaw(t)
	a.invite(r.address())
	invite := r.want("INVITE")
	a.End("call")
	r.respond(invite, 100)
	cancel := r.want("CANCEL")
	equal(t, "Via", cancel.Headers.Get("Via"), invite.Headers.Get("Via"))
	r.respond(cancel, 200)
	r.respond(invite, 487)
	equal(t, "the ACK's Via", r.want("ACK").Headers.Get("Via"), invite.Headers.Get("Via"))
	equal(t, "the events", len(a.events), 0)
}

func TestCrossedReinvitesAreRetried(t *testing.T) {
	a, r := startRaw(t, func(o *Options) { o.T1 = 100 * time.Millisecond })
	opener := r.answer(a)
	a.Send(Send{ID: "upgrade", Dialog: "call", Message: withSDP(Message{Method: "INVITE"})})
	a.Send(Send{ID: "note", Dialog: "call", Message: Message{Method: "INFO"}})
	ours := r.want("INVITE")
	r.requestIn(opener, "INVITE", 1, offer)
	r.want(491)
	r.respond(ours, 491)
	r.want("ACK")
	retry := r.want("INVITE")
	equal(t, "CSeq", retry.Headers.Get("CSeq"), "3 INVITE")
	r.respond(retry, 200, offer)
	r.want("ACK")
	a.wantResponse("upgrade", 200)
	r.respond(r.want("INFO"), 481)
	a.wantResponse("note", 481)
	equal(t, "Lost", next[Ended](a).Lost, true)
}

func TestSessionTimerIsRaisedAndRefreshed(t *testing.T) {
	a, r := startRaw(t, func(o *Options) { o.SessionExpires, o.MinSE = time.Second, time.Second })
	a.invite(r.address())
	r.respond(r.want("INVITE"), 422, "Min-SE: 2")
	r.want("ACK")
	invite := r.want("INVITE")
	equal(
		t,
		"the timer",
		[2]string{invite.Headers.Get("Session-Expires"), invite.Headers.Get("Min-SE")},
		[2]string{"2", "2"},
	)
	r.respond(invite, 200, "x: 2;refresher=uac", offer)
	r.want("ACK")
	a.wantResponse("invite", 200)
	refresh := r.want("INVITE")
	equal(t, "the refresh", refresh.Headers.Get("Session-Expires")+string(refresh.Body), "2;refresher=uac"+offer)
	r.respond(refresh, 200, "x: 2;refresher=uac", offer)
	r.want("ACK")
	next[Refreshed](a)
	r.respond(r.want("INVITE"), 481)
	equal(t, "Lost", next[Ended](a).Lost, true)
}

func TestReliableProvisionalResponses(t *testing.T) {
	a, r := startRaw(t)
	a.invite(r.address())
	invite := r.want("INVITE")
	for range 2 {
		r.respond(invite, 183, "Require: 100rel", "RSeq: 41", offer)
	}
	prack := r.want("PRACK")
	equal(t, "RAck", prack.Headers.Get("RAck"), "41 1 INVITE")
	r.respond(prack, 200)
	r.respond(invite, 200)
	equal(t, "the ACK's CSeq", r.want("ACK").Headers.Get("CSeq"), "1 ACK")
	a.wantResponse("invite", 183)
	equal(t, "the answer", string(a.wantResponse("invite", 200).Part(SDP)), offer)
	a.End("call")
	equal(t, "the BYE's CSeq", r.want("BYE").Headers.Get("CSeq"), "3 BYE")
}

func TestNotifyBeforeThe200(t *testing.T) {
	a, r := startRaw(t)
	a.Send(
		Send{
			ID:      "subscribe",
			Dialog:  "watch",
			To:      []Address{r.address()},
			Message: first("SUBSCRIBE", Header{"Event", "presence"}),
		},
	)
	subscribe := r.want("SUBSCRIBE")
	r.requestIn(subscribe, "NOTIFY", 1, "Subscription-State: active;expires=600")
	notify := a.wantRequest("NOTIFY")
	equal(t, "the dialog", notify.Dialog, "watch")
	a.Reply(Reply{ID: notify.ID, Message: Message{Status: 200}})
	r.want(200)
	r.respond(subscribe, 200, "Expires: 4294967295")
	a.wantResponse("subscribe", 200)
	r.requestIn(subscribe, "NOTIFY", 2, "Subscription-State: terminated;reason=noresource")
	a.wantRequest("NOTIFY")
	equal(t, "Lost", next[Ended](a).Lost, false)
	r.want(200)
}

func TestASequenceSurvivesALostDatagram(t *testing.T) {
	a, r := startRaw(t, quick)
	for _, subject := range []string{"alert", "cancel"} {
		a.Send(
			Send{
				To:       []Address{r.address()},
				Sequence: "unit 197",
				Message:  first("MESSAGE", Header{"Subject", subject}),
			},
		)
	}
	alert := r.want("MESSAGE")
	equal(t, "the second datagram", r.readAny().Headers.Get("Subject"), "alert")
	r.respond(alert, 200)
	equal(t, "the next request", r.want("MESSAGE").Headers.Get("Subject"), "cancel")
}

func TestAWrongPasswordIsTriedOnceAndNeverTraced(t *testing.T) {
	var mu sync.Mutex
	var traced []byte
	a, r := startRaw(t, func(o *Options) {
		o.Credentials = func(Address, string, string) (string, string, bool) { return "iwf", "secret", true }
		o.Tap = func(p tap.Packet) {
			mu.Lock()
			defer mu.Unlock()
			traced = append(traced, p.Data...)
		}
	})
	a.Send(Send{ID: "alert", To: []Address{r.address()}, Message: first("MESSAGE")})
	challenge := `Proxy-Authenticate: Digest realm="mcptt.example", nonce="1", qop="auth", algorithm=SHA-256`
	r.respond(r.want("MESSAGE"), 407, challenge)
	second := r.want("MESSAGE")
	equal(t, "the user's presence", strings.Contains(second.Headers.Get("Proxy-Authorization"), `username="iwf"`), true)
	r.respond(second, 407, challenge)
	a.wantResponse("alert", 407)
	a.Close()
	equal(t, "the second request's presence in the trace", bytes.Contains(traced, []byte("CSeq: 2 MESSAGE")), true)
	equal(t, "the credentials' presence in the trace", bytes.Contains(traced, []byte("username")), false)
}
