// TS 24.379 10.1.1.4.2 and 10.1.2.4.1: admitting an MCPTT user's INVITE to a group call.

package iwf

import (
	"slices"

	"crosspatch/mcptt"
)

func (g *controlling) admitInvite(request mcptt.Request) {
	r, answer := g.identify(request)
	if answer = g.admission(request, r, answer); !answer.ok() {
		if answer.status == statusServerError {
			g.noteOverload(r.from)
		}
		g.core.refuse(request, g.name, answer)
		return
	}
	m, joining := r.via, g.session != nil
	if joining {
		if m.seat != nil { // a rejoin, or an INVITE that crossed ours
			g.expel(m, false)
		}
		answer = g.raise(r)
	} else {
		answer = g.startCall(r)
	}
	s := g.seat(m, request.Dialog, r.from)
	s.enteredDuring = g.session.host.current
	if joining && answer.warning == 0 && !g.settings.Chat && request.Session == "" {
		answer.warning = warnInProgress
	}
	g.answerInvite(s, request, r, answer)
	g.session.changed(g)
	m.affiliateImplicitly(r)
}

func (g *controlling) admission(request mcptt.Request, r petition, identified verdict) verdict {
	info := r.info
	emergency := info.Emergency == mcptt.True
	switch {
	case !request.FeatureTag || !request.ServiceTag:
		return refusal(statusForbidden, 0)
	case request.Session != "" && (g.session == nil || request.Session != g.call) && !emergency:
		return refusal(statusNotFound, 0) // the call to rejoin is over
	case g.settings.Disabled:
		return refusal(statusForbidden, warnDisabled)
	case !identified.ok():
		return identified
	case info.SessionType == mcptt.Chat && !g.settings.Chat:
		return refusal(statusNotFound, warnPrearranged)
	case info.SessionType == mcptt.Prearranged && g.settings.Chat:
		return refusal(statusNotFound, warnChat)
	}
	if refused := g.screen(r); !refused.ok() {
		return refused
	}
	if emergency || info.ImminentPeril == mcptt.True {
		if g.session == nil {
			g.core.admit(true)
		}
		return accepted // it affiliates its sender, and no limit stands in its way
	}
	return g.routineAdmission(r)
}

func (g *controlling) routineAdmission(r petition) verdict {
	permitted := func(list map[string]bool) bool { return len(list) == 0 || list[r.from.id] || list[r.via.id] }
	switch starting := g.session == nil; {
	case !r.via.affiliated():
		return refusal(statusForbidden, warnNotAffiliated)
	case starting && !g.settings.Chat && !permitted(g.mayStart):
		return refusal(statusForbidden, warnMayNotStart)
	case (!starting || g.settings.Chat) && !permitted(g.mayJoin):
		return refusal(statusForbidden, warnMayNotJoin)
	case !starting && r.via.seat == nil && g.full():
		return refusal(statusBusy, warnFull)
	case starting && !g.quorate():
		return refusal(statusUnavailable, warnRequiredMissing)
	case starting && !g.core.admit(g.inEmergency()):
		return refusal(statusServerError, 0)
	default:
		return accepted
	}
}

func (g *controlling) full() bool {
	return g.settings.MaxParticipants > 0 && len(g.session.host.seats) >= g.settings.MaxParticipants && !g.inEmergency()
}

func (g *controlling) quorate() bool {
	affiliated := 0
	for _, m := range g.roster {
		if m.affiliated() {
			affiliated++
		}
	}
	absent := func(id string) bool { return g.members[id] == nil || !g.members[id].affiliated() }
	return affiliated >= g.settings.MinAffiliated && !slices.ContainsFunc(g.settings.Required, absent)
}

// answerInvite sends the 200 to an INVITE or a re-INVITE. It waits for no other participant's answer.
func (g *controlling) answerInvite(s *seat, request mcptt.Request, r petition, answer verdict) {
	content := answer.content()
	var follow func()
	content.Floor, follow = s.enter(request.Floor, r.from)
	content.Session = g.call
	g.core.reply(request, g.call, statusOK, content)
	if answer.warning == warnInfoPending {
		answer.later.RequestURI, answer.later.CallingGroup = r.from.id, g.settings.ID
		s.dialog.oweInfo(request, g.call, answer)
	}
	follow()
}

// requestOnSeat handles a request within a participant's dialog.
func (g *controlling) requestOnSeat(m *member, s *seat, request mcptt.Request) {
	switch {
	case request.Method == mcptt.Invite:
		g.receiveReinvite(m, s, request)
	case request.Method == mcptt.Message:
		g.receiveMessage(request)
	case awaitsReply(request):
		g.core.refuse(request, g.name, refusal(statusForbidden, warnNotAllowed))
	}
}

func (g *controlling) receiveReinvite(m *member, s *seat, request mcptt.Request) {
	r := petition{info: request.Info, location: request.Location, priority: request.Priority, via: m}
	r.from = g.talkerOn(s, request.Info.CallingUser)
	answer := refusal(statusForbidden, warnNotAllowed)
	if named := request.Info.CallingUser; named == "" || named == r.from.id {
		answer = g.reinvite(r)
	}
	if answer.ok() {
		g.answerInvite(s, request, r, answer)
	} else {
		g.core.refuse(request, g.name, answer)
	}
}

// talkerOn returns the user that a request on a leg names, if the leg's peer may speak for them in this group.
func (g *controlling) talkerOn(s *seat, named string) user {
	m := g.session.seated[s]
	if named == "" || named == s.who.id {
		return s.who
	}
	if _, ok := g.core.directory.speaksFor([]string{m.peer}, named); ok && (m.isGateway() || g.members[named] != nil) {
		return g.core.directory.mcpttUser(named)
	}
	return s.who
}
