package iwf

import (
	"cmp"
	"time"

	"crosspatch/internal/durable"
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

// raise makes a claim wanted. One that the server refused is tried again, since the radio has asked again.
func (p *participating) raise(s *standing, c *claim, kind Kind) {
	if c != &s.alert {
		s.call.retry = retry{}
	}
	if c.stands() && !c.presumed {
		if p.core.peersDown[p.settings.Home] && !c.renewed {
			p.renew(s, c)
		}
		return
	}
	c.renewed, c.presumed = c.stands(), false
	if !c.wanted {
		c.since, c.delivered = p.core.now, false
		c.crossed = c.server != unaware // the answer to a request from before the cancel does not confirm this one
		p.note(about(kind, s.radio).with(s.reason).at(p.core.whereIs(s.radio)))
	}
	c.wanted, c.refused, c.server = true, false, min(c.server, perhaps)
	if c != &s.peril {
		p.move(&s.mes, mesSet, s.radio)
	}
	p.saveClaim(s, c)
}

// renew has a claim stated again. A dispatcher may have cancelled it, with the news still on its way.
func (p *participating) renew(s *standing, c *claim) {
	c.renewed, c.crossed, c.server = true, true, min(c.server, perhaps)
	p.saveClaim(s, c)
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
		c.server, c.crossed, c.renewed = perhaps, false, c.wanted
	}
	if !c.delivered && kind != "" {
		p.note(about(kind, s.radio).lasting(p.since(c.since)))
	}
	c.delivered = true
	p.saveClaim(s, c)
}

// withdrawn records that the server no longer has a claim.
func (p *participating) withdrawn(s *standing, c *claim) {
	if c == &s.alert {
		p.forgetCopy(s)
	}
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
	record.Reason, record.Delivered, record.Refused, record.Withdrawn = s.reason, c.held(), c.refused, !c.wanted || c.presumed
	record.Unsettled = c.shaky || c.presumed || c.server == perhaps && c.delivered
	if c.shaky && s.lastStray().After(p.core.now) {
		record.Deadline = s.lastStray()
	}
	if c == &s.alert {
		s.stored, record.Moved = where, where.Position != s.reported.Position
	}
	p.save(record)
}

func (p *participating) restoreClaim(record durable.Record) {
	s := p.standingOf(p.core.userOf(record))
	s.reason = cmp.Or(record.Reason, s.reason)
	restored := claim{
		kind: record.Kind, wanted: !record.Withdrawn, server: perhaps,
		refused: record.Refused, delivered: record.Delivered, since: record.Since,
	}
	machine, granted := &s.migc, migc3
	switch record.Kind {
	case durable.OwnEmergency:
		s.emergency, machine, granted = restored, &s.megc, megc3
	case durable.OwnAlert:
		s.alert, machine, granted = restored, &s.mea, mea3
		if s.stored = storedFix(record); !record.Moved {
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
	s.strayRaise = latest(s.lastStray(), record.Deadline)
	s.strayCancel = s.strayRaise
	s.unreceipted++
	if p.raisedBy(s.radio.id) {
		s.mes = mesSet
	}
}
