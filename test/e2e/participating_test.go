package e2e

import (
	"math"
	"slices"
	"testing"
	"time"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
)

// participatingSite is the gateway between a station and a server that owns fire.
func participatingSite(t *testing.T, s server.Options, r station.Options) (*process, *server.Server, *station.Station) {
	t.Helper()
	g := newGateway(t)
	peer, radios := startServer(t, g, s), startStation(t, r)
	g.start(county(peer.Address().String()) + hilltop(radios) + peerGroup("hilltop: 819"))
	g.awaitChannel("hilltop", true)
	return g, peer, radios
}

func TestNoSpeechIsMissingWhenTheGrantTakes800ms(t *testing.T) {
	t.Parallel()
	_, peer, radios := participatingSite(t, server.Options{GrantDelay: 800 * time.Millisecond}, station.Options{})
	must(t, radios.Talk(soon(t), station.Call{Unit: 201, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(6))}))
	expectSyllables(t, awaitTurn(t, peer, radio201).PCM, 6)

	// A turn that is over before its grant comes is held whole.
	must(t, radios.Talk(soon(t), station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(1))}))
	expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 1)
}

func TestAPhoneIsHeardUnderItsUnitAndItsEchoIsIgnored(t *testing.T) {
	t.Parallel()
	g, peer, radios := participatingSite(t, server.Options{}, station.Options{KeyDelay: 300 * time.Millisecond, Echo: true})
	must(t, peer.WaitAffiliated(soon(t), fireID))
	phone := peer.Phone(medic1, fireID)
	must(t, phone.Speak(soon(t), syllables(4)))
	sent := awaitTransmission(t, radios, 1)
	if sent.Unit != 9001 || sent.Talkgroup != 819 || sent.Emergency || sent.Clipped != 0 {
		t.Errorf("unit %d, talkgroup %d, emergency %v, %d frames clipped", sent.Unit, sent.Talkgroup, sent.Emergency, sent.Clipped)
	}
	expectSyllables(t, media.DecodeFrames(sent.Frames), 4)

	got(phone.Declare(soon(t), &mcptt.Location{Known: true, Latitude: -33.8688, Longitude: 151.2093})).orFail(t)
	must(t, phone.Speak(soon(t), syllables(2)))
	if sent = awaitTransmission(t, radios, 2); sent.Unit != 9001 || !sent.Emergency {
		t.Errorf("in emergency: unit %d, emergency %v", sent.Unit, sent.Emergency)
	}
	view := g.group("fire")
	if !slices.Equal(view.InEmergency, []string{medic1}) || len(view.Alerts) != 1 || math.Abs(*view.Alerts[0].Latitude+33.8688) > 1e-4 {
		t.Errorf("the group is %+v", view)
	}
	if turns := peer.Turns(); len(turns) != 0 {
		t.Errorf("the echo came back as %s's turn", turns[0].Talker)
	}
}

func TestAlarmRaisesOneAlertAndCancelEndsItAll(t *testing.T) {
	t.Parallel()
	g, peer, radios := participatingSite(t, server.Options{}, station.Options{})
	for range 3 {
		must(t, radios.Alarm(soon(t), lmr.Alarm{Unit: 197, Talkgroup: 819}))
	}
	g.awaitGroup("fire", "the alert is delivered", func(v iwf.GroupView) bool { return len(v.Alerts) == 1 && v.Alerts[0].Delivered })

	must(t, radios.Talk(soon(t), station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(2))}))
	invite := awaitRequest(t, peer, "an INVITE", func(r mcptt.Request) bool { return r.Method == mcptt.Invite })
	if invite.Info.Emergency != mcptt.True || invite.Info.Alert != mcptt.True || invite.Priority != mcptt.EmergencyPriority {
		t.Errorf("the call after an alarm has %v", invite.Info)
	}
	expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 2)

	must(t, radios.Alarm(soon(t), lmr.Alarm{Unit: 197, Talkgroup: 819, Cancel: true}))
	g.awaitGroup("fire", "all is cancelled", func(v iwf.GroupView) bool { return !v.Emergency && len(v.Alerts) == 0 })
	alerts := slices.DeleteFunc(peer.Requests(), func(r mcptt.Request) bool {
		return r.Method != mcptt.Message || r.Info.Alert != mcptt.True
	})
	if len(alerts) != 1 || alerts[0].Location == nil || alerts[0].Location.Known {
		t.Errorf("want one alert with an empty position, got %v", alerts)
	}
}

func TestAnEncryptedEmergencyGetsThroughWithoutItsSpeech(t *testing.T) {
	t.Parallel()
	g, peer, radios := participatingSite(t, server.Options{}, station.Options{})
	call := station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(3)), Encrypted: true, Emergency: true}
	must(t, radios.Talk(soon(t), call))
	g.awaitGroup("fire", "the emergency is delivered", func(v iwf.GroupView) bool {
		return len(v.Emergencies) == 1 && v.Emergencies[0].Delivered
	})
	if heard := peer.Heard(radio197); len(heard) != 0 {
		t.Errorf("%d samples of encrypted speech were sent on", len(heard))
	}
}

func TestARefusedEmergencyIsStillHeard(t *testing.T) {
	t.Parallel()
	refuse := func(r mcptt.Request) mcptt.Reply {
		if r.Info.Emergency == mcptt.True {
			return mcptt.Reply{Status: 403}
		}
		return mcptt.Reply{}
	}
	g, peer, radios := participatingSite(t, server.Options{Intercept: refuse}, station.Options{})
	must(t, radios.Talk(soon(t), station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(3)), Emergency: true}))
	expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 3)
	awaitRequest(t, peer, "the alert", func(r mcptt.Request) bool { return r.Method == mcptt.Message && r.Info.Alert == mcptt.True })
	g.awaitLog("level=ERROR msg=emergency-refused")
	if refused := g.metric(`crosspatch_emergency_events_total{event="refused",kind="emergency"}`); refused != 1 {
		t.Errorf("the metric counts %v refusals", refused)
	}
}

func TestAnalogueAudioIsCarriedAsTheDefaultUnit(t *testing.T) {
	t.Parallel()
	_, peer, radios := participatingSite(t, server.Options{}, station.Options{})
	must(t, radios.TalkAnalogue(soon(t), syllables(3)))
	expectSyllables(t, awaitTurn(t, peer, "sip:1@lmr.example").PCM, 3)
}

func TestSIGTERMInMidSpeechUnkeys(t *testing.T) {
	t.Parallel()
	g, peer, radios := participatingSite(t, server.Options{}, station.Options{})
	must(t, peer.WaitAffiliated(soon(t), fireID))
	phone, ctx := peer.Phone(medic1, fireID), soon(t)
	go func() { _ = phone.Speak(ctx, syllables(60)) }()
	got(radios.Wait(ctx, func(s station.State) bool { return len(s.Last().Frames) > 20 })).orFail(t)
	g.stop()
	awaitTransmission(t, radios, 1)
	must(t, phone.WaitCall(ctx, false))
}

func TestAnAlertOutlivesItsGroupsAbsenceFromTheConfiguration(t *testing.T) {
	t.Parallel()
	g, peer, radios := participatingSite(t, server.Options{}, station.Options{})
	must(t, radios.Alarm(soon(t), lmr.Alarm{Unit: 197, Talkgroup: 819}))
	g.stop()
	g.start(county(peer.Address().String()))
	g.awaitLog("belongs to no configured group")
	g.stop()
	g.start(county(peer.Address().String()) + hilltop(radios) + peerGroup("hilltop: 819"))
	if alerts := g.group("fire").Alerts; len(alerts) != 1 || alerts[0].User != radio197 {
		t.Errorf("open alerts: %+v", alerts)
	}
}
