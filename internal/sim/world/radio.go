package world

import (
	"slices"
	"strconv"
	"time"

	"crosspatch/lmr"
)

const alarmSpacing = 2 * time.Second

// radio models a radio and its user.
type radio struct {
	*world
	*account
	channel   *channel
	unit      lmr.Unit
	talkgroup lmr.Talkgroup
	// alarmed is the radio's emergency mode, in which its calls are flagged.
	alarmed bool
	// repeating is the alarm or cancel that it sends until it is acknowledged, and confirm what that proves.
	repeating lmr.Alarm
	confirm   func()
	talking   *reception
}

func (r *radio) act() {
	switch roll := r.random.IntN(10); {
	case r.plan.Private && r.chance(0.25):
		r.callPrivately()
	case roll < 2:
		r.signal(false)
	case roll < 4:
		r.alarmed = true
		r.talk()
	case roll < 5:
		r.move()
	case roll < 9 && r.alarmed && !r.isTalking():
		r.signal(true)
		if r.chance(0.3) { // second thoughts
			r.after(r.between(0, 10*time.Second), func() { r.signal(false) })
		}
	default:
		r.talk()
	}
}

func (r *radio) isTalking() bool { return slices.Contains(r.channel.receiving, r.talking) }

func (r *radio) move() {
	if r.channel.passes() {
		north := 40 + float64(r.random.IntN(1000))/1000
		r.channel.report(lmr.Located{Unit: r.unit, Position: lmr.Position{Latitude: north, Longitude: -105}})
	}
}

// signal sends an alarm or its cancel: until it is acknowledged, or three times where the channel has no such thing.
func (r *radio) signal(cancel bool) {
	if !r.storming {
		return
	}
	alarm := lmr.Alarm{Unit: r.unit, Talkgroup: r.talkgroup, Cancel: cancel, Reason: "press " + strconv.Itoa(r.next())}
	r.alarmed, r.repeating = !cancel, alarm
	copies := 0
	var send func()
	send = func() {
		if copies++; r.repeating != alarm || !r.channel.Acknowledge && copies > 3 {
			return
		}
		r.after(alarmSpacing, send)
		if !r.channel.passes() {
			return
		}
		if cancel {
			r.confirm = r.cancels()
		} else {
			r.confirm = r.alarms()
		}
		r.channel.report(alarm)
		if !r.channel.Acknowledge {
			r.channel.gateway.store.afterSave(r.confirm)
		}
	}
	send()
	if r.channel.Acknowledge && !cancel && r.isTalking() {
		r.talk()
	}
}

func (r *radio) acknowledged(alarm lmr.Alarm) {
	if r.repeating == alarm {
		r.say(r.id, "is acknowledged")
		r.repeating = lmr.Alarm{}
		r.confirm()
	}
}

// talk makes a call, or raises the flag in the one under way.
func (r *radio) talk() {
	ch := r.channel
	if !ch.up || r.isTalking() && (r.talking.Emergency || !r.alarmed || r.talking.Target != 0) {
		return
	}
	flagged := r.alarmed && (r.isTalking() || r.chance(0.8))
	if flagged && r.repeating.Cancel {
		r.repeating = lmr.Alarm{}
	}
	confirm := r.calls(flagged)
	if r.isTalking() {
		r.talking.Emergency = true
		ch.report(r.talking.Talk)
	} else {
		priority := pick[uint8](r.world, 0, 0, 0, 0, perilPriority)
		r.speak(lmr.Talk{Emergency: flagged, Priority: priority}, r.between(100*time.Millisecond, 3*time.Second))
	}
	ch.gateway.store.afterSave(confirm)
}

func (r *radio) speak(talk lmr.Talk, length time.Duration) {
	if talk.Unit = r.unit; talk.Target == 0 {
		talk.Talkgroup = r.talkgroup
	}
	talking := r.channel.receive(talk)
	r.talking = talking
	r.after(length, func() { r.channel.endReception(talking) })
}
