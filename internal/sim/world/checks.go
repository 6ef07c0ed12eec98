package world

import (
	"slices"
	"time"

	"crosspatch/lmr"
)

const (
	requestsSent = "requests"
	quietWindow  = 40 * time.Second
)

// checkRest checks that nothing is left running.
func (w *world) checkRest() {
	before := w.tally[requestsSent]
	w.runFor(quietWindow)
	for _, g := range []*gateway{w.owner, w.guest} {
		for _, ch := range g.channels {
			if len(ch.keyed) > 0 {
				w.fail(Unkeyed, "channel %s is keyed", ch.name)
			}
		}
	}
	for _, g := range []*gateway{w.owner, w.guest} {
		if calls := g.core.PrivateCalls(); len(calls) > 0 {
			w.fail(Quiet, "%s still has the private call of %s", g.name, calls[0].Radio)
		}
		if held := len(g.bridge.spurts); held > 0 {
			w.fail(Released, "%s holds %d spurts", g.name, held)
		}
	}
	if sent := w.tally[requestsSent] - before; sent > 0 {
		w.fail(Quiet, "%d requests in %s", sent, quietWindow)
	}
}

// checkAgreement compares the guest's and each listener's view with the owner's.
func (w *world) checkAgreement() {
	for _, p := range w.carrier.phones {
		if p.kind != listener {
			continue
		}
		w.compare(p.id, p.group, p.inEmergency, func(a *account) bool { return p.alerts[a.id] })
		if view := w.guest.view(p.group); view.Affiliated > 0 {
			w.compare(guestName, p.group, view.Emergency, func(a *account) bool { return a.shownBy(w.guest, &a.alert) })
		} else if !w.plan.PerRadio {
			w.fail(Agreement, "the guest is not affiliated to %s", p.group)
		}
	}
}

func (w *world) compare(who, group string, emergency bool, showsAlert func(*account) bool) {
	unsaved := false
	for _, a := range w.ledger.accounts {
		if a.group == group {
			unsaved = unsaved || a.emergency.unsaved
			w.agree(who, "the alert of "+a.id, showsAlert(a), a.shownBy(w.owner, &a.alert), a.alert.unsaved)
		}
	}
	w.agree(who, "the emergency of "+group, emergency, w.owner.view(group).Emergency, unsaved)
}

func (w *world) agree(who, what string, shown, held, unsaved bool) {
	switch {
	case shown == held:
	case unsaved && (shown || who == guestName):
		w.tally[exemptUnsaved]++
	default:
		w.fail(Agreement, "%s is %t for %s, and %t for the owner", what, shown, who, held)
	}
}

func (w *world) checkAllClear() {
	for _, group := range w.plan.Groups {
		if view := w.owner.view(group); view.Emergency || len(view.Alerts) > 0 {
			w.fail(Cancelled, "%s is not clear after its dispatcher's cancel: %+v", group, view)
		}
	}
}

// checkSpeech has a radio of each gateway talk, and expects it on the other's channels.
func (w *world) checkSpeech() {
	fromGuest := pick(w, w.radios[2:]...)
	w.expectHeard(fromGuest, w.owner)
	if at := slices.IndexFunc(w.radios[:2], func(r *radio) bool { return r.group == fromGuest.group }); at >= 0 {
		w.expectHeard(w.radios[at], w.guest)
	}
}

func (w *world) expectHeard(r *radio, at *gateway) {
	for _, ch := range at.channels {
		ch.carried = 0
	}
	r.calls(false)
	r.speak(lmr.Talk{}, time.Second/2)
	w.runFor(pick(w, 6*time.Second, 15*time.Second))
	for _, ch := range at.channels {
		if ch.carried != 1 {
			w.fail(Heard, "channel %s carried the call of %s %d times", ch.name, r.id, ch.carried)
		}
	}
}
