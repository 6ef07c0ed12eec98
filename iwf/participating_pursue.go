package iwf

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
	case !s.alert.presumed && p.core.whereIs(s.radio).Position != s.reported.Position:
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
