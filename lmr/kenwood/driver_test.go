package kenwood

import (
	"slices"
	"testing"
	"time"

	"crosspatch/internal/sim/cable"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/donortest"
	"crosspatch/lmr/internal/p25test"
)

type site struct {
	donortest.Gateway
	radio *cable.Kenwood
	audio *cable.USRP
}

func newSite(t *testing.T, keys string) site {
	t.Parallel()
	s := site{radio: cable.NewKenwood(t), audio: cable.NewUSRP(t)}
	s.audio.Pace = 2 * time.Millisecond
	s.Gateway = donortest.Start(t, Protocol, "port: %s, audio: %s, %s", s.radio.Path, s.audio.YAML(), keys)
	s.AwaitLink(true)
	return s
}

// settle returns once the driver has handled all that the radio has sent.
func (s site) settle() {
	before := s.Counted(lmr.UnknownFrame)
	s.radio.Frame("?")
	s.Await("the marker frame", func() bool { return s.Counted(lmr.UnknownFrame) > before })
}

func TestTalkersAreNamed(t *testing.T) {
	s, speech := newSite(t, "id_wait: 2s"), donortest.Vowel(10)
	s.radio.Send("\x02I11003015100301510\x03\x02I11003015100301510\x03")
	s.settle()
	s.audio.Talk(speech)
	s.AwaitSpurts(1)

	s.audio.Stream(speech[:800], true)
	s.Await("the second spurt", func() bool { return len(s.Spurts()) == 2 })
	s.radio.Frame("gI1U03001U03001")
	s.audio.Talk(speech[800:])
	s.AwaitSpurts(2)

	s.audio.Talk(speech)
	s.Await("the end of the speech", func() bool { return len(s.Spurts()) == 3 && s.Spurts()[2].Closed })
	s.radio.Frame("I010040021004002")
	for i, spurt := range s.AwaitSpurts(3) {
		if want := []lmr.Unit{1003015, 3001, 1004002}[i]; len(spurt.Talks) != 1 || spurt.Talk().Unit != want {
			t.Errorf("spurt %d was reported as %+v, want unit %d", i, spurt.Talks, want)
		}
		if !slices.Equal(donortest.Audio(spurt), speech) {
			t.Errorf("spurt %d is not the speech", i)
		}
	}
}

func TestCarrierFromTheRadio(t *testing.T) {
	s, speech := newSite(t, "receive: serial, preroll: 0s"), donortest.Vowel(10)
	s.radio.Frame("21")
	s.settle()
	s.audio.Stream(speech, false)
	s.Await("the speech", func() bool { return len(s.Spurts()) == 1 && len(s.Spurts()[0].Frames) == 10 })
	s.radio.Frame("20")
	s.settle()
	s.audio.Stream(donortest.Vowel(40), false)
	if spurts := s.AwaitSpurts(1); len(spurts) != 1 || len(spurts[0].Frames) > 15 || spurts[0].Talk().Unit != 0 {
		t.Errorf("%d spurts; the first has %d frames and is %+v", len(spurts), len(spurts[0].Frames), spurts[0].Talks)
	}
}

func TestEmergenciesAndPositions(t *testing.T) {
	s := newSite(t, "")
	s.radio.Send("\xff\x00\x02$PKLDS,1224")
	s.radio.Sentence("PKLDS,122434,A,4930.0000,N,11915.0000,W,001.1,194.9,130223,19.20,W00,100,1001,99,00,")
	s.radio.Sentence("PKNDS,114400,V,4951.4504,N,11926.0433,W,001.4,356.8,130223,19.20,W00,U00002,225,00,")
	s.radio.Sentence("PKLSH,3600.0000,N,13600.0000,E,000000,A,100,1001,")
	s.radio.Sentence("PKNSH,0000.0000,N,00000.0000,E,000000,A,U00002,")
	s.radio.Sentence("GPGLL,4930.00,N,12315.00,W,225444,A")
	s.radio.Frame("$PKLID,00,100,1001,88,00,*00\r\n")
	s.radio.Sentence("PKNID,00,U00002,226,00,")
	s.radio.Sentence("PKLID,00,,,88,00,")
	s.radio.Sentence("PKLID,00,,,99,00,")
	s.settle()
	want := []lmr.Event{
		lmr.Link{Up: true},
		lmr.Located{Unit: 1001001, Position: lmr.Position{Latitude: 49.5, Longitude: -119.25}},
		lmr.Alarm{Unit: 1001001, Reason: "button"},
		lmr.Alarm{Unit: 2, Reason: "man-down"},
		lmr.Alarm{Unit: 2, Cancel: true},
		lmr.Alarm{Reason: "button"},
	}
	if got := p25test.Events[lmr.Event](s.Host); !slices.Equal(got, want) || s.Counted(lmr.BadFrame) != 4 {
		t.Errorf("got %+v and %d bad frames\nwant %+v and 4", got, s.Counted(lmr.BadFrame), want)
	}
}

func TestPollsAndTexts(t *testing.T) {
	for keys, text := range map[string]string{"": "F0000000", "system: nxdn, text_to: 77": "gFU00077"} {
		t.Run(text, func(t *testing.T) {
			s := newSite(t, keys)
			s.Command(lmr.Announce{Unit: 9001, Name: "Medic\x03\x02A\x03"})
			s.Command(lmr.Poll{Unit: 4332199})
			s.Command(lmr.Poll{Unit: 1001001})
			s.Command(lmr.Poll{Unit: 2})
			s.radio.Expect("\x02" + text + "EMERGENCY Medic??A?\x03")
			s.radio.Expect("\x02R31001001\x03")
			s.radio.Expect("\x02gR3U00002\x03")
			if others := slices.DeleteFunc(
				s.radio.Commands(),
				func(body string) bool { return body == "C" },
			); len(
				others,
			) > 3 {
				t.Errorf("the radio got %q", others)
			}
		})
	}
}

func TestSpeechKeysAndUnkeys(t *testing.T) {
	s, speech := newSite(t, "key_delay: 100ms"), donortest.Vowel(10)
	s.Command(lmr.Transmit{ID: 1, Unit: 9001, Voice: donortest.Speech(speech)})
	if got := s.audio.NextTurn(); !slices.Equal(got, append(donortest.Silence(5), speech...)) {
		t.Errorf("%d samples went out, which are not the key delay and the speech", len(got))
	}
	if outcome := s.AwaitOutcome(1); outcome != lmr.Sent {
		t.Errorf("outcome %s", outcome)
	}
	testenv.Eventually(t, "idle, key and unkey", func() bool {
		return slices.Equal(slices.Compact(s.radio.Commands()), []string{"C", "A", "C"})
	})
}

func TestRadioLeftKeyedByAPulledPlug(t *testing.T) {
	s := newSite(t, "")
	pullWhileKeyed := func(id lmr.TransmitID) {
		s.Command(lmr.Transmit{ID: id, Voice: donortest.Speech(donortest.Vowel(3000))})
		s.radio.AwaitKeyed(true)
		s.radio.Unplug()
		if outcome := s.AwaitOutcome(id); outcome != lmr.LinkDown || !s.radio.Keyed() {
			t.Fatalf("outcome %s, keyed=%t", outcome, s.radio.Keyed())
		}
		s.audio.AwaitKeyed(false)
	}
	pullWhileKeyed(1)
	s.radio.Plug()
	s.radio.AwaitKeyed(false)
	s.AwaitLink(true)
	s.radio.Sentence("PKLID,00,100,1001,99,00,")
	p25test.AwaitEvents[lmr.Alarm](s.Host, 1)
	if count := s.Counted(lmr.Reconnect); count != 1 {
		t.Errorf("%d reconnections were counted", count)
	}

	pullWhileKeyed(2)
	s.Stop()
	s.radio.Plug()
	if problems := s.Settings.(lmr.Diagnoser).Diagnose(t.Context()); problems != nil {
		t.Errorf("Diagnose found %v", problems)
	}
	if err := s.Settings.(lmr.Unkeyer).Unkey(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.radio.AwaitKeyed(false)
}

func TestBadSettings(t *testing.T) {
	const wired = "port: /dev/ttyUSB0, audio: {alsa: default}, "
	donortest.Refuses(t, Protocol, map[string]string{
		"audio: {alsa: default}":                                  "no port is named",
		wired + "system: p25":                                     "use fleetsync or nxdn",
		wired + "text_to: 3001":                                   "not a unit of fleetsync",
		wired + "ptt_inverted: true":                              "no polarity",
		wired + "emergency_statuses: [256]":                       "not a status",
		wired + "emergency_statuses: [20], cancel_statuses: [20]": "also raises",
	})
}
