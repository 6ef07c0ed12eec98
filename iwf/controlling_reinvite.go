// TS 24.379 10.1.1.4.7: receipt of a re-INVITE at the controlling function, as the rulings in docs/conformance.md
// read it. Steps 2 to 6 also serve the INVITE that starts or joins a call.

package iwf

import (
	"slices"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

func (g *controlling) reinvite(r petition) verdict {
	if g.core.congested() && r.info.Emergency != mcptt.True { // step 1
		return refusal(statusServerError, 0)
	}
	if refused := g.screen(r); !refused.ok() {
		return refused
	}
	switch {
	case r.info.Emergency == mcptt.False:
		return g.cancelEmergency(r)
	case r.info.ImminentPeril == mcptt.False && !g.inEmergency(): // step 10
		return g.cancelPeril(r)
	default:
		return g.raise(r)
	}
}

// screen is steps 2 to 5.
func (g *controlling) screen(r petition) verdict {
	info := r.info
	switch {
	case !validCombination(info):
		return refusal(statusForbidden, warnInvalidBody)
	case info.Emergency == mcptt.True && !g.authorised(r.from, MayEmergency):
		return unauthorisedEmergency
	case info.ImminentPeril == mcptt.True && !g.authorised(r.from, MayPeril):
		return forbidden(mcptt.Info{ImminentPeril: mcptt.False})
	case r.priority == mcptt.EmergencyPriority && info.Emergency == mcptt.Absent && !g.inEmergency(),
		r.priority == mcptt.PerilPriority && info.ImminentPeril == mcptt.Absent && !g.inPeril():
		return refusal(statusForbidden, 0)
	default:
		return accepted
	}
}

// unauthorisedEmergency is 6.3.3.1.14.
var unauthorisedEmergency = forbidden(mcptt.Info{Emergency: mcptt.False, Alert: mcptt.False})

// validCombination is 6.3.3.1.17.
func validCombination(info mcptt.Info) bool {
	switch info.Emergency {
	case mcptt.True:
		return info.Alert != mcptt.Absent && info.ImminentPeril == mcptt.Absent
	case mcptt.False:
		return info.ImminentPeril == mcptt.Absent
	default:
		return info.Alert == mcptt.Absent
	}
}

func infoPending(later mcptt.Info) verdict {
	return verdict{status: statusOK, warning: warnInfoPending, later: later}
}

// raise serves a screened request for an emergency or an imminent peril call, and accepts any other.
func (g *controlling) raise(r petition) verdict {
	switch {
	case r.info.Emergency == mcptt.True:
		return g.declareEmergency(r)
	case r.info.ImminentPeril != mcptt.True:
		return accepted
	case g.inEmergency(): // the 200, step 7
		return infoPending(mcptt.Info{ImminentPeril: mcptt.False, Emergency: mcptt.True})
	default:
		return g.declarePeril(r)
	}
}

// declareEmergency is step 6.
func (g *controlling) declareEmergency(r petition) verdict {
	alert := r.info.Alert == mcptt.True && g.authorised(r.from, MayAlert)
	wasEmergency, wasPeril := g.inEmergency(), g.inPeril()
	where := fixOf(r.location, g.core.now)
	newcomer := g.enterEmergency(r.from, where)               // i)
	newAlert := alert && g.openAlert(r.from, where, r.reason) // ii)
	if entry := g.declared[r.from.id]; entry != nil && entry.withdrawn {
		entry.withdrawn = false
		g.saveIncident(durable.Emergency, entry)
	}
	g.clearPerils(r.from) // iii) C)

	news := notice{about: r.from, info: mcptt.Info{Emergency: mcptt.True}, endsPeril: wasPeril}
	if alert {
		news = news.withAlert(r)
	}
	switch {
	case !wasEmergency: // iv)
		g.noteShift(meg1, meg2)
		g.startTNG2()
		g.tellOfEmergency(r, news)
	case newcomer: // iii)
		g.notifyMembers(r, news)
	case newAlert:
		g.notifyMembers(r, notice{about: r.from}.withAlert(r))
	}
	g.stateChanged()
	if r.info.Alert == mcptt.True && !alert { // the 200, step 5
		return infoPending(mcptt.Info{Emergency: mcptt.True, Alert: mcptt.False})
	}
	return accepted
}

// cancelCase is a row of the table that decides a request to cancel the group's emergency.
type cancelCase int

const (
	cancelNothing cancelCase = iota
	cancelUnauthorised
	// cancelContested is step 7a: another user in emergency is talking.
	cancelContested
	// cancelLeaves is step 9: only the sender's entry goes.
	cancelLeaves
	// cancelEnds is step 8.
	cancelEnds
)

// judgeCancel is 6.3.3.1.13.4.
func (g *controlling) judgeCancel(from user) cancelCase {
	own := g.declared[from.id] != nil
	switch {
	case !g.inEmergency():
		return cancelNothing
	case !from.may(MayCancelAny) && (!own || !from.may(MayCancelOwn)):
		return cancelUnauthorised
	case g.anotherInEmergencyTalks(from):
		return cancelContested
	case own && len(g.declared) > 1 && !g.settings.FirstAuthorised:
		return cancelLeaves
	default:
		return cancelEnds
	}
}

func (g *controlling) anotherInEmergencyTalks(from user) bool {
	counts := func(t *turn) bool { return t != nil && t.talker.id != from.id && g.declared[t.talker.id] != nil }
	return slices.ContainsFunc(g.talking, counts) || g.session != nil && counts(g.session.host.current)
}

// cancelEmergency is steps 7 to 9.
func (g *controlling) cancelEmergency(r petition) verdict {
	outcome := g.judgeCancel(r.from)
	cancelsAlert := r.info.Alert == mcptt.False
	if outcome == cancelUnauthorised || outcome == cancelContested { // 7 and 7a
		body := mcptt.Info{Emergency: mcptt.True}
		if cancelsAlert && g.alerts[r.alertOwner()] != nil {
			body.Alert = mcptt.True
		}
		return forbidden(body)
	}
	alertRefused := cancelsAlert && !mayCancelAlert(r)
	alertClosed := cancelsAlert && !alertRefused && g.closeAlert(r.alertOwner(), r.from.signature()) // 8 c), 9 c)
	var later mcptt.Info
	switch outcome {
	case cancelEnds:
		g.endEmergency(r, alertClosed)
	case cancelLeaves:
		g.leaveEmergency(r.from.id, r.from.signature())
		g.stateChanged()
		later = mcptt.Info{Emergency: mcptt.True, OutstandingEmergency: mcptt.True}
		if cancelsAlert {
			later.Alert = mcptt.False
		}
	}
	if alertClosed && outcome != cancelEnds { // 9 d)
		g.notifyMembers(r, notice{about: r.from}.withAlertCancel(r))
	}
	if alertRefused { // the 200, step 6
		later.Alert = mcptt.True
	}
	if later == (mcptt.Info{}) {
		return accepted
	}
	return infoPending(later)
}

// endEmergency is step 8, and 12.1.3.2 steps 1 b) and 2 d). Open alerts stay open.
func (g *controlling) endEmergency(r petition, alertClosed bool) {
	for _, id := range keysOf(g.declared) {
		g.leaveEmergency(id, r.from.signature())
	}
	g.noteShift(meg2, meg1)
	if !g.tng2.IsZero() {
		g.tng2 = time.Time{}
		g.erase(durable.State, "")
	}
	news := notice{about: r.from, info: mcptt.Info{Emergency: mcptt.False}}
	if alertClosed {
		news = news.withAlertCancel(r)
	}
	g.tellOfEmergency(r, news)
	g.stateChanged()
}

func (g *controlling) startTNG2() {
	if limit := g.settings.EmergencyTimeout; limit > 0 {
		g.tng2 = g.core.now.Add(limit)
		g.save(durable.Record{Kind: durable.State, Deadline: g.tng2})
	}
}

// emergencyTimesOut is 6.3.3.1.16 with 6.3.3.1.10.
func (g *controlling) emergencyTimesOut() {
	g.endEmergency(petition{from: user{name: "TNG2", operator: true}}, false)
}
