package donor

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	maxBursts = 64
	// Courtesy is the longest that signalling waits for a talker to finish.
	Courtesy = 10 * time.Second
	// faultPause is the time between attempts at a burst or the idle level.
	faultPause = time.Second
)

// Burst is signalling sent as audio.
type Burst struct {
	// Name tells bursts apart: a second of the same name is not queued behind the first.
	Name string
	PCM  []int16
	// Vital bursts wait out an outage, and displace others from a full queue. The rest belong to one transmission.
	Vital bool
	// Sending is called as the burst begins.
	Sending func()

	queued time.Time
}

// transmitter does all keying from one goroutine: the idle level for a new device, speech, and bursts.
type transmitter struct {
	radio *Radio
	keyer *hw.Keyer
	wake  chan struct{}
	keyed atomic.Bool

	mu     sync.Mutex
	link   link
	bursts []Burst
	// turn is the Transmit that is waiting or, with onAir, under way.
	turn    *lmr.Transmit
	onAir   bool
	abort   context.CancelCauseFunc
	stopped bool
}

func newTransmitter(radio *Radio) *transmitter {
	return &transmitter{radio: radio, wake: make(chan struct{}, 1), link: link{down: map[string]string{}}}
}

func (t *transmitter) expect(device string) { t.link.down[device] = "" }

// update changes the state and has the goroutine look at it.
func (t *transmitter) update(change func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change()
	select {
	case t.wake <- struct{}{}:
	default:
	}
}

func (t *transmitter) deviceChanged(device string, up bool, reason string) {
	t.update(func() {
		if up {
			delete(t.link.down, device)
			t.link.arrivals++
			return
		}
		t.link.down[device] = reason
		if t.abort != nil {
			t.abort(hw.ErrDown)
		}
		t.reportLink()
	})
}

func (t *transmitter) reportLink() {
	if event, changed := t.link.change(); changed {
		t.radio.channel.Host.Report(event)
	}
}

func (t *transmitter) command(command lmr.Command) {
	t.update(func() {
		switch c := command.(type) {
		case lmr.Transmit:
			switch {
			case t.stopped || !t.link.up():
				t.end(&c, lmr.LinkDown)
			case t.turn != nil:
				t.end(&c, lmr.Refused)
			default:
				t.turn = &c
				t.queueOpening()
			}
		case lmr.Amend:
			if t.turn != nil && t.turn.ID == c.ID {
				news := c.Unit != t.turn.Unit || c.Emergency && !t.turn.Emergency
				if t.turn.Unit, t.turn.Emergency = c.Unit, c.Emergency; news {
					t.queueOpening()
				}
			}
		case lmr.Stop:
			switch {
			case t.turn == nil || t.turn.ID != c.ID:
			case t.onAir:
				t.abort(context.Canceled)
			default:
				t.endTurn(lmr.Stopped)
			}
		}
	})
}

func (t *transmitter) queueOpening() {
	if opening := t.radio.protocol.Opening; opening != nil {
		for _, burst := range opening(t.turn.Unit, t.turn.Emergency) {
			t.queue(burst)
		}
	}
}

func (t *transmitter) end(turn *lmr.Transmit, outcome lmr.Outcome) {
	turn.Voice.Close()
	t.radio.channel.Host.Report(lmr.TransmitEnd{ID: turn.ID, Outcome: outcome})
}

func (t *transmitter) endTurn(outcome lmr.Outcome) {
	t.bursts = slices.DeleteFunc(t.bursts, func(b Burst) bool { return !b.Vital })
	t.end(t.turn, outcome)
	t.turn, t.onAir = nil, false
}

func (t *transmitter) signal(burst Burst) { t.update(func() { t.queue(burst) }) }

func (t *transmitter) queue(burst Burst) {
	if i := t.find(burst.Name); i >= 0 {
		t.bursts[i].Vital = t.bursts[i].Vital || burst.Vital
		return
	}
	if len(t.bursts) == maxBursts {
		t.radio.channel.Host.Count(lmr.DroppedWrite)
		spare := slices.IndexFunc(t.bursts, func(b Burst) bool { return !b.Vital })
		if spare < 0 {
			return
		}
		t.bursts = slices.Delete(t.bursts, spare, spare+1)
	}
	burst.queued = time.Now()
	t.bursts = append(t.bursts, burst)
}

func (t *transmitter) find(name string) int {
	return slices.IndexFunc(t.bursts, func(b Burst) bool { return b.Name == name })
}

func (t *transmitter) withdraw(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := t.find(name); i >= 0 {
		t.bursts = slices.Delete(t.bursts, i, i+1)
	}
}

// nextBurst leaves the burst in the queue, so that one cut off by an outage is sent again.
// A transmission without speech takes only vital bursts: the others open a Transmit that is waiting its turn.
func (t *transmitter) nextBurst(onlyVital bool) (Burst, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := slices.IndexFunc(t.bursts, func(b Burst) bool { return b.Vital || !onlyVital }); i >= 0 {
		return t.bursts[i], true
	}
	return Burst{}, false
}

func (t *transmitter) run(ctx context.Context) {
	channel := t.radio.channel
	t.keyer = hw.NewKeyer(t.set, hw.KeyerOptions{
		Limit: channel.TransmitLimit, MayKey: channel.Host.MayKey, Log: channel.Log,
		OnTimeout: func() { channel.Host.Count(lmr.TransmitTimeout) },
	})
	defer t.keyer.Close()
	for ctx.Err() == nil {
		var again <-chan time.Time
		if pause := t.step(ctx); pause > 0 {
			again = time.After(pause)
		}
		select {
		case <-ctx.Done():
		case <-t.wake:
		case <-again:
		}
	}
	t.update(func() {
		if t.stopped = true; t.turn != nil {
			t.endTurn(lmr.Stopped)
		}
	})
}

// step does what is due, and returns how soon to look again if nothing else happens. Zero is never.
func (t *transmitter) step(ctx context.Context) time.Duration {
	idleErr := t.writeIdle()
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	receiving := t.radio.Receiving()

	t.mu.Lock()
	if t.turn != nil && !t.link.up() {
		t.endTurn(lmr.LinkDown)
	}
	turn, usable, waiting := t.turn, t.link.up(), len(t.bursts) > 0
	burstDue := waiting && (!receiving || time.Since(t.bursts[0].queued) > Courtesy)
	t.abort, t.onAir = abort, turn != nil
	t.mu.Unlock()

	switch {
	case idleErr != nil:
		return faultPause
	case turn != nil:
		outcome := outcomeOf(t.transmit(ctx, turn.Voice))
		t.update(func() { t.endTurn(outcome) })
	case !usable || !waiting:
	case !burstDue:
		return voice.FrameTime
	case t.transmitBursts(ctx) != nil:
		return faultPause
	}
	return 0
}

// transmitBursts gives up a burst that does not fit in the time limit, which would otherwise key the radio for ever.
func (t *transmitter) transmitBursts(ctx context.Context) error {
	first, _ := t.nextBurst(true)
	err := t.transmit(ctx, nil)
	if next, ok := t.nextBurst(true); ok && next.Name == first.Name && errors.Is(err, hw.ErrTimeout) {
		t.radio.channel.Log.Error("transmit_timeout is too short for key_delay and a burst", "burst", first.Name)
		t.radio.channel.Host.Count(lmr.DroppedWrite)
		t.withdraw(first.Name)
	}
	return err
}

// writeIdle follows the arrival of any device, whose radio may have been left keyed by a crash or a pulled plug.
func (t *transmitter) writeIdle() error {
	t.mu.Lock()
	arrivals, owed := t.link.arrivals, t.link.idled != t.link.arrivals
	_, pttMissing := t.link.down[t.pttDevice()]
	t.mu.Unlock()
	if !owed || pttMissing {
		return nil
	}
	err := t.keyer.Idle()
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil {
		t.link.idled, t.link.idleFault = arrivals, ""
	} else {
		t.link.idleFault = "cannot set PTT idle: " + err.Error()
	}
	t.reportLink()
	return err
}

func (t *transmitter) pttDevice() string {
	switch ptt := t.radio.settings.PTT; {
	case ptt.OnCM108():
		return "cm108"
	case ptt.Output() || ptt == Serial:
		return "port"
	}
	return "audio"
}

func (t *transmitter) transmit(ctx context.Context, speech voice.Reader) error {
	audio := t.radio.audio
	content := &programme{transmitter: t, speech: speech, lead: frames(t.radio.settings.KeyDelay)}
	err := t.keyer.Transmit(ctx, content, func(frame *voice.Frame) error { return audio.Send(&frame.PCM) })
	if err != nil && outcomeOf(err) == lmr.LinkDown && !errors.Is(err, hw.ErrDown) {
		t.radio.channel.Log.Warn("transmission failed", "error", err)
	}
	return err
}

func (t *transmitter) set(keyed bool) error {
	r := t.radio
	if keyed {
		t.setKeyed(true)
		return r.setPTT(r.settings.pttPin(), r.protocol.KeyCommands, true)
	}
	// The radio is released first: nothing may stand between an unkey and the PTT line.
	err := errors.Join(r.setPTT(r.settings.pttPin(), r.protocol.KeyCommands, false), r.audio.End())
	t.setKeyed(false)
	return err
}

func (t *transmitter) setKeyed(keyed bool) {
	if t.keyed.Swap(keyed) != keyed {
		t.radio.receive(func(rx *receiver) {
			if !t.radio.settings.Duplex {
				t.radio.flush()
			}
			rx.setTransmitting(keyed)
		})
	}
}

func outcomeOf(err error) lmr.Outcome {
	switch {
	case err == nil:
		return lmr.Sent
	case errors.Is(err, hw.ErrTimeout):
		return lmr.TimedOut
	case errors.Is(err, context.Canceled), errors.Is(err, hw.ErrInterrupted), errors.Is(err, hw.ErrNotOwner):
		return lmr.Stopped
	}
	return lmr.LinkDown
}
