package iwf

import (
	"time"

	"crosspatch/mcptt"
)

// This file is what the participating role does when requests go unanswered or cross the server's notices.

// strayLife is how long a request that we have given up may still reach the peer.
const strayLife = 4 * time.Second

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
	return s.call.busy || s.note.busy || s.cancelling || !p.due(s.strayRaise) || !p.due(s.strayCancel)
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
