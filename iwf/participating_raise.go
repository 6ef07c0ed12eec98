// TR 24.883 106.3.2.1.9: the INVITE or re-INVITE by which the participating role declares a radio's emergency.
// Also the alert MESSAGE (TS 24.379 12.1.1.1) and imminent peril (6.2.8.1.9).

package iwf

import (
	"time"

	"crosspatch/mcptt"
)

// requestCall sends an INVITE, or a re-INVITE where there is a leg.
func (p *participating) requestCall(s *standing, leg *client, content mcptt.Content, then func(*client, mcptt.Response)) {
	s.call.busy = true
	answered := func(leg *client, response mcptt.Response) {
		s.call.busy = false
		p.noteStray(&s.strayRaise, response)
		if succeeded(response.Status) {
			s.call.retry = retry{}
			if response.Warning == warnInfoPending {
				p.awaitInfo(leg, s)
			}
			if leg.sending != nil && leg.sending.talker.id == s.radio.id && (leg.denied || content.Floor != nil) {
				leg.askAgain() // the floor server may have judged the request before it knew of the emergency
			}
		} else {
			s.call.later(p.core.now, response.RetryAfter, emergencyRetry)
		}
		then(leg, response)
	}
	if leg == nil {
		p.invite(s.radio, content, answered)
		return
	}
	content.Floor = floorOffer(false)
	p.reinvite(leg, content, answered)
}

func (p *participating) awaitInfo(leg *client, s *standing) {
	p.awaitingInfo[leg] = append(without(p.awaitingInfo[leg], s), s)
	s.confirmBy = p.core.now.Add(confirmationWait)
}

func (p *participating) sendEmergency(s *standing, leg *client) {
	if !p.inCall() {
		p.core.admit(true)
	}
	radio, where := s.radio, p.core.whereIs(s.radio)
	content := mcptt.Content{Info: p.info(radio.id), Priority: mcptt.EmergencyPriority, Location: where.routineReport()}
	// An emergency-ind without an alert-ind beside it is refused by 6.3.3.1.17.
	content.Info.Emergency, content.Info.Alert = mcptt.True, mcptt.FlagOf(s.alert.stands())
	newAlert := s.alert.owed() && !s.note.busy
	if s.alert.stands() {
		content.Location = where.report(true)
	}
	p.moveFrom(&s.megc, megc1, megc2, radio)
	if newAlert {
		p.ask(&s.alert, s.strayCancel)
		p.move(&s.mea, mea2, radio)
	}
	if p.meg != meg2 {
		p.move(&p.meg, meg4, user{})
	}
	p.ask(&s.emergency, s.strayCancel)
	p.requestCall(s, leg, content, func(_ *client, response mcptt.Response) {
		if !succeeded(response.Status) {
			p.emergencyFailed(s, newAlert, response)
			return
		}
		p.emergencyGranted(s)
		if newAlert {
			s.reported = where
			if response.Warning != warnInfoPending {
				p.alertGranted(s)
			}
		}
	})
}

func (p *participating) emergencyGranted(s *standing) {
	p.notices.declarations++
	p.move(&p.meg, meg2, user{})
	p.move(&s.megc, megc3, s.radio)
	p.perilEnded("the group's emergency")
	p.confirm(s, &s.emergency, EmergencyDelivered)
}

// emergencyFailed leaves MES set. After a refusal the speech goes as an ordinary call, and the alert by MESSAGE.
func (p *participating) emergencyFailed(s *standing, newAlert bool, response mcptt.Response) {
	p.move(&s.megc, megc1, s.radio)
	p.moveFrom(&p.meg, meg4, meg1, user{})
	if newAlert {
		p.move(&s.mea, mea1, s.radio)
	}
	if p.curable(s.radio, response) {
		p.note(about(Retrying, s.radio).with("emergency call: " + describe(response)))
		return
	}
	p.reject(s, &s.emergency, EmergencyRefused, describe(response)+"; the speech goes as an ordinary call")
}

func (p *participating) sendAlert(s *standing) {
	where := p.core.whereIs(s.radio)
	content := mcptt.Content{Info: p.info(s.radio.id), Location: where.report(true)}
	content.Info.Alert, content.Info.Organisation = mcptt.True, p.core.settings.Organisation
	update := s.alert.server == aware
	if !update {
		p.ask(&s.alert, s.strayCancel)
		p.move(&s.mea, mea2, s.radio)
	}
	s.note.busy = true
	s.unreceipted++
	p.message(content, func(response mcptt.Response) {
		s.note.busy = false
		p.noteStray(&s.strayRaise, response)
		if succeeded(response.Status) {
			s.note.retry, s.reported = retry{}, where
			if !update {
				p.alertGranted(s)
			} else if s.alert.wanted {
				p.saveClaim(s, &s.alert)
			}
			return
		}
		p.moveFrom(&s.mea, mea2, mea1, s.radio)
		s.note.later(p.core.now, response.RetryAfter, emergencyRetry)
		switch {
		case p.curable(s.radio, response):
			s.nextMove = time.Time{}
			p.note(about(Retrying, s.radio).with("alert: " + describe(response)))
		case update:
			s.reported = where
			p.note(about(RequestRefused, s.radio).with("position update: " + describe(response)))
		default:
			p.reject(s, &s.alert, AlertRefused, describe(response))
		}
	})
}

func (p *participating) alertGranted(s *standing) {
	if s.alert.wanted || s.alert.stale() {
		p.move(&s.mea, mea3, s.radio)
	}
	p.confirm(s, &s.alert, AlertDelivered)
}

func (p *participating) sendPeril(s *standing, leg *client) {
	if !p.inCall() {
		p.core.admit(true)
	}
	content := mcptt.Content{
		Info: p.info(s.radio.id), Priority: mcptt.PerilPriority, Location: p.core.whereIs(s.radio).routineReport(),
	}
	content.Info.ImminentPeril = mcptt.True
	p.move(&s.migc, migc2, s.radio)
	if p.mig != mig2 {
		p.move(&p.mig, mig4, user{})
	}
	s.peril.server = perhaps
	p.requestCall(s, leg, content, func(_ *client, response mcptt.Response) {
		if succeeded(response.Status) {
			p.move(&s.migc, migc3, s.radio)
			p.move(&p.mig, mig2, user{})
			p.confirm(s, &s.peril, "")
			return
		}
		p.move(&s.migc, migc1, s.radio)
		p.moveFrom(&p.mig, mig4, mig1, user{})
		if !p.curable(s.radio, response) {
			p.reject(s, &s.peril, RequestRefused, "imminent peril: "+describe(response))
		}
	})
}
