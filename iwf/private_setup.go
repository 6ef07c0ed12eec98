// TS 29.379 11.1: setting up a private call, from either side.

package iwf

import (
	"cmp"

	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// privateInvite takes an MCPTT user's call to a radio.
func (c *Core) privateInvite(request mcptt.Request) {
	called := cmp.Or(request.Info.RequestURI, request.Info.CalledParty)
	if len(request.Targets) > 0 {
		called = request.Targets[0]
	}
	caller := c.directory.mcpttUser(request.Info.CallingUser)
	peer, known := c.directory.speaksFor(request.Peers, caller.id)
	unit, listedOn, isRadio := c.directory.radioByID(called)
	ch := c.channelOfRadio(called, listedOn)
	var answer verdict
	switch {
	case called == "" || len(request.Targets) > 1:
		answer = refusal(statusForbidden, warnNoCalledParty)
	case !known:
		answer = refusal(statusForbidden, warnNotAllowed)
	case !isRadio || ch == nil || !ch.Private:
		answer = refusal(statusNotFound, 0)
	default:
		answer = c.admitPrivate(request, ch, ch.radio(unit), caller)
	}
	if !answer.ok() {
		c.refuse(request, "", answer)
		return
	}
	call := c.newPrivateCall(ch, ch.radio(unit), caller, peer)
	call.beginCall(caller, "private, to "+call.radio.id)
	call.invite, call.inviteReply = &request, accepted
	if request.Focus {
		call.participate(request.Dialog)
	} else {
		call.control(request.Dialog)
	}
	if request.Info.Emergency == mcptt.True {
		call.inviteReply = call.userDeclares(request.Content)
	}
	if call.signalled = ch.PrivateSignalling; !call.signalled {
		call.radioAnswers()
		return
	}
	call.tellRadio(lmr.Offer, func(offer *lmr.Private) { offer.Manual = request.Manual })
}

// admitPrivate checks rights, where we have the controlling role, and whether the radio can be called.
func (c *Core) admitPrivate(request mcptt.Request, ch *channel, radio, caller user) verdict {
	emergency := request.Info.Emergency == mcptt.True
	if !request.Focus {
		if answer := screenPrivate(request.Info, caller); !answer.ok() {
			return answer
		}
		if !caller.may(MayPrivate) {
			return refusal(statusForbidden, warnNoPrivateCalls)
		}
	}
	other := c.privateCalls[radio.id]
	switch {
	case !radio.may(MayPrivate):
		return refusal(statusForbidden, warnCalleeBarred)
	case !ch.up && !emergency:
		return refusal(statusUnavailable, 0)
	case other != nil && (!emergency || other.inEmergency()):
		return refusal(statusBusy, 0)
	case other != nil:
		other.finish(endOverload, lmr.HungUp)
	}
	if !c.admit(emergency) {
		return refusal(statusServerError, 0)
	}
	return accepted
}

func (p *privateCall) radioAnswers() {
	request := *p.invite
	p.invite, p.answered, p.lastSpeech = nil, true, p.core.now
	content, follow := p.inviteReply.content(), func() {}
	if p.host != nil {
		p.host.server.SetIndicator(p.indicator())
		content.Floor, follow = p.seat.enter(request.Floor, p.user)
		content.Session = p.call
	} else {
		content.Floor = p.leg.accept(request)
	}
	p.core.reply(request, p.call, statusOK, content)
	p.dialog.oweInfo(request, p.call, p.inviteReply)
	follow()
}

// private handles a radio system's signalling.
func (ch *channel) private(message lmr.Private) {
	radio := ch.radio(message.Radio)
	call := ch.core.privateCalls[radio.id]
	if message.Step == lmr.Offer {
		ch.core.sightings.heard(radio, ch.core.now)
		ch.privateOffer(radio, message)
		return
	}
	if call == nil || call.channel != ch {
		return
	}
	call.touch()
	switch message.Step {
	case lmr.Ringing:
		if call.invite != nil {
			ch.core.reply(*call.invite, call.call, statusRinging, mcptt.Content{})
		}
	case lmr.Answer:
		if call.invite != nil {
			call.radioAnswers()
		}
	case lmr.Change:
		call.radioChanges(message.Emergency)
	case lmr.End:
		call.signalled = false
		call.finish(call.endingOf(message.Cause), message.Cause)
	}
}

func (p *privateCall) endingOf(cause lmr.Cause) ending {
	switch {
	case cause == lmr.Failed:
		return endRadioFailed
	case p.answered:
		return endCompleted
	case cause == lmr.NoAnswer, cause == lmr.HungUp:
		return endUnanswered
	default:
		return endDeclined
	}
}

func (ch *channel) privateOffer(radio user, offer lmr.Private) {
	call, cause := ch.callFromRadio(radio, offer.User, offer.Emergency)
	if call == nil {
		ch.command(lmr.Private{Step: lmr.End, Radio: offer.Radio, User: offer.User, Cause: cause})
		if offer.Emergency {
			ch.raiseAlert(radio, 0, undeliveredPrivate)
		}
		return
	}
	call.signalled, call.manual = true, call.manual || offer.Manual
}

// privateTalk returns the private call that a radio's speech belongs to, making it where speech is all the signalling.
func (ch *channel) privateTalk(radio user, talk lmr.Talk, news bool) *conversation {
	call := ch.core.privateCalls[radio.id]
	if call == nil || call.channel != ch || call.userUnit != talk.Target {
		if ch.PrivateSignalling || !news || talk.Encrypted && !talk.Emergency {
			return nil
		}
		if call, _ = ch.callFromRadio(radio, talk.Target, talk.Emergency); call == nil {
			return nil
		}
	}
	if news && (talk.Emergency || ch.core.emergencyStateSet(radio)) {
		call.radioChanges(true)
	}
	return &call.conversation
}

// callFromRadio begins a radio's call to the user behind a unit ID, or says why not.
func (ch *channel) callFromRadio(radio user, target lmr.Unit, flagged bool) (*privateCall, lmr.Cause) {
	c := ch.core
	called, known := c.directory.usersByUnit[target]
	peer := c.directory.peerOf(called)
	emergency := flagged || c.emergencyStateSet(radio)
	switch {
	case !known || peer == "":
		return nil, lmr.UnknownUser
	case !radio.may(MayPrivate):
		c.emit(about(RequestRefused, radio).with("the radio lacks the private-call right"))
		return nil, lmr.NotAllowed
	}
	if former := c.privateCalls[radio.id]; former != nil {
		former.signalled = former.signalled && (former.channel != ch || former.userUnit != target)
		former.finish(endCompleted, lmr.HungUp)
	}
	if !c.admit(emergency) {
		return nil, lmr.Busy
	}
	call := c.newPrivateCall(ch, radio, c.directory.mcpttUser(called), peer)
	call.beginCall(radio, "private, to "+called)
	call.participate("")
	call.toCall, call.manual, call.leg.ours, call.leg.presumed = true, c.settings.Private.Manual, true, called
	if emergency {
		call.radioChanges(true)
	}
	return call, ""
}

// callUser sends the radio's INVITE. It waits for the settling, when the radio's first turn is there to ask for.
func (p *privateCall) callUser() {
	p.toCall = false
	content, outcome := p.radioRequest()
	implicit := p.uplink.next()
	content.Manual, content.Floor = p.manual, floorOffer(implicit != nil)
	request := mcptt.Send{
		Method: mcptt.Invite, Dialog: p.dialog.id, Peer: p.peer, To: mcptt.Controlling, Call: p.call, Content: content,
	}
	p.core.send(&p.task, request, func(response mcptt.Response) {
		switch {
		case p.ended:
		case response.Status < statusOK:
			p.tellRadio(lmr.Ringing, nil)
		case succeeded(response.Status):
			outcome(response)
			p.answered, p.lastSpeech = true, p.core.now
			p.leg.established(response.Floor, implicit)
			p.tellRadio(lmr.Answer, nil)
		default:
			outcome(response)
			p.callFailed(content, response)
		}
	})
}

func (p *privateCall) callFailed(sent mcptt.Content, response mcptt.Response) {
	p.core.forget(p.dialog)
	if sent.Info.Emergency == mcptt.True && response.Status == statusForbidden {
		// The speech still goes through, as an ordinary call.
		p.uplink.remove(p.leg)
		p.leg = p.uplink.newClient("", p.radio.id)
		p.own(p.leg.dialog)
		p.toCall, p.leg.presumed = true, p.user.id
		return
	}
	p.note(about(RequestRefused, p.radio).with("private call: " + describe(response)))
	cause, how := causeOf(response)
	p.finish(how, cause)
}
