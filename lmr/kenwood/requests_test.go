package kenwood

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
)

type scriptedRadio struct {
	unplugged, receiving atomic.Bool
	onWrite              func()

	mu      sync.Mutex
	written []string
}

func (r *scriptedRadio) Receiving() bool    { return r.receiving.Load() }
func (r *scriptedRadio) Transmitting() bool { return false }

func (r *scriptedRadio) Write(data []byte) bool {
	if r.unplugged.Load() {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.written = append(r.written, string(data)); r.onWrite != nil {
		r.onWrite()
	}
	return true
}

func (r *scriptedRadio) expectAfter(t *testing.T, wait time.Duration, bodies ...string) {
	t.Helper()
	time.Sleep(wait)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.EqualFunc(r.written, bodies, func(got, want string) bool { return got == string(frame(want)) }) {
		t.Errorf("the radio got %q, want %q", r.written, bodies)
	}
	r.written = nil
}

func newTestRequests(t *testing.T, radio requestRadio, numbered bool) *requests {
	return newRequests(radio, lmr.Channel{Host: p25test.NewHost(t), Log: slog.New(slog.DiscardHandler)}, numbered)
}

func TestRequestsAreOrderedAndRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		radio := &scriptedRadio{}
		r := newTestRequests(t, radio, false)
		var refuse atomic.Bool
		radio.onWrite = func() { r.answer(!refuse.Load()) }
		poll, alert, cancel := request{body: "poll"}, request{"alert", true}, request{"cancel", true}
		for _, next := range []request{poll, poll, alert, cancel, alert} {
			r.add(next)
		}
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go r.run(ctx)
		radio.expectAfter(t, time.Second, "alert", "cancel", "alert", "poll")

		radio.receiving.Store(true)
		r.add(poll)
		radio.expectAfter(t, 5*time.Second)
		radio.expectAfter(t, 6*time.Second, "poll")
		radio.receiving.Store(false)

		radio.unplugged.Store(true)
		r.add(alert)
		radio.expectAfter(t, time.Hour)
		radio.unplugged.Store(false)
		radio.expectAfter(t, time.Minute, "alert")

		refuse.Store(true)
		r.add(alert)
		r.add(poll)
		radio.expectAfter(t, time.Minute, "alert", "alert", "alert", "poll")

		r.channel.Host.(*p25test.Host).Disown()
		r.add(alert)
		radio.expectAfter(t, time.Minute)
	})
}

func TestPollsNeverCrowdOutAText(t *testing.T) {
	r := newTestRequests(t, &scriptedRadio{}, false)
	for i := range 3 * maxRequests {
		r.add(request{body: fmt.Sprint(i), vital: i == maxRequests+5})
	}
	if first, _ := r.take(); !first.vital || len(r.queue) != maxRequests-1 {
		t.Errorf("the first is %+v, with %d behind it", first, len(r.queue))
	}
}
