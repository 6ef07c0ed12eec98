// TS 24.379 6.2.8.1.3, 6.2.8.1.11 and 12.1.1.2: cancelling an emergency, imminent peril or alert in the
// participating role.

package iwf

import (
	"slices"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

// cancelTries is how often a cancel is refused before we believe it, where step 7a could be the reason.
const cancelTries = 3

// cancelOn sends a cancel by re-INVITE on a leg, or by MESSAGE without one.
func (p *participating) cancelOn(leg *client, content mcptt.Content, then func(*client, mcptt.Response)) {
	if leg == nil {
		p.message(content, func(response mcptt.Response) { then(nil, response) })
		return
	}
	content.Priority = mcptt.NormalPriority
	p.reinvite(leg, content, then)
}

func (p *participating) sendCancel(s *standing, leg *client) {
	emergency, alert := s.emergency.stale(), s.alert.stale()
	content := mcptt.Content{Info: p.info(s.radio.id), Location: p.core.whereIs(s.radio).routineReport()}
	if emergency {
		content.Info.Emergency = mcptt.False
		p.ask(&s.emergency, s.strayRaise)
		p.moveFrom(&p.meg, meg2, meg3, user{})
	} else {
		leg = nil
	}
	if alert {
		content.Info.Alert = mcptt.False
		p.ask(&s.alert, s.strayRaise)
		p.move(&s.mea, mea4, s.radio)
	}
	s.cancelling, s.awaitingReceipt, s.ambiguous = true, leg == nil, false
	s.cancelledEmergency = emergency || s.cancelledEmergency && !s.confirmBy.IsZero()
	s.before = p.notices
	contested := p.anotherTalks(s)
	p.cancelOn(leg, content, func(leg *client, response mcptt.Response) {
		s.cancelling = false
		p.noteStray(&s.strayCancel, response)
		if !succeeded(response.Status) {
			p.cancelFailed(s, emergency, alert, contested || p.anotherTalks(s), response)
			return
		}
		s.cancelUnheard = s.cancelUnheard || emergency && p.core.now.Before(s.strayRaise)
		pending := response.Warning == warnInfoPending || s.awaitingReceipt
		if response.Warning == warnInfoPending && leg != nil {
			p.awaitInfo(leg, s)
		} else if pending || leg == nil && p.meg == meg3 {
			s.confirmBy = p.core.now.Add(confirmationWait)
		}
		if emergency && s.emergency.server != aware {
			p.emergencyCancelled(s, leg != nil, pending, p.notices.declarations != s.before.declarations)
		}
		if alert && s.alert.server != aware {
			p.withdrawn(s, &s.alert)
			if !pending {
				p.move(&s.mea, mea1, s.radio)
			}
		}
	})
}

func (p *participating) anotherTalks(s *standing) bool {
	another := func(t *turn) bool { return t.talker.id != s.radio.id }
	return slices.ContainsFunc(p.uplink.queue, another) || slices.ContainsFunc(p.talking, another)
}

// emergencyCancelled takes the 2xx to a cancel. Whether the group's emergency goes on, an INFO or a receipt may say.
func (p *participating) emergencyCancelled(s *standing, byInvite, pending, crossed bool) {
	p.leaveGroupEmergency(s)
	switch {
	case crossed:
		p.doubtful = p.doubtful || !pending
	case !pending && byInvite:
		p.groupEmergencyEnded(s.radio.id)
	}
}

func (p *participating) leaveGroupEmergency(s *standing) {
	p.withdrawn(s, &s.emergency)
	p.move(&s.megc, megc1, s.radio)
	if p.declared[s.radio.id] != nil {
		delete(p.declared, s.radio.id)
		p.erase(durable.Emergency, s.radio.id)
	}
}

func (p *participating) cancelFailed(s *standing, emergency, alert, contested bool, response mcptt.Response) {
	s.awaitingReceipt, s.cancelUnheard = false, s.cancelUnheard || unanswered(response)
	s.cancelRetry.later(p.core.now, response.RetryAfter, emergencyRetry)
	p.moveFrom(&p.meg, meg3, meg2, user{})
	if s.alert.delivered {
		p.moveFrom(&s.mea, mea4, mea3, s.radio)
	} else {
		p.moveFrom(&s.mea, mea4, mea1, s.radio)
	}
	// Step 7a refuses a cancel only while another user in emergency is talking.
	s.cancelAfterTalk = emergency && response.Status == statusForbidden && (contested || p.mayBeContested(s))
	if s.cancelAfterTalk || p.curable(s.radio, response) {
		p.note(about(Retrying, s.radio).with("cancel: " + describe(response)))
		return
	}
	if emergency {
		p.cancelRefused(s, &s.emergency, response)
	}
	// Where the refusal may be about the emergency alone, the alert is then cancelled by itself.
	if alert && !emergency {
		p.cancelRefused(s, &s.alert, response)
	}
}

// mayBeContested counts a refusal, and reports whether a talker whom we have not heard could be its cause.
func (p *participating) mayBeContested(s *standing) bool {
	s.refusals++
	others := len(p.declared) > 0 || len(p.standings) > 1
	return others && s.refusals < cancelTries
}

// cancelRefused gives up a cancel. A claim that the server never confirmed is not there to stand.
// Nor, perhaps, is an emergency that an earlier try has ended: the server refuses the cancel of one who has none.
func (p *participating) cancelRefused(s *standing, c *claim, response mcptt.Response) {
	switch {
	case c.wanted:
	case c.delivered && (c != &s.emergency || !s.cancelUnheard):
		p.reinstate(s, c, describe(response))
	case c == &s.emergency:
		p.leaveGroupEmergency(s)
		p.doubtful = true
	default:
		p.withdrawn(s, c)
	}
}

func (p *participating) sendPerilCancel(s *standing, leg *client) {
	content := mcptt.Content{Info: p.info(s.radio.id)}
	content.Info.ImminentPeril = mcptt.False
	p.moveFrom(&p.mig, mig2, mig3, user{})
	s.cancelling = true
	p.cancelOn(leg, content, func(_ *client, response mcptt.Response) {
		s.cancelling = false
		if succeeded(response.Status) {
			p.move(&p.mig, mig1, user{})
			p.move(&s.migc, migc1, s.radio)
			s.peril.server = unaware
			p.saveClaim(s, &s.peril)
			return
		}
		p.moveFrom(&p.mig, mig3, mig2, user{})
		s.cancelRetry.later(p.core.now, response.RetryAfter, routineRetry)
		if !worthRetrying(response) {
			p.cancelRefused(s, &s.peril, response)
		}
	})
}

// unconfirmed settles what an INFO or a receipt that never came would have settled.
func (p *participating) unconfirmed(s *standing) {
	if s.ambiguous && s.awaitingReceipt && s.alert.idle() {
		s.alert.server, s.askedAgain = perhaps, true // the only receipt may have been a refusal
	}
	s.confirmBy, s.awaitingReceipt = time.Time{}, false
	p.doubtful = p.doubtful || s.cancelledEmergency
	for leg, waiting := range p.awaitingInfo {
		p.awaitingInfo[leg] = without(waiting, s)
	}
	if !s.call.busy && !s.note.busy {
		p.moveFrom(&s.mea, mea2, mea1, s.radio) // the alert is still owed, and goes by MESSAGE
	}
	p.moveFrom(&s.mea, mea4, mea1, s.radio)
	if p.meg == meg3 && !s.cancelling {
		if len(p.declared) > 0 {
			p.move(&p.meg, meg2, user{})
		} else {
			p.groupEmergencyEnded(s.radio.id)
		}
	}
}

// operatorCancels withdraws our own radios' claims as they would themselves, and asks the server to end the rest.
func (p *participating) operatorCancels(order Cancel) {
	ours := false
	for _, s := range inOrder(p.standings) {
		s.cancelledBy = order.By
		if order.Emergency {
			ours = ours || s.emergency.wanted || s.peril.wanted
			p.retract(s, &s.emergency, EmergencyCancelled)
			p.retract(s, &s.peril, PerilCancelled)
		}
		if order.Alert == s.radio.id {
			p.retract(s, &s.alert, AlertCancelled)
		}
	}
	gateway := p.core.directory.mcpttUser(p.core.settings.Identity)
	content := mcptt.Content{Info: p.info(gateway.id)}
	switch {
	case !order.Emergency || ours && len(p.declared) == 0:
	case p.meg != meg1:
		content.Info.Emergency = mcptt.False
	case p.inPeril():
		content.Info.ImminentPeril = mcptt.False
	}
	if p.alerts[order.Alert] != nil {
		content.Info.Alert, content.Info.OriginatedBy = mcptt.False, order.Alert
	}
	if content.Info == p.info(gateway.id) {
		return
	}
	p.message(content, func(response mcptt.Response) {
		if !succeeded(response.Status) {
			p.note(about(CancelRefused, gateway).by(p.settings.Home).with(describe(response)))
			return
		}
		content.Info.CallingUser = order.By
		p.learn(content)
	})
}
