// TS 29.379 6.6.2: the participating role, in a group that a peer owns.

package iwf

import (
	"slices"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

// participating serves our radios in a peer's group.
type participating struct {
	*group
	uplink   uplink
	meg, mig state
	// standings holds each radio that has raised something, by MCPTT ID.
	standings    map[string]*standing
	affiliations map[string]*affiliation
	// calling spaces our routine INVITEs.
	calling retry
	// priorityRefused says that the server refused a routine call the priority of the group's state as we know it.
	priorityRefused bool
	// rejoin is the user as whom to join a call that was up before a restart, or empty.
	rejoin string
	// chat starts as the setting, and follows the server if that says otherwise.
	chat bool
	// awaitingInfo lists, for each leg, the radios whose last answer there bore warning 149.
	awaitingInfo map[*client][]*standing
	notices      tally
	// doubtful says that our view of the group may differ from the server's.
	doubtful bool
	saved    [2]bool
}

// tally counts the news of the group's emergency, to tell when some crossed a request of ours.
type tally struct{ declarations, endings int }

func newParticipating(g *group) *participating {
	p := &participating{
		group: g, meg: meg1, mig: mig1,
		standings: map[string]*standing{}, affiliations: map[string]*affiliation{},
		awaitingInfo: map[*client][]*standing{},
	}
	p.uplink = uplink{conversation: &g.conversation, legFor: p.legFor, claim: p.floorClaim}
	return p
}

func (p *participating) perRadio() bool { return p.core.settings.Peers[p.settings.Home].PerRadio }

func (p *participating) configure() {
	p.chat = p.settings.Chat
	p.configureAffiliations()
}

func (p *participating) settleGroup() {
	for _, s := range inOrder(p.standings) {
		p.pursue(s)
	}
	p.uplink.settle()
	p.settleCall()
	p.resolveDoubt()
	p.saveState()
}

func (p *participating) offer(t *turn) {
	p.calling = retry{}
	if p.core.peersDown[p.settings.Home] {
		t.floorWon = true // no reason to keep a radio waiting
	}
	p.uplink.offer(t)
}

func (p *participating) withdraw(t *turn) { p.uplink.withdraw(t) }

// refusedOnAir can do nothing: the floor is the peer's to revoke.
func (p *participating) refusedOnAir(*turn) {}

func (p *participating) urgent(id string) bool {
	return p.declared[id] != nil && p.standings[id] == nil || p.alerts[id] != nil || p.raisedBy(id)
}

func (p *participating) raisedBy(id string) bool {
	s := p.standings[id]
	return s != nil && (s.emergency.wanted && !s.emergency.presumed || s.alert.wanted)
}

// inEmergency holds from the moment that a radio declares, not only once the server has agreed.
func (p *participating) inEmergency() bool {
	if p.meg == meg2 || p.meg == meg3 {
		return true
	}
	for _, s := range p.standings {
		if s.emergency.stands() {
			return true
		}
	}
	return false
}

func (p *participating) inPeril() bool { return p.mig == mig2 || p.mig == mig3 }

func (p *participating) open() bool {
	return p.inEmergency() || p.inPeril() || len(p.standings)+len(p.alerts) > 0
}

// priority returns the Resource-Priority of a request that changes nothing.
func (p *participating) priority() mcptt.Priority {
	switch {
	case p.priorityRefused:
		return mcptt.NormalPriority
	case p.meg == meg2:
		return mcptt.EmergencyPriority
	case p.mig == mig2:
		return mcptt.PerilPriority
	default:
		return mcptt.NormalPriority
	}
}

func (p *participating) floorClaim(t *turn) (uint8, floor.Indicator) {
	s := p.standings[t.talker.id]
	switch {
	case s != nil && s.emergency.stands():
		return floor.EmergencyPriority, floor.EmergencyCall
	case p.meg == meg2:
		return t.talker.priority, floor.EmergencyCall
	case s != nil && s.peril.stands():
		return perilPriority, floor.PerilCall
	case p.mig == mig2:
		return t.talker.priority, floor.PerilCall
	default:
		return t.talker.priority, floor.NormalCall
	}
}

// info starts the mcptt-info body of a request on a user's behalf.
func (p *participating) info(id string) mcptt.Info {
	return mcptt.Info{RequestURI: p.settings.ID, CallingUser: id, ClientID: clientID(id)}
}

// toHome addresses a request to the group's controlling function.
func (p *participating) toHome(method mcptt.Method, content mcptt.Content) mcptt.Send {
	return mcptt.Send{Method: method, Peer: p.settings.Home, To: mcptt.Controlling, Content: content}
}

func (p *participating) message(content mcptt.Content, then func(mcptt.Response)) {
	request := p.toHome(mcptt.Message, content)
	request.Call = p.callID()
	p.core.send(&p.task, request, p.whileOpen(then))
}

// whileOpen passes on a final response, unless the group has been closed in the meantime.
func (p *participating) whileOpen(then func(mcptt.Response)) func(mcptt.Response) {
	return final(func(response mcptt.Response) {
		if p.settle != nil {
			then(response)
		}
	})
}

// peerReturned assumes that a peer that was away has lost its memory.
func (p *participating) peerReturned(peer string) {
	if peer != p.settings.Home {
		return
	}
	for _, a := range inOrder(p.affiliations) {
		a.renewNow()
	}
	p.reassert()
}

// reassert sends again all that our radios have raised. Two copies are better than none.
func (p *participating) reassert() {
	p.calling = retry{}
	for _, s := range p.standings {
		s.call.retry, s.note.retry, s.cancelRetry = retry{}, retry{}, retry{}
		for _, c := range s.claims() {
			if c.server == aware {
				c.server = perhaps
			}
		}
	}
	p.touch()
}

func (p *participating) saveState() {
	now := [2]bool{p.meg == meg2 || p.meg == meg3, p.inPeril()}
	switch now {
	case p.saved:
	case [2]bool{}:
		p.erase(durable.State, "")
	default:
		p.save(durable.Record{Kind: durable.State, Emergency: now[0], Peril: now[1]})
	}
	p.saved = now
}

func (p *participating) restore(record durable.Record) {
	switch record.Kind {
	case durable.State:
		p.saved = [2]bool{record.Emergency, record.Peril}
		if record.Emergency {
			p.meg = meg2
		}
		if record.Peril {
			p.mig = mig2
		}
	case durable.OwnEmergency, durable.OwnAlert, durable.OwnPeril:
		p.restoreClaim(record)
	case durable.Affiliation:
		if record.Channel != "" && p.perRadio() {
			p.affiliate(p.core.userOf(record)).stored = true
		}
	case durable.Call:
		p.rejoin = p.core.settings.Identity
		if record.Channel != "" {
			p.rejoin = p.core.userOf(record).id
		}
	}
}

func (p *participating) close() {
	for _, s := range inOrder(p.standings) {
		p.bequeath(s)
	}
	p.endCall(endShutdown)
	for _, t := range p.uplink.queue {
		p.uplink.withdraw(t)
	}
	for _, a := range inOrder(p.affiliations) {
		a.stop()
	}
}

func (p *participating) view(view *GroupView) {
	view.Role, view.ImminentPeril = string(mcptt.Participating), p.inPeril()
	view.States = stateNames(p.meg, p.mig)
	for _, leg := range p.uplink.legs {
		view.Participants++
		view.States = append(view.States, string(leg.machine.State()))
	}
	for _, a := range p.affiliations {
		if a.confirmed {
			view.Affiliated++
		}
	}
	for _, s := range inOrder(p.standings) {
		if s.emergency.wanted || s.megc == megc3 {
			view.Emergencies = append(view.Emergencies, p.viewOfClaim(s, &s.emergency, s.mes, s.megc))
		}
		if s.alert.wanted || s.mea == mea3 || s.mea == mea4 {
			view.Alerts = append(view.Alerts, p.viewOfClaim(s, &s.alert, s.mes, s.mea))
		}
	}
	view.Emergencies = p.appendOthers(view.Emergencies, p.declared)
	view.Alerts = p.appendOthers(view.Alerts, p.alerts)
}

func (p *participating) viewOfClaim(s *standing, c *claim, states ...state) IncidentView {
	view := p.core.viewOf(&incident{
		who: s.radio, since: c.since, reason: s.reason, delivered: c.delivered, withdrawn: !c.wanted,
	}, states...)
	view.Refused = c.refused
	return view
}

func (p *participating) appendOthers(views []IncidentView, others map[string]*incident) []IncidentView {
	own := len(views)
	for _, other := range inOrder(others) {
		if !slices.ContainsFunc(views[:own], func(view IncidentView) bool { return view.User == other.who.id }) {
			views = append(views, p.core.viewOf(other))
		}
	}
	return views
}

func (p *participating) since(moment time.Time) time.Duration { return p.core.now.Sub(moment) }
