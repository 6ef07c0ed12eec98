package hw

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"crosspatch/lmr"
)

const (
	firstReopenDelay = 100 * time.Millisecond
	lastReopenDelay  = time.Second
	// steadyAfter is how long a session must last for its loss to be met with the shortest delay again.
	steadyAfter = 5 * time.Second
)

// Observer is told how a device fares. Any field may be nil, and no function may block.
type Observer struct {
	Log   *slog.Logger
	Count func(lmr.Counter)
	// OnState is called when the device comes up, and once at the start of each outage, with its reason.
	OnState func(up bool, reason string)
}

func (o Observer) withDefaults() Observer {
	o.Log = orDiscard(o.Log)
	if o.Count == nil {
		o.Count = func(lmr.Counter) {}
	}
	if o.OnState == nil {
		o.OnState = func(bool, string) {}
	}
	return o
}

// keepOpen repeats session until ctx ends. A session calls up once its device works, and returns why it ended.
func (o Observer) keepOpen(ctx context.Context, device string, recovered lmr.Counter, session func(up func()) error) {
	// A loose plug makes outages without end, so even one line for each needs a limit.
	logBudget := rate.NewLimiter(rate.Every(10*time.Second), 10)
	down, logged := false, false
	delay := firstReopenDelay
	for {
		began := time.Now()
		err := session(func() {
			o.OnState(true, "")
			if down {
				o.Count(recovered)
			}
			if logged {
				o.Log.Info("device is back", "device", device)
			}
			down, logged = false, false
		})
		if ctx.Err() != nil {
			return
		}
		if !down {
			down, logged = true, logBudget.Allow()
			o.OnState(false, err.Error())
			if logged {
				o.Log.Warn("device is unavailable; trying until it is back", "device", device, "error", err)
			}
		}
		if time.Since(began) > steadyAfter {
			delay = firstReopenDelay
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay):
		}
		delay = min(2*delay, lastReopenDelay)
	}
}
