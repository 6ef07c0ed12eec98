package issi

import (
	"testing"
	"time"

	"crosspatch/internal/sim/rfss"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
)

func TestOnlyTheFirstTalkerOfAnEmergencyCallIsInEmergency(t *testing.T) {
	t.Parallel()
	peer, other := rfss.New(t, peerName), rfss.New(t, otherName)
	g := start(t, []*rfss.RFSS{peer, other})
	other.Register(fire, time.Hour)
	call := peer.Connect(rfss.Invitation{Talkgroup: fire, Emergency: true})
	listener := other.NextCall()
	equal(t, "the other peer's Priority", listener.Invite.Headers.Get("Priority"), "4;e")
	listener.Next(rfss.HeartbeatQuery)
	frames := p25test.Numbered(1, 6)
	for _, unit := range []lmr.Unit{197, 201, 197} {
		call.Talk(rfss.Spurt{Unit: unit, Frames: frames}, 0)
		equal(t, "the repeated emergency bit", listener.NextSpurt().Emergency, unit == 197)
	}
	for i, spurt := range g.AwaitSpurts(3) {
		equal(t, "the emergency", spurt.Talk().Emergency, i != 1)
	}
}

func TestASecondRadiosEmergencyBitIsReportedUnlessTurnedOff(t *testing.T) {
	for name, turnedOff := range map[string]bool{"by default": false, "turned off": true} {
		t.Run(name, func(t *testing.T) {
			g, peer := startWithPeer(t, func(s *setup) {
				if turnedOff {
					s.EveryEmergencyBit = false
				}
			})
			call := peer.Connect(rfss.Invitation{Talkgroup: fire, Emergency: true})
			for _, unit := range []lmr.Unit{197, 201} {
				call.Talk(rfss.Spurt{Unit: unit, Emergency: true, Frames: p25test.Numbered(1, 3)}, 0)
			}
			spurts := g.AwaitSpurts(2)
			equal(t, "the first radio's emergency", spurts[0].Talk().Emergency, true)
			equal(t, "the second radio's emergency", spurts[1].Talk().Emergency, !turnedOff)
		})
	}
}

func TestAnEmergencyWithoutSpeechIsAnAlarm(t *testing.T) {
	for name, declare := range map[string]func(*rfss.RFSS){
		"call":    func(r *rfss.RFSS) { r.Connect(rfss.Invitation{Talkgroup: fire, Emergency: true}) },
		"upgrade": func(r *rfss.RFSS) { r.Connect(rfss.Invitation{Talkgroup: fire}).SetPriority(true) },
		"hung up": func(r *rfss.RFSS) { r.Connect(rfss.Invitation{Talkgroup: fire, Emergency: true}).HangUp() },
		"refused": func(r *rfss.RFSS) { r.Call(rfss.Invitation{Talkgroup: fire, Emergency: true, Codec: "PCMU"}) },
	} {
		t.Run(name, func(t *testing.T) {
			g, peer := startWithPeer(t)
			declare(peer)
			p25test.AwaitEvents[lmr.Alarm](g.Host, 1)
			g.stop()
			want := lmr.Alarm{Talkgroup: fire, Call: name != "refused", Reason: "emergency-call"}
			equal(t, "the alarms", p25test.Events[lmr.Alarm](g.Host), []lmr.Alarm{want})
		})
	}
}

func TestOurOwnEmergencyIsNotReportedBackAndEndsWithItsCall(t *testing.T) {
	for name, weServe := range map[string]bool{"home": false, "serving": true} {
		t.Run(name, func(t *testing.T) {
			g, peer := startWithPeer(t, func(s *setup) {
				s.EveryEmergencyBit = false
				if weServe {
					serving(s)
				}
			})
			call := peer.Connect(rfss.Invitation{Talkgroup: fire, AsHome: weServe})
			g.Command(lmr.Priority{Talkgroup: fire, Emergency: true})
			call.AwaitPriority(true)
			call.Talk(rfss.Spurt{Unit: 201, Emergency: true, Frames: p25test.Numbered(1, 3)}, 0)
			equal(t, "the radio's emergency", g.AwaitSpurts(1)[0].Talk().Emergency, false)

			g.Command(lmr.Priority{Talkgroup: fire})
			call.AwaitEnd()
			g.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Voice: endless()})
			equal(t, "the next call's Priority", peer.NextCall().Invite.Headers.Get("Priority"), "4;a")
			g.stop()
			equal(t, "the alarms", len(p25test.Events[lmr.Alarm](g.Host)), 0)
		})
	}
}

func TestAmendRaisesBothSigns(t *testing.T) {
	g, peer := startWithPeer(t)
	call := peer.Connect(rfss.Invitation{Talkgroup: fire})
	g.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Voice: endless()})
	call.Next(rfss.Start)
	g.Command(lmr.Amend{ID: 1, Unit: 9002, Emergency: true})
	call.AwaitPriority(true)
	packet := call.Next(rfss.Progress)
	for !packet.Emergency {
		packet = call.Next(rfss.Progress)
	}
	equal(t, "the unit", packet.Unit, 9002)
}

// NIST's tool answers an upgrade with a new RTP port.
func TestSpeechSentBeforeAnUpgradeMovedThePortIsSentAgain(t *testing.T) {
	g, peer := startWithPeer(t)
	call := peer.Connect(rfss.Invitation{Talkgroup: fire})
	call.Next(rfss.HeartbeatQuery)
	peer.SetPolicy(rfss.Policy{Deaf: true})
	frames := p25test.Numbered(1, 6)
	g.Command(lmr.Priority{Talkgroup: fire, Emergency: true})
	g.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: fire, Emergency: true, Voice: speechOf(frames)})
	want := rfss.Spurt{TSN: 3, Unit: 9001, Emergency: true, Frames: frames}
	equal(t, "the spurt at the old port", call.NextSpurt(), want)
	call.MoveMedia()
	peer.SetPolicy(rfss.Policy{})
	equal(t, "the spurt at the new port", call.NextSpurt(), want)
}
