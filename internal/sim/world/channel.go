package world

import (
	"slices"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// channel models a driver and the radio system behind it. It has no transmit watchdog: the core must need none.
type channel struct {
	*world
	lmr.Capabilities
	gateway *gateway
	name    string
	// echoes is a repeater that sends our own transmissions back.
	echoes    bool
	up        bool
	downUntil time.Duration

	keyed     []*transmission
	receiving []*reception
	// carried counts the transmissions that went out whole.
	carried int
}

type transmission struct {
	lmr.Transmit
	echo *reception
}

type reception struct {
	lmr.Talk
	spurt *spurt
}

func (ch *channel) report(event lmr.Event) {
	ch.gateway.step(iwf.FromRadio{Channel: ch.name, Event: event})
}

func (ch *channel) connect() {
	if !ch.up && ch.gateway.core != nil && ch.now >= ch.downUntil {
		ch.up = true
		ch.report(lmr.Link{Up: true})
	}
}

func (ch *channel) disconnect() { ch.up, ch.keyed, ch.receiving = false, nil, nil }

// replaceDriver is a reload that has changed the channel's settings.
func (ch *channel) replaceDriver() {
	for _, r := range ch.receiving {
		r.spurt.end(ch.now)
	}
	ch.disconnect()
	ch.gateway.step(iwf.DriverStopped{Channel: ch.name})
	ch.after(ch.between(0, time.Second), ch.connect)
}

func (ch *channel) loseLink(length time.Duration) {
	ch.downUntil = ch.now + length
	ch.after(length, ch.connect)
	if !ch.up {
		return
	}
	ch.tally["radio links lost"]++
	ch.up = false
	ch.report(lmr.Link{Reason: "lost"})
	for _, r := range ch.receiving {
		ch.endReception(r)
	}
	for _, t := range ch.keyed {
		ch.unkey(t, lmr.LinkDown)
	}
}

func (ch *channel) command(effect iwf.ToRadio) {
	later := ch.gateway.agent.later
	switch command := effect.Command.(type) {
	case lmr.Transmit:
		ch.transmit(command, ch.gateway.bridge.listen(effect.Spurt, true))
	case lmr.Stop:
		for _, t := range ch.keyed {
			if t.ID == command.ID {
				later(ch.between(0, 340*time.Millisecond), func() { ch.unkey(t, lmr.Stopped) })
			}
		}
	case lmr.Floor:
		for _, r := range ch.receiving {
			if r.Spurt == command.Spurt && command.Decision == lmr.Deny {
				later(20*time.Millisecond, func() { ch.endReception(r) })
			}
		}
	case lmr.Acknowledge:
		if r := ch.radioOn(command.Alarm.Unit); r != nil && ch.passes() {
			r.acknowledged(command.Alarm)
		}
	case lmr.Private:
		for _, t := range ch.keyed {
			if command.Step == lmr.End && t.Target == command.Radio {
				later(0, func() { ch.unkey(t, lmr.Stopped) })
			}
		}
		if r := ch.radioOn(command.Radio); r != nil && ch.up {
			r.hearPrivate(command)
		}
	case lmr.Poll:
		if r := ch.radioOn(command.Unit); r != nil && ch.chance(0.5) {
			later(time.Second, r.move)
		}
	}
}

func (ch *channel) radioOn(unit lmr.Unit) *radio {
	for _, r := range ch.radios {
		if r.channel == ch && r.unit == unit {
			return r
		}
	}
	return nil
}

// passes reports whether a burst of signalling gets through the air.
func (ch *channel) passes() bool { return ch.up && (!ch.storming || !ch.chance(ch.plan.Loss)) }

func (ch *channel) transmit(command lmr.Transmit, speech *playback) {
	for _, other := range ch.keyed {
		if !ch.Trunked || other.Talkgroup == command.Talkgroup && other.Target == command.Target {
			ch.fail(Sound, "channel %s is told to transmit twice at once", ch.name)
		}
	}
	ch.tally["transmissions"]++
	t, later := &transmission{Transmit: command}, ch.gateway.agent.later
	ch.keyed = append(ch.keyed, t)
	var pace func()
	pace = func() {
		switch {
		case !slices.Contains(ch.keyed, t):
		case speech.drained(ch.now):
			ch.carried++
			ch.unkey(t, lmr.Sent)
		default:
			later(2*activityInterval, pace)
		}
	}
	later(50*time.Millisecond, func() {
		switch {
		case !slices.Contains(ch.keyed, t):
		case !ch.up:
			ch.unkey(t, lmr.LinkDown)
		case ch.Revoke && ch.storming && ch.chance(0.1):
			ch.unkey(t, lmr.Refused)
		case ch.Revoke:
			ch.report(lmr.Transmitting{ID: t.ID})
		case ch.echoes:
			t.echo = ch.receive(lmr.Talk{
				Unit: pick(ch.world, 0, t.Unit), Talkgroup: t.Talkgroup, Target: t.Target, Emergency: t.Emergency,
			})
		}
		pace()
	})
}

func (ch *channel) unkey(t *transmission, outcome lmr.Outcome) {
	if !slices.Contains(ch.keyed, t) {
		return
	}
	ch.keyed = without(ch.keyed, t)
	if t.echo != nil {
		ch.after(ch.between(0, 300*time.Millisecond), func() { ch.endReception(t.echo) })
	}
	ch.report(lmr.TransmitEnd{ID: t.ID, Outcome: outcome})
}

func (ch *channel) receive(talk lmr.Talk) *reception {
	talk.Spurt = voice.SpurtID(ch.next())
	r := &reception{Talk: talk, spurt: ch.gateway.bridge.newSpurt(talk.Spurt)}
	ch.receiving = append(ch.receiving, r)
	ch.report(talk)
	return r
}

func (ch *channel) endReception(r *reception) {
	if slices.Contains(ch.receiving, r) {
		ch.receiving = without(ch.receiving, r)
		r.spurt.end(ch.now)
		ch.report(lmr.TalkEnd{Spurt: r.Spurt})
	}
}

// without copies, because callers remove items while ranging over the list.
func without[T comparable](items []T, unwanted T) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return item == unwanted })
}
