package dfsi

import (
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// bench is the driver, connected to a simulated station.
type bench struct {
	*p25test.Host
	t       *testing.T
	station *station.Station
	driver  *driver
	stop    func()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startStation(t *testing.T, options station.Options) *station.Station {
	t.Helper()
	simulated, err := station.Start(options)
	must(t, err)
	t.Cleanup(simulated.Close)
	return simulated
}

// patientSettings keeps a loaded machine from tripping the driver's own timers.
func patientSettings(address netip.AddrPort) *settings {
	s := Protocol.Defaults().(*settings)
	s.Station, s.CallTimeout, s.KeyWait = address, 5*time.Second, 5*time.Second
	return s
}

func newBench(t *testing.T, options station.Options, adjust ...func(*settings)) *bench {
	t.Parallel()
	b := &bench{Host: p25test.NewHost(t), t: t, station: startStation(t, options)}
	s := patientSettings(b.station.Addr())
	for _, change := range adjust {
		change(s)
	}
	opened, stop := b.Run(s, time.Minute)
	b.driver, b.stop = opened.(*driver), stop
	b.AwaitLink(true)
	return b
}

func (b *bench) wait(done func(station.State) bool) station.State {
	b.t.Helper()
	state, err := b.station.Wait(p25test.Context(b.t), done)
	must(b.t, err)
	return state
}

// transmit sends the frames as unit 9001 and returns what the station made of them.
func (b *bench) transmit(frames []voice.Frame) station.Transmission {
	b.t.Helper()
	b.driver.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: 819, Voice: p25test.NewSpeech(frames)})
	if outcome := b.AwaitOutcome(1); outcome != lmr.Sent {
		b.t.Fatalf("outcome is %q", outcome)
	}
	return b.wait(func(s station.State) bool { return s.Last().Ended }).Last()
}

func TestCallsCapturedFromDVMHost(t *testing.T) {
	packets, err := station.ReadCapture(testenv.Shared(t, "data", "p25", "dfsi", "dvmhost-both-ends.pcap"))
	must(t, err)
	b := newBench(t, station.Options{})
	must(t, b.station.Replay(p25test.Context(t), packets, 5*time.Millisecond))

	// The speech is cut from the packets by offset, not by the parser under test.
	var speech []air.IMBE
	for _, packet := range packets {
		if payload := packet.RTP[12:]; payload[0] == 0x42 && payload[1] == 0x80 {
			speech = append(speech, air.IMBE(payload[4:]))
		}
	}
	spurts := b.AwaitSpurts(3)
	for i, want := range []lmr.Talk{
		{Unit: 201, Talkgroup: 819, Priority: 4},
		{Unit: 197, Talkgroup: 819, Priority: 4, Emergency: true},
		{Unit: 201, Talkgroup: 819, Priority: 4},
	} {
		if len(spurts[i].Talks) != 1 || spurts[i].Talk() != want {
			t.Errorf("call %d is %+v, want %+v once", i, spurts[i].Talks, want)
		}
		p25test.SameFrames(t, spurts[i].Frames, p25test.Frames(speech[108*i:108*(i+1)]))
	}
	fixes := p25test.Events[lmr.Located](b.Host)
	if len(fixes) != 2 || fixes[0].Unit != 201 ||
		math.Hypot(fixes[0].Position.Latitude-40.0150, fixes[0].Position.Longitude+105.2705) > 1e-4 {
		t.Errorf("positions are %+v", fixes)
	}
	if faults := b.Counted(lmr.BadFrame) + b.Counted(lmr.UnknownFrame); faults != 0 {
		t.Errorf("%d frames were not understood", faults)
	}
}

func TestSpeechWaitsForASlowTransmitter(t *testing.T) {
	b := newBench(t, station.Options{KeyDelay: 300 * time.Millisecond})
	speech := p25test.Frames(p25test.Numbered(1, 20))
	sent := b.transmit(speech)
	p25test.SameFrames(t, sent.Frames, append(speech, p25test.Frames(air.Silence(36)[20:])...))
	if sent.Clipped != 0 || sent.Unit != 9001 || sent.Talkgroup != 819 || sent.Emergency {
		t.Errorf("station sent %v with %d frames clipped", sent.Words, sent.Clipped)
	}
}

func TestStationThatNeverAcknowledgesKeyingStillGetsSpeech(t *testing.T) {
	b := newBench(t, station.Options{NoKeyAcknowledge: true}, func(s *settings) { s.KeyWait = 100 * time.Millisecond })
	speech := p25test.Frames(p25test.Numbered(1, 18))
	p25test.SameFrames(t, b.transmit(speech).Frames, speech)
}

func TestEchoIsNotACall(t *testing.T) {
	b := newBench(t, station.Options{Echo: true})
	b.transmit(p25test.Frames(p25test.Numbered(1, 18)))
	must(t, b.station.Talk(p25test.Context(t), station.Call{Unit: 201, Talkgroup: 819, Frames: air.Silence(18)}))
	if spurts := b.AwaitSpurts(1); len(spurts) != 1 || spurts[0].Talk().Unit != 201 {
		t.Errorf("talks are %+v, want only the radio's", p25test.Events[lmr.Talk](b.Host))
	}
}

func TestAnalogueBothWays(t *testing.T) {
	b := newBench(t, station.Options{}, func(s *settings) { s.Transmit = transmitAnalogue })
	// These are values that G.711 represents exactly.
	frame := voice.Frame{Codec: voice.PCM, PCM: [voice.Samples]int16{32124, -32124, 8, -1980}}
	speech := slices.Repeat([]voice.Frame{frame}, 5)
	p25test.SameFrames(t, b.transmit(speech).Frames, speech)

	must(t, b.station.TalkAnalogue(p25test.Context(t), slices.Repeat(frame.PCM[:], 5)))
	heard := b.AwaitSpurts(1)[0]
	p25test.SameFrames(t, heard.Frames, speech)
	if len(heard.Talks) != 1 || heard.Talk() != (lmr.Talk{}) {
		t.Errorf("talks are %+v, want one that names nobody", heard.Talks)
	}
}

func TestPrivateCallBothWays(t *testing.T) {
	b := newBench(t, station.Options{})
	must(t, b.station.Talk(p25test.Context(t), station.Call{Unit: 201, Target: 9001, Frames: air.Silence(18)}))
	if got, want := b.AwaitSpurts(1)[0].Talk(), (lmr.Talk{Unit: 201, Target: 9001, Priority: 4}); got != want {
		t.Errorf("talk is %+v, want %+v", got, want)
	}
	speech := p25test.NewSpeech(p25test.Frames(air.Silence(1)))
	b.driver.Command(lmr.Transmit{ID: 1, Unit: 9001, Target: 201, Voice: speech})
	sent := b.wait(func(s station.State) bool { return s.Last().Ended }).Last()
	if want := []p25.Call{{Options: 4, Source: 9001, Target: 201}}; !slices.Equal(sent.Words, want) {
		t.Errorf("station sent %v, want %v", sent.Words, want)
	}
}

func TestEveryCopyOfAnAlarmIsReportedAndAcknowledgedOnCommand(t *testing.T) {
	b := newBench(t, station.Options{})
	alarms := []lmr.Alarm{
		{Unit: 197, Talkgroup: 819, Reason: "man-down"},
		{Unit: 197, Talkgroup: 819, Reason: "man-down"},
		{Unit: 197, Talkgroup: 819, Cancel: true},
	}
	for _, alarm := range alarms {
		must(t, b.station.SendAlarm(alarm))
	}
	if diff := cmp.Diff(alarms, p25test.AwaitEvents[lmr.Alarm](b.Host, 3)); diff != "" {
		t.Fatal(diff)
	}
	if early := b.station.State().Acknowledged; len(early) > 0 {
		t.Fatalf("acknowledged %v before the gateway had recorded it", early)
	}
	for _, alarm := range alarms {
		b.driver.Command(lmr.Acknowledge{Alarm: alarm})
	}
	got := b.wait(func(s station.State) bool { return len(s.Acknowledged) >= 3 }).Acknowledged
	if !slices.Equal(got[:3], []lmr.Unit{197, 197, 197}) {
		t.Errorf("acknowledged %v", got)
	}
}

func TestRadioRepeatsItsAlarmUntilAcknowledged(t *testing.T) {
	b := newBench(t, station.Options{})
	done := make(chan error)
	go func() { done <- b.station.Alarm(p25test.Context(t), lmr.Alarm{Unit: 197, Talkgroup: 819}) }()
	b.driver.Command(lmr.Acknowledge{Alarm: p25test.AwaitEvents[lmr.Alarm](b.Host, 2)[1]})
	must(t, <-done)
	want := []string{"connect", "ack of connect: done", "EMERGENCY alarm (button), unit 197", "alarm acknowledged"}
	b.Await("the traces", func() bool {
		traced := strings.Join(b.Traces(), "\n")
		return !slices.ContainsFunc(want, func(line string) bool { return !strings.Contains(traced, line) })
	})
}

func TestRestartedStationIsConnectedAgain(t *testing.T) {
	// A loopback address of its own keeps other tests from taking the port between the two stations.
	b := newBench(t, station.Options{Listen: netip.MustParseAddrPort("127.0.25.1:0")})
	b.station.Close()
	b.station = startStation(t, station.Options{Listen: b.station.Addr()})
	must(t, b.station.Talk(p25test.Context(t), station.Call{Unit: 201, Talkgroup: 819, Frames: air.Silence(18)}))
	b.AwaitSpurts(1)
	if sent := b.transmit(p25test.Frames(air.Silence(18))); sent.Unit != 9001 {
		t.Errorf("the new station sent %v", sent.Words)
	}
}

func TestShutdownUnkeysAndDisconnects(t *testing.T) {
	b := newBench(t, station.Options{})
	b.driver.Command(lmr.Transmit{ID: 1, Unit: 9001, Voice: p25test.NewSpeech(p25test.Frames(air.Silence(3000)))})
	b.wait(func(s station.State) bool { return len(s.Last().Frames) > 0 })
	b.stop()
	if ends := p25test.Events[lmr.TransmitEnd](b.Host); len(ends) != 1 || ends[0].Outcome != lmr.Stopped {
		t.Errorf("by the end of Run the outcomes are %+v", ends)
	}
	b.wait(func(s station.State) bool { return s.Last().Ended && !s.Connected })
}

func TestPacketsFromAnotherHostAreCountedAndIgnored(t *testing.T) {
	b := newBench(t, station.Options{})
	stranger, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 25, 2)})
	must(t, err)
	defer func() { _ = stranger.Close() }()
	_, err = stranger.WriteToUDPAddrPort(unhex(t, "030101 a70000000003330000c5ee32"), b.driver.control.local)
	must(t, err)
	_, err = stranger.WriteToUDPAddrPort(analoguePacket(1, 160), b.driver.voice.local)
	must(t, err)
	b.Await("two foreign packets", func() bool { return b.Counted(lmr.ForeignPacket) == 2 })
	if events := p25test.Events[lmr.Event](b.Host); len(events) != 1 {
		t.Errorf("events are %+v, want only the link's", events)
	}
}

func TestDiagnose(t *testing.T) {
	t.Parallel()
	simulated := startStation(t, station.Options{Listen: netip.MustParseAddrPort("127.0.25.3:0")})
	s := patientSettings(simulated.Addr())
	if problems := s.Diagnose(t.Context()); len(problems) > 0 || simulated.State().Connects > 0 {
		t.Errorf("with a station: %+v, and %d connects", problems, simulated.State().Connects)
	}
	simulated.Close()
	if problems := s.Diagnose(t.Context()); len(problems) != 1 || !strings.Contains(problems[0].Message, "refused") {
		t.Errorf("without one: %+v", problems)
	}
}

func TestBadSettingsNameTheirKey(t *testing.T) {
	address := netip.MustParseAddrPort
	for _, c := range []struct {
		key    string
		change func(*settings)
	}{
		{"station", func(s *settings) { s.Station = netip.AddrPort{} }},
		{"station", func(s *settings) { s.Station = address("127.0.0.1:0") }},
		{"listen", func(s *settings) { s.Listen = address("[::1]:0") }},
		{"listen", func(s *settings) { s.Listen = s.Station }},
		{"nac", func(s *settings) { s.NAC = 0x1000 }},
		{"voice_port", func(s *settings) { s.VoicePort = 65536 }},
		{"voice_port", func(s *settings) { s.Listen, s.VoicePort = address("127.0.0.1:9"), 9 }},
		{"transmit", func(s *settings) { s.Transmit = "fm" }},
		{"heartbeat", func(s *settings) { s.Heartbeat = 1500 * time.Millisecond }},
		{"key_wait", func(s *settings) { s.KeyWait = -1 }},
		{"call_timeout", func(s *settings) { s.CallTimeout = 0 }},
	} {
		s := patientSettings(address("127.0.0.1:50006"))
		c.change(s)
		if problems := s.Check(); len(problems) != 1 || problems[0].Key != c.key || problems[0].Cure == "" {
			t.Errorf("bad %s gives %+v", c.key, problems)
		}
	}
}
