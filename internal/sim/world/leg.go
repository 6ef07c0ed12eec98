package world

import (
	"slices"
	"time"

	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

// leg is one end of a dialog.
type leg struct {
	*agent
	id   mcptt.DialogID
	peer *host
	// far is the other end, once it is known.
	far                           *leg
	call, caller, confirmed, gone bool
	backingOff                    bool

	current *transaction
	queue   []*transaction
	// invited is the peer's request that waits for a Reply, and unacked its INVITE that waits for an ACK.
	invited, unacked *transaction
	lastNumber       int
	// held is the floor traffic that waits for the call to be established.
	held []func()
}

func (a *agent) newLeg(id mcptt.DialogID, tx *transaction) *leg {
	l := &leg{agent: a, id: id, peer: tx.to, call: tx.Method == mcptt.Invite}
	a.legs[id], a.allLegs = l, append(a.allLegs, l)
	return l
}

func (l *leg) stands() bool { return l != nil && !l.gone && l.alive() }

func (l *leg) pump() {
	if l.gone || !l.confirmed || l.current != nil || len(l.queue) == 0 {
		return
	}
	if l.queue[0].Method == mcptt.Invite && (l.backingOff || l.unacked != nil || l.invited != nil) {
		return
	}
	l.current, l.queue = l.queue[0], l.queue[1:]
	l.current.start()
}

// admit returns the status with which the Agent itself refuses a request within the dialog, or zero.
func (l *leg) admit(tx *transaction) int {
	switch {
	case !l.stands():
		return 481
	case tx.number < l.lastNumber:
		return 500
	}
	l.lastNumber, tx.serverLeg = tx.number, l
	l.acknowledged(l.unacked)
	if tx.Method == mcptt.Invite && l.current != nil && l.current.Method == mcptt.Invite {
		return 491
	}
	return 0
}

// backOff follows crossed INVITEs (RFC 3261 14.1).
func (l *leg) backOff(tx *transaction) {
	pause := l.between(0, 2*time.Second)
	if l.caller {
		pause += 2100 * time.Millisecond
	}
	tx.over, l.current, l.backingOff = true, nil, true
	l.queue = slices.Insert(l.queue, 0, &transaction{Send: tx.Send, client: l.agent, to: tx.to, leg: l})
	l.later(pause, func() {
		l.backingOff = false
		l.pump()
	})
}

// answered follows our Reply to a request on this leg.
func (l *leg) answered(tx *transaction) {
	l.invited = nil
	accepted := tx.answer.Status == 200
	switch {
	case !accepted && tx.opening:
		l.remove()
	case accepted && l.call:
		l.unacked = tx
		settled := func() bool { return l.gone || l.unacked != tx }
		l.later(t1, func() { l.repeat(63*t1, settled, tx.sendAnswer, l.lose) })
		l.confirm()
	case accepted && l.Plant == RefuseSubscriptions:
		l.confirm()
		l.later(time.Second, l.lose)
	case accepted:
		l.confirm()
	}
	l.pump()
}

// accepted takes each copy of a 2xx, and reports whether the dialog is still wanted.
func (l *leg) accepted(tx *transaction, far *leg) bool {
	if tx.opening && (l.gone || l.far != nil && l.far != far) {
		l.sayGoodbye(far)
		return false
	}
	if tx.Method == mcptt.Invite {
		l.network.carry(l.agent, l.peer, func(*agent) {
			if far.stands() {
				far.acknowledged(tx)
			}
		})
	}
	l.far = far
	return true
}

func (l *leg) acknowledged(tx *transaction) {
	if tx != nil && l.unacked == tx {
		l.unacked = nil
		l.report(mcptt.Acked{ID: tx.serverID, Dialog: l.id})
		l.later(0, l.pump)
	}
}

// finished follows the final response to our request on this leg.
func (l *leg) finished(tx *transaction, status int) {
	l.current = nil
	switch {
	case status != 200 && tx.opening:
		l.remove()
	case status == 408 || status == 481:
		l.lose()
	default:
		l.confirm()
		l.pump()
	}
}

func (l *leg) confirm() {
	l.confirmed = true
	held := l.held
	l.held = nil
	for _, release := range held {
		release()
	}
}

// end is the owner's End: its requests get no Response.
func (l *leg) end() {
	if l.current != nil {
		l.current.over = true
	}
	l.current, l.queue = nil, nil
	l.remove()
	if l.confirmed {
		l.sayGoodbye(l.far)
	}
}

func (l *leg) lose() {
	if !l.gone {
		l.sayGoodbye(l.far)
		l.ended(true)
	}
}

func (l *leg) ended(lost bool) {
	opening := l.current != nil && l.current.opening
	l.remove()
	if !opening {
		l.report(mcptt.Ended{Dialog: l.id, Lost: lost})
	}
}

func (l *leg) remove() {
	l.gone = true
	delete(l.legs, l.id)
	if tx := l.invited; tx != nil && tx.server == l.agent {
		delete(l.unanswered, tx.serverID)
		tx.respond(mcptt.Response{Status: 487})
	}
	for _, tx := range append([]*transaction{l.current}, l.queue...) {
		if tx != nil {
			tx.over = true
			l.report(mcptt.Response{ID: tx.ID, Status: 481})
		}
	}
	l.invited, l.current, l.queue = nil, nil, nil
}

// sayGoodbye sends a BYE, or what ends a subscription.
func (a *agent) sayGoodbye(far *leg) {
	arrived := false
	a.repeat(requestPatience, func() bool { return arrived }, func() {
		a.network.carry(a, far.host, func(*agent) {
			if arrived = true; far.stands() {
				far.ended(false)
			}
		})
	}, func() {})
}

// expireSessions is the session timer: it ends the calls whose other end is gone.
func (a *agent) expireSessions() {
	for _, l := range a.allLegs {
		if l.call && l.confirmed && !l.far.stands() {
			l.lose()
		}
	}
}

func (l *leg) whenUp(do func()) {
	if l.confirmed {
		do()
	} else {
		l.held = append(l.held, do)
	}
}

func (l *leg) sendFloor(message floor.Message) {
	l.whenUp(func() {
		l.network.carry(l.agent, l.peer, func(*agent) {
			if far := l.far; far.stands() {
				far.whenUp(func() { far.report(mcptt.FloorMessage{Dialog: far.id, Message: message}) })
			}
		})
	})
}

// sendVoice stands for the RTP of one activityInterval.
func (l *leg) sendVoice() {
	if !l.stands() || !l.confirmed {
		return
	}
	l.network.carry(l.agent, l.peer, func(*agent) {
		if far := l.far; far.stands() && far.confirmed {
			far.hear(far.id)
		}
	})
}
