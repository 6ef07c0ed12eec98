package issi

import (
	"context"
	"errors"
	"slices"
	"time"

	"crosspatch/hw"
	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	// setupWait is how long a transmission waits for its first leg, and stragglerWait how long then for the others.
	setupWait     = 5 * time.Second
	stragglerWait = 500 * time.Millisecond
)

// transmission is a Transmit, from the set-up of its call to the last end packet.
type transmission struct {
	lmr.Transmit
	call *call
	// setup and stragglers bound the wait for legs.
	setup, stragglers *sipua.Timer
	// cancel is set once the keyer runs.
	cancel context.CancelFunc
}

func (d *driver) transmit(command lmr.Transmit) {
	tx := &transmission{Transmit: command}
	g := d.groups[command.Talkgroup]
	if p := d.privates[pair{command.Target, command.Unit}]; p != nil {
		tx.call, g = p.leg.call, nil
	} else if g != nil && command.Target == 0 {
		tx.call = g.call
	}
	switch {
	case d.stopping || !d.Host.MayKey():
		d.finish(tx, lmr.Stopped)
		return
	case tx.call == nil || tx.call.tx != nil:
		d.finish(tx, lmr.Refused)
		return
	}
	c := tx.call
	c.tx, d.transmissions[tx.ID] = tx, tx
	tx.setup = d.ua.After(setupWait, func() { d.abort(tx, lmr.LinkDown) })
	if g != nil {
		d.spreadEmergency(c, command.Emergency || g.emergency)
		d.inviteMembers(g)
		asked := false
		for _, p := range d.peers {
			asked = !p.down && d.query(g, p) || asked
		}
		if len(c.legs) == 0 && !asked {
			d.abort(tx, lmr.LinkDown)
		}
	}
	d.advance(c)
}

// advance keys a waiting transmission once its legs are ready. The speech is held until then.
func (d *driver) advance(c *call) {
	tx := c.tx
	if tx == nil || tx.cancel != nil || !slices.ContainsFunc(c.legs, func(l *leg) bool { return l.link.Connected() }) {
		return
	}
	if !slices.ContainsFunc(c.legs, func(l *leg) bool { return !l.answered && !l.peer.down }) {
		d.key(tx)
	} else if tx.stragglers == nil {
		tx.stragglers = d.ua.After(stragglerWait, func() { d.key(tx) })
	}
}

func (d *driver) key(tx *transmission) {
	tx.setup.Stop()
	tx.stragglers.Stop()
	var ctx context.Context
	ctx, tx.cancel = context.WithCancel(context.Background())
	speech := tx.Voice
	d.keyers.Go(func() {
		defer hw.UnkeyOnPanic()
		keyer := hw.NewKeyer(func(keyed bool) error { return d.setKeyed(ctx, tx, keyed) }, hw.KeyerOptions{
			Limit: d.TransmitLimit, MayKey: d.Host.MayKey, Log: d.Log,
			OnTimeout: func() { d.Host.Count(lmr.TransmitTimeout) },
		})
		err := keyer.Transmit(ctx, speech, func(frame *voice.Frame) error {
			imbe, lost := frame.IMBE, frame.Lost
			d.ua.Do(func() {
				if tx.call.tx == tx {
					tx.call.floor.Speak(imbe, lost)
				}
			})
			return nil
		})
		keyer.Close()
		d.onLoop(func() { d.abort(tx, outcomeOf(err)) })
	})
}

// setKeyed is the keyer's switch. Keying waits for the floor.
func (d *driver) setKeyed(ctx context.Context, tx *transmission, keyed bool) error {
	granted := make(chan struct{})
	d.onLoop(func() {
		switch floor := tx.call.floor; {
		case tx.call.tx != tx:
		case keyed:
			floor.Key(tx.Transmit, func() {
				d.Host.Report(lmr.Transmitting{ID: tx.ID})
				close(granted)
			}, func(outcome lmr.Outcome) { d.abort(tx, outcome) })
		default:
			floor.Unkey()
		}
	})
	if !keyed {
		return nil
	}
	select {
	case <-granted:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func outcomeOf(err error) lmr.Outcome {
	switch {
	case err == nil:
		return lmr.Sent
	case errors.Is(err, hw.ErrTimeout):
		return lmr.TimedOut
	}
	return lmr.Stopped
}

// abort ends a transmission now, unless it has ended. Its keyer winds down behind it, and can send nothing more.
func (d *driver) abort(tx *transmission, outcome lmr.Outcome) {
	c := tx.call
	if c.tx != tx {
		return
	}
	c.tx = nil
	delete(d.transmissions, tx.ID)
	tx.setup.Stop()
	tx.stragglers.Stop()
	if tx.cancel != nil {
		tx.cancel()
	}
	c.floor.Unkey()
	d.startHang(c)
	d.finish(tx, outcome)
}

func (d *driver) finish(tx *transmission, outcome lmr.Outcome) {
	tx.Voice.Close()
	d.Host.Report(lmr.TransmitEnd{ID: tx.ID, Outcome: outcome})
}

func (d *driver) amend(command lmr.Amend) {
	tx := d.transmissions[command.ID]
	if tx == nil {
		return
	}
	tx.Unit, tx.Emergency = command.Unit, command.Emergency
	tx.call.floor.Amend(command.Unit, command.Emergency)
	d.spreadEmergency(tx.call, command.Emergency)
}
