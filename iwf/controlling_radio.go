package iwf

import (
	"slices"
	"strings"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

// This file is the radio users' way into the controlling procedures: it makes the petitions that a client would send.

func (g *controlling) radioPetition(radio user, alert bool) petition {
	where := g.core.whereIs(radio)
	r := petition{from: radio, info: mcptt.Info{CallingUser: radio.id}, location: where.routineReport()}
	if alert {
		r.location, r.info.Organisation = where.report(true), g.core.settings.Organisation
	}
	return r
}

func (g *controlling) radioTalks(radio user, kind callKind) {
	if kind.emergency && g.authorised(radio, MayEmergency) {
		alert := kind.flagged && g.authorised(radio, MayAlert) || g.alerts[radio.id] != nil
		r := g.radioPetition(radio, alert)
		r.info.Emergency, r.info.Alert, r.reason = mcptt.True, mcptt.FlagOf(alert), "emergency call"
		g.radioCalls(r)
		return
	}
	if kind.flagged {
		g.note(about(EmergencyRefused, radio).with("the radio or the group lacks the emergency right"))
		g.radioAlarms(radio, "emergency call")
	}
	r := g.radioPetition(radio, false)
	switch inPeril := g.perils[radio.id] != nil; {
	case kind.peril && !inPeril && !g.inEmergency() && g.authorised(radio, MayPeril):
		r.info.ImminentPeril = mcptt.True
		g.radioCalls(r)
	case kind.peril || !inPeril:
	case len(g.perils) == 1:
		g.cancelPeril(r)
	case radio.may(MayCancelOwn | MayCancelAny): // a routine call must not end another user's peril
		g.leavePeril(g.perils[radio.id], radio)
		g.stateChanged()
	}
}

// radioCalls makes a priority call for a radio: by the re-INVITE procedure in a call, and otherwise by starting one.
func (g *controlling) radioCalls(r petition) {
	if g.session != nil {
		g.reinvite(r)
		return
	}
	g.core.admit(true)
	g.startCall(r)
}

func (g *controlling) radioAlarms(radio user, reason string) bool {
	if g.alerts[radio.id] != nil {
		return true // a repeat; settleRadios passes on any new position
	}
	r := g.radioPetition(radio, true)
	r.info.Alert, r.reason = mcptt.True, reason
	answer := g.alert(r)
	switch answer.status {
	case statusForbidden:
		g.refuseAlert(radio, "the radio or the group lacks the alert right")
	case statusServerError:
		g.refuseAlert(radio, "too many alerts are open")
	}
	return answer.ok()
}

func (g *controlling) radioCancels(radio user) {
	r := g.radioPetition(radio, false)
	if g.perils[radio.id] != nil {
		g.cancelPeril(r)
	}
	entry := g.declared[radio.id]
	if entry != nil {
		r.info.Emergency = mcptt.False
	}
	if g.alerts[radio.id] != nil {
		r.info.Alert = mcptt.False
	}
	if entry == nil && r.info.Alert == mcptt.Absent {
		return
	}
	if entry != nil && g.judgeCancel(radio) == cancelContested {
		// A radio cannot be told of the refusal and will not ask again, so its cancel is kept for later.
		entry.withdrawn, r.info.Emergency = true, mcptt.Absent
		g.saveIncident(durable.Emergency, entry)
		g.stateChanged()
		if r.info.Alert == mcptt.Absent {
			return
		}
	}
	if !g.cancelByMessage(r).ok() {
		g.note(about(CancelRefused, radio).with("the radio lacks the cancel-own right"))
	}
}

// settleRadios carries out the cancels that had to wait, and passes on the new positions of open alerts.
func (g *controlling) settleRadios() {
	for _, entry := range radiosAmong(g.declared) {
		if entry.withdrawn && g.declared[entry.who.id] != nil && g.judgeCancel(entry.who) != cancelContested {
			r := g.radioPetition(entry.who, false)
			r.info.Emergency = mcptt.False
			g.cancelByMessage(r)
		}
	}
	for _, alert := range radiosAmong(g.alerts) {
		where := g.core.whereIs(alert.who)
		if where.known() && where.Position != alert.where.Position && g.due(alert.nextMove) {
			alert.nextMove = g.core.now.Add(moveInterval)
			r := g.radioPetition(alert.who, true)
			r.info.Alert = mcptt.True
			g.alert(r)
		}
	}
}

// radiosAmong is inOrder for our own radios alone: it runs at every step, and a peer may have opened thousands.
func radiosAmong(incidents map[string]*incident) []*incident {
	var radios []*incident
	for _, i := range incidents {
		if i.who.isRadio() {
			radios = append(radios, i)
		}
	}
	slices.SortFunc(radios, func(a, b *incident) int { return strings.Compare(a.who.id, b.who.id) })
	return radios
}

func (g *controlling) operatorCancels(order Cancel) {
	operator := user{id: g.core.settings.Identity, name: order.By, rights: MayCancelAny, operator: true}
	r := petition{from: operator}
	if order.Emergency && g.inPeril() {
		g.cancelPeril(r)
	}
	if order.Emergency && g.inEmergency() {
		r.info.Emergency = mcptt.False
		if g.judgeCancel(operator) == cancelContested {
			g.note(about(CancelRefused, operator).by(order.By).with("a user in emergency is talking"))
		}
	}
	if g.alerts[order.Alert] != nil {
		r.info.Alert, r.info.OriginatedBy = mcptt.False, order.Alert
	}
	if r.info != (mcptt.Info{}) {
		g.cancelByMessage(r)
	}
}

func (g *controlling) offer(t *turn) {
	if g.session == nil {
		if !g.core.admit(g.inEmergency() || t.urgent()) {
			g.noteOverload(t.talker)
			t.noteDropped("the gateway is at its limit of calls")
			t.floorWon = true // the radios may still hear each other
			return
		}
		g.startCall(g.radioPetition(t.talker, false))
	}
	g.session.host.offer(t)
}

func (g *controlling) withdraw(t *turn) {
	if g.session != nil {
		g.session.host.withdraw(t)
	}
}

func (g *controlling) refusedOnAir(t *turn) {
	if g.session != nil {
		g.session.host.refusedOnAir(t)
	}
}
