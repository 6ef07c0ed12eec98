// TR 24.883 111.1.1.4.3: an MCPTT user's upgrade to an emergency private call. Also its downgrade
// (TS 24.379 11.1.1.4.4), and the radio's own upgrade and downgrade (106.3.2.1.9 with resource-lists).

package iwf

import (
	"time"

	"crosspatch/internal/durable"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// undeliveredPrivate is the reason of the group alert that stands in for a private emergency that reached nobody.
const undeliveredPrivate = "private emergency call that did not get through"

// privateEmergency is the emergency state of a private call. It ends with the call.
type privateEmergency struct {
	// radioEmergency and userEmergency are nil while that party is not in emergency.
	radioEmergency, userEmergency *incident
	userAlert                     bool
	mepp, mepc, mpea              state
	// refused says that the peer will not have the radio's emergency.
	refused bool
	lane    lane
	// fallback is the group that has the record of the radio's undelivered emergency.
	fallback *group
}

func (p *privateCall) inEmergency() bool { return p.radioEmergency != nil || p.userEmergency != nil }

func (p *privateCall) urgent(id string) bool {
	return id == p.radio.id && p.radioEmergency != nil || id == p.user.id && p.userEmergency != nil
}

// screenPrivate is steps 2 and 3. The Agent has done step 1. Resource-Priority is not policed.
func screenPrivate(info mcptt.Info, from user) verdict {
	switch {
	case !validCombination(info):
		return refusal(statusForbidden, warnInvalidBody)
	case info.Emergency == mcptt.True && !from.may(MayEmergency):
		return unauthorisedEmergency
	default:
		return accepted
	}
}

func (p *privateCall) requestInCall(request mcptt.Request) {
	switch request.Method {
	case mcptt.InfoNote:
		p.informed(request.Info)
		return
	case mcptt.Notify:
		return
	}
	answer := accepted
	if p.host != nil {
		answer = screenPrivate(request.Info, p.user)
	}
	switch {
	case !answer.ok():
	case request.Info.Emergency == mcptt.True:
		answer = p.userDeclares(request.Content)
	case request.Info.Emergency == mcptt.False:
		answer = p.userCancels(request.Content)
	}
	if !answer.ok() {
		p.core.refuse(request, "", answer)
		return
	}
	content, follow := answer.content(), func() {}
	if p.host != nil && request.Method == mcptt.Invite {
		content.Floor, follow = p.seat.enter(request.Floor, p.user)
	}
	p.core.reply(request, p.call, statusOK, content)
	p.dialog.oweInfo(request, p.call, answer)
	follow()
}

// userDeclares is steps 5 and 6, and the 200. Where the peer controls the call, it has checked the rights.
func (p *privateCall) userDeclares(content mcptt.Content) verdict {
	where := fixOf(content.Location, p.core.now)
	if p.userEmergency == nil {
		p.userEmergency = &incident{who: p.user, since: p.core.now, where: where, reason: "private call", delivered: true}
		p.note(about(EmergencyRaised, p.user).with("private call with " + p.radio.id).at(where))
		p.move(&p.mepp, mepp2, p.radio)
		p.emergencyChanged()
	}
	switch {
	case content.Info.Alert != mcptt.True || p.userAlert:
	case p.host != nil && !p.user.may(MayAlert):
		return infoPending(mcptt.Info{Emergency: mcptt.True, Alert: mcptt.False})
	default:
		p.userAlert = true
		p.note(about(AlertRaised, p.user).with("private call with " + p.radio.id).at(where))
	}
	return accepted
}

func (p *privateCall) userCancels(content mcptt.Content) verdict {
	mayCancelAll := p.host == nil || p.user.may(MayCancelAny)
	switch {
	case !p.inEmergency():
		p.userCancelsAlert(content.Info, mayCancelAll)
		return accepted
	case !mayCancelAll && (p.userEmergency == nil || !p.user.may(MayCancelOwn)):
		body := mcptt.Info{Emergency: mcptt.True}
		if content.Info.Alert == mcptt.False && p.userAlert {
			body.Alert = mcptt.True
		}
		return forbidden(body)
	case p.host != nil && content.Priority == mcptt.EmergencyPriority:
		return refusal(statusForbidden, 0)
	}
	p.userCancelsAlert(content.Info, mayCancelAll)
	if p.userEmergency == nil || p.host == nil {
		p.radioLeaves(p.user.id)
		p.move(&p.mepc, mepc1, p.radio)
	}
	p.userLeaves(p.user.id)
	p.emergencyChanged()
	if p.radioEmergency != nil {
		return infoPending(mcptt.Info{Emergency: mcptt.True, OutstandingEmergency: mcptt.True})
	}
	p.move(&p.mepp, mepp1, p.radio)
	return accepted
}

func (p *privateCall) userCancelsAlert(info mcptt.Info, mayCancelAll bool) {
	switch {
	case info.Alert != mcptt.False:
	case info.OriginatedBy == p.radio.id:
		if mayCancelAll {
			p.moveFrom(&p.mpea, mpea3, mpea1, p.radio)
		}
	case mayCancelAll || p.user.may(MayCancelOwn):
		p.closeUserAlert(p.user.id)
	}
}

func (p *privateCall) closeUserAlert(by string) {
	if p.userAlert {
		p.userAlert = false
		p.note(about(AlertCancelled, p.user).by(by))
	}
}

func (p *privateCall) userLeaves(by string) {
	if entry := p.userEmergency; entry != nil {
		p.userEmergency = nil
		p.note(about(EmergencyCancelled, p.user).by(by).lasting(p.core.now.Sub(entry.since)))
	}
}

func (p *privateCall) radioLeaves(by string) {
	if entry := p.radioEmergency; entry != nil {
		p.radioEmergency = nil
		p.note(about(EmergencyCancelled, p.radio).by(by).lasting(p.core.now.Sub(entry.since)))
		p.dropFallback()
	}
}

// emergencyChanged tells the floor and the radio system of a change that the user made.
func (p *privateCall) emergencyChanged() {
	if p.host != nil {
		p.host.reprioritise(p.indicator())
	}
	if p.answered {
		p.tellRadio(lmr.Change, nil)
	}
}

// radioChanges takes the radio's own upgrade or downgrade.
func (p *privateCall) radioChanges(emergency bool) {
	switch {
	case emergency == (p.radioEmergency != nil):
		return
	case !emergency:
		if p.radio.may(MayCancelOwn | MayCancelAny) {
			p.radioLeaves(p.radio.id)
		}
	case !p.radio.may(MayEmergency):
		p.note(about(EmergencyRefused, p.radio).with("the radio lacks the emergency right"))
	default:
		where := p.core.whereIs(p.radio)
		p.radioEmergency, p.refused = &incident{who: p.radio, since: p.core.now, reason: "private call"}, false
		p.note(about(EmergencyRaised, p.radio).with("private call with " + p.user.id).at(where))
		if p.fallback = p.channel.groupForEmergency(p.radio, 0); p.fallback != nil {
			p.fallback.save(recordOf(durable.Private, p.radio, p.core.now, where))
		}
	}
	p.lane.retry = retry{}
	if p.host != nil {
		p.host.reprioritise(p.indicator())
	}
	p.touch()
}

func (p *privateCall) dropFallback() {
	if p.fallback != nil {
		p.fallback.erase(durable.Private, p.radio.id)
		p.fallback = nil
	}
}

// fallBack turns a radio's emergency that has not reached the user into an alert on the radio's group.
func (p *privateCall) fallBack() {
	if p.fallback != nil && p.fallback.settle != nil {
		p.channel.raiseAlert(p.radio, 0, undeliveredPrivate)
		p.dropFallback()
	}
}

func (p *privateCall) closeEmergency() {
	p.fallBack()
	p.fallback = nil
	p.radioLeaves("the end of the call")
	p.userLeaves("the end of the call")
	p.closeUserAlert("the end of the call")
}

func (p *privateCall) wantsUpgrade() bool {
	return p.radioEmergency != nil && !p.refused && p.mepc != mepc3
}

func (p *privateCall) pursueEmergency() {
	// A ringing phone is no delivery, and an emergency cannot wait for the whole ring time.
	if p.fallback != nil && p.due(p.radioEmergency.since.Add(privatePatience)) {
		p.fallBack()
	}
	downgrade := p.radioEmergency == nil && p.mepc == mepc3
	if !p.answered || p.lane.busy || !p.wantsUpgrade() && !downgrade || !p.due(p.lane.at) {
		return
	}
	content, outcome := p.radioRequest()
	p.lane.busy = true
	request := mcptt.Send{Method: mcptt.Invite, Dialog: p.dialog.id, Call: p.call, Content: content}
	p.core.send(&p.task, request, final(func(response mcptt.Response) {
		p.lane.busy = false
		if p.ended {
			return
		}
		p.lane.later(p.core.now, response.RetryAfter, emergencyRetry)
		outcome(response)
		if dialogLost(response) {
			p.finish(endLost, lmr.Failed)
		}
	}))
}

// privatePatience is how long a radio's private emergency may go undelivered before its group is alerted as well.
const privatePatience = 10 * time.Second

// radioRequest is 106.3.2.1.9 for a private call. It returns the request, and the function that takes its answer.
func (p *privateCall) radioRequest() (mcptt.Content, func(mcptt.Response)) {
	radio, where := p.radio, p.core.whereIs(p.radio)
	content := mcptt.Content{
		Info:    mcptt.Info{SessionType: mcptt.Private, CallingUser: radio.id, ClientID: clientID(radio.id)},
		Targets: []string{p.user.id}, Priority: mcptt.NormalPriority, Location: where.routineReport(),
	}
	if p.host != nil {
		content.Info.RequestURI = p.user.id // where a participating function looks for its user
	}
	switch {
	case p.wantsUpgrade():
		alert := radio.may(MayAlert)
		content.Priority = mcptt.EmergencyPriority
		content.Info.Emergency, content.Info.Alert = mcptt.True, mcptt.FlagOf(alert)
		p.move(&p.mepc, mepc2, radio)
		if p.mepp != mepp2 {
			p.move(&p.mepp, mepp4, radio)
		}
		if alert {
			content.Location = where.report(true)
			p.moveFrom(&p.mpea, mpea1, mpea2, radio)
		}
		return content, p.upgradeAnswered
	case p.radioEmergency == nil && p.mepc == mepc3:
		content.Info.Emergency = mcptt.False
		p.move(&p.mepp, mepp3, radio)
		if p.mpea == mpea3 {
			content.Info.Alert = mcptt.False
			p.move(&p.mpea, mpea4, radio)
		}
		return content, p.downgradeAnswered
	default:
		return content, func(mcptt.Response) {}
	}
}

func (p *privateCall) upgradeAnswered(response mcptt.Response) {
	radio := p.radio
	if !succeeded(response.Status) {
		p.move(&p.mepc, mepc1, radio)
		p.moveFrom(&p.mepp, mepp4, mepp1, radio)
		p.moveFrom(&p.mpea, mpea2, mpea1, radio)
		if p.refused = !worthRetrying(response); p.refused {
			p.note(about(EmergencyRefused, radio).by(p.peer).with(describe(response)))
			p.fallBack()
		}
		return
	}
	p.lane.retry = retry{}
	p.move(&p.mepp, mepp2, radio)
	p.move(&p.mepc, mepc3, radio)
	if response.Warning != warnInfoPending {
		p.moveFrom(&p.mpea, mpea2, mpea3, radio)
	}
	if entry := p.radioEmergency; entry != nil {
		entry.delivered = true
		p.note(about(EmergencyDelivered, radio).lasting(p.core.now.Sub(entry.since)))
		p.dropFallback()
	}
	if p.leg != nil && p.leg.sending != nil && p.answered {
		p.leg.askAgain()
	}
}

func (p *privateCall) downgradeAnswered(response mcptt.Response) {
	radio := p.radio
	if succeeded(response.Status) {
		p.lane.retry = retry{}
		p.move(&p.mepc, mepc1, radio)
		if p.userEmergency == nil {
			p.move(&p.mepp, mepp1, radio)
		} else {
			p.move(&p.mepp, mepp2, radio)
		}
		if response.Warning != warnInfoPending {
			p.moveFrom(&p.mpea, mpea4, mpea1, radio)
		}
		return
	}
	p.move(&p.mepp, mepp2, radio)
	p.moveFrom(&p.mpea, mpea4, mpea3, radio)
	if !worthRetrying(response) && p.radioEmergency == nil {
		p.radioEmergency = &incident{who: radio, since: p.core.now, reason: "private call", delivered: true}
		p.note(about(CancelRefused, radio).by(p.peer).with(describe(response)))
	}
}

// informed takes the INFO that follows warning 149.
func (p *privateCall) informed(info mcptt.Info) {
	if p.mpea != mpea2 && p.mpea != mpea4 {
		return
	}
	switch {
	case info.Alert == mcptt.True, info.Alert == mcptt.Absent && p.mpea == mpea2:
		p.move(&p.mpea, mpea3, p.radio)
	default:
		p.move(&p.mpea, mpea1, p.radio)
	}
}
