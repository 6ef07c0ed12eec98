package world

import (
	"slices"
	"strings"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
)

// This file models private calls. Each gateway lists the other's radios as MCPTT users, so both ends are real cores.

// aliasBase is added to a radio's unit to give the unit under which the other gateway knows it.
const aliasBase = 9000

// listFarRadios makes the other gateway's radios users whom a radio can call.
func (w *world) listFarRadios(g *gateway, settings *iwf.Settings) {
	if !w.plan.Private {
		return
	}
	settings.Private = iwf.PrivateCalls{RingTime: 15 * time.Second, HangTime: 2 * time.Second}
	for _, r := range w.radios {
		if r.home != g {
			settings.Users[r.id] = iwf.User{Peer: r.home.name, Unit: aliasBase + r.unit, Rights: memberRights}
		}
	}
}

// callPrivately calls a radio of the other gateway: by signalling where the channel has it, and otherwise by talking.
func (r *radio) callPrivately() {
	ch := r.channel
	if !ch.up || r.isTalking() || r.repeating.Cancel {
		return
	}
	far := slices.DeleteFunc(slices.Clone(r.radios), func(other *radio) bool { return other.home == r.home })
	user, flagged := aliasBase+pick(r.world, far...).unit, r.chance(0.6)
	r.alarmed = r.alarmed || flagged
	r.tally["private calls"]++
	confirm := r.callsPrivately(flagged)
	if ch.PrivateSignalling {
		r.signalPrivate(lmr.Private{Step: lmr.Offer, User: user, Emergency: flagged})
		r.hangUpLater(user)
	} else {
		r.speak(lmr.Talk{Target: user, Emergency: flagged}, r.between(100*time.Millisecond, 3*time.Second))
	}
	ch.gateway.store.afterSave(confirm)
}

func (r *radio) signalPrivate(message lmr.Private) {
	message.Radio = r.unit
	r.channel.report(message)
}

func (r *radio) hangUpLater(user lmr.Unit) {
	r.home.agent.later(r.between(0, 15*time.Second), func() {
		r.signalPrivate(lmr.Private{Step: lmr.End, User: user, Cause: lmr.HungUp})
	})
}

// hearPrivate takes the gateway's signalling.
func (r *radio) hearPrivate(message lmr.Private) {
	soon := func(do func()) { r.home.agent.later(r.between(0, 2*time.Second), do) }
	talk := func() {
		if r.channel.up && !r.isTalking() && r.storming {
			r.calledPrivately = true
			r.speak(lmr.Talk{Target: message.User}, r.between(100*time.Millisecond, 2*time.Second))
		}
	}
	switch roll := r.random.IntN(10); {
	case message.Step == lmr.Answer:
		soon(talk)
	case message.Step != lmr.Offer, roll < 2:
	case roll < 4:
		soon(func() { r.signalPrivate(lmr.Private{Step: lmr.End, User: message.User, Cause: lmr.Busy}) })
	default:
		soon(func() {
			r.signalPrivate(lmr.Private{Step: lmr.Answer, User: message.User})
			r.hangUpLater(message.User)
			soon(talk)
		})
	}
}

// callsPrivately enters a private call in the ledger. The result is called once the gateway has stored it.
func (a *account) callsPrivately(flagged bool) (confirm func()) {
	a.calledPrivately = true
	continues := slices.ContainsFunc(a.home.core.PrivateCalls(), func(call iwf.PrivateCallView) bool {
		return slices.ContainsFunc(call.Emergencies, func(e iwf.IncidentView) bool { return e.User == a.id })
	})
	if !flagged || continues {
		return func() {}
	}
	return a.private.expect(mustBeOpen)
}

// notedPrivately follows what becomes of a private emergency: it must reach the callee's gateway, or alert the group.
func (l *ledger) notedPrivately(g *gateway, a *account, note iwf.Note) {
	reached := note.Group == "" && g != a.home && note.Kind == iwf.EmergencyRaised
	// An alert that stood already takes its place, and somebody has seen one that is cancelled.
	seen := note.Group != "" && g == a.home && note.Kind == iwf.AlertCancelled
	if reached && a.private.outcome == mustBeOpen {
		l.tally["private emergencies delivered"]++
	}
	if reached || seen {
		a.private.expect(mayBeEither)
	}
	if note.Group == "" || g != a.home || note.Kind != iwf.AlertRaised || !strings.HasPrefix(note.Detail, "private") {
		return
	}
	if !a.calledPrivately {
		l.fail(Cancelled, "%s gets an alert for a private call, and took part in none", a.id)
	}
	l.tally["private emergencies that became alerts"]++
	confirm := a.raises(&a.alert, false)
	g.agent.later(0, func() { g.store.afterSave(confirm) }) // its Save comes after its note
}
