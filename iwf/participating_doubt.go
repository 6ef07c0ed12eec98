package iwf

import (
	"time"

	"crosspatch/mcptt"
)

// This file is what the participating role does when requests go unanswered or cross the server's notices.

const (
	// strayLife is how long a request that we have given up may still reach the peer.
	strayLife = 4 * time.Second
	// requestLife is how long the Agent goes on trying a request, even after its group has been closed.
	requestLife = 8 * time.Second
)

// unanswered reports whether a failure leaves open what became of the request.
func unanswered(response mcptt.Response) bool {
	return dialogLost(response) || response.Status == statusTerminated
}

// noteStray extends the time until which a request that failed may yet take effect.
func (p *participating) noteStray(until *time.Time, response mcptt.Response) {
	if unanswered(response) {
		*until = p.core.now.Add(strayLife)
	}
}

// ask notes that a request about a claim is leaving, and whether a stray one to the contrary could overtake it.
func (p *participating) ask(c *claim, contrary time.Time) {
	c.server, c.crossed, c.shaky = perhaps, false, p.core.now.Before(contrary)
}

// recheck has a claim stated once more, when no stray request to the contrary can undo that any longer.
func (p *participating) recheck(s *standing) {
	for _, c := range s.claims() {
		if c.shaky && !p.unsettled(s) {
			c.shaky, c.server = false, perhaps
		}
		if c.presumed && c.owed() { // the radio has cancelled it, so it is the cancel that is sent again
			c.wanted, c.presumed, s.cancelUnheard = false, false, true
		}
	}
}

// unsettled reports whether a request of the radio's may still be on its way.
func (p *participating) unsettled(s *standing) bool {
	return s.busy() || !p.due(s.strayRaise) || !p.due(s.strayCancel)
}

// bequeath stores that a radio's requests are still on their way, for whoever takes the group next.
func (p *participating) bequeath(s *standing) {
	if s.busy() {
		s.strayRaise = latest(s.strayRaise, p.core.now.Add(requestLife+strayLife))
	}
	if !s.lastStray().After(p.core.now) {
		return
	}
	for _, c := range s.claims() {
		if !c.idle() || c.shaky {
			c.shaky = true
			p.saveClaim(s, c)
		}
	}
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// resolveDoubt subscribes afresh, which a gateway in the controlling role answers with the group's state.
func (p *participating) resolveDoubt() {
	if !p.doubtful {
		return
	}
	for _, s := range inOrder(p.standings) {
		if p.unsettled(s) {
			return
		}
	}
	for _, a := range inOrder(p.affiliations) {
		if a.confirmed {
			p.doubtful = false
			a.resubscribe()
			return
		}
	}
}
