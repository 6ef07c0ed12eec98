package hw

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"crosspatch/internal/sim/cable"
	"crosspatch/internal/testenv"
)

// wire is one input line.
type wire struct {
	mu   sync.Mutex
	high bool
	err  error
}

func (w *wire) Set(Line, bool) error { return errNoLines }

func (w *wire) Get(Line) (bool, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.high, w.err
}

func (w *wire) hold(high bool, err error, d time.Duration) {
	w.mu.Lock()
	w.high, w.err = high, err
	w.mu.Unlock()
	time.Sleep(d)
}

func TestWatchDebounces(t *testing.T) {
	for _, pin := range []Pin{{CTS, false}, {CTS, true}} {
		synctest.Test(t, func(t *testing.T) {
			active, idle := !pin.Inverted, pin.Inverted
			input := &wire{high: idle}
			var seen []bool
			stop := start(t, func(ctx context.Context) {
				pin.Watch(ctx, input, 40*time.Millisecond, func(active bool) { seen = append(seen, active) })
			})
			for range 10 {
				input.hold(active, nil, 31*time.Millisecond)
				input.hold(idle, nil, 7*time.Millisecond)
			}
			// A pulled plug reads as low, which must not pass for an inverted contact.
			input.hold(false, ErrDown, time.Second)
			input.hold(active, nil, 60*time.Millisecond)
			input.hold(idle, nil, 20*time.Millisecond)
			input.hold(active, nil, time.Second)
			input.hold(active, ErrDown, time.Second)
			stop()
			if !slices.Equal(seen, []bool{true, false}) {
				t.Errorf("%+v: changes %v, want one press and its end", pin, seen)
			}
		})
	}
}

func TestCM108(t *testing.T) {
	const high, low = "\x00\x00\x04\x04\x00", "\x00\x00\x00\x04\x00"
	for ptt, want := range map[Pin]string{{"gpio3", false}: low + high + low, {"gpio3", true}: high + low + high} {
		chip, w := cable.NewCM108(t), newWitness(t)
		pins := NewCM108(chip.Path, ptt, w.observer())
		start(t, pins.Run)
		w.next(true)
		if _, err := pins.Get(VolumeDown); err == nil {
			t.Error("an input had a level before any report")
		}
		chip.Send("\x02\x00\x00\x00")
		testenv.Eventually(t, "COR", func() bool {
			cor, _ := pins.Get(VolumeDown)
			tone, _ := pins.Get(VolumeUp)
			return cor && !tone
		})
		if err := pins.Set(ptt.Line, ptt.Level(true)); err != nil {
			t.Fatal(err)
		}
		chip.AwaitLevel(3, !ptt.Inverted)
		chip.Unplug()
		w.next(false)
		chip.Plug()
		chip.Expect(want)
		if got := chip.Received(); got != want {
			t.Errorf("%+v: reports %x, want idle, keyed, and idle after the replug", ptt, got)
		}
	}
}
