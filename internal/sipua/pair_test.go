package sipua

import (
	"bytes"
	"context"
	"strconv"
	"testing"
	"time"
)

func connect(t *testing.T, a, b *agent, transport Transport) DialogID {
	t.Helper()
	a.invite(b.address(transport))
	invite := b.wantRequest("INVITE")
	b.Reply(Reply{ID: invite.ID, Message: Message{Status: 180}})
	b.accept(invite)
	a.wantResponse("invite", 180)
	a.wantResponse("invite", 200)
	equal(t, "the acknowledged request", next[Acked](b).ID, invite.ID)
	return invite.Dialog
}

func TestCallBetweenTwoAgents(t *testing.T) {
	for _, transport := range []Transport{UDP, TCP} {
		t.Run(string(transport), func(t *testing.T) {
			a, b := newAgent(t), newAgent(t)
			dialog := connect(t, a, b, transport)

			// A body of zeros is what sipgo's TCP transport loses, and its size is what the UDP one refuses.
			large := Message{Method: "INFO", Body: make([]byte, 40000)}
			b.Send(Send{ID: "again", Dialog: dialog, Message: withSDP(Message{Method: "INVITE"})})
			b.Send(Send{ID: "info", Dialog: dialog, Message: large})
			a.accept(a.wantRequest("INVITE"))
			b.wantResponse("again", 200)
			next[Acked](a)
			info := a.wantRequest("INFO")
			equal(t, "the body's arrival", bytes.Equal(info.Body, large.Body), true)
			a.Reply(Reply{ID: info.ID, Message: Message{Status: 200}})
			b.wantResponse("info", 200)

			a.End("call")
			equal(t, "Lost", next[Ended](b).Lost, false)
			b.Send(Send{ID: "late", Dialog: dialog, Message: Message{Method: "INFO"}})
			b.wantResponse("late", 481)
		})
	}
}

func TestRequestsFromOneSourceKeepTheirOrder(t *testing.T) {
	for _, transport := range []Transport{UDP, TCP} {
		a, b := newAgent(t), newAgent(t)
		for i := range 100 {
			message := first("MESSAGE")
			message.Body = []byte(strconv.Itoa(i))
			a.Send(Send{To: []Address{b.address(transport)}, Message: message})
		}
		for i := range 100 {
			equal(t, "the body", string(b.wantRequest("MESSAGE").Body), strconv.Itoa(i))
		}
	}
}

func TestSubscriptionIsRenewedAndEnded(t *testing.T) {
	t.Parallel()
	a, b := newAgent(t), newAgent(t)
	a.Send(Send{ID: "subscribe", Dialog: "watch", To: []Address{b.address(UDP)},
		Message: first("SUBSCRIBE", Header{"Event", "presence"}, Header{"Expires", "2"})})
	subscribe := b.wantRequest("SUBSCRIBE")
	b.Reply(Reply{ID: subscribe.ID, Message: Message{Status: 200, Headers: Headers{{"Expires", "2"}}}})
	a.wantResponse("subscribe", 200)

	renewal := b.wantRequest("SUBSCRIBE")
	equal(t, "the renewal's dialog", renewal.Dialog, subscribe.Dialog)
	b.Reply(Reply{ID: renewal.ID, Message: Message{Status: 200, Headers: Headers{{"Expires", "600"}}}})
	b.Send(Send{ID: "notify", Dialog: subscribe.Dialog, Message: Message{Method: "NOTIFY"}})
	notify := a.wantRequest("NOTIFY")
	equal(t, "Event", notify.Headers.Get("Event"), "presence")
	equal(t, "the state", Bare(notify.Headers.Get("Subscription-State")), "active")
	a.Reply(Reply{ID: notify.ID, Message: Message{Status: 200}})
	b.wantResponse("notify", 200)

	a.End("watch")
	last := b.wantRequest("SUBSCRIBE")
	equal(t, "Expires", last.Headers.Get("Expires"), "0")
	b.Reply(Reply{ID: last.ID, Message: Message{Status: 200}})
	equal(t, "Lost", next[Ended](b).Lost, false)
}

func TestShutdownEndsCalls(t *testing.T) {
	a, b := newAgent(t), newAgent(t)
	connect(t, a, b, TCP)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	a.Shutdown(ctx)
	equal(t, "Lost", next[Ended](b).Lost, false)
}
