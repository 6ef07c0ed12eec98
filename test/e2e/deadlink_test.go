package e2e

import (
	"math"
	"testing"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
)

const quickProbes = "mcptt:\n  probe_interval: 1s"

func (g *process) awaitPeer(name string, up bool) {
	g.t.Helper()
	testenv.Eventually(g.t, "the peer's state shows", func() bool {
		return g.metric(`crosspatch_peer_up{peer="`+name+`"}`) == 1 == up
	})
}

// revivePeer starts a server that knows nothing, at the address of one that crashed.
func (s twoRoles) revivePeer() *server.Server {
	s.t.Helper()
	peer := startServer(s.t, s.process, server.Options{Listen: s.fire.peer.Address()})
	s.fire.peer, s.rescue.peer = peer, peer
	return peer
}

func awaitAlertOf(t *testing.T, peer *server.Server, unit lmr.Unit) mcptt.Request {
	t.Helper()
	return awaitRequest(t, peer, "the alert of "+radioUser(unit), func(r mcptt.Request) bool {
		return r.Info.CallingUser == radioUser(unit) && r.Info.Alert == mcptt.True
	})
}

func TestADeadAddressGivesWayToTheNext(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	first, second := startServer(t, g, server.Options{}), startServer(t, g, server.Options{})
	s := newTwoRoles(t, g, second)
	s.run(s.yaml(first.Address().String()+", "+second.Address().String(), "mcptt:", quickProbes))
	must(t, first.WaitAffiliated(soon(t), fireID))
	first.Crash()
	for _, r := range s.both() {
		must(t, r.alarm(soon(t), r.unit))
	}
	for _, r := range s.both() {
		awaitAlertOf(t, second, r.unit)
	}
	must(t, second.WaitAffiliated(soon(t), fireID))
	got(s.fire.phoneTalks(soon(t), syllables(1))).orFail(t)
}

func TestAlertsWaitForADeadPeerAndRadiosStayPatched(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{}, "mcptt:", quickProbes,
		"{hilltop: 819}", "{hilltop: 819, valley: 819}", "{valley: 820}", "{hilltop: 820, valley: 820}")
	must(t, s.fire.peer.WaitAffiliated(soon(t), fireID))
	s.fire.peer.Crash()
	s.awaitPeer("county", false)

	frames := media.EncodeIMBE(syllables(3))
	for n, r := range s.both() {
		far := s.both()[1-n].radios
		talk := func(call station.Call) air.Transmission {
			before := len(far.State().Transmissions)
			call.Talkgroup, call.Frames = r.talkgroup, frames
			must(t, r.radios.Talk(soon(t), call))
			return awaitTransmission(t, far, before+1)
		}
		expectSyllables(t, media.DecodeFrames(talk(station.Call{Unit: r.unit + 1}).Frames), 3)
		must(t, r.alarm(soon(t), r.unit))
		for _, latitude := range []float64{50, 51} {
			sent := talk(station.Call{Unit: r.unit, Position: lmr.Position{Latitude: latitude, Longitude: 1}})
			if !sent.Emergency {
				t.Errorf("%s: the patch dropped the emergency flag", r.group)
			}
		}
	}
	if waiting := s.metric(`crosspatch_emergencies_undelivered{kind="alert"}`); waiting != 2 {
		t.Errorf("%v alerts show as undelivered; want 2", waiting)
	}

	peer := s.revivePeer()
	for _, r := range s.both() {
		must(t, r.awaitAlert(r.unit))
		// A request that SIP was still repeating may come first, with the position of its time.
		awaitRequest(t, peer, "the newest position", func(request mcptt.Request) bool {
			return request.Info.CallingUser == radioUser(r.unit) && request.Info.Alert == mcptt.True &&
				request.Location != nil && math.Abs(request.Location.Latitude-51) < 1e-3
		})
	}
	s.awaitPeer("county", true)
}

// The restart is too quick for OPTIONS to notice, and nobody talks.
func TestARestartedPeerIsToldEverythingAgain(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{}, "mcptt:", quickProbes)
	must(t, s.fire.alarm(soon(t), 197))
	must(t, s.fire.awaitAlert(197))
	s.awaitLog("detail=affiliated")
	s.fire.peer.Crash()
	peer := s.revivePeer()
	must(t, peer.WaitAffiliated(soon(t), fireID))
	awaitAlertOf(t, peer, 197)
}

func TestACallThatThePeerForgotIsSetUpAgain(t *testing.T) {
	t.Parallel()
	for n, name := range []string{"participating", "controlling"} {
		for kind, emergency := range map[string]bool{"routine": false, "emergency": true} {
			t.Run(name+"/"+kind, func(t *testing.T) {
				t.Parallel()
				s := startTwoRoles(t, server.Options{}, "mcptt:", quickProbes)
				r := s.both()[n]
				got(r.radioTalks(soon(t), station.Call{Unit: 197, Frames: media.EncodeIMBE(syllables(1))})).orFail(t)
				r.peer.Crash()
				peer := s.revivePeer()
				if !emergency { // an emergency's re-INVITE meets the 481 at once; otherwise a probe must
					must(t, r.await("the leg is dropped", func(v iwf.GroupView) bool { return v.Participants == 0 }))
				}
				call := station.Call{Unit: 197, Frames: media.EncodeIMBE(syllables(4)), Emergency: emergency}
				expectSyllables(t, got(r.radioTalks(soon(t), call)).orFail(t).PCM, 4)
				if emergency {
					awaitAlertOf(t, peer, 197)
				}
			})
		}
	}
}
