package issi

import (
	"strings"
	"testing"

	"crosspatch/internal/sim/rfss"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
)

func step(step lmr.PrivateStep) lmr.Private { return lmr.Private{Step: step, Radio: 201, User: 9001} }

func (g *gateway) wantStep(count int, want lmr.Private) {
	g.t.Helper()
	want.Radio, want.User = 201, 9001
	equal(g.t, "the step", p25test.AwaitEvents[lmr.Private](g.Host, count)[count-1], want)
}

func TestTheAnswerToAPrivateCallHasTheOffersSessionID(t *testing.T) {
	g, peer := startWithPeer(t)
	call := peer.Call(rfss.Invitation{Unit: 201, Target: 9001})
	g.wantStep(1, lmr.Private{Step: lmr.Offer})
	g.Command(step(lmr.Answer))
	_, origin, _ := strings.Cut(string(sdpOf(call.Response())), "o=- ")
	const scriptedSession = "1"
	equal(t, "the session ID", strings.Fields(origin)[0], scriptedSession)
}

func TestARadioCallsAUser(t *testing.T) {
	g, peer := startWithPeer(t)
	call := peer.Call(rfss.Invitation{Unit: 201, Target: 9001, Manual: true})
	g.wantStep(1, lmr.Private{Step: lmr.Offer, Manual: true})
	g.Command(step(lmr.Ringing))
	call.AwaitRinging()
	g.Command(step(lmr.Answer))
	equal(t, "c-initrans", parameter(call.Response(), "c-initrans"), "0")

	frames := p25test.Numbered(1, 6)
	call.Talk(rfss.Spurt{Unit: 201, Frames: frames}, 0)
	wantSpurt(t, g.AwaitSpurts(1)[0], lmr.Talk{Unit: 201, Target: 9001}, frames)
	g.Command(lmr.Transmit{ID: 1, Unit: 9001, Target: 201, Voice: speechOf(frames)})
	equal(t, "the SSRC", call.Next(rfss.Start).SSRC, 11)
	equal(t, "the spurt", call.NextSpurt(), rfss.Spurt{TSN: 3, Unit: 9001, Frames: frames})

	call.SetPriority(true)
	g.wantStep(2, lmr.Private{Step: lmr.Change, Emergency: true})
	call.Talk(rfss.Spurt{Unit: 201, Frames: frames}, 0)
	wantSpurt(t, g.AwaitSpurts(2)[1], lmr.Talk{Unit: 201, Target: 9001, Emergency: true}, frames)
	call.SetPriority(false)
	g.wantStep(3, lmr.Private{Step: lmr.Change})
	call.HangUp()
	g.wantStep(4, lmr.Private{Step: lmr.End, Cause: lmr.HungUp})
}

func TestAUserCallsARadioWhereItWasLastHeard(t *testing.T) {
	t.Parallel()
	peer, other := rfss.New(t, peerName), rfss.New(t, otherName)
	g := start(t, []*rfss.RFSS{peer, other})
	frames := p25test.Numbered(1, 6)
	other.Connect(rfss.Invitation{Talkgroup: fire}).Talk(rfss.Spurt{Unit: 201, Frames: frames}, 0)
	other.SetPolicy(rfss.Policy{Hold: true})
	g.Command(lmr.Private{Step: lmr.Offer, Radio: 201, User: 9001, Manual: true})
	call := other.NextCall()
	equal(t, "the URI", call.Invite.URI, "sip:000010010000c9@04.001.00001.p25dr")
	equal(t, "Route", call.Invite.Headers.Get("Route"), "<sip:TIA-P25-U2UDest@04.001.00001.p25dr;lr>")
	equal(t, "c-pref", parameter(call.Invite, "c-pref"), "1")
	call.Answer(180, 0)
	g.wantStep(1, step(lmr.Ringing))
	call.Answer(200, 0)
	g.wantStep(2, step(lmr.Answer))

	g.Command(lmr.Transmit{ID: 1, Unit: 9001, Target: 201, Voice: speechOf(frames)})
	equal(t, "the SSRC", call.Next(rfss.Request).SSRC, 12)
	equal(t, "the spurt", call.NextSpurt(), rfss.Spurt{TSN: 2, Unit: 9001, Frames: frames})
	g.Command(lmr.Private{Step: lmr.Change, Radio: 201, User: 9001, Emergency: true})
	call.AwaitPriority(true)
	g.Command(step(lmr.End))
	call.AwaitEnd()
	g.stop()
	equal(t, "the count of steps", len(p25test.Events[lmr.Private](g.Host)), 2)
}

func TestCausesCrossBothWays(t *testing.T) {
	g, peer := startWithPeer(t)
	peer.SetPolicy(rfss.Policy{Hold: true})
	for i, c := range []struct {
		cause        lmr.Cause
		status, code int
	}{
		{lmr.Busy, 486, 0x29}, {lmr.Declined, 486, 0x2A}, {lmr.UnknownUser, 404, 0x22},
		{lmr.NoAnswer, 480, 0}, {lmr.NotAllowed, 403, 0x16}, {lmr.Failed, 500, 0},
	} {
		call := peer.Call(rfss.Invitation{Unit: 201, Target: 9001, Emergency: true})
		g.wantStep(2*i+1, lmr.Private{Step: lmr.Offer, Emergency: true})
		g.Command(lmr.Private{Step: lmr.End, Radio: 201, User: 9001, Cause: c.cause})
		response := call.Response()
		equal(t, "the status and code", [2]int{response.Status, warningCode(response)}, [2]int{c.status, c.code})

		g.Command(step(lmr.Offer))
		peer.NextCall().Answer(c.status, c.code)
		g.wantStep(2*i+2, lmr.Private{Step: lmr.End, Cause: c.cause})
	}
}
