package e2e

import (
	"math"
	"os/exec"
	"slices"
	"testing"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/cable"
	"crosspatch/internal/sim/quantar"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/terminal"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
)

// cabled is a radio on a pseudo-terminal, as the same story needs it for every driver.
type cabled struct {
	// keys are the channel's, and talker the MCPTT ID of the radio that acts.
	keys, talker string
	unplug, plug func()
	alarm        func()
	// latitude is where the alarm says that the radio is, or zero.
	latitude float64
	// cancel is nil where the protocol has none.
	cancel func()
	talk   func(pcm []int16)
	// hear waits for the radio's next transmission to be keyed and unkeyed, and returns its speech.
	hear func() []int16
}

var cabledRadios = map[string]func(*testing.T) cabled{
	"v24 board": func(t *testing.T) cabled { return cabledQuantar(t, quantar.Board) },
	"v24 hdlc":  func(t *testing.T) cabled { return cabledQuantar(t, quantar.HDLC) },
	"tetra-pei": func(t *testing.T) cabled {
		term, serial := terminal.OnCable(t)
		audio := cable.NewUSRP(t)
		return cabled{
			keys: "driver: tetra-pei, cancel_status: 0x8001, port: " + serial.Path + ", audio: " + audio.YAML(), talker: radio197,
			unplug: serial.Unplug, plug: serial.Plug, latitude: -27.4533,
			alarm: func() {
				term.Status(197, 819, 0)
				term.Await(t, "the poll", func(s terminal.State) bool {
					return slices.ContainsFunc(s.Messages, func(m terminal.Message) bool { return m.To == 197 && !m.Status })
				})
				term.Location(197, 84, "0A06D02516C7A479000810")
			},
			cancel: func() { term.Status(197, 819, 0x8001) },
			talk: func(pcm []int16) {
				term.GroupCall(197, 819, 0)
				term.Talk(197)
				audio.Talk(pcm)
				term.Cease()
			},
			hear: func() []int16 {
				term.AwaitKeyed(t, true)
				defer term.AwaitKeyed(t, false)
				return audio.NextTurn()
			},
		}
	},
	"kenwood": func(t *testing.T) cabled {
		radio, audio := cable.NewKenwood(t), cable.NewUSRP(t)
		return cabled{
			keys: "driver: kenwood, ptt: serial, port: " + radio.Path + ", audio: " + audio.YAML(), talker: "sip:1001001@lmr.example",
			unplug: radio.Unplug, plug: radio.Plug, latitude: 39.25,
			alarm: func() {
				radio.Sentence("PKLDS,120000,A,3915.0000,N,12100.0000,W,0.0,0.0,211226,,00,100,1001,99,00,")
			},
			cancel: func() { radio.Sentence("PKLID,00,100,1001,88,00,") },
			talk: func(pcm []int16) {
				radio.Frame("I110010011001001")
				audio.Talk(pcm)
			},
			hear: func() []int16 {
				radio.AwaitKeyed(true)
				defer radio.AwaitKeyed(false)
				return audio.NextTurn()
			},
		}
	},
	"analog": func(t *testing.T) cabled {
		chip, audio := cable.NewCM108(t), cable.NewUSRP(t)
		return cabled{
			keys: analogKeys(chip, audio) + ", contact: volume-up, default_unit: 197, position: {latitude: 48, longitude: 2}", talker: radio197,
			unplug: chip.Unplug, plug: chip.Plug, latitude: 48,
			alarm: func() { chip.SetInputs(false, true) },
			talk:  audio.Talk,
			hear: func() []int16 {
				chip.AwaitLevel(3, true)
				defer chip.AwaitLevel(3, false)
				return audio.NextTurn()
			},
		}
	},
}

func analogKeys(chip cable.CM108, audio *cable.USRP) string {
	return "driver: analog, ptt: gpio3, cm108: " + chip.Path + ", audio: " + audio.YAML()
}

func cabledQuantar(t *testing.T, adapter string) cabled {
	q := quantar.New(t, adapter)
	return cabled{
		keys: "driver: v24, adapter: " + adapter + ", port: " + q.Path, talker: radio197, unplug: q.Unplug, plug: q.Plug,
		alarm: func() {
			for range 2 {
				must(t, q.Alarm(soon(t), lmr.Alarm{Unit: 197, Talkgroup: 819, Reason: "man-down"}))
			}
		},
		cancel: func() { must(t, q.Alarm(soon(t), lmr.Alarm{Unit: 197, Talkgroup: 819, Cancel: true})) },
		talk: func(pcm []int16) {
			must(t, q.Talk(soon(t), air.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(pcm)}))
		},
		hear: func() []int16 {
			state := got(q.Wait(soon(t), func(s air.State) bool { return s.Last().Unit == 9001 && s.Last().Ended })).orFail(t)
			return media.DecodeFrames(state.Last().Frames)
		},
	}
}

func cableChannel(keys string) string { return "channels:\n  cable: {" + keys + "}\n" }

func TestEachSerialDriverInBothRoles(t *testing.T) {
	t.Parallel()
	for name, connect := range cabledRadios {
		t.Run(name+" participating", func(t *testing.T) { cabledStory(t, connect, "fire", fireID, peerGroup) })
		t.Run(name+" controlling", func(t *testing.T) { cabledStory(t, connect, "rescue", rescueID, localGroup) })
	}
}

func cabledStory(t *testing.T, connect func(*testing.T) cabled, group, groupID string, groups func(string) string) {
	t.Parallel()
	g, radio := newGateway(t), connect(t)
	peer := startServer(t, g, server.Options{})
	radio.unplug()
	g.start(county(peer.Address().String()) + cableChannel(radio.keys) + groups("cable: 819"))
	for range 2 { // missing at start, then unplugged later
		g.awaitChannel("cable", false)
		radio.plug()
		g.awaitChannel("cable", true)
		radio.unplug()
	}
	g.awaitChannel("cable", false)
	radio.plug()
	g.awaitChannel("cable", true)
	if reconnects := g.metric(`crosspatch_channel_faults_total{channel="cable",kind="reconnect"}`); reconnects < 1 {
		t.Errorf("%v reconnects are counted", reconnects)
	}

	radio.talk(syllables(2))
	expectSyllables(t, awaitTurn(t, peer, radio.talker).PCM, 2)

	ctx, spoke := soon(t), make(chan error, 1)
	go func() { spoke <- peer.Phone(medic1, groupID).Speak(ctx, syllables(3)) }()
	expectSyllables(t, radio.hear(), 3)
	must(t, <-spoke)

	radio.alarm()
	awaitRequest(t, peer, "the alert", func(r mcptt.Request) bool {
		return r.Info.Alert == mcptt.True && r.Info.CallingUser == radio.talker && math.Abs(r.Location.Latitude-radio.latitude) < 1e-3
	})
	if alerts := g.group(group).Alerts; len(alerts) != 1 {
		t.Errorf("open alerts: %+v", alerts)
	}
	if radio.cancel != nil {
		radio.cancel()
		g.awaitGroup(group, "the alert is cancelled", func(v iwf.GroupView) bool { return len(v.Alerts) == 0 })
	}
}

func TestAReferenceMDCEmergencyRaisesAnAlertAndIsAcknowledged(t *testing.T) {
	t.Parallel()
	burst := got(media.ReadSpeech(testenv.Shared(t, "data", "serial", "mdc1200", "emergency-1234.wav"))).orFail(t)
	g, audio := newGateway(t), cable.NewUSRP(t)
	peer := startServer(t, g, server.Options{})
	g.start(county(peer.Address().String()) + peerGroup("cable: 1") +
		cableChannel("driver: analog, mdc: {receive: true}, audio: "+audio.YAML()))
	g.awaitChannel("cable", true)
	audio.Talk(burst)
	awaitRequest(t, peer, "the alert", func(r mcptt.Request) bool {
		return r.Info.Alert == mcptt.True && r.Info.CallingUser == "sip:4660@lmr.example"
	})
	if acknowledgement := audio.NextTurn(); len(acknowledgement) < 173*8 {
		t.Errorf("the acknowledgement has %d samples, too few for a burst", len(acknowledgement))
	}
}

// keyedAnalog returns a gateway that is in the middle of transmitting a long turn on a CM108 pin.
func keyedAnalog(t *testing.T, moreKeys string) (*process, *server.Server, cable.CM108) {
	g, chip := newGateway(t), cable.NewCM108(t)
	peer := startServer(t, g, server.Options{})
	g.start(county(peer.Address().String()) + cableChannel(analogKeys(chip, cable.NewUSRP(t))+moreKeys) + localGroup("cable: 1"))
	g.awaitChannel("cable", true)
	ctx := soon(t)
	go func() { _ = peer.Phone(medic1, rescueID).Speak(ctx, syllables(95)) }()
	chip.AwaitLevel(3, true)
	if levels := chip.Levels(3); levels[0] {
		t.Error("the idle level was not written first")
	}
	return g, peer, chip
}

func TestNoTransmitterIsLeftKeyed(t *testing.T) {
	t.Parallel()
	t.Run("by SIGTERM", func(t *testing.T) {
		t.Parallel()
		g, _, chip := keyedAnalog(t, "")
		g.stop()
		chip.AwaitLevel(3, false)
	})
	t.Run("by kill -9 and unkey", func(t *testing.T) {
		t.Parallel()
		g, _, chip := keyedAnalog(t, "")
		g.kill()
		if levels := chip.Levels(3); !levels[len(levels)-1] {
			t.Fatal("the pin was expected to keep its level")
		}
		if out, err := exec.Command(binary, "unkey", "-c", g.configFile()).CombinedOutput(); err != nil {
			t.Fatalf("unkey: %v: %s", err, out)
		}
		chip.AwaitLevel(3, false)
	})
	t.Run("by a talker who goes on", func(t *testing.T) {
		t.Parallel()
		g, _, chip := keyedAnalog(t, ", transmit_timeout: 2s")
		chip.AwaitLevel(3, false)
		g.awaitLog("timed-out")
	})
	t.Run("by a server that vanishes", func(t *testing.T) {
		t.Parallel()
		_, peer, chip := keyedAnalog(t, "")
		peer.Close()
		chip.AwaitLevel(3, false)
	})
}
