package hw

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"crosspatch/media/voice"
)

var errBroken = errors.New("broken")

// rig is a transmitter and its speech, with faults to order.
type rig struct {
	frames   int
	keyDelay time.Duration
	keyErr   error
	// atFrame runs in send, and inRead in Read, with the frame's number.
	atFrame func(int) error
	inRead  func(int)

	mu            sync.Mutex
	keyed         bool
	keyedAt       time.Time
	longest       time.Duration
	keyings, sent int
	read          int
	unkeyFailures int
	speechClosed  atomic.Bool
}

func (r *rig) set(keyed bool) error {
	if keyed {
		time.Sleep(r.keyDelay)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case keyed:
		r.keyed, r.keyedAt = true, time.Now()
		r.keyings++
		return r.keyErr
	case r.unkeyFailures > 0:
		r.unkeyFailures--
		return errBroken
	case r.keyed:
		r.keyed, r.longest = false, max(r.longest, time.Since(r.keyedAt))
	}
	return nil
}

func (r *rig) isKeyed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.keyed
}

func (r *rig) Read(*voice.Frame) error {
	time.Sleep(voice.FrameTime)
	if r.inRead != nil {
		r.inRead(r.read)
	}
	if r.read++; r.read > r.frames {
		return io.EOF
	}
	return nil
}

func (r *rig) Close() { r.speechClosed.Store(true) }

func (r *rig) send(*voice.Frame) error {
	r.mu.Lock()
	r.sent++
	n := r.sent
	r.mu.Unlock()
	if r.atFrame != nil {
		return r.atFrame(n)
	}
	return nil
}

// forever is stuck as far as any limit of the Keyer goes, yet lets the fake clock's goroutines end.
const forever = time.Hour

func TestKeyerAlwaysUnkeys(t *testing.T) {
	const limit = 5 * time.Second
	type scene struct {
		*rig
		keyer    *Keyer
		cancel   func()
		disowned *atomic.Bool
	}
	at10 := func(s scene, action func() error) {
		s.atFrame = func(n int) error {
			if n == 10 {
				return action()
			}
			return nil
		}
	}
	soon := func(action func()) { time.AfterFunc(210*time.Millisecond, action) }
	for name, c := range map[string]struct {
		arrange func(scene)
		want    error
		within  time.Duration
	}{
		"end of speech": {func(s scene) { s.frames = 10 }, nil, 220 * time.Millisecond},
		"cancel":        {func(s scene) { soon(s.cancel) }, context.Canceled, 220 * time.Millisecond},
		"send fails":    {func(s scene) { at10(s, func() error { return errBroken }) }, errBroken, 200 * time.Millisecond},
		"keying fails":  {func(s scene) { s.keyErr = errBroken }, errBroken, 0},
		"time limit":    {func(scene) {}, ErrTimeout, limit + voice.FrameTime},
		"disowned":      {func(s scene) { soon(func() { s.disowned.Store(true) }) }, ErrNotOwner, 260 * time.Millisecond},
		"Idle":          {func(s scene) { soon(func() { _ = s.keyer.Idle() }) }, ErrInterrupted, 220 * time.Millisecond},
		"Close":         {func(s scene) { soon(s.keyer.Close) }, ErrInterrupted, 220 * time.Millisecond},
		"UnkeyAll":      {func(scene) { soon(UnkeyAll) }, ErrInterrupted, 220 * time.Millisecond},
		"send is stuck": {func(s scene) { at10(s, func() error { time.Sleep(forever); return nil }) },
			ErrStalled, 2300 * time.Millisecond},
		"Read is stuck": {func(s scene) { s.inRead = func(int) { time.Sleep(forever) } }, ErrStalled, 2100 * time.Millisecond},
		"keys too late": {func(s scene) { s.keyDelay = forever }, ErrTimeout, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, disowned, timeouts := &rig{frames: 1 << 20}, &atomic.Bool{}, 0
				keyer := NewKeyer(r.set, KeyerOptions{
					Limit: limit, MayKey: func() bool { return !disowned.Load() }, OnTimeout: func() { timeouts++ },
				})
				defer keyer.Close()
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				c.arrange(scene{r, keyer, cancel, disowned})
				if err := keyer.Transmit(ctx, r, r.send); !errors.Is(err, c.want) {
					t.Errorf("Transmit returned %v, want %v", err, c.want)
				}
				if r.isKeyed() || !r.speechClosed.Load() {
					t.Errorf("on return keyed is %t and the speech closed %t", r.isKeyed(), r.speechClosed.Load())
				}
				time.Sleep(2 * forever)
				if r.isKeyed() || r.keyings != 1 || r.longest > c.within {
					t.Errorf(
						"keyed=%t after %d keyings of up to %s, want one within %s",
						r.keyed,
						r.keyings,
						r.longest,
						c.within,
					)
				}
				if (timeouts == 1) != errors.Is(c.want, ErrTimeout) {
					t.Errorf("OnTimeout was called %d times", timeouts)
				}
			})
		})
	}
}

func TestKeyerLimitIsAMinuteByDefault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{frames: 1 << 20}
		keyer := NewKeyer(r.set, KeyerOptions{})
		defer keyer.Close()
		err := keyer.Transmit(t.Context(), r, r.send)
		if !errors.Is(err, ErrTimeout) || r.isKeyed() || r.longest.Round(time.Second) != time.Minute {
			t.Errorf("got %v after %s, keyed=%t; want the default limit of a minute", err, r.longest, r.keyed)
		}
		time.Sleep(forever)
	})
}

func TestKeyerUnkeysWhileTheOwnerIsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{frames: 1 << 20}
		keyer := NewKeyer(r.set, KeyerOptions{MayKey: func() bool {
			if r.isKeyed() {
				time.Sleep(forever)
			}
			return true
		}})
		defer keyer.Close()
		err := keyer.Transmit(t.Context(), r, r.send)
		if !errors.Is(err, ErrStalled) || r.isKeyed() || r.longest.Round(time.Second) != stallLimit {
			t.Errorf("got %v after %s, keyed=%t; want it stopped as a stall", err, r.longest, r.keyed)
		}
		time.Sleep(forever)
	})
}

func TestKeyerRefusesToKey(t *testing.T) {
	r := &rig{frames: 1}
	standby := NewKeyer(r.set, KeyerOptions{MayKey: func() bool { return false }})
	defer standby.Close()
	if err := standby.Transmit(t.Context(), r, r.send); !errors.Is(err, ErrNotOwner) {
		t.Errorf("without ownership: %v", err)
	}
	closed := NewKeyer(r.set, KeyerOptions{})
	closed.Close()
	if err := closed.Transmit(t.Context(), r, r.send); !errors.Is(err, ErrInterrupted) {
		t.Errorf("after Close: %v", err)
	}
	if r.keyings != 0 {
		t.Errorf("keyed %d times", r.keyings)
	}
}

func TestPanicsUnkey(t *testing.T) {
	panicOf := func(work func()) (text string) {
		defer func() { text = fmt.Sprint(recover()) }()
		work()
		return ""
	}
	synctest.Test(t, func(t *testing.T) {
		r := &rig{frames: 1 << 20}
		keyer := NewKeyer(r.set, KeyerOptions{})
		defer keyer.Close()
		text := panicOf(func() { _ = keyer.Transmit(t.Context(), r, func(*voice.Frame) error { panic("in send") }) })
		if !strings.HasPrefix(text, "in send") || r.isKeyed() {
			t.Errorf("after a panic in send keyed is %t and the panic %q", r.isKeyed(), text)
		}

		go func() { _ = keyer.Transmit(t.Context(), r, r.send) }()
		time.Sleep(time.Second)
		wasKeyed := r.isKeyed()
		text = panicOf(func() {
			defer UnkeyOnPanic()
			panic("elsewhere")
		})
		if !wasKeyed || text != "elsewhere" || r.isKeyed() {
			t.Errorf("keyed went from %t to %t with the panic %q", wasKeyed, r.isKeyed(), text)
		}
	})
}

// TestKeyerProperties runs random faults through one Keyer. Whatever happens, the transmitter is never keyed for
// much longer than the limit, ends idle, and a Transmit that reports success has sent everything.
func TestKeyerProperties(t *testing.T) {
	const limit = 3 * time.Second
	for seed := range uint64(300) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			upTo := func(d time.Duration) time.Duration { return time.Duration(random.Int64N(int64(d))) }
			line := &rig{}
			var keyDelay atomic.Int64
			var disowned atomic.Bool
			keyer := NewKeyer(func(keyed bool) error {
				if keyed {
					time.Sleep(time.Duration(keyDelay.Load()))
				}
				return line.set(keyed)
			}, KeyerOptions{Limit: limit, MayKey: func() bool { return !disowned.Load() }})
			defer keyer.Close()
			failures := 0
			for range 8 {
				speech := &rig{frames: random.IntN(200)}
				ctx, cancel := context.WithCancel(t.Context())
				keyDelay.Store(0)
				disowned.Store(false)
				when, frame := upTo(limit), random.IntN(100)
				switch random.IntN(10) {
				case 0:
					time.AfterFunc(when, cancel)
				case 1:
					time.AfterFunc(when, func() { disowned.Store(true) })
				case 2:
					time.AfterFunc(when, func() { _ = keyer.Idle() })
				case 3:
					time.AfterFunc(when, UnkeyAll)
				case 4:
					keyDelay.Store(int64(2 * when))
				case 5:
					speech.atFrame = func(n int) error {
						if n == frame {
							time.Sleep(2 * when)
						}
						return nil
					}
				case 6:
					speech.atFrame = func(int) error { return errBroken }
				case 7:
					line.mu.Lock()
					line.unkeyFailures += 2
					line.mu.Unlock()
					failures += 2
				}
				err := keyer.Transmit(ctx, speech, speech.send)
				cancel()
				if err == nil && (speech.sent != speech.frames || line.isKeyed()) {
					t.Fatalf(
						"seed %d: success with %d of %d frames sent, keyed=%t",
						seed,
						speech.sent,
						speech.frames,
						line.keyed,
					)
				}
				time.Sleep(upTo(time.Second))
			}
			time.Sleep(time.Minute)
			if most := limit + unkeyGrace + time.Duration(failures)*unkeyRetry; line.isKeyed() || line.longest > most {
				t.Fatalf(
					"seed %d: keyed=%t at the end; the longest keying was %s, over %s",
					seed,
					line.keyed,
					line.longest,
					most,
				)
			}
		})
	}
}
