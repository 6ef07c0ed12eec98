package conventional

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	keyUpTime = 100 * time.Millisecond
	limit     = 10 * time.Second
)

type fakeStation struct{ air.Log }

func (s *fakeStation) Key(abort <-chan struct{}, _ p25.Header) error {
	s.Log.Key()
	select {
	case <-abort:
	case <-time.After(keyUpTime):
	}
	return nil
}

func (s *fakeStation) Send(frame p25.Voice) error { s.Voice(frame); return nil }
func (s *fakeStation) Unkey() error               { s.Log.Unkey(true); return nil }
func (s *fakeStation) Signal(block p25.TSBK)      { s.Block(block) }

type rig struct {
	*Channel
	t       *testing.T
	host    *p25test.Host
	station *fakeStation
	logged  bytes.Buffer
}

func withRig(t *testing.T, options Options, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, host: p25test.NewHost(t), station: &fakeStation{}}
		options.CallTimeout = DefaultCallTimeout
		log := slog.New(slog.NewTextHandler(&r.logged, nil))
		r.Channel = New(lmr.Channel{Host: r.host, Log: log, TransmitLimit: limit}, r.station, options)
		defer r.Close()
		r.SetLink(lmr.Link{Up: true})
		test(r)
	})
}

func (r *rig) start(id lmr.TransmitID, frames int) *p25test.Speech {
	speech := p25test.NewSpeech(p25test.Frames(p25test.Numbered(1, frames)))
	r.Command(lmr.Transmit{ID: id, Unit: 9001, Talkgroup: 819, Voice: speech})
	return speech
}

// afterFrames lets the transmitter key up and send that many frames.
func afterFrames(count int) {
	time.Sleep(keyUpTime + time.Duration(count)*voice.FrameTime + voice.FrameTime/2)
}

func TestAmendTakesEffectAtTheNextWholeWord(t *testing.T) {
	routine := p25.Call{Options: 0x04, Source: 9001, Group: 819}
	emergency := p25.Call{Options: 0x84, Source: 9002, Group: 819}
	for sent, want := range map[int][]p25.Call{2: {emergency}, 3: {routine, emergency}, 20: {routine, emergency}} {
		withRig(t, Options{}, func(r *rig) {
			r.start(1, 36)
			afterFrames(sent)
			r.Command(lmr.Amend{ID: 1, Unit: 9002, Emergency: true})
			r.Command(lmr.Amend{ID: 2, Unit: 5})
			r.host.AwaitOutcome(1)
			if got := r.station.State().Last().Words; !slices.Equal(got, want) {
				r.t.Errorf("amended after %d frames: %v, want %v", sent, got, want)
			}
		})
	}
}

func TestEveryWayOfEndingUnkeys(t *testing.T) {
	for name, c := range map[string]struct {
		end     func(*rig)
		outcome lmr.Outcome
		frames  int
	}{
		"stop":      {func(r *rig) { r.Command(lmr.Stop{ID: 1}) }, lmr.Stopped, 18},
		"link down": {func(r *rig) { r.SetLink(lmr.Link{Reason: "gone"}) }, lmr.LinkDown, 5},
		"close":     {func(r *rig) { r.Close() }, lmr.Stopped, 5},
		"disowned":  {func(r *rig) { r.host.Disown() }, lmr.Refused, 5},
		"too long":  {func(r *rig) { r.Command(lmr.Stop{ID: 2}) }, lmr.TimedOut, 495},
	} {
		withRig(t, Options{}, func(r *rig) {
			speech := r.start(1, 1000)
			afterFrames(5)
			c.end(r)
			outcome, state := r.host.AwaitOutcome(1), r.station.State()
			<-speech.Closed()
			short := c.frames - len(state.Last().Frames)
			if outcome != c.outcome || state.Keyed || short < 0 || short > 1 {
				r.t.Errorf("%s: %q after %d frames, keyed %t", name, outcome, len(state.Last().Frames), state.Keyed)
			}
			if timeouts := r.host.Counted(lmr.TransmitTimeout); (timeouts == 1) != (outcome == lmr.TimedOut) {
				r.t.Errorf("%s: %d time-outs were counted", name, timeouts)
			}
		})
	}
}

func TestPrivateCallIsNotSentAsAnalogue(t *testing.T) {
	withRig(t, Options{SendAnalogue: func(*[voice.Samples]int16) error { return nil }}, func(r *rig) {
		r.Command(lmr.Transmit{ID: 1, Unit: 9001, Target: 201, Voice: p25test.NewSpeech(nil)})
		if outcome := r.host.AwaitOutcome(1); outcome != lmr.Refused || len(r.station.State().Transmissions) > 0 {
			r.t.Errorf("outcome is %q", outcome)
		}
	})
}

func TestOnlyTheOwnerAcknowledges(t *testing.T) {
	withRig(t, Options{}, func(r *rig) {
		r.Command(lmr.Acknowledge{Alarm: lmr.Alarm{Unit: 1}})
		r.host.Disown()
		r.Command(lmr.Acknowledge{Alarm: lmr.Alarm{Unit: 2}})
		if got := r.station.State().Acknowledged; !slices.Equal(got, []lmr.Unit{1}) {
			r.t.Errorf("acknowledged %v", got)
		}
	})
}

func TestEchoIsOurOwnUnitJustSent(t *testing.T) {
	withRig(t, Options{}, func(r *rig) {
		ours := lmr.Talk{Unit: 9001, Talkgroup: 819}
		r.start(1, 18)
		r.host.AwaitOutcome(1)
		if !r.isEcho(ours) || r.isEcho(lmr.Talk{Unit: 201}) || r.isEcho(lmr.Talk{Unit: 9001, Emergency: true}) {
			r.t.Error("an echo is the unit that was sent, with no emergency that was not")
		}
		if time.Sleep(echoTail); r.isEcho(ours) {
			r.t.Error("the unit is still taken for an echo long after")
		}
	})
}

func TestUnknownFramesAreAllCountedButFewLogged(t *testing.T) {
	withRig(t, Options{}, func(r *rig) {
		for range 100 {
			r.Unknown("record", []byte{0xAB, 0xCD})
		}
		lines := strings.Count(r.logged.String(), "hex=abcd")
		if lines != 5 || r.host.Counted(lmr.UnknownFrame) != 100 {
			r.t.Errorf("%d lines for %d frames", lines, r.host.Counted(lmr.UnknownFrame))
		}
	})
}

func TestAnyCommandsEndEachTransmitOnceAndLeaveTheStationIdle(t *testing.T) {
	for seed := range uint64(200) {
		withRig(t, Options{}, func(r *rig) {
			random := rand.New(rand.NewPCG(seed, 0))
			var speeches []*p25test.Speech
			for range 30 {
				switch id := lmr.TransmitID(len(speeches)); random.IntN(7) {
				case 0, 1:
					speeches = append(speeches, r.start(id+1, random.IntN(40)))
				case 2:
					r.Command(lmr.Stop{ID: id})
				case 3:
					r.Command(lmr.Amend{ID: id, Unit: lmr.Unit(random.IntN(20))})
				case 4:
					r.SetLink(lmr.Link{Up: random.IntN(3) > 0})
				default:
					time.Sleep(time.Duration(random.IntN(500)) * time.Millisecond)
				}
			}
			time.Sleep(2 * time.Second)
			ended := map[lmr.TransmitID]bool{}
			ends := p25test.Events[lmr.TransmitEnd](r.host)
			for _, end := range ends {
				ended[end.ID] = true
				<-speeches[end.ID-1].Closed()
			}
			if len(ends) != len(speeches) || len(ended) != len(speeches) || r.station.State().Keyed {
				r.t.Fatalf("seed %d: %d transmits ended as %v, keyed %t",
					seed, len(speeches), ends, r.station.State().Keyed)
			}
		})
	}
}
