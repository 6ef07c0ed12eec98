// TS 24.379 6.2.8.1.13 and 12.1.1.3: what the participating role learns from the server's INVITE, INFO and MESSAGE.

package iwf

import (
	"cmp"
	"slices"
	"time"

	"crosspatch/mcptt"
)

func (p *participating) notified(request mcptt.Request) {
	info := request.Info
	if info.AlertReceived == mcptt.Absent && info.EmergencyReceived == mcptt.Absent {
		p.learn(request.Content)
	} else if s := p.addressee(info); s != nil {
		p.receipt(s, info)
	}
}

// addressee returns the radio that a receipt is for.
func (p *participating) addressee(info mcptt.Info) *standing {
	for _, s := range inOrder(p.standings) {
		if info.ClientID == clientID(s.radio.id) {
			return s
		}
	}
	return cmp.Or(p.standings[info.RequestURI], p.standings[info.CallingUser])
}

// learn applies the indicators of a notification, INVITE or re-INVITE.
func (p *participating) learn(content mcptt.Content) {
	info := content.Info
	who, where := p.whoIs(info.CallingUser), fixOf(content.Location, p.core.now)
	s := p.standings[who.id]
	switch {
	case info.Alert == mcptt.True && who.id != "" && (s == nil || s.alert.idle()):
		p.openAlert(who, where, "")
	case info.Alert == mcptt.False && info.Emergency != mcptt.True:
		// Beside emergency-ind true it only means that no alert was asked for.
		p.alertEnded(cmp.Or(info.OriginatedBy, who.id), who.id, info.RequestURI)
	}
	switch info.Emergency {
	case mcptt.True:
		p.groupEmergencyStands()
		if who.id != "" && (s == nil || s.emergency.idle()) {
			p.enterEmergency(who, where)
		}
	case mcptt.False:
		p.groupEmergencyEnded(who.id)
	}
	switch {
	case info.ImminentPeril == mcptt.True && p.meg != meg2 && p.mig != mig2:
		p.move(&p.mig, mig2, user{})
		p.note(about(PerilRaised, who))
	case info.ImminentPeril == mcptt.False:
		p.perilEnded(who.id)
	}
}

func (p *participating) groupEmergencyStands() {
	p.notices.declarations++
	p.move(&p.meg, meg2, user{})
	p.perilEnded("the group's emergency")
}

// groupEmergencyEnded applies the end of the group's emergency. It ends our radios' emergencies too, with two
// exceptions: one that the server has yet to confirm, and any that another radio's cancel ended as a side effect.
func (p *participating) groupEmergencyEnded(by string) {
	byRadio := p.whoIs(by).isRadio()
	p.notices.endings++
	p.move(&p.meg, meg1, user{})
	for _, id := range keysOf(p.declared) {
		p.leaveEmergency(id, cmp.Or(by, p.settings.Home))
	}
	for _, s := range inOrder(p.standings) {
		c := &s.emergency
		c.crossed = s.call.busy
		if s.call.busy || c.server == unaware || c.wanted && !c.held() {
			continue
		}
		p.move(&s.megc, megc1, s.radio)
		switch {
		case !c.wanted:
			// Our own cancel goes on, since this news may be older than the emergency that it is to end.
			c.server, s.cancelUnheard = perhaps, true
		case byRadio, by == "" && (c.server == perhaps || c.shaky):
			c.server = perhaps
			p.saveClaim(s, c)
		default:
			p.lapse(s, c, EmergencyCancelled, by)
		}
	}
}

func (p *participating) perilEnded(by string) {
	if p.inPeril() {
		p.note(Note{Kind: PerilCancelled, By: cmp.Or(by, p.settings.Home)})
	}
	p.move(&p.mig, mig1, user{})
	for _, s := range inOrder(p.standings) {
		p.move(&s.migc, migc1, s.radio)
		if s.peril.wanted || s.peril.stale() {
			s.peril.wanted, s.peril.server = false, unaware
			p.saveClaim(s, &s.peril)
		}
	}
}

// alertEnded applies the cancel of a user's alert. The echo of our own radio's cancel may be old, and is passed over.
// So may a copy sent to another of our radios, where the radio itself gets one too.
func (p *participating) alertEnded(id, by, to string) {
	own := p.affiliations[id]
	othersCopy := p.perRadio() && to != id && p.affiliations[to] != nil && own != nil && own.confirmed
	p.closeAlert(id, cmp.Or(by, p.settings.Home))
	switch s := p.standings[id]; {
	case s != nil && s.alert.presumed:
		p.cancelTookEffect(s)
	case s == nil || by == id || !s.alert.wanted || othersCopy:
	case s.alert.held() && !s.alert.shaky: // or else this may be the work of our own stray cancel
		p.move(&s.mea, mea1, s.radio)
		p.lapse(s, &s.alert, AlertCancelled, by)
	default:
		s.alert.crossed = true
	}
}

// cancelTookEffect ends an alert that was reinstated on a receipt that has turned out to be an old one.
func (p *participating) cancelTookEffect(s *standing) {
	s.alert.presumed = false
	p.move(&s.mea, mea1, s.radio)
	p.lapse(s, &s.alert, AlertCancelled, s.radio.id)
}

// informed takes the INFO that follows warning 149.
func (p *participating) informed(leg *client, info mcptt.Info) {
	waiting := p.awaitingInfo[leg]
	s := p.addressee(info)
	if s == nil && len(waiting) > 0 {
		s = waiting[0]
	}
	// One about other users' emergency answers a cancel, and says nothing of an alert raised since.
	if slices.Contains(waiting, s) && (s.mea != mea2 || info.OutstandingEmergency != mcptt.True) {
		p.awaitingInfo[leg], s.confirmBy = without(waiting, s), time.Time{}
		p.alertOutcome(s, info.Alert)
		p.doubtful = p.doubtful || s.cancelledEmergency && p.notices.endings != s.before.endings
	} else {
		p.doubtful = true // it is late, and may be out of date
	}
	if info.ImminentPeril == mcptt.False {
		p.perilEnded(p.settings.Home)
	}
	if info.Emergency == mcptt.True || info.OutstandingEmergency == mcptt.True {
		p.groupEmergencyStands()
	} else if s != nil && p.meg != meg2 && s.megc == megc1 {
		p.groupEmergencyEnded(s.radio.id)
	}
}

// alertOutcome applies the alert-ind of an INFO to an alert or a cancel that is pending.
func (p *participating) alertOutcome(s *standing, alert mcptt.Flag) {
	switch {
	case s.mea == mea2 && s.note.busy:
	case s.mea == mea2 && alert == mcptt.False:
		p.move(&s.mea, mea1, s.radio)
		p.reject(s, &s.alert, AlertRefused, "the server accepted the emergency call but not its alert")
	case s.mea == mea2:
		p.alertGranted(s)
	case s.mea == mea4 && alert == mcptt.True:
		p.move(&s.mea, mea3, s.radio)
		p.reinstate(s, &s.alert, "the server keeps the alert open")
	case s.mea == mea4:
		p.move(&s.mea, mea1, s.radio)
	}
}

// receipt takes the receipt of a cancel. That of the alert itself adds nothing to its 2xx.
func (p *participating) receipt(s *standing, info mcptt.Info) {
	if info.Alert == mcptt.True && info.Emergency == mcptt.Absent && (s.unreceipted > 0 || !s.askedAgain) {
		s.unreceipted, s.ambiguous = max(s.unreceipted-1, 0), s.awaitingReceipt
		return
	}
	if !s.awaitingReceipt {
		return
	}
	if info.Emergency == mcptt.False && p.notices.declarations != s.before.declarations ||
		info.Emergency == mcptt.True && p.notices.endings != s.before.endings {
		p.doubtful = true
	}
	// A receipt may be that of an earlier cancel, so it is the 2xx that says a claim is withdrawn.
	switch info.Alert {
	case mcptt.False:
		s.awaitingReceipt, s.confirmBy = false, time.Time{}
		p.moveFrom(&s.mea, mea4, mea1, s.radio)
	default:
		s.awaitingReceipt, s.confirmBy = false, time.Time{}
		p.alertOutcome(s, info.Alert)
	}
	switch {
	case info.Emergency == mcptt.False:
		p.groupEmergencyEnded(s.radio.id)
	case info.Emergency == mcptt.True && info.OutstandingEmergency == mcptt.True:
		p.groupEmergencyStands()
	case info.Emergency == mcptt.True:
		p.groupEmergencyStands()
		p.emergencyKept(s)
	}
}

// emergencyKept takes a receipt that says that the emergency's cancel was refused.
func (p *participating) emergencyKept(s *standing) {
	switch c := &s.emergency; {
	case c.wanted:
	case p.anotherTalks(s) || p.mayBeContested(s):
		c.server, s.cancelAfterTalk = aware, true
		p.move(&s.megc, megc3, s.radio)
		s.cancelRetry.later(p.core.now, 0, emergencyRetry)
		p.saveClaim(s, c)
	case c.delivered && !s.cancelUnheard:
		p.move(&s.megc, megc3, s.radio)
		p.reinstate(s, c, "the server keeps the emergency")
	default:
		p.doubtful = true
	}
}
