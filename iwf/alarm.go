package iwf

import (
	"cmp"
	"maps"
	"time"

	"crosspatch/lmr"
)

// alarm handles each copy of a radio's alarm or cancel.
func (ch *channel) alarm(alarm lmr.Alarm) {
	c := ch.core
	if sent, ok := ch.announced[alarm.Unit]; ok && c.now.Sub(sent) < namedEchoLife {
		return
	}
	radio := ch.radio(alarm.Unit)
	c.sightings.heard(radio, c.now)
	if alarm.Cancel {
		c.radioCancels(radio)
	} else if g := ch.groupFor(alarm.Talkgroup); g != nil && alarm.Call {
		c.sightings.heard(radio, c.now).group = g.name
		ch.signal(g, radio, lmr.Talk{Emergency: true}, false)
	} else if !ch.raiseAlert(radio, alarm.Talkgroup, cmp.Or(alarm.Reason, "alarm")) {
		return // unacknowledged, so that the radio does not tell its user that help is on the way
	}
	if ch.Acknowledge {
		c.emit(ToRadio{Channel: ch.name, Command: lmr.Acknowledge{Alarm: alarm}, AfterSave: true})
	}
}

// raiseAlert raises a radio's alert on the best group for it, and reports whether it stands.
func (ch *channel) raiseAlert(radio user, talkgroup lmr.Talkgroup, reason string) bool {
	g := ch.groupForEmergency(radio, talkgroup)
	if g == nil {
		if ch.core.sightings.newlyRefused(radio, ch.core.now) {
			ch.core.emit(about(AlertRefused, radio).with("no group carries its talkgroup"))
		}
		return false
	}
	ch.core.sightings.heard(radio, ch.core.now).group = g.name
	g.touch()
	return g.role.radioAlarms(radio, reason)
}

// refuseAlert tells the operator, once for all the repeats of an alarm that is never acknowledged.
func (g *group) refuseAlert(radio user, why string) {
	if g.core.sightings.newlyRefused(radio, g.core.now) {
		g.note(about(AlertRefused, radio).with(why))
	}
}

// radioCancels withdraws all that a radio has raised, in every group.
func (c *Core) radioCancels(radio user) {
	for _, g := range inOrder(c.troubled) {
		g.role.radioCancels(radio)
		g.touch()
	}
	if call := c.privateCalls[radio.id]; call != nil {
		call.radioChanges(false)
	}
}

// emergencyStateSet reports whether a radio user's MES is set: any call of theirs is then an emergency call.
func (c *Core) emergencyStateSet(radio user) bool {
	for _, g := range c.troubled {
		if g.role.raisedBy(radio.id) {
			return true
		}
	}
	return false
}

// poll asks a radio that has just raised an alert where it is.
func (c *Core) poll(radio user) {
	if ch := c.channels[radio.channel]; ch != nil && ch.Location {
		ch.command(lmr.Poll{Unit: radio.unit})
	}
}

// announce tells a group's radios of an alert that was raised or cancelled somewhere else.
func (v *conversation) announce(who user, cancel bool) {
	now := v.core.now
	for _, o := range v.outlets {
		ch := o.path.channel
		if !ch.Announce || ch.name == who.channel {
			continue
		}
		maps.DeleteFunc(ch.announced, func(_ lmr.Unit, sent time.Time) bool { return now.Sub(sent) >= namedEchoLife })
		if !cancel {
			ch.announced[who.unit] = now
		}
		ch.command(lmr.Announce{Unit: who.unit, Talkgroup: o.talkgroup, Cancel: cancel, Name: who.label()})
	}
}
