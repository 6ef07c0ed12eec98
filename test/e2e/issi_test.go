package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/rfss"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/mcptt"
	"crosspatch/media"
	"crosspatch/media/voice"
)

const (
	ownRFSS   = "03.ad5.bee07.p25dr"
	otherRFSS = "02.ad5.bee07.p25dr"
)

// trunkedSite is the gateway between an RFSS and a server. The rest of the YAML must hold the groups.
func trunkedSite(t *testing.T, options server.Options, own, other, keys, rest string) (*process, *server.Server, *rfss.RFSS) {
	t.Helper()
	g, system, listen := newGateway(t), rfss.New(t, other), loopback(freePort(t))
	peer := startServer(t, g, options)
	system.SetGateway(netip.MustParseAddrPort(listen), own)
	g.start(county(peer.Address().String()) + rest + fmt.Sprintf(
		"channels:\n  trunked: {driver: issi, listen: %s, rfss: %s, peers: {%s: %s}%s}\n", listen, own, other, system.Address(), keys))
	return g, peer, system
}

func asFrames(speech []air.IMBE) (frames []voice.Frame) {
	for _, frame := range speech {
		frames = append(frames, voice.Frame{Codec: voice.IMBE, IMBE: frame})
	}
	return frames
}

func TestLabCapturesReachMCPTTWhole(t *testing.T) {
	t.Parallel()
	for _, capture := range rfss.LabCaptures {
		t.Run(capture.File, func(t *testing.T) {
			t.Parallel()
			g, peer, system := trunkedSite(t, server.Options{}, capture.Gateway, capture.Peer, "",
				peerGroup(fmt.Sprint("trunked: ", capture.Talkgroup))+"media: {ports: PORTS, catch_up: false}\n")
			spurts := system.Replay(capture, rfss.Pace{MaxPause: time.Second})
			var turns []server.Turn
			testenv.Eventually(t, "every turn is heard", func() bool {
				turns = peer.Turns()
				return len(turns) >= len(spurts) && turns[len(turns)-1].Done
			})
			if len(turns) != len(capture.Talkers) {
				t.Fatalf("%d turns, want %d", len(turns), len(capture.Talkers))
			}
			sent := 0
			for i, turn := range turns {
				talker, frames := fmt.Sprintf("sip:%d@lmr.example", capture.Talkers[i]), len(turn.PCM)/voice.Samples
				if sent += len(spurts[i]); turn.Talker != talker || frames < len(spurts[i]) {
					t.Errorf("turn %d: %d frames of %s, want %d of %s", i+1, frames, turn.Talker, len(spurts[i]), talker)
				}
			}
			if out := g.metric(`crosspatch_voice_frames_total{event="out"}`); int(out) < sent {
				t.Errorf("%v frames went out of %d", out, sent)
			}
		})
	}
}

func TestISSIFloorIsMappedEndToEnd(t *testing.T) {
	t.Parallel()
	g, peer, system := trunkedSite(t, server.Options{}, ownRFSS, otherRFSS, "", localGroup("trunked: 820"))
	system.Register(820, time.Hour)
	ctx, spoke := soon(t), make(chan error, 1)
	go func() { spoke <- peer.Phone(medic1, rescueID).Speak(ctx, syllables(80)) }()
	call := system.NextCall()
	if packet := call.Next(rfss.Progress); packet.Unit != 9001 {
		t.Errorf("the phone talks as unit %d", packet.Unit)
	}

	speech := media.EncodeIMBE(syllables(3))
	if call.Talk(rfss.Spurt{Unit: 201, Frames: speech}, voice.FrameTime) {
		t.Error("a radio got the floor while a phone had it")
	}
	if !call.Talk(rfss.Spurt{Unit: 197, Frames: speech, Emergency: true}, voice.FrameTime) || <-spoke == nil {
		t.Error("an emergency did not displace the phone")
	}
	expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 3)
	if view := g.group("rescue"); !slices.Equal(view.InEmergency, []string{radio197}) {
		t.Errorf("in emergency: %v", view.InEmergency)
	}

	// The ISSI has no cancel, so the dispatcher ends it all. Then a phone in emergency displaces a radio.
	must(t, peer.WaitIdle(ctx))
	phone := peer.Phone(dispatcher, rescueID)
	got(phone.Cancel(ctx)).orFail(t)
	got(phone.CancelAlert(ctx, radio197)).orFail(t)
	call.AwaitEnd()
	call = system.Connect(rfss.Invitation{Talkgroup: 820})
	talker := call.Key(197, false)
	for talker.Answer() != rfss.Grant {
	}
	talker.Speak(speech[:3], 0)
	if view := g.awaitGroup("rescue", "the radio talks", func(v iwf.GroupView) bool { return v.Talker == radio197 }); view.Emergency {
		t.Error("the cancelled emergency came back")
	}
	go func() {
		_, err := phone.Declare(ctx, nil)
		if err == nil {
			err = phone.Speak(ctx, syllables(3))
		}
		spoke <- err
	}()
	talker.Speak(slices.Repeat(speech, 3), voice.FrameTime)
	must(t, <-spoke)
	call.AwaitPriority(true)
	sent := call.NextSpurt()
	if sent.Unit != 9000 || !sent.Emergency {
		t.Errorf("the dispatcher went out as unit %d, emergency %v", sent.Unit, sent.Emergency)
	}
	expectSyllables(t, media.DecodeFrames(asFrames(sent.Frames)), 3)
}

func TestISSIAsServingRFSS(t *testing.T) {
	t.Parallel()
	g, peer, system := trunkedSite(t, server.Options{}, ownRFSS, otherRFSS, ", homes: {819: "+otherRFSS+"}", peerGroup("trunked: 819"))
	system.NextRequest("REGISTER")
	g.awaitChannel("trunked", true)
	must(t, peer.WaitAffiliated(soon(t), fireID))
	must(t, peer.Phone(medic1, fireID).Speak(soon(t), syllables(3)))
	call := system.NextCall()
	sent := call.NextSpurt()
	if sent.Unit != 9001 {
		t.Errorf("the phone talks as unit %d", sent.Unit)
	}
	expectSyllables(t, media.DecodeFrames(asFrames(sent.Frames)), 3)

	// The home upgrades the call by Priority alone, as NIST's tool does.
	call.SetPriority(true)
	call.Talk(rfss.Spurt{Unit: 197, Frames: media.EncodeIMBE(syllables(2))}, voice.FrameTime)
	awaitRequest(t, peer, "the emergency", func(r mcptt.Request) bool {
		return r.Info.Emergency == mcptt.True && r.Info.CallingUser == radio197
	})
	expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 2)
}

func TestPrivateCallsOverISSI(t *testing.T) {
	t.Parallel()
	var refusal atomic.Int32
	intercept := func(r mcptt.Request) mcptt.Reply {
		if r.Method != mcptt.Invite {
			return mcptt.Reply{}
		}
		return mcptt.Reply{Status: int(refusal.Load())}
	}
	g, peer, system := trunkedSite(t, server.Options{Intercept: intercept}, ownRFSS, otherRFSS, "", peerGroup("trunked: 819"))
	system.Register(819, time.Hour)
	g.awaitChannel("trunked", true)

	for _, test := range []struct {
		target      lmr.Unit
		mcptt, issi int
	}{{9001, 486, 486}, {9001, 603, 486}, {9001, 404, 404}, {9001, 403, 403}, {4242, 0, 404}} {
		refusal.Store(int32(test.mcptt))
		if status := system.Call(rfss.Invitation{Unit: 197, Target: test.target}).Response().Status; status != test.issi {
			t.Errorf("to unit %d with MCPTT status %d: the RFSS got %d, want %d", test.target, test.mcptt, status, test.issi)
		}
	}

	refusal.Store(0)
	call := system.Connect(rfss.Invitation{Unit: 197, Target: 9001, Manual: true})
	awaitRequest(t, peer, "a manual call", func(r mcptt.Request) bool { return r.Manual && slices.Contains(r.Targets, medic1) })
	call.Talk(rfss.Spurt{Unit: 197, Frames: media.EncodeIMBE(syllables(2))}, voice.FrameTime)
	expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 2)
	call.SetPriority(true)
	awaitRequest(t, peer, "the upgrade", func(r mcptt.Request) bool { return r.InDialog && r.Info.Emergency == mcptt.True })
	call.HangUp()

	system.SetPolicy(rfss.Policy{Hold: true})
	phone := peer.PrivatePhone(medic2, radio201)
	for _, test := range []struct{ issi, code, mcptt int }{{486, 0x29, 486}, {486, 0x2A, 480}, {404, 0x22, 404}, {408, 0, 408}, {200, 0, 200}} {
		ctx, status := soon(t), make(chan int, 1)
		go func() {
			response, _ := phone.Call(ctx)
			status <- response.Status
		}()
		call = system.NextCall()
		call.Answer(test.issi, test.code)
		if status := <-status; status != test.mcptt {
			t.Errorf("ISSI status %d, code %X: the phone got %d, want %d", test.issi, test.code, status, test.mcptt)
		}
	}
	got(phone.Declare(soon(t), nil)).orFail(t)
	call.AwaitPriority(true)
	must(t, phone.Speak(soon(t), syllables(2)))
	sent := call.NextSpurt()
	if sent.Unit != 9002 || !sent.Emergency {
		t.Errorf("the phone went out as unit %d, emergency %v", sent.Unit, sent.Emergency)
	}
	expectSyllables(t, media.DecodeFrames(asFrames(sent.Frames)), 2)
	phone.HangUp()
	call.AwaitEnd()
}

func TestSeveralRFSSsAndHundredsOfTalkgroupsOnOneChannel(t *testing.T) {
	t.Parallel()
	const thirdRFSS = "04.ad5.bee07.p25dr"
	g, listen := newGateway(t), loopback(freePort(t))
	peer, near, far := startServer(t, g, server.Options{}), rfss.New(t, otherRFSS), rfss.New(t, thirdRFSS)
	groups := "groups:\n"
	for talkgroup := 1; talkgroup <= 500; talkgroup++ {
		groups += fmt.Sprintf("  g%[1]d: {id: sip:g%[1]d@lmr.example, home: local, affiliation: static, members: [%[2]s], talkgroups: {trunked: %[1]d}}\n",
			talkgroup, medic1)
	}
	g.start(county(peer.Address().String()) + groups + fmt.Sprintf(
		"channels:\n  trunked: {driver: issi, listen: %s, rfss: %s, peers: {%s: %s, %s: %s}}\n",
		listen, ownRFSS, otherRFSS, near.Address(), thirdRFSS, far.Address()))
	for _, system := range []*rfss.RFSS{near, far} {
		system.SetGateway(netip.MustParseAddrPort(listen), ownRFSS)
		for talkgroup := range lmr.Talkgroup(500) {
			if status := system.Register(talkgroup+1, time.Hour).Status; status != 200 {
				t.Fatalf("registering talkgroup %d: %d", talkgroup+1, status)
			}
		}
	}

	// One radio holds talkgroup 7 while another talks on 500.
	speech := media.EncodeIMBE(syllables(3))
	call := near.Connect(rfss.Invitation{Talkgroup: 500})
	repeated := far.NextCall()
	other := far.Connect(rfss.Invitation{Talkgroup: 7}).Key(201, false)
	for other.Answer() != rfss.Grant {
	}
	if !call.Talk(rfss.Spurt{Unit: 197, Frames: speech}, voice.FrameTime) {
		t.Fatal("a talker on another talkgroup kept the floor from this one")
	}
	if turn := awaitTurn(t, peer, radio197); turn.Target != "sip:g500@lmr.example" {
		t.Errorf("heard on %s", turn.Target)
	}
	if sent := repeated.NextSpurt(); sent.Unit != 197 || !carriesUntouched(asFrames(sent.Frames), speech) {
		t.Errorf("the other RFSS got %d frames of unit %d", len(sent.Frames), sent.Unit)
	}
}

func TestAConsoleSystemWithThe2012CodecName(t *testing.T) {
	t.Parallel()
	_, peer, system := trunkedSite(t, server.Options{}, ownRFSS, otherRFSS, "", peerGroup("trunked: 819"))
	system.Register(819, time.Hour)
	if status := system.Call(rfss.Invitation{Talkgroup: 819, Codec: "X-TIA-P25-HalfRate"}).Response().Status; status != 606 {
		t.Errorf("the half-rate codec got %d", status)
	}
	call := system.Connect(rfss.Invitation{Talkgroup: 819, Codec: "X-TIA-P25-FullRate"})
	request := rfss.Packet{Kind: rfss.Request, TSN: 2, Unit: 201, Console: true}
	call.Send(request)
	call.Next(rfss.Grant)
	speech := request
	speech.Kind = rfss.Progress
	must(t, air.Call{Frames: media.EncodeIMBE(syllables(2))}.Play(soon(t), func(frame p25.Voice) error {
		speech.Voice = []p25.Voice{frame}
		call.Send(speech)
		return nil
	}))
	call.Send(rfss.Packet{Kind: rfss.End, TSN: 2})
	expectSyllables(t, awaitTurn(t, peer, radio201).PCM, 2)
}
