package v24

import (
	"io"
	"math"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/quantar"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
)

// patientSettings keeps a loaded machine from ending a call by its timer.
func patientSettings(port, adapter string) *settings {
	s := Protocol.Defaults().(*settings)
	s.Port, s.Adapter, s.CallTimeout = port, adapter, 5*time.Second
	return s
}

// bench is the driver and a simulated station at the two ends of a pseudo-terminal.
type bench struct {
	*p25test.Host
	t       *testing.T
	station *quantar.Quantar
	driver  lmr.Driver
	stop    func()
}

func onEachAdapter(t *testing.T, test func(*testing.T, *bench)) {
	t.Parallel()
	for _, adapter := range adapters {
		t.Run(adapter, func(t *testing.T) {
			t.Parallel()
			b := &bench{Host: p25test.NewHost(t), t: t, station: quantar.New(t, adapter)}
			b.driver, b.stop = b.Run(patientSettings(b.station.Path, adapter), time.Minute)
			b.AwaitLink(true)
			must(t, b.station.WaitConnected(p25test.Context(t)))
			test(t, b)
		})
	}
}

func (b *bench) wait(done func(air.State) bool) air.State {
	b.t.Helper()
	state, err := b.station.Wait(p25test.Context(b.t), done)
	must(b.t, err)
	return state
}

// keyUp starts a minute of speech.
func (b *bench) keyUp() {
	b.driver.Command(lmr.Transmit{ID: 1, Unit: 9001, Voice: p25test.NewSpeech(p25test.Frames(air.Silence(3000)))})
	b.wait(func(s air.State) bool { return len(s.Last().Frames) > 0 })
}

func TestRadiosEmergencyCallWithPosition(t *testing.T) {
	onEachAdapter(t, func(t *testing.T, b *bench) {
		call := air.Call{
			Unit: 197, Talkgroup: 819, Frames: p25test.Numbered(1, 54), Emergency: true, EmergencyFrom: 30,
			Position: lmr.Position{Latitude: -33.8688, Longitude: 151.2093}, Period: time.Millisecond,
		}
		must(t, b.station.Talk(p25test.Context(t), call))
		spurt := b.AwaitSpurts(1)[0]
		p25test.SameFrames(t, spurt.Frames, p25test.Frames(call.Frames))
		routine := lmr.Talk{Spurt: 1, Unit: 197, Talkgroup: 819, Priority: 4}
		emergency := routine
		if emergency.Emergency = true; !slices.Equal(spurt.Talks, []lmr.Talk{routine, emergency}) {
			t.Errorf("talks are %+v", spurt.Talks)
		}
		fixes := p25test.Events[lmr.Located](b.Host)
		if len(fixes) != 1 || fixes[0].Unit != 197 || math.Abs(fixes[0].Position.Latitude+33.8688) > 1e-4 {
			t.Errorf("positions are %+v", fixes)
		}
	})
}

func TestPrivateCallKeysAndUnkeys(t *testing.T) {
	onEachAdapter(t, func(t *testing.T, b *bench) {
		speech := p25test.Frames(p25test.Numbered(1, 18))
		b.driver.Command(lmr.Transmit{ID: 1, Unit: 9001, Target: 197, Voice: p25test.NewSpeech(speech)})
		sent := b.wait(func(s air.State) bool { return s.Last().Ended }).Last()
		p25test.SameFrames(t, sent.Frames, speech)
		if want := []p25.Call{{Options: 4, Source: 9001, Target: 197}}; !slices.Equal(sent.Words, want) {
			t.Errorf("station sent %v, want %v", sent.Words, want)
		}
		if outcome := b.AwaitOutcome(1); outcome != lmr.Sent {
			t.Errorf("outcome is %q", outcome)
		}
	})
}

func TestEachCopyOfAnAlarmIsAcknowledged(t *testing.T) {
	onEachAdapter(t, func(t *testing.T, b *bench) {
		alarm := lmr.Alarm{Unit: 197, Talkgroup: 819, Reason: "man-down"}
		for range 3 {
			b.station.SendAlarm(alarm)
		}
		for _, got := range p25test.AwaitEvents[lmr.Alarm](b.Host, 3) {
			if got != alarm {
				t.Errorf("alarm is %+v", got)
			}
			b.driver.Command(lmr.Acknowledge{Alarm: got})
		}
		b.wait(func(s air.State) bool { return slices.Equal(s.Acknowledged, []lmr.Unit{197, 197, 197}) })
	})
}

func TestAcknowledgementDoesNotCutATransmission(t *testing.T) {
	onEachAdapter(t, func(t *testing.T, b *bench) {
		frames := p25test.Frames(p25test.Numbered(1, 18))
		speech := p25test.NewSpeech(frames)
		speech.Before = func(index int) {
			if index == 5 {
				b.driver.Command(lmr.Acknowledge{Alarm: lmr.Alarm{Unit: 197}})
			}
		}
		b.driver.Command(lmr.Transmit{ID: 1, Unit: 9001, Talkgroup: 819, Voice: speech})
		p25test.SameFrames(t, b.wait(func(s air.State) bool { return len(s.Acknowledged) == 1 }).Last().Frames, frames)
	})
}

func TestUnplugInMidTransmission(t *testing.T) {
	onEachAdapter(t, func(t *testing.T, b *bench) {
		b.keyUp()
		b.station.Unplug()
		if outcome := b.AwaitOutcome(1); outcome != lmr.LinkDown {
			t.Errorf("outcome is %q", outcome)
		}
		b.AwaitLink(false)
		b.station.Plug()
		call := air.Call{Unit: 201, Talkgroup: 819, Frames: air.Silence(18), Period: time.Millisecond}
		must(t, b.station.Talk(p25test.Context(t), call))
		if talk := b.AwaitSpurts(1)[0].Talk(); talk.Unit != 201 || b.Counted(lmr.Reconnect) == 0 {
			t.Errorf("talk is %+v after %d reconnects", talk, b.Counted(lmr.Reconnect))
		}
		b.driver.Command(lmr.Transmit{ID: 2, Unit: 9002, Voice: p25test.NewSpeech(p25test.Frames(air.Silence(1)))})
		b.wait(func(s air.State) bool { return s.Last().Unit == 9002 && s.Last().Ended })
	})
}

func TestShutdownUnkeys(t *testing.T) {
	onEachAdapter(t, func(t *testing.T, b *bench) {
		b.keyUp()
		b.stop()
		if !b.wait(func(s air.State) bool { return !s.Keyed }).Last().Ended {
			t.Error("the station was not told to stop")
		}
	})
}

func TestUnkeyWithoutADriverThroughADeviceServer(t *testing.T) {
	server, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { _ = server.Close() }()
	var unkeyer lmr.Unkeyer = patientSettings("tcp://"+server.Addr().String(), adapterBoard)
	must(t, unkeyer.Unkey(t.Context()))
	conn, err := server.Accept()
	must(t, err)
	defer func() { _ = conn.Close() }()
	got, err := io.ReadAll(conn)
	must(t, err)
	if want := unhex(t, strings.Repeat("fe 0e 31 00 00 02 02 25 0b 00 00 00 00 00", 2)); !slices.Equal(got, want) {
		t.Errorf("wrote %x, want %x", got, want)
	}
}

func TestMissingPortIsDiagnosedAndReported(t *testing.T) {
	s := patientSettings(t.TempDir()+"/absent", adapterBoard)
	if problems := lmr.Diagnoser(s).Diagnose(t.Context()); len(problems) != 1 || problems[0].Key != "port" {
		t.Errorf("problems are %+v", problems)
	}
	host := p25test.NewHost(t)
	host.Run(s, time.Minute)
	if link := host.AwaitLink(false); !strings.Contains(link.Reason, "absent") {
		t.Errorf("reason is %q", link.Reason)
	}
}

func TestBadSettingsNameTheirKey(t *testing.T) {
	for key, change := range map[string]func(*settings){
		"port":         func(s *settings) { s.Port = "" },
		"adapter":      func(s *settings) { s.Adapter = "stun" },
		"baud":         func(s *settings) { s.Baud = 9600 },
		"site":         func(s *settings) { s.Site = 128 },
		"call_timeout": func(s *settings) { s.CallTimeout = time.Hour },
	} {
		s := patientSettings("/dev/ttyACM0", adapterBoard)
		change(s)
		if problems := s.Check(); len(problems) != 1 || problems[0].Key != key || problems[0].Cure == "" {
			t.Errorf("bad %s gives %+v", key, problems)
		}
	}
}
