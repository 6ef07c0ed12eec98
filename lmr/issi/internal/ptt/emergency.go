package ptt

import (
	"time"

	"crosspatch/lmr"
)

// The ISSI marks a call as an emergency, not a radio. This file works out whose emergency it is.
const (
	// claimWait is how long a call that became an emergency waits for a talker before it is reported without one.
	claimWait = 2 * time.Second
	// upgradeWait is how long a talker under way waits to see whether the upgrade was for somebody else.
	upgradeWait = 300 * time.Millisecond
	// claimLife is how long after that report the first talker is still taken to be the one in trouble.
	claimLife = 10 * time.Second
	// maxDeclared bounds the memory of who is in emergency. Past it a unit is merely reported anew.
	maxDeclared = 1024

	// AlarmReason is the Reason of an alarm that stands for an emergency call.
	AlarmReason = "emergency-call"
)

type legEmergency struct {
	// marked says that SIP calls the leg an emergency, whichever end said so.
	marked bool
	// claimed says that the far end declared an emergency whose talker is not yet known; reported that the gateway
	// has heard of it all the same. suspect is who was talking at the time.
	claimed, reported bool
	suspect           *talker
	timer             alarm
	// bitIsPersonal says that the far end has been seen to set the options bit for a talker, not for a whole call.
	bitIsPersonal bool
}

// Emergency reports whether SIP calls the leg an emergency.
func (l *Leg) Emergency() bool { return l.emergency.marked }

// Mark notes the priority that we have given the leg in SIP.
func (l *Leg) Mark(emergency bool) { l.emergency.marked = emergency }

// Claim notes the priority that the far end has given the leg in SIP.
func (l *Leg) Claim(emergency bool) {
	e, c := &l.emergency, l.call
	was := e.marked
	e.marked = emergency
	switch {
	case was && !emergency:
		c.Cancel()
	case was || !emergency:
	case c.Radio != 0:
		c.declare(c.Radio)
	default:
		l.settleClaim()
		e.claimed, e.reported = true, false
		wait := claimWait
		for _, t := range l.talkers {
			if t.isOpen() {
				e.suspect, wait = t, upgradeWait
			}
		}
		e.timer.set(c.Clock, wait, func() {
			l.settleClaim()
			if e.claimed {
				e.timer.set(c.Clock, claimLife, func() { e.claimed = false })
			}
		})
	}
}

// settleClaim reports a claimed emergency that no new talker has taken up.
func (l *Leg) settleClaim() {
	e, c := &l.emergency, l.call
	e.timer.stop()
	if !e.claimed || e.reported {
		return
	}
	t := e.suspect
	e.reported, e.claimed, e.suspect = true, t == nil, nil
	if t == nil {
		c.Host.Report(lmr.Alarm{Talkgroup: c.Talkgroup, Call: true, Reason: AlarmReason})
		return
	}
	t.takeClaim()
	if t.isOpen() {
		t.report()
		c.OnTalker(l, t.word, true)
	} else {
		t.raiseUnheard()
	}
}

// takeClaim makes the emergency the talker's. If its last one was cancelled in mid-spurt, Talk would not change,
// so an alarm says it.
func (t *talker) takeClaim() {
	t.emergency = true
	if t.talk.Emergency {
		t.raise()
	}
}

// Cancel notes that the call's emergencies are over. A radio that still sets the options bit raises a new one.
func (c *Call) Cancel() {
	for unit := range c.declared {
		c.declared[unit] = false
	}
}

func (c *Call) declare(unit lmr.Unit) {
	if len(c.declared) < maxDeclared {
		c.declared[unit] = true
	}
}

// judgeEmergency decides, packet by packet, whether the talker is in an emergency of its own.
func (t *talker) judgeEmergency(bit bool) {
	e, c := &t.leg.emergency, t.leg.call
	onset := bit && !t.flagged
	t.flagged = t.flagged || bit
	active, known := c.declared[t.word.Unit]
	if t.word.Unit == 0 {
		active, known = false, false
	}
	switch {
	case e.claimed && (t.isNew || onset):
		e.claimed, e.suspect = false, nil
		e.timer.stop()
		t.takeClaim()
	case t.emergency:
	case active || known && bit:
		t.emergency = true
	case onset && !e.marked:
		e.bitIsPersonal, t.emergency = true, true
	case onset && (e.bitIsPersonal || c.EveryEmergencyBit):
		t.emergency = true
	case onset:
		c.Log.Info("a talker in an emergency call has the emergency bit; not taken as a new emergency",
			"talkgroup", c.Talkgroup, "unit", t.word.Unit)
	case t.isNew && e.marked:
		e.bitIsPersonal = true
	}
}

// raiseUnheard reports the emergency of a talker whose speech does not reach the gateway.
func (t *talker) raiseUnheard() {
	if t.emergency && !t.talk.Emergency {
		t.talk.Emergency = true
		t.raise()
	}
}

func (t *talker) raise() {
	if c := t.leg.call; t.word.Unit == 0 || !c.declared[t.word.Unit] {
		c.declare(t.word.Unit)
		c.Host.Report(lmr.Alarm{Unit: t.word.Unit, Talkgroup: c.Talkgroup, Call: c.Radio == 0, Reason: AlarmReason})
	}
}
