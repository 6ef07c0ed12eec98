package iwf

import (
	"cmp"
	"time"
)

const (
	// alertPatience is how long an alert waits to ride in an emergency INVITE before it goes by MESSAGE.
	alertPatience = 2 * time.Second
	// confirmationWait is how long a promised INFO or receipt may take.
	confirmationWait = 3 * time.Second
	// newPressGap is the silence after which an alarm is a new press, and no longer a repeat.
	newPressGap = 30 * time.Second
)

// knowledge is whether the controlling function holds one of our claims.
type knowledge int

const (
	unaware knowledge = iota
	// perhaps follows a request whose answer is missing, and a server that may have lost its memory.
	perhaps
	aware
)

// claim is a radio's emergency, alert or imminent peril in a peer's group. Requests are sent until the server's
// knowledge matches what is wanted, so that none is lost to a failed request, a dead link or a restart.
type claim struct {
	kind      string
	wanted    bool
	server    knowledge
	refused   bool
	delivered bool
	since     time.Time
	// renewed is a new press that the server has yet to confirm. Like a new claim, it outlives an older cancel.
	renewed bool
	// crossed says that a cancel arrived during our request, and only asking again settles which came first.
	crossed bool
	// shaky says that a stray request may undo the server's last answer.
	shaky bool
	// presumed says that only a refused cancel shows the server to have it.
	presumed bool
}

// held reports whether the server has confirmed the radio's latest wish for the claim.
func (c *claim) held() bool { return c.delivered && !c.renewed }

func (c *claim) stands() bool { return c.wanted && !c.refused }
func (c *claim) owed() bool   { return c.stands() && c.server != aware }
func (c *claim) stale() bool  { return !c.wanted && c.server != unaware }
func (c *claim) idle() bool   { return !c.wanted && c.server == unaware }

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

func (p *participating) standingOf(radio user) *standing {
	s := p.standings[radio.id]
	if s == nil {
		s = &standing{
			emergency: claim{kind: ownEmergencyRecord}, alert: claim{kind: ownAlertRecord}, peril: claim{kind: ownPerilRecord},
			mes: mesClear, megc: megc1, mea: mea1, migc: migc1,
		}
		p.standings[radio.id] = s
	}
	s.radio = radio
	return s
}

func (p *participating) radioTalks(radio user, kind callKind) {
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
			p.erase(emergencyRecord, radio.id)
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
		p.note(about(AlertRefused, radio).with("the radio lacks the alert right"))
		return false
	}
	if p.perRadio() {
		p.affiliateHeard(radio)
	}
	s := p.standingOf(radio)
	if s.alert.stands() && p.since(s.lastAlarm) >= newPressGap {
		// A dispatcher may have cancelled the former alert, with the news still on its way.
		s.alert.renewed, s.alert.server = true, perhaps
		p.saveClaim(s, &s.alert)
	}
	s.lastAlarm = p.core.now
	p.raiseAlert(s, reason)
	return true
}

func (p *participating) raiseAlert(s *standing, reason string) {
	if !s.alert.wanted {
		s.reason, s.reported, s.nextMove, s.awaitingReceipt = reason, fix{}, time.Time{}, false
		s.lastAlarm = p.core.now
		p.forgetCopy(s)
		p.announce(s.radio, false)
		p.core.poll(s.radio)
	}
	p.raise(s, &s.alert, AlertRaised)
}

// raise makes a claim wanted. One that the server refused is tried again, since the radio has asked again.
func (p *participating) raise(s *standing, c *claim, kind Kind) {
	if c != &s.alert {
		s.call.retry = retry{}
	}
	if c.stands() && !c.presumed {
		return
	}
	c.renewed, c.presumed = c.stands(), false
	if !c.wanted {
		c.since, c.delivered = p.core.now, false
		p.note(about(kind, s.radio).with(s.reason).at(p.core.whereIs(s.radio)))
	}
	c.wanted, c.refused, c.server = true, false, min(c.server, perhaps)
	if c != &s.peril {
		p.move(&s.mes, mesSet, s.radio)
	}
	p.saveClaim(s, c)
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
		s.emergency = claim{kind: ownEmergencyRecord, wanted: true, server: aware, since: known.since}
	}
	if known := p.alerts[s.radio.id]; known != nil && s.alert.server == unaware {
		s.alert = claim{kind: ownAlertRecord, wanted: true, server: aware, since: known.since}
		p.forgetCopy(s)
	}
}

// forgetCopy drops the server's report of a radio's alert, whose place the radio's own claim takes.
func (p *participating) forgetCopy(s *standing) {
	if p.alerts[s.radio.id] != nil {
		delete(p.alerts, s.radio.id)
		p.erase(alertRecord, s.radio.id)
	}
}

// retract makes a claim unwanted. The server is told in due course.
func (p *participating) retract(s *standing, c *claim, kind Kind) {
	if !c.wanted {
		return
	}
	c.wanted, s.cancelRetry, s.cancelAfterTalk = false, retry{}, false
	c.renewed, s.refusals, s.askedAgain = false, 0, false
	p.note(about(kind, s.radio).by(s.cancelledBy).lasting(p.since(c.since)))
	if c == &s.alert {
		p.announce(s.radio, true)
	}
	p.saveClaim(s, c)
}

// lapse ends a claim that the server has ended.
func (p *participating) lapse(s *standing, c *claim, kind Kind, by string) {
	if c != &s.peril && (c.server != aware || p.unsettled(s)) {
		p.doubtful = true // a request of ours may have raised it again
	}
	c.server, c.shaky, s.cancelledBy = unaware, false, cmp.Or(by, p.settings.Home)
	if c.wanted {
		p.retract(s, c, kind)
	} else {
		p.saveClaim(s, c)
	}
}

// reinstate takes back a cancel that the server refused: the claim still stands there, and so it does here.
func (p *participating) reinstate(s *standing, c *claim, why string) {
	p.note(about(CancelRefused, s.radio).by(p.settings.Home).with(why))
	c.wanted, c.server, c.delivered, c.shaky, c.presumed = true, aware, true, false, true
	p.saveClaim(s, c)
}

// confirm records that the server has a claim.
func (p *participating) confirm(s *standing, c *claim, kind Kind) {
	if c.idle() {
		return // it lapsed while the request was under way
	}
	c.server, c.renewed = aware, false
	if c.crossed {
		c.server, c.crossed = perhaps, false
	}
	if !c.delivered && kind != "" {
		p.note(about(kind, s.radio).lasting(p.since(c.since)))
	}
	c.delivered = true
	p.saveClaim(s, c)
}

// withdrawn records that the server no longer has a claim.
func (p *participating) withdrawn(s *standing, c *claim) {
	c.server = unaware
	p.saveClaim(s, c)
}

// reject records that the server will not have a claim, and tells the operator.
func (p *participating) reject(s *standing, c *claim, kind Kind, why string) {
	c.refused = true
	if !c.delivered {
		c.server = unaware
	}
	p.note(about(kind, s.radio).by(p.settings.Home).with(why))
	p.saveClaim(s, c)
}

func (p *participating) saveClaim(s *standing, c *claim) {
	if c.idle() && !c.shaky {
		p.erase(c.kind, s.radio.id)
		return
	}
	where := p.core.whereIs(s.radio)
	record := recordOf(c.kind, s.radio, c.since, where)
	record.Reason, record.Delivered, record.Refused, record.Withdrawn = s.reason, c.held(), c.refused, !c.wanted
	record.Unsettled = c.shaky || c.presumed || c.server == perhaps && c.delivered
	if c == &s.alert {
		s.stored, record.Moved = where, where.Position != s.reported.Position
	}
	p.save(record)
}

func (p *participating) restoreClaim(record Record) {
	s := p.standingOf(p.core.userOf(record))
	s.reason = cmp.Or(record.Reason, s.reason)
	restored := claim{
		kind: record.Kind, wanted: !record.Withdrawn, server: perhaps,
		refused: record.Refused, delivered: record.Delivered, since: record.Since,
	}
	machine, granted := &s.migc, migc3
	switch record.Kind {
	case ownEmergencyRecord:
		s.emergency, machine, granted = restored, &s.megc, megc3
	case ownAlertRecord:
		s.alert, machine, granted = restored, &s.mea, mea3
		if s.stored = record.fix(); !record.Moved {
			s.reported = s.stored
		}
	default:
		s.peril = restored
	}
	for _, c := range s.claims() {
		if c.kind == record.Kind && c.delivered {
			*machine = granted
			if !record.Unsettled && !record.Withdrawn {
				c.server = aware
			}
		}
	}
	// The former run may have had any request under way.
	s.cancelUnheard = s.cancelUnheard || record.Withdrawn
	s.unreceipted++
	if p.raisedBy(s.radio.id) {
		s.mes = mesSet
	}
}

// pursue sends whichever request brings the server closest to what the radio wants. Raising goes before cancelling.
func (p *participating) pursue(s *standing) {
	if p.expired(s.confirmBy) {
		p.unconfirmed(s)
	}
	if where := p.core.whereIs(s.radio); s.alert.wanted && where.Position != s.stored.Position {
		p.note(about(AlertMoved, s.radio).at(where))
		p.saveClaim(s, &s.alert)
	}
	p.recheck(s)
	if !s.cancelling {
		p.pursueCall(s)
		p.pursueAlert(s)
		p.pursueCancel(s)
	}
	if !p.raisedBy(s.radio.id) && s.mea != mea4 && !s.refusedForNow() {
		p.move(&s.mes, mesClear, s.radio)
	}
	if s.finished() && !p.unsettled(s) {
		delete(p.standings, s.radio.id)
	}
}

// refusedForNow reports whether a cancel waits for another try after step 7a.
func (s *standing) refusedForNow() bool { return s.cancelAfterTalk && s.emergency.stale() }

func (s *standing) finished() bool {
	for _, c := range s.claims() {
		if !c.idle() || c.shaky {
			return false
		}
	}
	return s.confirmBy.IsZero()
}

func (p *participating) pursueCall(s *standing) {
	if s.peril.wanted && p.inEmergency() {
		p.lapse(s, &s.peril, PerilCancelled, "the group's emergency")
	}
	if s.call.busy || !s.emergency.owed() && !s.peril.owed() || !p.due(s.call.at) {
		return
	}
	switch leg := p.legOf(s.radio.id); {
	case leg != nil && !leg.up:
	case s.emergency.owed():
		p.sendEmergency(s, leg)
	default:
		p.sendPeril(s, leg)
	}
}

func (p *participating) pursueAlert(s *standing) {
	if s.note.busy || !s.alert.stands() || s.mea == mea2 {
		return
	}
	switch {
	case s.alert.owed():
		if (!s.emergency.owed() || p.due(s.alert.since.Add(alertPatience))) && p.due(s.note.at) {
			p.sendAlert(s)
		}
	case p.core.whereIs(s.radio).Position != s.reported.Position:
		if p.due(s.nextMove) && p.due(s.note.at) {
			s.nextMove = p.core.now.Add(moveInterval)
			p.sendAlert(s)
		}
	}
}

func (p *participating) pursueCancel(s *standing) {
	anyStale := s.emergency.stale() || s.alert.stale() || s.peril.stale()
	if !anyStale || s.call.busy || s.note.busy || s.mea == mea4 && !s.confirmBy.IsZero() {
		return
	}
	if s.cancelAfterTalk && len(p.talking)+len(p.uplink.queue) > 0 || !p.due(s.cancelRetry.at) {
		return
	}
	leg := p.legOf(s.radio.id)
	if leg != nil && !leg.up {
		leg = nil
	}
	if s.emergency.stale() || s.alert.stale() {
		p.sendCancel(s, leg)
	} else {
		p.sendPerilCancel(s, leg)
	}
}
