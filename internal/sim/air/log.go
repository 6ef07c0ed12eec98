package air

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	// kept bounds the lists of a State. The oldest entries go first.
	kept = 16384
	// keptFrames bounds one transmission, to ten minutes.
	keptFrames = 30000

	alarmCopies = 20
	alarmPeriod = 500 * time.Millisecond
)

// Transmission is what a station was told to send between keying and unkeying.
type Transmission struct {
	// Unit, Talkgroup, Target and Emergency are those of the last link control word.
	Unit      lmr.Unit
	Talkgroup lmr.Talkgroup
	Target    lmr.Unit
	Emergency bool
	// Words has each link control word that differed from the one before.
	Words []p25.Call
	// Frames is all the speech, IMBE or PCM, with any padding.
	Frames []voice.Frame
	// Clipped counts the frames that came before the transmitter was ready. They are not in Frames.
	Clipped int
	// Ended means that the gateway unkeyed. It stays false when the station had to give up by itself.
	Ended bool
}

// State is a snapshot of a station. Its slices are not to be changed.
type State struct {
	Connected bool
	// Connects counts the times that a gateway has connected.
	Connects int
	Keyed    bool
	// Transmissions has the one under way last.
	Transmissions []Transmission
	// Acknowledged has the unit of each alarm acknowledgement.
	Acknowledged []lmr.Unit
}

// Last returns the newest transmission, or a zero one.
func (s State) Last() Transmission {
	if len(s.Transmissions) == 0 {
		return Transmission{}
	}
	return s.Transmissions[len(s.Transmissions)-1]
}

// Log records what a gateway tells a station. Its zero value is ready, and any goroutine may use it.
type Log struct {
	mu      sync.Mutex
	state   State
	word    p25.Codeword
	answers map[lmr.Unit]int // for the units that have raised an alarm
	changed chan struct{}
}

// State returns the present state.
func (l *Log) State() State {
	state, _ := l.watch()
	return state
}

func (l *Log) watch() (State, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.changed == nil {
		l.changed = make(chan struct{})
	}
	state := l.state
	state.Transmissions = slices.Clone(state.Transmissions)
	return state, l.changed
}

// Wait returns the first state for which done is true or, with an error, the last before ctx ended.
func (l *Log) Wait(ctx context.Context, done func(State) bool) (State, error) {
	for {
		state, changed := l.watch()
		if done(state) {
			return state, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return state, fmt.Errorf("waiting on the station (connected %t, keyed %t, %d transmissions): %w",
				state.Connected, state.Keyed, len(state.Transmissions), context.Cause(ctx))
		}
	}
}

func (l *Log) change(apply func(*State)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	apply(&l.state)
	if l.changed != nil {
		close(l.changed)
		l.changed = nil
	}
}

// changeCurrent does nothing unless the station is keyed.
func (l *Log) changeCurrent(apply func(*Transmission)) {
	l.change(func(s *State) {
		if s.Keyed {
			apply(&s.Transmissions[len(s.Transmissions)-1])
		}
	})
}

func appendBounded[T any](list []T, item T, limit int) []T {
	return append(list[max(0, len(list)+1-limit):], item)
}

// SetConnected records that a gateway came or went.
func (l *Log) SetConnected(connected bool) {
	l.change(func(s *State) {
		if s.Connected = connected; connected {
			s.Connects++
		}
	})
}

// Key begins a transmission, and reports false if one is under way.
func (l *Log) Key() (began bool) {
	l.change(func(s *State) {
		if began = !s.Keyed; began {
			s.Keyed, s.Transmissions = true, appendBounded(s.Transmissions, Transmission{}, kept)
		}
	})
	return began
}

// Unkey ends any transmission. told says that the gateway asked for it.
func (l *Log) Unkey(told bool) {
	l.change(func(s *State) {
		if s.Keyed {
			s.Keyed, s.Transmissions[len(s.Transmissions)-1].Ended = false, told
		}
	})
}

// Clip records a frame that came too early to go on the air.
func (l *Log) Clip() { l.changeCurrent(func(t *Transmission) { t.Clipped++ }) }

// Analogue records a frame of PCM.
func (l *Log) Analogue(frame voice.Frame) {
	l.changeCurrent(func(t *Transmission) { t.Frames = appendBounded(t.Frames, frame, keptFrames) })
}

// Voice records a frame and the link control that it completes.
func (l *Log) Voice(v p25.Voice) {
	const firstPiece, lastPiece = 3, 8
	l.changeCurrent(func(t *Transmission) {
		t.Frames = appendBounded(t.Frames, v.Frame(), keptFrames)
		if v.Number >= firstPiece && v.Number <= lastPiece {
			copy(l.word[(v.Number-firstPiece)*len(v.Signalling):], v.Signalling[:])
		}
		if v.Number != lastPiece {
			return
		}
		word, err := p25.DecodeLinkControl(l.word)
		call, ok := word.Call()
		if err == nil && ok && (len(t.Words) == 0 || t.Words[len(t.Words)-1] != call) {
			t.Words = appendBounded(t.Words, call, kept)
			t.Unit, t.Talkgroup, t.Target, t.Emergency = call.Source, call.Group, call.Target, call.Options.Emergency()
		}
	})
}

// Block records a signalling block for the radios.
func (l *Log) Block(block p25.TSBK) {
	if unit, ok := block.Acknowledged(); ok {
		l.change(func(s *State) {
			s.Acknowledged = appendBounded(s.Acknowledged, unit, kept)
			if _, raised := l.answers[unit]; raised {
				l.answers[unit]++
			}
		})
	}
}

// RepeatAlarm calls send as a radio repeats an alarm: until it is acknowledged, and 20 times at most.
func (l *Log) RepeatAlarm(ctx context.Context, unit lmr.Unit, send func() error) error {
	before := l.answered(unit)
	for range alarmCopies {
		if err := send(); err != nil {
			return err
		}
		try, cancel := context.WithTimeout(ctx, alarmPeriod)
		_, err := l.Wait(try, func(State) bool { return l.answered(unit) > before })
		cancel()
		if err == nil || ctx.Err() != nil {
			return err
		}
	}
	return errors.New("the gateway did not acknowledge the alarm")
}

func (l *Log) answered(unit lmr.Unit) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.answers == nil {
		l.answers = map[lmr.Unit]int{}
	}
	count := l.answers[unit]
	l.answers[unit] = count
	return count
}
