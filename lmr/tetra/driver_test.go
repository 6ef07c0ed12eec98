package tetra

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"crosspatch/hw"
	"crosspatch/internal/sim/cable"
	"crosspatch/internal/sim/terminal"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// site is a terminal on a pseudo-terminal with its audio over USRP, and perhaps a running driver.
type site struct {
	*terminal.Terminal
	t        *testing.T
	serial   *cable.Serial
	usrp     *cable.USRP
	settings *settings
	host     *host
	driver   lmr.Driver
	stop     func()
}

func newSite(t *testing.T) *site {
	t.Parallel()
	s := &site{t: t, usrp: cable.NewUSRP(t), settings: defaults(), host: &host{t: t}}
	s.Terminal, s.serial = terminal.OnCable(t)
	s.settings.Port, s.settings.GrantTimeout = s.serial.Path, 30*time.Second
	s.settings.Audio.USRP = &hw.USRPSettings{Listen: s.usrp.Listen, Send: s.usrp.Send}
	return s
}

func (s *site) run(limit time.Duration) *site {
	var err error
	s.driver, err = s.settings.Open(lmr.Channel{Host: s.host, Talkgroups: []lmr.Talkgroup{fire}, TransmitLimit: limit})
	if err != nil {
		s.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.driver.Run(ctx) })
	s.stop = func() {
		cancel()
		running.Wait()
	}
	s.t.Cleanup(s.stop)
	s.await(lmr.Link{Up: true})
	return s
}

func (s *site) awaitHost(what string, condition func() bool) {
	s.t.Helper()
	testenv.Eventually(s.t, what, func() bool {
		s.host.mu.Lock()
		defer s.host.mu.Unlock()
		return condition()
	})
}

// await waits for an event, and forgets it and those before it.
func (s *site) await(event lmr.Event) {
	s.t.Helper()
	s.awaitHost(fmt.Sprintf("%#v", event), func() bool {
		at := slices.Index(s.host.events, event)
		s.host.events = s.host.events[at+1:]
		return at >= 0
	})
}

// speech is frames that are numbered from 1 in their first sample.
type speech struct {
	frames int32
	read   atomic.Int32
	closed atomic.Bool
}

func (s *speech) Close() { s.closed.Store(true) }

func (s *speech) Read(frame *voice.Frame) error {
	if s.closed.Load() || s.read.Load() == s.frames {
		return io.EOF
	}
	<-time.After(voice.FrameTime)
	*frame = voice.Frame{Codec: voice.PCM, PCM: [voice.Samples]int16{int16(s.read.Add(1))}}
	return nil
}

func (s *site) transmitForEver() {
	s.driver.Command(lmr.Transmit{ID: 1, Talkgroup: fire, Voice: &speech{frames: -1}})
	s.AwaitKeyed(s.t, true)
	s.usrp.AwaitKeyed(true)
}

func TestRadioEmergencyOnTheCable(t *testing.T) {
	s := newSite(t).run(0)
	s.serial.Send("\x00\xffjunk\r\n")
	s.Location(radio, 84, emergencyFix)
	s.await(lmr.Located{Unit: radio, Position: lmr.Position{Latitude: 45, Longitude: 90}})
	s.await(lmr.Alarm{Unit: radio, Talkgroup: fire, Reason: "location"})
	s.driver.Command(lmr.Poll{Unit: radio})
	s.serial.Expect("AT+CMGS=23404,24\r\n0A4580\x1a")

	s.GroupCall(radio, uint32(fire), 15)
	s.Talk(radio)
	s.await(lmr.Talk{Spurt: 1, Unit: radio, Talkgroup: fire, Emergency: true, Priority: 15})
	s.usrp.Talk(slices.Repeat([]int16{1000}, 3*voice.Samples))
	s.awaitHost("the speech, and the junk counted", func() bool {
		return slices.Equal(s.host.spurts[0].firstSamples, []int16{1000, 1000, 1000}) &&
			s.host.counts[lmr.UnknownFrame] == 1
	})
	s.Cease()
	s.await(lmr.TalkEnd{Spurt: 1})
}

func TestSpeechWaitsForTheGrant(t *testing.T) {
	s := newSite(t).run(0)
	s.SetPolicy(terminal.Queue)
	words := &speech{frames: 5}
	s.driver.Command(lmr.Transmit{ID: 1, Talkgroup: fire, Emergency: true, Voice: words})
	s.driver.Command(lmr.Announce{Unit: 9001, Talkgroup: fire})
	state := s.Await(t, "a call and a status", func(s terminal.State) bool {
		return s.Call.Connected && s.Messages != nil
	})
	if words.read.Load() != 0 || state.Call.Priority != 15 || state.Messages[0].Hex != "0000" {
		t.Fatalf("%d frames were read before the grant; terminal %+v", words.read.Load(), state)
	}
	s.GrantQueued()
	s.await(lmr.Transmitting{ID: 1})
	s.await(ended(1, lmr.Sent))
	if s.State().Keyed || !words.closed.Load() {
		t.Error("the end was reported before the unkey")
	}
	if sent := s.usrp.NextTurn(); len(sent) != 5*voice.Samples || sent[0] != 1 || sent[4*voice.Samples] != 5 {
		t.Errorf("%d samples were sent", len(sent))
	}
}

func TestDenialSendsNoAudio(t *testing.T) {
	s := newSite(t).run(0)
	s.SetPolicy(terminal.Deny)
	words := &speech{frames: 5}
	s.driver.Command(lmr.Transmit{ID: 1, Talkgroup: fire, Voice: words})
	s.await(ended(1, lmr.Refused))
	if words.read.Load() != 0 || !words.closed.Load() {
		t.Error("the speech was read, or left open")
	}
}

func TestEveryEndUnkeys(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*site)
		want lmr.Outcome
	}{
		"stop":       {func(s *site) { s.driver.Command(lmr.Stop{ID: 1}) }, lmr.Stopped},
		"shutdown":   {func(s *site) { s.stop() }, lmr.Stopped},
		"pre-empted": {func(s *site) { s.Talk(radio) }, lmr.Refused},
		"ownership lost": {func(s *site) {
			s.host.mu.Lock()
			defer s.host.mu.Unlock()
			s.host.banned = true
		}, lmr.Stopped},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t).run(0)
			s.transmitForEver()
			c.end(s)
			s.await(ended(1, c.want))
			if s.State().Keyed {
				t.Error("the terminal is still keyed")
			}
			s.usrp.AwaitKeyed(false)
		})
	}
}

func TestTimeLimitUnkeys(t *testing.T) {
	s := newSite(t).run(500 * time.Millisecond)
	s.driver.Command(lmr.Transmit{ID: 1, Talkgroup: fire, Voice: &speech{frames: -1}})
	s.await(ended(1, lmr.TimedOut))
	if state := s.State(); state.Keyed {
		t.Errorf("the terminal is still keyed after %q", state.Commands)
	}
}

func TestUnplugWhileKeyed(t *testing.T) {
	s := newSite(t).run(0)
	s.transmitForEver()
	s.serial.Unplug()
	s.await(ended(1, lmr.LinkDown))
	s.usrp.AwaitKeyed(false)
	s.driver.Command(lmr.Transmit{ID: 2, Talkgroup: fire, Voice: &speech{}})
	s.await(ended(2, lmr.LinkDown))
	s.serial.Plug()
	s.await(lmr.Link{Up: true})
	if s.State().Keyed {
		t.Error("the terminal is still keyed")
	}
	s.driver.Command(lmr.Transmit{ID: 3, Talkgroup: fire, Voice: &speech{frames: 1}})
	s.await(ended(3, lmr.Sent))
}

func TestUnkeyAfterACrash(t *testing.T) {
	s := newSite(t)
	s.Write([]byte(routineCall + "\rATD1000\r"))
	s.AwaitKeyed(t, true)
	s.Write([]byte("AT+CUT"))
	for range 2 {
		if err := s.settings.Unkey(t.Context()); err != nil || s.State().Keyed {
			t.Fatalf("Unkey gave %v; terminal %+v", err, s.State())
		}
	}
	s.Refuse("ATH", 42)
	if err := s.settings.Unkey(t.Context()); err == nil || !strings.Contains(err.Error(), "busy") {
		t.Errorf("a refused Unkey gave %v", err)
	}
}

func TestDiagnose(t *testing.T) {
	s := newSite(t)
	want := func(text string) {
		t.Helper()
		if problems := fmt.Sprint(s.settings.Diagnose(t.Context())); !strings.Contains(problems, text) {
			t.Errorf("got %s, want %q", problems, text)
		}
	}
	want("[]")
	s.SetRegistration(3)
	want("rejected")
	s.SetSilent(true)
	want("does not answer at 115200")
	if sent := s.serial.Received(); sent != strings.Repeat(probeCommand+"\r", 3) {
		t.Errorf("Diagnose sent %q", sent)
	}
}

func TestCheck(t *testing.T) {
	for command, allowed := range map[string]bool{
		"ATE0": true, "AT+CTSDS=12,0": true, "at+ctsp=2,2,20": true,
		"ATZ": false, "ATD1000": false, "ate0 d1": false, "ATA": false, "AT+CTOM=0;+CTXD=1,3": false,
		"ATE0\rATD1": false, "hello": false,
	} {
		s := defaults()
		s.Port, s.Audio.ALSA, s.Startup = "/dev/ttyUSB0", "plughw:1,0", []string{command}
		if problems := s.Check(); (problems == nil) != allowed {
			t.Errorf("%q gave %v", command, problems)
		}
	}
	s := defaults()
	s.Port, s.Audio.ALSA, s.Mode, s.GrantTimeout = "/dev/ttyUSB0", "plughw:1,0", "tmo", 0
	if problems := s.Check(); len(problems) != 2 || problems[0].Key != "mode" || problems[1].Key != "grant_timeout" {
		t.Errorf("got %v", problems)
	}
}
