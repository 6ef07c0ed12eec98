package world

import (
	"slices"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/iwf"
	"crosspatch/mcptt"
)

const (
	operatorName = "operator"
	// newPressGap is the silence after which the gateway takes an alarm for a new press, not a repeat.
	newPressGap = 30 * time.Second
)

// The cases that are exempt. Each is counted.
const (
	// A flagged call, or an alarm within newPressGap of the last, adds nothing to what the guest already holds.
	// If a dispatcher has ended that and the news is still on its way, the guest cannot tell which came first.
	// There is no excuse while it knows the owner to be out of reach.
	exemptRepeat = "exempt: a repeat crossed a dispatcher's cancel"
	// The guest passes on only the cancel of something that it holds. After a crash before the first save, or a
	// dispatcher's cancel that arrived late, the owner may hold more. It stays raised until it is cancelled again.
	exemptUnknownCancel = "exempt: a cancel of what the guest did not hold"
	// The owner refuses a cancel while another user in emergency talks (step 7a). The guest tries again only a few
	// times for a talker whom it cannot hear. The emergency then stays raised on both sides.
	exemptContested = "exempt: the owner refused the cancel under step 7a"
	// An emergency goes on the wire before it is on disk. If the gateway dies in between, it is not acknowledged and
	// the gateway forgets it, but those who were told, the owner too, go on showing it.
	exemptUnsaved = "exempt: raised on the wire, then lost to a crash before its acknowledgement"
)

// ledger keeps what the users did and were promised, apart from anything that the cores believe.
type ledger struct {
	*world
	accounts []*account
	orders   map[order]bool
}

// order is a dispatcher's wish to end a user's alert, or with no user the group's emergency.
type order struct{ by, group, user string }

// account is one user's part of the ledger.
type account struct {
	book      *ledger
	id, group string
	// home is the gateway of a radio, and nil for a phone.
	home             *gateway
	alert, emergency entry
	hasCancelled     bool
	// private must be open while a private emergency has yet to reach anybody.
	private entry
	// calledPrivately says that the user has made or talked in a private call at some time.
	calledPrivately bool
	// contested says that the owner has refused the user's latest attempt to cancel.
	contested bool
	lastAlarm time.Duration
}

type outcome int

const (
	mustBeClosed outcome = iota
	mayBeEither
	mustBeOpen
)

// entry is what must become of one user's alert or emergency.
type entry struct {
	kind    string
	outcome outcome
	// version counts the changes, each of which voids the confirmations of earlier ones.
	version int
	// overruled says that somebody else has ended it at some time, and unheard that the guest has yet to learn so.
	overruled, unheard bool
	// unsaved says that a crash lost a record of it.
	unsaved bool
	// dropped says that the guest has durably given it up, and the radio has not asked since.
	dropped bool
}

func newLedger(w *world) *ledger { return &ledger{world: w, orders: map[order]bool{}} }

func (l *ledger) open(id, group string, home *gateway) *account {
	a := &account{book: l, id: id, group: group, home: home, lastAlarm: -newPressGap}
	a.alert.kind, a.emergency.kind = "alert", "emergency"
	l.accounts = append(l.accounts, a)
	return a
}

func (l *ledger) accountOf(id string) *account {
	for _, a := range l.accounts {
		if a.id == id {
			return a
		}
	}
	return nil
}

func (l *ledger) ordered(by, group string, emergency bool, alert string) {
	if emergency {
		l.orders[order{by, group, ""}] = true
	}
	if alert != "" {
		l.orders[order{by, group, alert}] = true
	}
}

// expect returns the function that makes an outcome binding, unless something else happens first.
func (e *entry) expect(wanted outcome) (confirm func()) {
	if e.outcome != wanted {
		e.outcome = mayBeEither
	}
	e.version++
	version := e.version
	return func() {
		if e.version == version {
			e.outcome = wanted
		}
	}
}

func both(first, second func()) func() { return func() { first(); second() } }

func (a *account) raises(e *entry, repeat bool) (confirm func()) {
	e.dropped = false
	if repeat && e.unheard && !a.book.guest.missesOwner {
		a.book.tally[exemptRepeat]++
		return e.expect(mayBeEither)
	}
	return e.expect(mustBeOpen)
}

// alarms, calls and cancels enter a user's word as it reaches the gateway. The result is called on its acknowledgement.
func (a *account) alarms() (confirm func()) {
	repeat := a.book.now-a.lastAlarm < newPressGap
	a.lastAlarm = a.book.now
	return a.raises(&a.alert, repeat)
}

func (a *account) calls(flagged bool) (confirm func()) {
	if flagged {
		a.lastAlarm = a.book.now
		return both(a.raises(&a.alert, true), a.raises(&a.emergency, true))
	}
	// After an alarm any call is an emergency call.
	if a.alert.outcome != mustBeClosed || a.emergency.outcome == mayBeEither {
		if a.emergency.dropped = false; a.emergency.outcome != mustBeOpen {
			a.emergency.expect(mayBeEither)
		}
	}
	return func() {}
}

func (a *account) cancels() (confirm func()) {
	a.hasCancelled = true
	a.private.expect(mayBeEither)
	return both(a.withdraws(&a.alert), a.withdraws(&a.emergency))
}

func (a *account) withdraws(e *entry) (confirm func()) {
	guest := a.book.guest
	if a.home == guest && e.outcome != mustBeClosed && (e.overruled || e.unsaved) && !a.shownBy(guest, e) {
		a.book.tally[exemptUnknownCancel]++
		return e.expect(mayBeEither)
	}
	return e.expect(mustBeClosed)
}

func (a *account) shownBy(g *gateway, e *entry) bool {
	view := g.view(a.group)
	if e == &a.emergency {
		return slices.Contains(view.InEmergency, a.id)
	}
	return slices.ContainsFunc(view.Alerts, func(alert iwf.IncidentView) bool { return alert.User == a.id })
}

// noted follows the journal of a gateway.
func (l *ledger) noted(g *gateway, note iwf.Note) {
	raised := note.Kind == iwf.AlertRaised || note.Kind == iwf.EmergencyRaised
	if !raised && note.Kind != iwf.AlertCancelled && note.Kind != iwf.EmergencyCancelled {
		return
	}
	a := l.accountOf(note.User)
	if a == nil {
		l.fail(Sound, "%s notes %s for %q, who is nobody", g.name, note.Kind, note.User)
	}
	l.notedPrivately(g, a, note)
	if note.Group == "" {
		return
	}
	e := &a.emergency
	if note.Kind == iwf.AlertRaised || note.Kind == iwf.AlertCancelled {
		e = &a.alert
	}
	version := e.version
	switch {
	case g == l.owner && !raised:
		l.ended(a, e, note.By)
	case g == l.owner:
		g.store.afterSave(func() { e.unheard = e.unheard && e.version != version })
	case g == a.home && !raised:
		e.overruled = e.overruled || note.By != a.id
		l.after(0, func() { l.givenUp(a, e, version) })
	}
}

// givenUp waits until the guest's end of one of its own radios' claims is on disk.
func (l *ledger) givenUp(a *account, e *entry, version int) {
	if l.guest.core == nil {
		return
	}
	l.guest.store.afterSave(func() {
		if e.version == version {
			e.unheard, e.dropped = false, true
		}
	})
}

// ended checks the authority by which the owner has ended an alert or an emergency.
func (l *ledger) ended(a *account, e *entry, by string) {
	l.tally["endings checked"]++
	if by == a.id && a.hasCancelled {
		return
	}
	allowed := l.orders[order{by, a.group, a.id}]
	if e == &a.emergency {
		other := l.accountOf(by)
		allowed = l.orders[order{by, a.group, ""}] || by == "TNG2" && l.plan.EmergencyTimeout > 0 ||
			l.plan.FirstAuthorised && other != nil && other.hasCancelled
	}
	if !allowed {
		l.fail(Authority, "%q ended the %s of %s", by, e.kind, a.id)
	}
	e.overruled, e.unheard = true, a.home == l.guest
	if e.outcome == mustBeClosed {
		return
	}
	if a.home != l.owner {
		e.expect(mayBeEither) // a request of theirs may be on its way, and would raise it again
		return
	}
	l.owner.store.afterSave(e.expect(mustBeClosed))
}

// sent checks that the guest raises nothing that it has given up.
func (l *ledger) sent(g *gateway, command mcptt.Command) {
	request, ok := command.(mcptt.Send)
	if !ok || g != l.guest || request.Info.SessionType == mcptt.Private {
		return
	}
	info := request.Info
	if a := l.accountOf(info.CallingUser); a != nil &&
		(info.Alert == mcptt.True && a.alert.dropped || info.Emergency == mcptt.True && a.emergency.dropped) {
		l.fail(Cancelled, "the guest raises again what was cancelled for %s", a.id)
	}
}

// judged follows the owner's handling of a request.
func (l *ledger) judged(request mcptt.Request) {
	if a := l.accountOf(request.Info.CallingUser); a != nil && request.Info.Emergency == mcptt.False {
		a.contested = a.shownBy(l.owner, &a.emergency) && len(l.owner.view(a.group).InEmergency) > 1
	}
}

// lostWith notes the alerts and emergencies that a crash took before they reached the disk.
func (l *ledger) lostWith(g *gateway, lost []write) {
	for _, write := range lost {
		record, err := durable.Decode(write.Value)
		if err != nil || g.store.disk[write.Key] != nil {
			continue
		}
		switch a, kind := l.accountOf(record.User), record.Kind; {
		case g == l.owner && kind == durable.Alert, kind == durable.OwnAlert:
			a.alert.unsaved = true
		case g == l.owner && kind == durable.Emergency, kind == durable.OwnEmergency:
			a.emergency.unsaved = true
		}
	}
}

func (l *ledger) checkOutcomes() {
	for _, a := range l.accounts {
		if a.private.outcome == mustBeOpen && !a.shownBy(l.owner, &a.alert) {
			l.fail(Delivered, "the private emergency of %s reached nobody", a.id)
		}
		for _, e := range []*entry{&a.alert, &a.emergency} {
			switch open := a.shownBy(l.owner, e); {
			case e.outcome == mustBeOpen && !open:
				l.fail(Delivered, "the owner lacks the %s of %s", e.kind, a.id)
			case e.outcome == mustBeClosed && open && a.contested:
				l.tally[exemptContested]++
			case e.outcome == mustBeClosed && open:
				l.fail(Cancelled, "the owner has the %s of %s", e.kind, a.id)
			case e.outcome == mustBeOpen:
				l.tally["checked to be open"]++
			case e.outcome == mustBeClosed && e.version > 0:
				l.tally["checked to be closed"]++
			}
		}
	}
}
