package tetra

import (
	"context"
	"errors"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// unkeyLimit is how long the keyer waits for the terminal's confirmation, before it asks again.
const unkeyLimit = 1500 * time.Millisecond

// transmission is a Transmit in the keyer's hands.
type transmission struct {
	turn    *turn
	ctx     context.Context
	cancel  context.CancelCauseFunc
	granted chan struct{}
}

// cutShort carries an outcome through the keyer.
type cutShort lmr.Outcome

func (c cutShort) Error() string { return "the transmission ended: " + string(c) }

// transmit is called with mu held.
func (d *driver) transmit(ctx context.Context, command lmr.Transmit) {
	report := func(outcome lmr.Outcome) { d.channel.Host.Report(lmr.TransmitEnd{ID: command.ID, Outcome: outcome}) }
	if down := d.machine.trouble() != ""; down || d.current != nil {
		command.Voice.Close()
		if down {
			report(lmr.LinkDown)
		} else {
			report(lmr.Refused)
		}
		return
	}
	t := &transmission{granted: make(chan struct{})}
	t.ctx, t.cancel = context.WithCancelCause(ctx)
	t.turn = &turn{
		id: command.ID, group: command.Talkgroup, target: command.Target,
		emergency: command.Emergency, preempt: command.Preempt,
		granted: func() { close(t.granted) },
		ended:   func(outcome lmr.Outcome) { t.cancel(cutShort(outcome)) },
	}
	d.current = t
	d.speaking.Go(func() {
		defer hw.UnkeyOnPanic()
		defer t.cancel(nil)
		send := func(frame *voice.Frame) error { return d.audio.Send(&frame.PCM) }
		err := d.keyer.Transmit(t.ctx, command.Voice, send)
		d.step(func() {
			d.current = nil
			report(outcomeOf(err))
		})
	})
}

func outcomeOf(err error) lmr.Outcome {
	var cut cutShort
	switch {
	case err == nil:
		return lmr.Sent
	case errors.As(err, &cut):
		return lmr.Outcome(cut)
	case errors.Is(err, hw.ErrTimeout):
		return lmr.TimedOut
	case errors.Is(err, context.Canceled), errors.Is(err, hw.ErrInterrupted), errors.Is(err, hw.ErrNotOwner):
		return lmr.Stopped
	}
	return lmr.LinkDown
}

func (d *driver) setKeyed(keyed bool) error {
	if keyed {
		return d.key()
	}
	audioErr := d.audio.End()
	return errors.Join(d.unkey(), audioErr)
}

// key returns once the network has granted the floor. Until then the speech is held.
func (d *driver) key() error {
	var t *transmission
	d.step(func() {
		if d.current != nil && d.current.ctx.Err() == nil {
			t = d.current
			d.machine.key(t.turn)
		}
	})
	if t == nil {
		return cutShort(lmr.Stopped)
	}
	select {
	case <-t.granted:
	case <-t.ctx.Done():
	}
	select {
	case <-time.After(d.leadIn):
	case <-t.ctx.Done():
	}
	return context.Cause(t.ctx)
}

// unkey returns once the terminal has confirmed that it is not transmitting. The machine goes on asking regardless.
func (d *driver) unkey() error {
	var confirmed chan struct{}
	d.step(func() {
		m := d.machine
		m.endTurn(lmr.Stopped)
		if m.portDown != "" || m.session.missed >= maxMissed {
			return
		}
		if d.unkeyed == nil {
			d.unkeyed = make(chan struct{})
		}
		confirmed = d.unkeyed
	})
	if confirmed == nil {
		return hw.ErrDown
	}
	select {
	case <-confirmed:
		return nil
	case <-time.After(unkeyLimit):
		return errSilent
	}
}
