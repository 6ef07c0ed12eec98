// TR 24.883 106.3.3.1.6, TS 24.379 6.3.3.1.11 and 6.3.3.1.12: telling the members, by re-INVITE or MESSAGE.

package iwf

import (
	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

// notice is a piece of news for the members.
type notice struct {
	// about is the user who brought it about: the mcptt-calling-user-id.
	about    user
	info     mcptt.Info
	location *mcptt.Location
	// alertOwner is whose alert it opens, moves or cancels, or empty.
	alertOwner string
	// endsPeril says that the emergency that it announces has replaced an imminent peril.
	endsPeril bool
}

// withAlert is 6.3.3.1.12.
func (n notice) withAlert(r petition) notice {
	n.info.Alert, n.info.Organisation, n.alertOwner = mcptt.True, r.info.Organisation, r.from.id
	if n.location = r.location; n.location == nil {
		n.location = fix{}.report(true)
	}
	return n
}

func (n notice) withAlertCancel(r petition) notice {
	n.info.Alert, n.info.OriginatedBy, n.alertOwner = mcptt.False, r.info.OriginatedBy, r.alertOwner()
	return n
}

// subjects returns the parts of the group's state that the notice speaks of.
func (n notice) subjects() []subject {
	var subjects []subject
	if n.info.Emergency != mcptt.Absent {
		subjects = append(subjects, emergencySubject)
	}
	if n.info.ImminentPeril != mcptt.Absent || n.endsPeril {
		subjects = append(subjects, perilSubject)
	}
	if n.alertOwner != "" {
		subjects = append(subjects, alertSubject(n.alertOwner))
	}
	return subjects
}

// content addresses the notice to a member.
func (n notice) content(g *controlling, to *member) mcptt.Content {
	info := n.info
	info.RequestURI, info.CallingGroup, info.CallingUser = to.id, g.settings.ID, n.about.id
	return mcptt.Content{Info: info, Location: n.location}
}

// tellOfEmergency announces the start or the end of the group's emergency.
func (g *controlling) tellOfEmergency(r petition, news notice) {
	inCall := news
	if g.inEmergency() {
		if inCall.info.Alert == mcptt.Absent { // 106.3.3.1.6 step 3 c)
			inCall.info.Alert = mcptt.False
		}
		if news.endsPeril { // step 3 d)
			inCall.info.ImminentPeril = mcptt.False
		}
	}
	g.tellAll(r, inCall, news)
}

// tellAll sends a re-INVITE to each other participant, and a MESSAGE to each other affiliated member.
func (g *controlling) tellAll(r petition, inCall, outside notice) {
	g.forOthers(r, outside, func(m *member) {
		if m.seat != nil && m.seat.up {
			m.reinvite(inCall)
		} else {
			m.notify(outside)
		}
	})
}

// notifyMembers sends a MESSAGE to each other affiliated member.
func (g *controlling) notifyMembers(r petition, news notice) {
	g.forOthers(r, news, func(m *member) { m.notify(news) })
}

func (g *controlling) forOthers(r petition, news notice, tell func(*member)) {
	if len(g.roster) == 0 {
		g.delivered(news, nil)
	}
	for _, m := range g.roster {
		switch {
		case m == r.via:
			m.caused(news.subjects())
		case m.reachable() && !r.opening:
			tell(m)
		}
	}
	if !r.opening {
		g.saveOwed()
	}
}

// delivered records that a notice about a radio has reached the MCPTT side.
func (g *controlling) delivered(news notice, to *member) {
	mark := func(entry *incident, record string, kind Kind) {
		if entry == nil || entry.delivered {
			return
		}
		entry.delivered = true
		g.saveIncident(record, entry)
		if to != nil {
			g.note(about(kind, entry.who).with("to " + to.id).lasting(g.core.now.Sub(entry.since)))
		}
	}
	if news.info.Emergency == mcptt.True {
		mark(g.declared[news.about.id], durable.Emergency, EmergencyDelivered)
	}
	if news.info.Alert == mcptt.True {
		mark(g.alerts[news.alertOwner], durable.Alert, AlertDelivered)
	}
}

// truth returns the notices that state how a subject stands now.
func (g *controlling) truth(s subject) []notice {
	switch {
	case s == emergencySubject && g.inEmergency():
		var all []notice
		for _, entry := range inOrder(g.declared) {
			all = append(all, notice{about: entry.who, info: mcptt.Info{Emergency: mcptt.True}})
		}
		return all
	case s == emergencySubject && g.inPeril(): // a late notice of the emergency will have wiped out the peril
		return append([]notice{{info: mcptt.Info{Emergency: mcptt.False}}}, g.truth(perilSubject)...)
	case s == emergencySubject:
		return []notice{{info: mcptt.Info{Emergency: mcptt.False}}}
	case s == perilSubject && g.inPeril():
		return []notice{{about: inOrder(g.perils)[0].who, info: mcptt.Info{ImminentPeril: mcptt.True}}}
	case s == perilSubject:
		return []notice{{info: mcptt.Info{ImminentPeril: mcptt.False}}}
	}
	owner := s.alertOwner()
	if alert := g.alerts[owner]; alert != nil {
		return []notice{g.alertNotice(alert)}
	}
	cancel := petition{from: user{id: g.core.settings.Identity}, info: mcptt.Info{OriginatedBy: owner}}
	return []notice{notice{about: cancel.from}.withAlertCancel(cancel)}
}

func (g *controlling) alertNotice(alert *incident) notice {
	r := petition{from: alert.who, location: alert.where.report(true)}
	if alert.who.isRadio() {
		r.info.Organisation = g.core.settings.Organisation
	}
	return notice{about: alert.who}.withAlert(r)
}

// holds reports whether a subject is raised.
func (g *controlling) holds(s subject) bool {
	switch s {
	case emergencySubject:
		return g.inEmergency()
	case perilSubject:
		return g.inPeril()
	default:
		return g.alerts[s.alertOwner()] != nil
	}
}
