package sipua

import (
	"context"
	"encoding/json"
	"net/netip"
	"strings"
	"testing"
	"time"
)

func TestA2xxIsRepeatedAndThenGivenUp(t *testing.T) {
	a, r := startRaw(t, quick)
	_, ok := r.call(a)
	r.wantRepeat(ok)
	r.wantRepeat(ok)
	r.want("BYE")
	equal(t, "Lost", next[Ended](a).Lost, true)
}

func TestARepeatedRequestIsAnsweredAgainAndNotReported(t *testing.T) {
	a, r := startRaw(t)
	r.request("MESSAGE", 1)
	a.Reply(Reply{ID: a.wantRequest("MESSAGE").ID, Message: Message{Status: 202}})
	accepted := r.want(202)
	r.request("MESSAGE", 1)
	r.wantRepeat(accepted)
	r.request("PUBLISH", 2)
	a.wantRequest("PUBLISH")
}

func TestRequestsThatOvertakeTheirAck(t *testing.T) {
	a, r := startRaw(t)
	invite, _ := r.call(a)
	r.request("INVITE", 2, offer)
	r.request("ACK", 1)
	equal(t, "the acknowledged request", next[Acked](a).ID, invite.ID)
	again := a.wantRequest("INVITE")
	equal(t, "InDialog", again.InDialog, true)
	r.request("INVITE", 3, offer)
	equal(t, "Retry-After's presence", r.want(500).Headers.Get("Retry-After") != "", true)
	a.accept(again)
	r.want(200)
	r.request("INFO", 2)
	r.want(500)
	r.request("BYE", 4)
	r.want(200)
	equal(t, "the acknowledged request", next[Acked](a).ID, again.ID)
	equal(t, "Lost", next[Ended](a).Lost, false)
	r.request("INFO", 5)
	r.want(481)
}

func TestCancel(t *testing.T) {
	a, r := startRaw(t)
	r.request("INVITE", 1, offer)
	invite := a.wantRequest("INVITE")
	r.want(100)
	r.request("CANCEL", 1)
	equal(t, "the method answered first", r.want(200).Method, "CANCEL")
	r.want(487)
	equal(t, "the event", next[Ended](a), Ended{Dialog: invite.Dialog, Reason: "the peer cancelled"})
	a.accept(invite)
	r.request("CANCEL", 7)
	r.want(481)
}

func TestEndWaitsForTheAckAndForQueuedRequests(t *testing.T) {
	a, r := startRaw(t, func(o *Options) { o.T1 = time.Minute })
	invite, _ := r.call(a)
	a.Send(Send{Dialog: invite.Dialog, Message: withSDP(Message{Method: "INVITE"})})
	a.End(invite.Dialog)
	r.write(strings.Replace(requestText("UDP "+r.host(), "OPTIONS", 1, ""), "raw-call", "probe", 1))
	r.want(200) // Nothing came before it.
	r.request("ACK", 1)
	r.respond(r.want("INVITE"), 200, offer)
	r.want("ACK")
	r.want("BYE")
}

func TestRefusalsOfTheAgentsOwn(t *testing.T) {
	a, r := startRaw(t, func(o *Options) {
		o.MaxDialogs, o.MaxMessage, o.T1 = 1, 2000, time.Minute
		o.Urgent = func(m *Message) bool { return m.Headers.Get("Priority") == "emergency" }
	})
	r.request("INVITE", 1, "Require: timer, precondition")
	equal(t, "Unsupported", r.want(420).Headers.Get("Unsupported"), "precondition")
	r.request("INVITE", 2, "k: timer", "x: 30")
	equal(t, "Min-SE", r.want(422).Headers.Get("Min-SE"), "90")
	r.request("REFER", 3)
	equal(t, "whether Allow has INVITE", r.want(405).Headers.Lists("Allow", "INVITE"), true)
	r.request("NOTIFY", 4)
	r.want(481)
	r.request("MESSAGE", 5, offer+strings.Repeat("x", 2000))
	r.want(413)
	for _, header := range []string{"\r\nf:", "\r\nt:", "\r\ni:", "\r\nCSeq:"} {
		r.write(strings.Replace(requestText("UDP "+r.host(), "MESSAGE", 6, ""), header, "\r\nX-Gone:", 1))
		r.want(400)
	}
	r.write(strings.TrimSuffix(requestText("UDP "+r.host(), "MESSAGE", 7, "", offer), "0\r\n"))
	r.want(400)

	r.request("INVITE", 8)
	a.wantRequest("INVITE")
	r.request("INVITE", 9)
	equal(t, "Retry-After", r.want(500).Headers.Get("Retry-After"), "5")
	r.request("INVITE", 10, "Priority: emergency")
	equal(t, "the admitted CSeq", a.wantRequest("INVITE").Headers.Get("CSeq"), "10 INVITE")
}

func TestWhereRequestsInADialogGo(t *testing.T) {
	for name, c := range map[string]struct {
		otherHost, contact string
		reachesOther       bool
	}{
		"the Contact":             {"127.0.0.1", "<sip:cf@OTHER>", true},
		"a Contact without port":  {"127.0.0.1", "<sip:cf@127.0.0.1>", false},
		"an unresolvable Contact": {"127.0.0.1", "<sip:cf@nowhere.invalid:5070>", false},
		"a host not allowed":      {"127.0.0.2", "<sip:cf@OTHER>", false},
		"a name not allowed":      {"127.0.0.2", "<sip:cf@other.example:PORT>", false},
		"a name":                  {"127.0.0.1", "<sip:cf@other.example:PORT>", true},
	} {
		t.Run(name, func(t *testing.T) {
			a, r := startRaw(t, func(o *Options) {
				failing := o.Lookup
				o.Lookup = func(ctx context.Context, host string) ([]netip.Addr, error) {
					if host == "other.example" {
						return []netip.Addr{netip.MustParseAddr(c.otherHost)}, nil
					}
					return failing(ctx, host)
				}
			})
			other := newRaw(a, c.otherHost)
			_, port, _ := strings.Cut(other.host(), ":")
			contact := strings.NewReplacer("OTHER", other.host(), "PORT", port).Replace(c.contact)
			dialog := r.establish(a, "m: "+contact)
			for pending := make(chan bool, 1); ; {
				a.Do(func() { pending <- a.names["other.example"] != nil && a.names["other.example"].pending })
				if !<-pending {
					break
				}
			}
			a.End(dialog)
			if c.reachesOther {
				r = other
			}
			equal(t, "the URI", r.want("BYE").URI, URIOf(contact))
		})
	}
}

func TestRecordRouteTargetRefreshAndRestart(t *testing.T) {
	saved := make(chan Dialog, 16)
	a, r := startRaw(t, func(o *Options) { o.Save = func(d Dialog) { saved <- d } })
	proxy := newRaw(a, "127.0.0.1")
	routes := "<sip:" + proxy.host() + ";lr=on>, <sip:far.example;lr>"
	_, ok := r.call(a, "Record-Route: "+routes, "m: <sip:first@mcptt.example>")
	equal(t, "Record-Route", strings.Join(ok.Headers.List("Record-Route"), ", "), routes)
	r.request("UPDATE", 2, `m: <sip:second@mcptt.example>;note="a; b, c"`, offer)
	equal(t, "the answer", string(r.want(200).Body), offer)
	r.request("UPDATE", 3, strings.Replace(offer, "4000", "4002", 1))
	r.want(488)
	a.Close()

	<-saved
	text, _ := json.Marshal(<-saved)
	var restored Dialog
	equal(t, "the error", json.Unmarshal(text, &restored), nil)
	newAgent(t).EndSaved(restored)
	bye := proxy.want("BYE")
	equal(t, "the URI", bye.URI, "sip:second@mcptt.example")
	equal(t, "Route", strings.Join(bye.Headers.List("Route"), ", "), routes)
	equal(t, "the dialog", [3]string{bye.callID(), bye.fromTag(), bye.toTag()}, [3]string{"raw-call", r.tag, "raw"})
}

func TestASessionThatThePeerDoesNotRefreshEnds(t *testing.T) {
	a, r := startRaw(t, func(o *Options) { o.MinSE = time.Second })
	_, ok := r.call(a, "k: timer", "x: 1")
	equal(t, "Session-Expires", ok.Headers.Get("Session-Expires"), "1;refresher=uac")
	equal(t, "Require", ok.Headers.Get("Require"), "timer")
	r.want("BYE")
	equal(t, "the reason", next[Ended](a).Reason, "the peer did not refresh the session")
}

func TestASubscriptionRunsOut(t *testing.T) {
	a, r := startRaw(t)
	r.request("SUBSCRIBE", 1, "o: conference", "Expires: 0")
	a.Reply(Reply{ID: a.wantRequest("SUBSCRIBE").ID, Message: Message{Status: 200}})
	equal(t, "Expires", r.want(200).Headers.Get("Expires"), "0")
	notify := r.want("NOTIFY")
	equal(t, "Event", notify.Headers.Get("Event"), "conference")
	equal(t, "the state", notify.Headers.Get("Subscription-State"), "terminated;reason=timeout")
	r.respond(notify, 200)
	next[Ended](a)
}

func TestResolveRoutesRepliesAndNamesNeverReachDNS(t *testing.T) {
	var listening netip.AddrPort
	a, r := startRaw(t, func(o *Options) {
		o.Resolve = func(host string) (netip.AddrPort, bool) { return listening, host == "02.ad5.bee07.p25dr" }
		o.Lookup = func(_ context.Context, host string) ([]netip.Addr, error) {
			t.Errorf("%s reached DNS", host)
			return nil, nil
		}
	})
	a.Do(func() { listening = socketOf(r.socket.LocalAddr()) })
	highPort := newRaw(a, "127.0.0.1")
	highPort.write(requestText("udp 02.ad5.bee07.p25dr", "INVITE", 1, "", "m: <sip:g@09.ad5.bee07.p25dr:5060>"))
	invite := a.wantRequest("INVITE")
	a.accept(invite)
	r.tag = r.want(200).toTag()
	r.request("ACK", 1)
	a.End(invite.Dialog)
	r.want("BYE")
}
