// TS 29.379 clause 11: a private call between a radio and an MCPTT user.

package iwf

import (
	"cmp"
	"slices"
	"time"

	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

// privateTalkLimit is T2 in a private call.
const privateTalkLimit = 60 * time.Second

// privateCall is one call. We control it when the user calls the radio through a participating function;
// otherwise the peer does, and we are the radio's participant.
type privateCall struct {
	conversation
	channel     *channel
	radio, user user
	// userUnit is the unit under which the radio system knows the user.
	userUnit lmr.Unit
	peer     string
	dialog   *dialog
	// Either host and seat are set, or uplink and leg.
	host   *host
	seat   *seat
	uplink *uplink
	leg    *client

	// invite is the user's INVITE until it is answered.
	invite      *mcptt.Request
	inviteReply verdict
	// signalled says that the radio system holds a call that must be ended.
	signalled, answered, ended bool
	ringUntil                  time.Time
	// toCall says that our INVITE has yet to be sent, and manual that it asks the user to answer by hand.
	toCall, manual bool

	privateEmergency
}

func (c *Core) newPrivateCall(ch *channel, radio, other user, peer string) *privateCall {
	call := &privateCall{channel: ch, radio: radio, user: other, userUnit: other.unit, peer: peer}
	call.core, call.side, call.settle = c, call, call.settleCall
	call.outlets = []*outlet{{path: ch.sparePath(), target: radio.unit}}
	call.mepp, call.mepc, call.mpea = mepp1, mepc1, mpea1
	call.ringUntil = c.now.Add(c.settings.Private.RingTime)
	c.privateCalls[radio.id] = call
	call.touch()
	return call
}

func (p *privateCall) tellRadio(step lmr.PrivateStep, fill func(*lmr.Private)) {
	if !p.signalled {
		return
	}
	message := lmr.Private{Step: step, Radio: p.radio.unit, User: p.userUnit, Emergency: p.inEmergency()}
	if fill != nil {
		fill(&message)
	}
	p.channel.command(message)
}

// participate makes us the floor participant of the call.
func (p *privateCall) participate(id mcptt.DialogID) {
	p.uplink = &uplink{conversation: &p.conversation, legFor: func(*turn) *client { return p.leg }, claim: p.floorClaim}
	p.leg = p.uplink.newClient(id, p.radio.id)
	p.own(p.leg.dialog)
}

// control makes us the floor server of the call.
func (p *privateCall) control(id mcptt.DialogID) {
	p.host = newHost(&p.conversation, privateTalkLimit)
	p.host.talkerOn = func(*seat, string) user { return p.user }
	p.host.priority = func(id string, asked uint8) uint8 {
		if p.urgent(id) {
			return floor.EmergencyPriority
		}
		return limitPriority(p.core.directory.mcpttUser(id), asked)
	}
	p.seat = p.host.newSeat(id, p.user, false)
	p.own(p.seat.dialog)
}

func (p *privateCall) own(d *dialog) {
	p.dialog, d.request = d, p.requestInCall
	d.ended = func(lost bool) {
		p.invite = nil
		switch {
		case lost:
			p.finish(endLost, lmr.Failed)
		case p.answered:
			p.finish(endCompleted, lmr.HungUp)
		default:
			p.finish(endUnanswered, lmr.HungUp)
		}
	}
}

func (p *privateCall) indicator() floor.Indicator {
	if p.inEmergency() {
		return floor.EmergencyCall
	}
	return floor.NormalCall
}

func (p *privateCall) floorClaim(t *turn) (uint8, floor.Indicator) {
	if t.urgent() {
		return floor.EmergencyPriority, floor.EmergencyCall
	}
	return t.talker.priority, p.indicator()
}

func (p *privateCall) offer(t *turn) {
	switch {
	case p.ended:
	case p.host != nil:
		p.host.offer(t)
	default:
		p.uplink.offer(t)
	}
}

func (p *privateCall) withdraw(t *turn) {
	if p.host != nil {
		p.host.withdraw(t)
	} else {
		p.uplink.withdraw(t)
	}
}

func (p *privateCall) refusedOnAir(t *turn) {
	if p.host != nil && !p.ended {
		p.host.refusedOnAir(t)
	}
}

func (p *privateCall) settleCall() {
	if p.toCall {
		p.callUser()
	}
	p.pursueEmergency()
	waiting := false
	if p.host != nil {
		p.host.settle()
		waiting = p.host.busy() || p.seat.behind()
	} else {
		p.uplink.settle()
		waiting = len(p.uplink.queue) > 0
	}
	p.settleAir()
	switch {
	case !p.answered:
		if p.due(p.ringUntil) {
			p.finish(endUnanswered, lmr.NoAnswer)
		}
	case waiting || p.inEmergency() && p.signalled:
	case p.quietFor(p.hangTime()) && !p.outlets[0].path.carries(&p.conversation):
		p.finish(endCompleted, lmr.HungUp)
	}
}

// hangTime is longer in an emergency, where silence is no sign that the call is done with.
func (p *privateCall) hangTime() time.Duration {
	if p.inEmergency() {
		return 10 * p.core.settings.Private.HangTime
	}
	return p.core.settings.Private.HangTime
}

func (p *privateCall) endCall(how ending) { p.finish(how, lmr.Failed) }

// finish ends the call on both sides. The cause is for whichever side has not ended it itself.
func (p *privateCall) finish(how ending, cause lmr.Cause) {
	if p.ended {
		return
	}
	p.ended = true
	p.retire()
	delete(p.core.privateCalls, p.radio.id)
	p.tellRadio(lmr.End, func(message *lmr.Private) { message.Cause = cause })
	if p.invite != nil {
		answer := refusalFor(cause)
		p.core.reply(*p.invite, p.callID(), answer.status, answer.content())
		p.core.forget(p.dialog)
	}
	if p.host != nil {
		p.host.close()
	} else {
		p.uplink.remove(p.leg)
		for _, t := range p.uplink.queue {
			p.uplink.drop(t, "the private call ended")
		}
		p.core.hangUp(p.dialog)
	}
	for _, t := range p.talking {
		t.end()
	}
	if p.channel.PrivateSignalling || how == endShutdown {
		p.outlets[0].path.clear(&p.conversation)
	}
	p.outlets[0].path.touch() // what still waits there must go stale in time
	p.closeEmergency()
	p.finishCall(how)
}

// refusalFor maps the radio system's cause to SIP.
func refusalFor(cause lmr.Cause) verdict {
	switch cause {
	case lmr.Busy:
		return refusal(statusBusy, 0)
	case lmr.Declined, lmr.HungUp:
		return refusal(statusUnavailable, warnDeclined)
	case lmr.UnknownUser:
		return refusal(statusNotFound, 0)
	case lmr.NoAnswer:
		return refusal(statusTimeout, 0)
	case lmr.NotAllowed:
		return refusal(statusForbidden, warnCalleeBarred)
	default:
		return refusal(statusUnavailable, 0)
	}
}

// causeOf maps a SIP failure to the radio system's cause.
func causeOf(response mcptt.Response) (lmr.Cause, ending) {
	switch status := response.Status; {
	case status == statusBusy, status == statusAllBusy:
		return lmr.Busy, endDeclined
	case status == statusDecline, response.Warning == warnDeclined:
		return lmr.Declined, endDeclined
	case status == statusNotFound, status == statusNowhere:
		return lmr.UnknownUser, endRefused
	case status == statusTimeout, status == statusUnavailable, status == statusTerminated:
		return lmr.NoAnswer, endUnanswered
	case status == statusForbidden:
		return lmr.NotAllowed, endRefused
	default:
		return lmr.Failed, endUnreachable
	}
}

func (p *privateCall) snapshot() PrivateCallView {
	view := PrivateCallView{
		Call: p.call, Radio: p.radio.id, User: p.user.id, Channel: p.channel.name, Since: p.callBegan,
		Answered: p.answered, Emergency: p.inEmergency(), Emergencies: []IncidentView{},
		States: stateNames(p.mepp, p.mepc, p.mpea),
	}
	if t := p.talker(); t != nil {
		view.Talker = t.talker.id
	}
	for _, entry := range []*incident{p.radioEmergency, p.userEmergency} {
		if entry != nil {
			view.Emergencies = append(view.Emergencies, p.core.viewOf(entry, p.mepp))
		}
	}
	return view
}

// channelOfRadio finds a radio: where it is listed, where it was last heard, or on the only channel for private calls.
func (c *Core) channelOfRadio(id, listed string) *channel {
	name := listed
	if seen := c.sightings[id]; seen != nil {
		name = cmp.Or(listed, seen.channel)
	}
	if name != "" {
		return c.channels[name]
	}
	capable := slices.DeleteFunc(inOrder(c.channels), func(ch *channel) bool { return !ch.Private })
	if len(capable) == 1 {
		return capable[0]
	}
	return nil
}
