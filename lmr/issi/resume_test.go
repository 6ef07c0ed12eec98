package issi

import (
	"testing"
	"time"

	"crosspatch/internal/sim/rfss"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
)

func TestResumeCallsOnlyItsGroupAndKeysNothing(t *testing.T) {
	for name, role := range map[string]func(*setup){"home": func(*setup) {}, "serving": serving} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			peer := rfss.New(t, peerName)
			peer.SetPolicy(rfss.Policy{Registered: true})
			g := start(t, []*rfss.RFSS{peer}, role, func(s *setup) {
				s.talkgroups, s.Query, s.Probe = []lmr.Talkgroup{7, fire}, true, 0
			})
			peer.Register(7, time.Hour)
			g.Command(lmr.Priority{Talkgroup: fire, Emergency: true})
			g.Command(lmr.Resume{Talkgroup: 8})
			g.Command(lmr.Resume{Talkgroup: fire})
			call := peer.NextCall()
			equal(t, "To", call.Invite.Headers.Get("To"), "<sip:bee07ad50333@p25dr;user=TIA-P25-SG>")
			equal(t, "Priority", call.Invite.Headers.Get("Priority"), "4;e")
			call.Next(rfss.HeartbeatQuery)

			frames := p25test.Numbered(1, 3)
			call.Talk(rfss.Spurt{Unit: 201, Frames: frames}, 0)
			heard := g.AwaitSpurts(1)[0]
			p25test.SameFrames(t, heard.Frames, p25test.Frames(frames))
			equal(t, "the radio's emergency", heard.Talk().Emergency, false)
			g.stop()
			equal(t, "the alarms", len(p25test.Events[lmr.Alarm](g.Host)), 0)
			equal(t, "the transmissions", len(p25test.Events[lmr.Transmitting](g.Host)), 0)
		})
	}
}

func TestAResumedCallTakesALateRegistrationAndEndsAtTheHangTime(t *testing.T) {
	g, peer := startWithPeer(t, func(s *setup) { s.Query, s.Probe, s.Hang = true, 0, time.Second })
	g.Command(lmr.Resume{Talkgroup: fire})
	peer.NextRequest("REGISTER")
	peer.Register(fire, time.Hour)
	call := peer.NextCall()
	equal(t, "Priority", call.Invite.Headers.Get("Priority"), "4;a")
	call.AwaitEnd()
}

func TestResumeRegistersWithAHomeThatHasForgottenUs(t *testing.T) {
	g, peer := startWithPeer(t, serving)
	peer.SetPolicy(rfss.Policy{Hold: true})
	g.Command(lmr.Resume{Talkgroup: fire})
	refused := peer.NextCall()
	peer.SetPolicy(rfss.Policy{})
	refused.Answer(404, 0)
	peer.NextCall().Next(rfss.HeartbeatQuery)
}

func TestAPeerThatResumesAnEmergencyRaisesNoNewOne(t *testing.T) {
	for name, alarms := range map[string]int{"standing": 0, "cancelled": 1} {
		t.Run(name, func(t *testing.T) {
			g, peer := startWithPeer(t, serving)
			invitation := rfss.Invitation{Talkgroup: fire, AsHome: true, Emergency: true}
			old := peer.Connect(rfss.Invitation{Talkgroup: fire, AsHome: true})
			talker := old.Key(197, true)
			talker.Speak(p25test.Numbered(1, 3), 0)
			g.talkBy(197)
			old.AwaitPriority(true)
			g.Command(lmr.Priority{Talkgroup: fire, Emergency: name == "standing"})
			peer.Connect(invitation)
			old.AwaitEnd()
			g.stop()
			equal(t, "the alarms", len(p25test.Events[lmr.Alarm](g.Host)), alarms)
		})
	}
}
