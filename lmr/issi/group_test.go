package issi

import (
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/rfss"
	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
)

func TestHomeCallsARegisteredPeerAndClipsNothing(t *testing.T) {
	g, peer := startWithPeer(t, func(s *setup) { s.Hang, s.Codec = 300*time.Millisecond, codecFullRate })
	g.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Voice: endless()})
	equal(t, "the outcome with nobody registered", g.AwaitOutcome(1), lmr.LinkDown)

	equal(t, "the code for an unknown group", warningCode(peer.Register(7, time.Hour)), 0x21)
	accepted := peer.Register(fire, time.Hour)
	equal(t, "Expires", accepted.Headers.Get("Expires"), "3600")
	equal(t, "g-ecap", parameter(accepted, "g-ecap"), "1")

	peer.SetPolicy(rfss.Policy{Hold: true})
	frames := p25test.Numbered(1, 20)
	g.Command(lmr.Transmit{ID: 2, Unit: 9001, Talkgroup: fire, Voice: speechOf(frames)})
	call := peer.NextCall()
	equal(t, "the URI", call.Invite.URI, "sip:bee07ad50333@02.ad5.bee07.p25dr;user=TIA-P25-SG")
	equal(t, "Route", call.Invite.Headers.Get("Route"), "")
	equal(t, "Priority", call.Invite.Headers.Get("Priority"), "4;a")
	equal(t, "Via's host", call.Invite.SentBy(), ourName)
	equal(t, "the codec's presence", strings.Contains(string(call.Invite.Body), "100 X-TIA-P25-FullRate/8000"), true)
	call.Answer(200, 0)
	equal(t, "the start", call.Next(rfss.Start), rfss.Packet{Kind: rfss.Start, TSN: 3, Unit: 9001, SSRC: 1})
	equal(t, "the spurt", call.NextSpurt(), rfss.Spurt{TSN: 3, Unit: 9001, Frames: frames})
	equal(t, "the outcome", g.AwaitOutcome(2), lmr.Sent)
	call.AwaitEnd()

	peer.Register(fire, 0)
	g.Command(lmr.Transmit{ID: 3, Unit: 9001, Talkgroup: fire, Voice: endless()})
	equal(t, "the outcome after the peer left", g.AwaitOutcome(3), lmr.LinkDown)
}

func TestHomeRepeatsATalkerToAnotherPeerFromTheFirstFrame(t *testing.T) {
	t.Parallel()
	peer, other := rfss.New(t, peerName), rfss.New(t, otherName)
	g := start(t, []*rfss.RFSS{peer, other})
	other.Register(fire, time.Hour)
	other.SetPolicy(rfss.Policy{Hold: true})
	talker := peer.Connect(rfss.Invitation{Talkgroup: fire}).Key(201, false)
	equal(t, "the answer", talker.Answer(), rfss.Grant)
	frames := p25test.Numbered(1, 36)
	talker.Speak(frames[:18], 0)
	listener := other.NextCall()
	listener.Answer(200, 0)
	listener.Next(rfss.Start)
	talker.Speak(frames[18:], 0)
	talker.Unkey()
	equal(t, "the repeat", listener.NextSpurt(), rfss.Spurt{TSN: 3, Unit: 201, Frames: frames})
	wantSpurt(t, g.AwaitSpurts(1)[0], lmr.Talk{Unit: 201, Talkgroup: fire}, frames)
}

func TestTheGatewayDecidesTheFloor(t *testing.T) {
	g, peer := startWithPeer(t, manualFloor)
	call := peer.Connect(rfss.Invitation{Talkgroup: fire})
	first := call.Key(201, false)
	g.decide(201, lmr.Wait)
	equal(t, "the answer", first.Answer(), rfss.Wait)
	g.decide(201, lmr.Grant)
	equal(t, "the answer", first.Answer(), rfss.Grant)

	g.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Voice: endless()})
	equal(t, "a routine talker's outcome", g.AwaitOutcome(1), lmr.Refused)
	g.Command(lmr.Transmit{ID: 2, Unit: 9001, Talkgroup: fire, Emergency: true, Preempt: true, Voice: endless()})
	equal(t, "the displaced talker's answer", first.Answer(), rfss.Mute)
	g.AwaitSpurts(1)
	equal(t, "the emergency bit", call.Next(rfss.Progress).Emergency, true)
	call.AwaitPriority(true)

	second := call.Key(202, false)
	g.decide(202, lmr.Deny)
	equal(t, "the answer while a phone talks", second.Answer(), rfss.Deny)
	g.AwaitSpurts(2)

	third := call.Key(203, true)
	equal(t, "the third talker's emergency", g.talkBy(203).Emergency, true)
	g.decide(203, lmr.Grant)
	equal(t, "the answer", third.Answer(), rfss.Grant)
	equal(t, "the phone's outcome", g.AwaitOutcome(2), lmr.Refused)
	call.Next(rfss.End)
}

func TestServingRegistersRenewsAndAsksForTheFloor(t *testing.T) {
	g, peer := startWithPeer(t, serving, func(s *setup) { s.Registration = time.Second })
	for range 2 { // The peer grants ten days, which must not put the renewal off.
		register := peer.NextRequest("REGISTER")
		equal(t, "the URI", register.URI, "sip:"+peerName)
		equal(t, "Contact", register.Headers.Get("Contact"), "<sip:bee07ad50333@03.ad5.bee07.p25dr;user=TIA-P25-SG>")
	}
	peer.SetPolicy(rfss.Policy{Floor: rfss.Wait})
	frames := p25test.Numbered(1, 10)
	g.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Voice: speechOf(frames)})
	call := peer.NextCall()
	equal(t, "Route", call.Invite.Headers.Get("Route"), "<sip:TIA-P25-Groupcall@02.ad5.bee07.p25dr;lr>")
	equal(t, "the request", call.Next(rfss.Request), rfss.Packet{Kind: rfss.Request, TSN: 2, Unit: 9001, SSRC: 2})
	equal(t, "the grants so far", len(p25test.Events[lmr.Transmitting](g.Host)), 0)
	call.Send(rfss.Packet{Kind: rfss.Grant, TSN: 2, Losing: true})
	equal(t, "the spurt", call.NextSpurt(), rfss.Spurt{TSN: 2, Unit: 9001, Frames: frames})
	equal(t, "the outcome", g.AwaitOutcome(1), lmr.Sent)

	peer.SetPolicy(rfss.Policy{Floor: rfss.Deny})
	g.Command(lmr.Transmit{ID: 2, Unit: 9001, Talkgroup: fire, Voice: endless()})
	equal(t, "the outcome", g.AwaitOutcome(2), lmr.Refused)
	equal(t, "the spurt", call.NextSpurt(), rfss.Spurt{TSN: 4})

	peer.SetPolicy(rfss.Policy{})
	g.Command(lmr.Transmit{ID: 3, Unit: 9001, Talkgroup: fire, Voice: endless()})
	p25test.AwaitEvents[lmr.Transmitting](g.Host, 2)
	call.Talk(rfss.Spurt{Unit: 201, Frames: frames}, 0)
	equal(t, "the outcome when the home prefers a radio", g.AwaitOutcome(3), lmr.Refused)
	wantSpurt(t, g.AwaitSpurts(1)[0], lmr.Talk{Unit: 201, Talkgroup: fire}, frames)

	g.stop()
	call.AwaitEnd()
	for peer.NextRequest("REGISTER").Headers.Get("Expires") != "0" {
		continue
	}
}

func TestServingRegistersAgainWhenTheHomeHasForgotten(t *testing.T) {
	g, peer := startWithPeer(t, serving)
	peer.NextRequest("REGISTER")
	peer.SetPolicy(rfss.Policy{Hold: true})
	g.Command(
		lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Emergency: true, Voice: speechOf(p25test.Numbered(1, 3))},
	)
	peer.NextCall().Answer(404, 0x21)
	peer.NextRequest("REGISTER")
	second := peer.NextCall()
	equal(t, "Priority", second.Invite.Headers.Get("Priority"), "4;e")
	second.Answer(200, 0)
	equal(t, "the outcome", g.AwaitOutcome(1), lmr.Sent)

	equal(t, "the answer to a query", peer.Query(fire).Status, 200)
	peer.NextRequest("REGISTER")
	equal(t, "the answer about another group", peer.Query(7).Status, 404)
}

func TestHundredsOfTalkgroupsAreRegistered(t *testing.T) {
	const count = 500
	_, peer := startWithPeer(t, func(s *setup) {
		s.talkgroups, s.Homes = nil, map[lmr.Talkgroup]string{}
		for talkgroup := lmr.Talkgroup(1); talkgroup <= count; talkgroup++ {
			s.talkgroups, s.Homes[talkgroup] = append(s.talkgroups, talkgroup), peerName
		}
	})
	for seen := map[string]bool{}; len(seen) < count; {
		seen[peer.NextRequest("REGISTER").Headers.Get("To")] = true
	}
}

func TestHomeLearnsRegistrationsAfterARestart(t *testing.T) {
	t.Parallel()
	peer := rfss.New(t, peerName)
	peer.SetPolicy(rfss.Policy{Registered: true})
	g := start(t, []*rfss.RFSS{peer}, func(s *setup) { s.Query = true })
	equal(t, "r-force", parameter(peer.NextRequest("REGISTER"), "r-force"), "1")
	peer.Query(7) // Its answer shows that ours has been read.
	g.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Voice: speechOf(p25test.Numbered(1, 3))})
	equal(t, "the outcome", g.AwaitOutcome(1), lmr.Sent)
}

func TestSpeechWaitsForAQueryThatIsUnderWay(t *testing.T) {
	t.Parallel()
	peer := rfss.New(t, peerName)
	peer.SetPolicy(rfss.Policy{Deaf: true})
	g := start(t, []*rfss.RFSS{peer}, func(s *setup) { s.Query = true })
	for id := lmr.TransmitID(1); id <= 2; id++ { // The first puts the question, and the second finds it open.
		g.Command(lmr.Transmit{ID: id, Unit: 9001, Talkgroup: fire, Voice: endless()})
		g.Command(lmr.Stop{ID: id})
		equal(t, "the outcome of speech that was waiting", g.AwaitOutcome(id), lmr.Stopped)
	}
	g.Command(lmr.Transmit{ID: 3, Unit: 9001, Talkgroup: fire, Voice: speechOf(p25test.Numbered(1, 3))})
	peer.SetPolicy(rfss.Policy{Registered: true})
	equal(t, "the outcome once the peer answers", g.AwaitOutcome(3), lmr.Sent)
}

func TestCrossedInvitations(t *testing.T) {
	for name, c := range map[string]struct {
		weServe, oursUrgent, theirsUrgent bool
		want                              int
	}{
		"ours as home stands":           {want: 603},
		"the home's stands":             {weServe: true, want: 200},
		"their emergency stands":        {theirsUrgent: true, want: 200},
		"our emergency stands, serving": {weServe: true, oursUrgent: true, want: 603},
	} {
		t.Run(name, func(t *testing.T) {
			g, peer := startWithPeer(t, func(s *setup) {
				if c.weServe {
					serving(s)
				}
			})
			if !c.weServe {
				peer.Register(fire, time.Hour)
			}
			peer.SetPolicy(rfss.Policy{Hold: true})
			frames := p25test.Numbered(1, 3)
			g.Command(
				lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Emergency: c.oursUrgent, Voice: speechOf(frames)},
			)
			ours := peer.NextCall()
			winner := peer.Call(rfss.Invitation{Talkgroup: fire, AsHome: c.weServe, Emergency: c.theirsUrgent})
			equal(t, "the status", winner.Response().Status, c.want)
			if c.want == 200 {
				ours.AwaitEnd()
			} else {
				winner = ours
				ours.Answer(200, 0)
			}
			equal(t, "the speech", winner.NextSpurt().Frames, frames)
		})
	}
}

func TestOffersThatCannotBeTakenAsTheyAre(t *testing.T) {
	g, peer := startWithPeer(t)
	answer := peer.Call(rfss.Invitation{Talkgroup: fire, Codec: codecFullRate}).Response()
	equal(t, "the codec's presence", strings.Contains(string(answer.Part(sipua.SDP)), codecFullRate), true)
	equal(
		t,
		"the status",
		peer.Call(rfss.Invitation{Talkgroup: fire, Codec: "X-TIA-P25-HalfRate"}).Response().Status,
		606,
	)

	// The grant reaches the peer's own address, not the one in its SDP.
	call := peer.Connect(rfss.Invitation{Talkgroup: fire, MediaHost: "127.0.0.9"})
	equal(t, "the answer", call.Key(201, false).Answer(), rfss.Grant)
	equal(t, "the alarms", len(p25test.Events[lmr.Alarm](g.Host)), 0)
}

func TestTransmissionsAlwaysEndOnTheWire(t *testing.T) {
	for outcome, cut := range map[lmr.Outcome]func(*gateway){
		lmr.Stopped:  func(g *gateway) { g.Command(lmr.Stop{ID: 1}) },
		lmr.TimedOut: func(*gateway) {},
		"shutdown":   func(g *gateway) { g.stop() },
		"disowned":   func(g *gateway) { g.Disown() },
	} {
		t.Run(string(outcome), func(t *testing.T) {
			g, peer := startWithPeer(t, func(s *setup) {
				if outcome == lmr.TimedOut {
					s.limit = time.Second
				}
			})
			call := peer.Connect(rfss.Invitation{Talkgroup: fire})
			g.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Voice: endless()})
			tsn := call.Next(rfss.Start).TSN
			cut(g)
			equal(t, "the ended TSN", call.Next(rfss.End).TSN, tsn)
			equal(t, "whether it timed out", g.AwaitOutcome(1) == lmr.TimedOut, outcome == lmr.TimedOut)
			g.stop()
			equal(t, "the count of ends", len(p25test.Events[lmr.TransmitEnd](g.Host)), 1)
		})
	}
}

func TestLinkFollowsThePeer(t *testing.T) {
	g, peer := startWithPeer(t, serving, func(s *setup) { s.Probe = 100 * time.Millisecond })
	g.AwaitLink(true)
	peer.NextRequest("REGISTER")
	// Silence counts only from a peer that has once answered a probe in time.
	for d, answers := g.Driver.(*driver), false; !answers; {
		peer.NextRequest("OPTIONS")
		d.onLoop(func() { answers = d.peers[0].answersProbes })
	}
	peer.SetPolicy(rfss.Policy{Deaf: true})
	equal(t, "the reason", g.AwaitLink(false).Reason, "no peer RFSS answers")
	peer.SetPolicy(rfss.Policy{})
	g.AwaitLink(true)
	peer.NextRequest("REGISTER")
}

func TestRetuneKeepsTheCallsThatStay(t *testing.T) {
	g, peer := startWithPeer(t, func(s *setup) {
		s.talkgroups, s.Homes = []lmr.Talkgroup{7, fire}, map[lmr.Talkgroup]string{8: peerName}
	})
	leaving, staying := peer.Connect(rfss.Invitation{Talkgroup: 7}), peer.Connect(rfss.Invitation{Talkgroup: fire})
	g.Command(lmr.Retune{Talkgroups: []lmr.Talkgroup{8, fire}})
	leaving.AwaitEnd()
	equal(t, "To", peer.NextRequest("REGISTER").Headers.Get("To"), "<sip:bee07ad50008@p25dr;user=TIA-P25-SG>")
	equal(t, "the status for the group that left", peer.Register(7, time.Hour).Status, 404)
	equal(t, "the answer", staying.Key(201, false).Answer(), rfss.Grant)

	g.Command(lmr.Retune{Talkgroups: []lmr.Talkgroup{fire}})
	equal(t, "Expires", peer.NextRequest("REGISTER").Headers.Get("Expires"), "0")
}
