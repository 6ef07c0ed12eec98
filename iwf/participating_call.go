// TS 29.379 10.1.3 and 10.1.4: prearranged and chat group calls in the participating role.

package iwf

import (
	"cmp"
	"slices"

	"crosspatch/mcptt"
)

// legOf returns the leg on which a user talks: their own, or under the gateway's affiliation any.
// An established leg is preferred, and the newest of those, since an older one may have outlived the server's call.
func (p *participating) legOf(id string) *client {
	var best *client
	bestScore := 0
	for _, leg := range p.uplink.legs {
		if leg.user != id && p.perRadio() {
			continue
		}
		score := 1
		if leg.user == id {
			score++
		}
		if leg.up {
			score += 2
		}
		if leg.sending != nil && leg.sending.talker.id == id && leg.playing {
			return leg
		}
		if score >= bestScore {
			best, bestScore = leg, score
		}
	}
	return best
}

// legFor returns the leg for a turn, and makes the call if there is none.
func (p *participating) legFor(t *turn) *client {
	if leg := p.legOf(t.talker.id); leg != nil {
		return leg
	}
	if s := p.standings[t.talker.id]; s != nil {
		// While MES is set every call is an emergency call, so the call is left to the radio's standing.
		for _, c := range []*claim{&s.emergency, &s.peril} {
			if c.stands() && (c == &s.emergency || !p.inEmergency()) {
				if c.server == aware {
					c.server = perhaps
					p.touch()
				}
				return nil
			}
		}
	}
	if p.due(p.calling.at) {
		p.callRoutinely(t.talker)
	}
	return nil
}

func (p *participating) callRoutinely(caller user) {
	if !p.inCall() && !p.core.admit(p.inEmergency() || p.urgent(caller.id)) {
		p.noteOverload(caller)
		p.uplink.dropRoutine("", "the gateway is at its limit of calls")
		p.calling.later(p.core.now, overloadRetryAfter, routineRetry)
		return
	}
	content := mcptt.Content{
		Info: p.info(caller.id), Priority: p.priority(), Location: p.core.whereIs(caller).routineReport(),
	}
	p.invite(caller, content, func(_ *client, response mcptt.Response) {
		if succeeded(response.Status) {
			p.calling, p.priorityRefused = retry{}, false
			return
		}
		if response.Status == statusForbidden && response.Warning == 0 && content.Priority != mcptt.NormalPriority {
			p.priorityRefused, p.doubtful = true, true
			return
		}
		p.calling.later(p.core.now, response.RetryAfter, routineRetry)
		if !p.curable(caller, response) {
			p.note(about(RequestRefused, caller).with("call: " + describe(response)))
			p.uplink.dropRoutine(caller.id, "the server refused the call")
		}
	})
}

// curable reports whether a failed request is worth another try, and cures what it can.
func (p *participating) curable(caller user, response mcptt.Response) bool {
	switch response.Warning {
	case warnNotAffiliated:
		p.affiliateAfterRefusal(caller)
		return true
	case warnPrearranged, warnChat:
		wasWrong := p.chat != (response.Warning == warnChat)
		p.chat = response.Warning == warnChat
		return wasWrong
	default:
		return worthRetrying(response)
	}
}

// invite makes a call as a user. It is also the floor request for that user's turn, if that is next.
func (p *participating) invite(caller user, content mcptt.Content, then func(*client, mcptt.Response)) {
	p.beginCall(caller, "to "+p.settings.Home)
	leg := p.newLeg("", caller.id)
	leg.ours = true
	implicit := p.uplink.next()
	if implicit != nil && implicit.talker.id != caller.id {
		implicit = nil
	}
	content.Info.SessionType, content.Floor = p.callType(), floorOffer(implicit != nil)
	request := p.toHome(mcptt.Invite, content)
	request.Dialog, request.Call = leg.dialog.id, p.callID()
	p.core.send(&p.task, request, p.whileOpen(func(response mcptt.Response) {
		switch {
		case succeeded(response.Status):
			leg.established(response.Floor, implicit)
			p.lastSpeech = p.core.now
		case worthRetrying(response):
			p.dropLeg(leg, endUnreachable)
		default:
			p.dropLeg(leg, endRefused)
		}
		then(leg, response)
	}))
}

func (p *participating) callType() mcptt.SessionType {
	if p.chat {
		return mcptt.Chat
	}
	return mcptt.Prearranged
}

// reinvite sends a re-INVITE on an established leg.
func (p *participating) reinvite(leg *client, content mcptt.Content, then func(*client, mcptt.Response)) {
	content.Info.SessionType = p.callType()
	request := mcptt.Send{Method: mcptt.Invite, Dialog: leg.dialog.id, Call: p.callID(), Content: content}
	p.core.send(&p.task, request, p.whileOpen(func(response mcptt.Response) {
		if dialogLost(response) && p.core.dialogs[leg.dialog.id] != nil {
			p.core.hangUp(leg.dialog)
			p.legEnded(leg, true)
		}
		then(leg, response)
	}))
}

// dialogLost reports whether the answer to a request within a dialog ends it (RFC 3261 12.2.1.2).
func dialogLost(response mcptt.Response) bool {
	return response.Status == statusNoDialog || response.Status == statusTimeout
}

func (p *participating) newLeg(id mcptt.DialogID, user string) *client {
	leg := p.uplink.newClient(id, user)
	leg.dialog.request = func(request mcptt.Request) { p.requestOnLeg(leg, request) }
	leg.dialog.ended = func(lost bool) { p.legEnded(leg, lost) }
	leg.check = func() {
		p.reinvite(leg, mcptt.Content{Info: p.info(cmp.Or(leg.asked.User, leg.user))}, func(*client, mcptt.Response) {})
	}
	return leg
}

func (p *participating) legEnded(leg *client, lost bool) {
	if !lost {
		p.calling.later(p.core.now, 0, routineRetry)
		p.dropLeg(leg, endCompleted)
		return
	}
	p.dropLeg(leg, endLost)
	p.peerReturned(p.settings.Home)
}

// dropLeg forgets a leg that has ended or failed. The call ends with its last leg.
func (p *participating) dropLeg(leg *client, how ending) {
	if !slices.Contains(p.uplink.legs, leg) {
		return
	}
	delete(p.core.dialogs, leg.dialog.id)
	delete(p.awaitingInfo, leg)
	p.uplink.remove(leg)
	if len(p.uplink.legs) == 0 {
		p.finishCall(how)
	}
}

func (p *participating) endCall(how ending) {
	p.finishCall(how)
	for _, leg := range p.uplink.legs {
		p.core.hangUp(leg.dialog)
		p.dropLeg(leg, how)
	}
	if how == endOverload {
		p.calling.later(p.core.now, overloadRetryAfter, routineRetry)
		p.uplink.dropRoutine("", "an emergency needed the call's place")
	}
}

// settleCall keeps us in a chat group, and leaves a prearranged call of ours after its hang time.
// A call that the server began is the server's to end: if we left, we would miss whatever is said next.
func (p *participating) settleCall() {
	if len(p.uplink.legs) == 0 {
		p.join()
		return
	}
	p.rejoin = ""
	if p.chat && !p.perRadio() || p.inEmergency() || len(p.uplink.queue) > 0 || !p.quietFor(p.settings.HangTime) {
		return
	}
	for i, leg := range p.uplink.legs {
		if leg.ours && leg.up && (!p.chat || i > 0) {
			p.core.hangUp(leg.dialog)
			p.dropLeg(leg, endCompleted)
		}
	}
}

// join enters a call without a talker: a chat group, in which nobody would invite us, or one cut off by a restart.
func (p *participating) join() {
	id := p.rejoin
	if p.chat && id == "" {
		id = p.firstAffiliated()
	}
	if id == "" || len(p.uplink.queue) > 0 || !p.due(p.calling.at) {
		return
	}
	p.rejoin = ""
	p.callRoutinely(p.whoIs(id))
	p.due(p.calling.at)
}

// whoIs returns the user behind an ID that a server has sent: one of our radios if we have heard it.
func (p *participating) whoIs(id string) user {
	if s := p.standings[id]; s != nil {
		return s.radio
	}
	if unit, _, ok := p.core.directory.radioByID(id); ok && p.core.sightings[id] != nil {
		return p.core.directory.radio(p.core.sightings[id].channel, unit)
	}
	return p.core.directory.mcpttUser(id)
}

func (p *participating) request(request mcptt.Request) {
	switch request.Method {
	case mcptt.Invite:
		p.invited(request)
	case mcptt.Message:
		p.notified(request)
		p.touch()
		p.saveState()
		p.core.reply(request, p.callID(), statusOK, mcptt.Content{})
	default:
		p.core.refuse(request, p.name, refusal(statusForbidden, warnNotAllowed))
	}
}

// invited answers a call that the server starts, at once: a radio has no way to ring.
func (p *participating) invited(request mcptt.Request) {
	emergency := request.Info.Emergency == mcptt.True
	caller := p.whoIs(request.Info.CallingUser)
	switch {
	case !request.Focus && !emergency:
		p.core.refuse(request, p.name, refusal(statusForbidden, warnNoFocus))
		return
	case !p.inCall() && !p.core.admit(emergency || p.inEmergency()):
		p.noteOverload(caller)
		p.core.refuse(request, p.name, refusal(statusServerError, 0))
		return
	}
	p.beginCall(caller, "from "+p.settings.Home)
	leg := p.newLeg(request.Dialog, request.Info.RequestURI)
	answer := leg.accept(request)
	p.learn(request.Content)
	p.saveState()
	p.core.reply(request, p.callID(), statusOK, mcptt.Content{Floor: answer})
}

func (p *participating) requestOnLeg(leg *client, request mcptt.Request) {
	switch request.Method {
	case mcptt.InfoNote:
		p.informed(leg, request.Info)
	case mcptt.Invite:
		p.learn(request.Content)
	case mcptt.Message:
		p.notified(request)
	}
	p.saveState()
	if awaitsReply(request) {
		p.core.reply(request, p.callID(), statusOK, mcptt.Content{})
	}
}
