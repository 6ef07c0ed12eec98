package iwf

import (
	"time"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

const (
	// moveInterval spaces the position updates of an open alert, after the first.
	moveInterval = 10 * time.Second
	// maxOpen bounds a group's open alerts, and its users in emergency, far above any real incident.
	maxOpen = 10_000
)

// group is a configured group in one of the two roles.
type group struct {
	conversation
	settings Group
	role     role
	// declared holds the users whom the controlling function has in emergency; alerts those with an open alert.
	// In the participating role they are our view of the server, and our own radios' alerts are in their standings.
	declared map[string]*incident
	alerts   map[string]*incident
	// callSaved is when the record of the present call was last written, or zero.
	callSaved time.Time
}

// role is what differs between owning a group and taking part in a peer's.
type role interface {
	side
	// request handles a request outside any dialog.
	request(mcptt.Request)
	radioTalks(radio user, kind callKind)
	// radioAlarms reports whether the alert stands.
	radioAlarms(radio user, reason string) bool
	radioCancels(radio user)
	// raisedBy reports whether a radio's own emergency or alert stands in this group.
	raisedBy(id string) bool
	operatorCancels(Cancel)
	peerReturned(peer string)
	// open reports whether any emergency, alert or imminent peril stands.
	open() bool
	// configure applies the group's settings, at the start and after a reload.
	configure()
	restore(durable.Record)
	// close ends the group's dialogs and timers. What is stored stays.
	close()
	view(*GroupView)
}

// callKind is the kind of call that a radio is making.
type callKind struct {
	// flagged is the emergency flag on the air. An emergency call without it follows from an earlier alarm.
	flagged, emergency, peril bool
}

// incident is one user's emergency, alert or imminent peril.
type incident struct {
	who    user
	since  time.Time
	reason string
	where  fix
	// delivered says that the other side has it.
	delivered bool
	// withdrawn is a radio's cancel that has to wait until another user in emergency stops talking.
	withdrawn bool
	// nextMove is the earliest time for passing on a new position.
	nextMove time.Time
}

func newGroup(c *Core, name string, settings Group) *group {
	g := &group{settings: settings, declared: map[string]*incident{}, alerts: map[string]*incident{}}
	g.name, g.core = name, c
	var settleRole func()
	if settings.Home == "" {
		role := newControlling(g)
		g.role, settleRole = role, role.settleGroup
	} else {
		role := newParticipating(g)
		g.role, settleRole = role, role.settleGroup
	}
	g.side = g.role
	g.settle = func() {
		settleRole()
		g.settleAir()
		g.saveCall()
		if g.role.open() {
			c.troubled[name] = g
		} else {
			delete(c.troubled, name)
		}
	}
	return g
}

func (g *group) sessionType() mcptt.SessionType {
	if g.settings.Chat {
		return mcptt.Chat
	}
	return mcptt.Prearranged
}

// hasRoom keeps as much room again for radios, so that no peer can crowd them out.
func hasRoom(open map[string]*incident, who user) bool {
	return len(open) < maxOpen || who.isRadio() && len(open) < 2*maxOpen
}

// openAlert records an alert, or the new position of an open one, and reports whether there was anything new.
func (g *group) openAlert(who user, where fix, reason string) bool {
	alert := g.alerts[who.id]
	switch {
	case alert == nil && !hasRoom(g.alerts, who):
		return false
	case alert == nil:
		alert = &incident{who: who, since: g.core.now, reason: reason, where: where, delivered: !who.isRadio()}
		g.alerts[who.id] = alert
		g.note(about(AlertRaised, who).with(reason).at(where))
		g.announce(who, false)
		g.core.poll(who)
	case where.known() && where.Position != alert.where.Position:
		alert.where = where
		g.note(about(AlertMoved, who).at(where))
	default:
		return false
	}
	g.saveIncident(durable.Alert, alert)
	return true
}

// closeAlert ends a user's alert, and reports whether one was open.
func (g *group) closeAlert(id, by string) bool {
	alert := g.alerts[id]
	if alert == nil {
		return false
	}
	delete(g.alerts, id)
	g.erase(durable.Alert, id)
	g.note(about(AlertCancelled, alert.who).by(by).lasting(g.core.now.Sub(alert.since)))
	g.announce(alert.who, true)
	return true
}

// enterEmergency records that a user is in emergency, and reports whether that is new.
func (g *group) enterEmergency(who user, where fix) bool {
	if g.declared[who.id] != nil || !hasRoom(g.declared, who) {
		return false
	}
	entry := &incident{who: who, since: g.core.now, where: where, delivered: !who.isRadio()}
	g.declared[who.id] = entry
	g.saveIncident(durable.Emergency, entry)
	g.note(about(EmergencyRaised, who).at(where))
	return true
}

func (g *group) leaveEmergency(id, by string) {
	entry := g.declared[id]
	if entry == nil {
		return
	}
	delete(g.declared, id)
	g.erase(durable.Emergency, id)
	g.note(about(EmergencyCancelled, entry.who).by(by).lasting(g.core.now.Sub(entry.since)))
}

// testCall puts an operator's spurt on the air, behind any other traffic.
func (c *Core) testCall(order TestCall) {
	g := c.groups[order.Group]
	if g == nil {
		c.letSpurtGo(order.Spurt)
		return
	}
	gateway := c.directory.mcpttUser(c.settings.Identity)
	g.note(about(TestRequested, gateway).by(order.By))
	t := g.startTurn(order.Spurt, gateway, nil)
	t.air()
	t.end()
}
