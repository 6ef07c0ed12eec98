package iwf

import (
	"time"

	"crosspatch/internal/durable"
)

const (
	// alertPatience is how long an alert waits to ride in an emergency INVITE before it goes by MESSAGE.
	alertPatience = 2 * time.Second
	// confirmationWait is how long a promised INFO or receipt may take.
	confirmationWait = 3 * time.Second
	// newPressGap is the silence after which an alarm is a new press, and no longer a repeat.
	newPressGap = 30 * time.Second
)

// lane lets one request of a kind be under way at a time.
type lane struct {
	busy bool
	retry
}

// standing is one radio user's state in a peer's group.
type standing struct {
	radio                   user
	reason                  string
	emergency, alert, peril claim
	mes, megc, mea, migc    state

	// call carries INVITEs, and note alert MESSAGEs.
	call, note  lane
	cancelling  bool
	cancelRetry retry
	// cancelAfterTalk holds back a cancel that was refused because someone in emergency was talking.
	cancelAfterTalk bool
	// cancelledBy is who withdrew the claims.
	cancelledBy string
	// confirmBy is when to stop waiting for an INFO or a receipt. awaitingReceipt says that one may yet come.
	confirmBy       time.Time
	awaitingReceipt bool
	// unreceipted counts the alert MESSAGEs whose receipt may yet come, and would look like a cancel's refusal.
	// ambiguous says that such a receipt came during a cancel, and askedAgain that the cancel was then repeated.
	unreceipted           int
	ambiguous, askedAgain bool
	// refusals counts the refusals of the present cancel. cancelUnheard says that one try may have taken effect.
	refusals      int
	cancelUnheard bool
	// cancelledEmergency says that the last cancel was of the emergency, and before counts the notices until then.
	cancelledEmergency bool
	before             tally
	// strayRaise and strayCancel are until when an unanswered request may still arrive.
	strayRaise, strayCancel time.Time
	lastAlarm               time.Time

	// reported is the position last delivered with the alert, and stored the one last saved.
	reported, stored fix
	nextMove         time.Time
}

func (s *standing) claims() []*claim { return []*claim{&s.emergency, &s.alert, &s.peril} }

func (s *standing) busy() bool           { return s.call.busy || s.note.busy || s.cancelling }
func (s *standing) lastStray() time.Time { return latest(s.strayRaise, s.strayCancel) }

func (p *participating) standingOf(radio user) *standing {
	s := p.standings[radio.id]
	if s == nil {
		s = &standing{
			emergency: claim{kind: durable.OwnEmergency}, alert: claim{kind: durable.OwnAlert}, peril: claim{kind: durable.OwnPeril},
			mes: mesClear, megc: megc1, mea: mea1, migc: migc1,
		}
		p.standings[radio.id] = s
	}
	s.radio = radio
	return s
}

// hasRoomFor reports whether a radio may raise anything, and tells the operator if the group is at its bound.
func (p *participating) hasRoomFor(radio user) bool {
	if p.standings[radio.id] != nil || len(p.standings) < maxOpen {
		return true
	}
	p.refuseAlert(radio, "too many radios are in emergency")
	return false
}

func (p *participating) radioTalks(radio user, kind callKind) {
	if kind != (callKind{}) && !p.hasRoomFor(radio) {
		return
	}
	if p.perRadio() {
		p.affiliateHeard(radio)
	}
	if kind.flagged && radio.may(MayAlert) {
		p.raiseAlert(p.standingOf(radio), "emergency call")
	}
	switch s := p.standings[radio.id]; {
	case kind.emergency && radio.may(MayEmergency):
		s = p.standingOf(radio)
		p.raise(s, &s.emergency, EmergencyRaised)
		if p.declared[radio.id] != nil { // the radio's own claim takes the place of the server's report
			s.emergency.server = max(s.emergency.server, perhaps)
			delete(p.declared, radio.id)
			p.erase(durable.Emergency, radio.id)
		}
	case kind.flagged:
		p.note(about(EmergencyRefused, radio).with("the radio lacks the emergency right; its speech goes as an ordinary call"))
	case kind.peril && radio.may(MayPeril) && !p.inEmergency():
		s = p.standingOf(radio)
		p.raise(s, &s.peril, PerilRaised)
	case s != nil && s.peril.wanted && !kind.peril && radio.may(MayCancelOwn|MayCancelAny):
		s.cancelledBy = radio.id
		p.retract(s, &s.peril, PerilCancelled)
	}
}

func (p *participating) radioAlarms(radio user, reason string) bool {
	if !radio.may(MayAlert) {
		p.refuseAlert(radio, "the radio lacks the alert right")
		return false
	}
	if !p.hasRoomFor(radio) {
		return false
	}
	if p.perRadio() {
		p.affiliateHeard(radio)
	}
	s := p.standingOf(radio)
	if s.alert.stands() && p.since(s.lastAlarm) >= newPressGap {
		p.renew(s, &s.alert)
	}
	p.raiseAlert(s, reason)
	if s.lastAlarm = p.core.now; reason == undeliveredPrivate {
		s.lastAlarm = time.Time{} // the radio sent no alarm, so its next one is no repeat
	}
	return true
}

func (p *participating) raiseAlert(s *standing, reason string) {
	if !s.alert.wanted {
		s.reason, s.reported, s.nextMove, s.awaitingReceipt = reason, fix{}, time.Time{}, false
		s.lastAlarm = p.core.now
		if p.alerts[s.radio.id] != nil || s.alert.delivered && p.unsettled(s) {
			s.alert.server = perhaps // it has the former alert, or may get it again, so a cancel must be sent
		}
		p.forgetCopy(s)
		p.announce(s.radio, false)
		p.core.poll(s.radio)
	}
	p.raise(s, &s.alert, AlertRaised)
}

func (p *participating) radioCancels(radio user) {
	if p.standings[radio.id] == nil && p.declared[radio.id] == nil && p.alerts[radio.id] == nil {
		return
	}
	if !radio.may(MayCancelOwn | MayCancelAny) {
		p.note(about(CancelRefused, radio).with("the radio lacks the cancel-own right"))
		return
	}
	s := p.standingOf(radio)
	s.cancelledBy = radio.id
	p.adopt(s)
	p.retract(s, &s.emergency, EmergencyCancelled)
	p.retract(s, &s.alert, AlertCancelled)
	p.retract(s, &s.peril, PerilCancelled)
}

// adopt takes over what the server says of a radio that we have no record of, so that it can be cancelled.
func (p *participating) adopt(s *standing) {
	if known := p.declared[s.radio.id]; known != nil && s.emergency.server == unaware {
		s.emergency = claim{kind: durable.OwnEmergency, wanted: true, server: aware, since: known.since}
	}
	if known := p.alerts[s.radio.id]; known != nil && s.alert.server == unaware {
		s.alert = claim{kind: durable.OwnAlert, wanted: true, server: aware, since: known.since}
		p.forgetCopy(s)
	}
}

// forgetCopy drops the server's report of a radio's alert, whose place the radio's own claim takes.
func (p *participating) forgetCopy(s *standing) {
	if p.alerts[s.radio.id] != nil {
		delete(p.alerts, s.radio.id)
		p.erase(durable.Alert, s.radio.id)
	}
}
