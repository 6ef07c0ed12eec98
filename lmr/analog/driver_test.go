package analog

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/cable"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/analog/internal/mdc"
	"crosspatch/lmr/internal/donortest"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/media/voice"
)

// site is the driver with a radio on USRP audio and a CM108's pins.
type site struct {
	donortest.Gateway
	audio *cable.USRP
	pins  cable.CM108
}

func newSite(t *testing.T, keys string) site {
	t.Parallel()
	s := site{audio: cable.NewUSRP(t), pins: cable.NewCM108(t)}
	s.audio.Pace = 2 * time.Millisecond
	s.Gateway = donortest.Start(t, Protocol, "audio: %s, cm108: %s, ptt: gpio3, %s", s.audio.YAML(), s.pins.Path, keys)
	s.AwaitLink(true)
	return s
}

func (s site) transmit(c lmr.Transmit, frames int) *p25test.Speech {
	speech := donortest.Speech(donortest.Vowel(frames))
	c.Voice = speech
	s.Command(c)
	return speech
}

// onAir splits the gateway's next transmission into its bursts and the rest of its sound.
func (s site) onAir() (packets []mdc.Packet, sound []int16) {
	var decoder mdc.Decoder
	out := mdc.Output{
		Packet: func(p mdc.Packet) { packets = append(packets, p) },
		Frame:  func(pcm *[voice.Samples]int16, _ bool) { sound = append(sound, pcm[:]...) },
	}
	for _, frame := range donortest.Frames(s.audio.NextTurn()) {
		decoder.Push(&frame.PCM, out)
	}
	decoder.Flush(out)
	return packets, donortest.Audible(sound)
}

func expect[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %.200v, want %.200v", what, got, want)
	}
}

func expectSound(t *testing.T, got, want []int16) {
	t.Helper()
	if got = donortest.Audible(got); !slices.Equal(got, want) {
		t.Errorf("got %d samples of sound, which are not the %d spoken", len(got), len(want))
	}
}

func TestTalkerWithID(t *testing.T) {
	for _, receive := range []string{"usrp", "vox"} {
		t.Run(receive, func(t *testing.T) {
			s, speech := newSite(t, "receive: "+receive), donortest.Vowel(20)
			s.audio.Talk(append(donortest.Burst(t, "ptt-id-1234"), speech...))
			spurt := s.AwaitSpurts(1)[0]
			expect(t, "reports", spurt.Talks, lmr.Talk{Spurt: 1, Unit: 0x1234})
			expectSound(t, donortest.Audio(spurt), speech)
		})
	}
}

func TestIDAtReleaseAndNoID(t *testing.T) {
	s, speech := newSite(t, ""), donortest.Vowel(20)
	s.audio.Talk(slices.Concat(speech, donortest.Silence(1), mdc.Packet{Op: 0x01, Unit: 0x23}.Burst(-10)))
	s.audio.Talk(speech)
	spurts := s.AwaitSpurts(2)
	expect(t, "talkers", []lmr.Unit{spurts[0].Talk().Unit, spurts[1].Talk().Unit}, 0x23, 0)
	expectSound(t, donortest.Audio(spurts[0]), speech)
}

func TestCarrierOnAPin(t *testing.T) {
	s, speech := newSite(t, "receive: volume-down, contact: volume-up, mdc: {receive: false}"), donortest.Vowel(10)
	// The contact is debounced for longer than the carrier, so its alarm shows that the carrier has been seen.
	s.pins.SetInputs(true, true)
	expect(t, "alarms", p25test.AwaitEvents[lmr.Alarm](s.Host, 1), lmr.Alarm{Reason: "contact"})
	s.audio.Stream(speech, false)
	p25test.AwaitEvents[lmr.Talk](s.Host, 1)
	s.pins.SetInputs(false, false)
	expectSound(t, donortest.Audio(s.AwaitSpurts(1)[0]), speech)
	expect(t, "alarms after the release", p25test.Events[lmr.Alarm](s.Host), lmr.Alarm{Reason: "contact"})
}

func TestEmergencyIsReportedAndAcknowledged(t *testing.T) {
	s := newSite(t, "position: {latitude: 51.5, longitude: -0.12}")
	burst, random := donortest.Burst(t, "emergency-1234"), rand.New(rand.NewPCG(1, 1))
	s.audio.Talk(burst)
	s.audio.Talk(donortest.WithNoise(burst, 3000, random))
	alarm := lmr.Alarm{Unit: 0x1234, Reason: "button"}
	expect(t, "alarms", p25test.AwaitEvents[lmr.Alarm](s.Host, 2), alarm, alarm)
	expect(
		t,
		"PTT before the acknowledgement",
		s.pins.Levels(3),
		slices.Repeat([]bool{false}, len(s.pins.Levels(3)))...)

	s.Command(lmr.Acknowledge{Alarm: lmr.Alarm{Unit: 1, Reason: "contact"}})
	s.Command(lmr.Acknowledge{Alarm: alarm})
	packets, _ := s.onAir()
	expect(t, "bursts", packets, mdc.Packet{Op: 0x20, Unit: 0x1234})
	s.Stop()
	if spurts := s.Spurts(); len(spurts) > 0 {
		t.Errorf("bursts alone opened %d calls", len(spurts))
	}
	expect(t, "positions", p25test.Events[lmr.Located](s.Host)[:1],
		lmr.Located{Position: lmr.Position{Latitude: 51.5, Longitude: -0.12}, Site: true})
}

func TestSpeechGoesOutAfterItsID(t *testing.T) {
	s := newSite(t, "")
	speech := s.transmit(lmr.Transmit{ID: 1, Unit: 9001}, 10)
	packets, sound := s.onAir()
	expect(t, "bursts", packets, mdc.NewID(9001))
	expectSound(t, sound, donortest.Vowel(10))
	expect(t, "outcome", []lmr.Outcome{s.AwaitOutcome(1)}, lmr.Sent)
	<-speech.Closed()
	testenv.Eventually(t, "PTT to go idle, keyed and idle", func() bool {
		return slices.Equal(slices.Compact(s.pins.Levels(3)), []bool{false, true, false})
	})

	s.transmit(lmr.Transmit{ID: 2, Unit: 70000, Emergency: true}, 1)
	packets, _ = s.onAir()
	expect(t, "bursts of an emergency whose unit does not fit", packets, mdc.NewEmergency(1))
}

func TestAlertCutsIntoSpeechWithoutLosingAny(t *testing.T) {
	s := newSite(t, "mdc: {send_id: false}")
	pcm := slices.Concat(donortest.Vowel(5), donortest.Silence(2), donortest.Vowel(5))
	speech := donortest.Speech(pcm)
	speech.Before = func(frame int) {
		if frame == 5 {
			s.Command(lmr.Announce{Unit: 9001})
			s.Command(lmr.Announce{Unit: 9002})
			s.Command(lmr.Announce{Unit: 9002, Cancel: true})
		}
	}
	s.Command(lmr.Transmit{ID: 1, Unit: 9000, Voice: speech})
	packets, sound := s.onAir()
	expect(t, "bursts", packets, mdc.NewEmergency(9001))
	expectSound(t, sound, donortest.Audible(pcm))
}

func TestOwnTransmissionIsNotHeardButAnEmergencyIs(t *testing.T) {
	s := newSite(t, "transmit_timeout: 1h")
	speech := donortest.Speech(donortest.Vowel(3000))
	speech.Before = func(frame int) {
		if frame%10 == 0 {
			s.Command(lmr.Announce{Unit: 9001})
		}
	}
	s.Command(lmr.Transmit{ID: 1, Voice: speech})
	s.Await("our burst", func() bool { return len(s.Traces()) > 0 })
	s.audio.Talk(
		slices.Concat(mdc.NewEmergency(9001).Burst(-10), donortest.Vowel(10), donortest.Burst(t, "emergency-1234")),
	)
	expect(t, "alarms", p25test.AwaitEvents[lmr.Alarm](s.Host, 1), lmr.Alarm{Unit: 0x1234, Reason: "button"})
	if s.Stop(); len(s.Spurts()) > 0 {
		t.Error("our own speech opened a call")
	}
}

func TestEveryWayOutUnkeys(t *testing.T) {
	for name, c := range map[string]struct {
		keys string
		end  func(site)
		want lmr.Outcome
	}{
		"stop":     {"", func(s site) { s.Command(lmr.Stop{ID: 1}) }, lmr.Stopped},
		"inverted": {"ptt_inverted: true", func(s site) { s.Command(lmr.Stop{ID: 1}) }, lmr.Stopped},
		"shutdown": {"", func(s site) { s.Stop() }, lmr.Stopped},
		"disowned": {"", func(s site) { s.Disown() }, lmr.Stopped},
		"time-out": {"transmit_timeout: 2s", func(site) {}, lmr.TimedOut},
		"unplug":   {"", func(s site) { s.pins.Unplug(); s.AwaitLink(false); s.pins.Plug(); s.AwaitLink(true) }, lmr.LinkDown},
	} {
		t.Run(name, func(t *testing.T) {
			s, idle := newSite(t, c.keys), strings.Contains(c.keys, "inverted")
			s.transmit(lmr.Transmit{ID: 1}, 3000)
			s.audio.AwaitKeyed(true)
			s.pins.AwaitLevel(3, !idle)
			c.end(s)
			expect(t, "outcome", []lmr.Outcome{s.AwaitOutcome(1)}, c.want)
			s.pins.AwaitLevel(3, idle)
			s.audio.AwaitKeyed(false)
			expect(t, "PTT", slices.Compact(s.pins.Levels(3)), idle, !idle, idle)
			if counted := s.Counted(lmr.TransmitTimeout); (counted == 1) != (c.want == lmr.TimedOut) {
				t.Errorf("%d time-outs were counted", counted)
			}
		})
	}
}

func TestAlertWaitsOutAnOutage(t *testing.T) {
	s := newSite(t, "")
	s.pins.Unplug()
	s.AwaitLink(false)
	s.transmit(lmr.Transmit{ID: 1, Unit: 9000}, 1)
	expect(t, "outcome", []lmr.Outcome{s.AwaitOutcome(1)}, lmr.LinkDown)
	s.Command(lmr.Announce{Unit: 9001})
	s.pins.Plug()
	packets, _ := s.onAir()
	expect(t, "bursts", packets, mdc.NewEmergency(9001))
}

func TestBurstLongerThanTheTimeLimitIsGivenUp(t *testing.T) {
	s := newSite(t, "transmit_timeout: 100ms")
	s.Command(lmr.Announce{Unit: 9001})
	s.Await("the burst to be dropped", func() bool { return s.Counted(lmr.DroppedWrite) == 1 })
	s.pins.AwaitLevel(3, false)
}

func TestUnkeyAndDiagnoseWithoutADriver(t *testing.T) {
	s := newSite(t, "")
	s.Stop()
	s.pins.AwaitLevel(3, false)
	if problems := s.Settings.(lmr.Diagnoser).Diagnose(t.Context()); problems != nil {
		t.Errorf("Diagnose found %v", problems)
	}
	channel, err := donortest.Parse(
		Protocol,
		"audio: "+s.audio.YAML()+", ptt: gpio3, ptt_inverted: true, cm108: "+s.pins.Path,
	)
	if err != nil {
		t.Fatal(err)
	}
	// To the inverted wiring, the level that the first driver left is a keyed radio.
	if err := channel.Settings.(lmr.Unkeyer).Unkey(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.pins.AwaitLevel(3, true)
	testenv.Eventually(t, "an unkey over USRP from each", func() bool { return s.audio.Unkeys() == 2 })

	s.pins.Unplug()
	if problems := s.Settings.(lmr.Diagnoser).Diagnose(t.Context()); len(problems) != 1 || problems[0].Key != "cm108" {
		t.Errorf("without the CM108, Diagnose found %v", problems)
	}
	if channel.Settings.(lmr.Unkeyer).Unkey(t.Context()) == nil {
		t.Error("Unkey succeeded without the CM108")
	}
}

func TestPositionFromAGPSReceiver(t *testing.T) {
	for _, shared := range []bool{false, true} {
		gps, audio, port := cable.NewSerial(t, nil), cable.NewUSRP(t), ""
		if shared {
			port = "port: " + gps.Path
		}
		g := donortest.Start(t, Protocol, "audio: %s, nmea: {port: %s}, %s", audio.YAML(), gps.Path, port)
		fix := cable.NMEA("GPGLL,4930.00,N,12315.00,W,225444,A")
		gps.Send("\xff$GPGLL,1*00\r\n" + cable.NMEA("GPGLL,1000.00,N,01000.00,E,1,V") + fix + fix +
			cable.NMEA("GPGGA,1,4945.00,N,12315.00,W,1"))
		expect(t, "positions", p25test.AwaitEvents[lmr.Located](g.Host, 2),
			lmr.Located{Position: lmr.Position{Latitude: 49.5, Longitude: -123.25}, Site: true},
			lmr.Located{Position: lmr.Position{Latitude: 49.75, Longitude: -123.25}, Site: true})
		expect(t, "bad frames", []int{g.Counted(lmr.BadFrame)}, 1)
	}
}

func TestPTTOnAPortWithoutLinesIsAFault(t *testing.T) {
	g := donortest.Start(
		t,
		Protocol,
		"audio: %s, port: %s, ptt: rts",
		cable.NewUSRP(t).YAML(),
		cable.NewSerial(t, nil).Path,
	)
	if link := g.AwaitLink(false); !strings.Contains(link.Reason, "no control lines") {
		t.Errorf("the link is down for %q", link.Reason)
	}
}

func TestBadSettings(t *testing.T) {
	const card, wired = "audio: {alsa: default}, ", "audio: {alsa: default}, port: /dev/ttyUSB0, ptt: rts, "
	donortest.Refuses(t, Protocol, map[string]string{
		"ptt: none":                                     "no audio path",
		card:                                            "cannot key the radio by itself",
		card + "ptt: rts":                               "line of a serial port",
		card + "ptt: gpio3":                             "pin of a CM108",
		card + "ptt: gpio9":                             "cannot key",
		card + "ptt: serial":                            "cannot key",
		card + "ptt: rts, port: tcp://a:1":              "no control lines",
		wired + "flow_control: true":                    "flow control takes rts",
		wired + "supply: rts":                           "would key the radio",
		wired + "receive: usrp":                         "no USRP link",
		wired + "receive: dtr":                          "cannot show reception",
		wired + "receive: cts, contact: cts":            "would be an emergency",
		wired + "contact: dtr":                          "not an input",
		wired + "vox_level: 40":                         "out of range",
		wired + "preroll: 1h":                           "out of range",
		wired + "mdc: {fallback_unit: 65536}":           "not an MDC ID",
		wired + "position: {latitude: 0, longitude: 0}": "no fix",
		wired + "nmea: {port: gps}":                     "neither a full path",
	})
}
