package tetra

import (
	"fmt"
	"time"

	"crosspatch/lmr"
)

// maxAttempts lets a turn survive a call that ends, or begins, just as we ask for the floor.
const maxAttempts = 3

type phase uint8

const (
	wanting phase = iota // nothing has been asked of the terminal
	calling              // the floor is asked for with the set-up of a call
	asking               // +CTXD is sent
	onAir
)

// turn is one transmission of ours.
type turn struct {
	id                 lmr.TransmitID
	group              lmr.Talkgroup
	target             lmr.Unit
	emergency, preempt bool
	// granted is called at most once, and ended exactly once.
	granted func()
	ended   func(lmr.Outcome)

	phase    phase
	call     *call
	attempts int
	deadline time.Time
}

// demand is the priority for +CTXD. In an emergency only the user who is in it may displace another talker.
func (t *turn) demand() int {
	priority := 0
	if t.emergency {
		priority++
	}
	if t.preempt {
		priority += 2
	}
	return priority
}

func (m *machine) key(t *turn) {
	m.endTurn(lmr.Stopped)
	if t.target == 0 && t.group == 0 {
		t.group = m.home()
	}
	wait := m.settings.GrantTimeout
	if m.verdicts == verdictsMissing {
		wait = min(wait, presumedGrantWait)
	}
	m.turn, t.deadline = t, m.now.Add(wait)
}

// endTurn ends our transmission, and leaves the session owing whatever undoes it.
func (m *machine) endTurn(outcome lmr.Outcome) {
	t := m.turn
	if t == nil {
		return
	}
	m.turn = nil
	if c := t.call; c != nil && c.instance != absent {
		m.session.releases[c.instance] = &release{held: t.phase == onAir}
	} else if c != nil && c == m.call {
		m.hangUp(lmr.Failed)
	}
	t.ended(outcome)
}

// loseFloor ends a turn of which the terminal has said that it holds no floor.
func (m *machine) loseFloor() {
	m.turn.call = nil
	m.endTurn(lmr.Refused)
}

func (m *machine) turnLostCall(c *call) {
	t := m.turn
	if t == nil || t.call != c {
		return
	}
	if t.phase == onAir || c.private {
		m.endTurn(lmr.Refused)
		return
	}
	if c.instance != absent {
		m.session.releases[c.instance] = &release{}
	}
	t.phase, t.call = wanting, nil
}

// planTurn finds, or makes, the call in which to ask for the floor.
func (m *machine) planTurn() {
	t, c := m.turn, m.call
	if t == nil {
		return
	}
	switch {
	case m.trouble() != "":
		m.endTurn(lmr.LinkDown)
	case m.grantPresumed(t):
		m.presumeGrant(t)
	case t.phase != onAir && m.now.After(t.deadline):
		m.endTurn(lmr.Refused)
	case t.phase != wanting:
	case t.attempts >= maxAttempts:
		m.endTurn(lmr.Refused)
	case t.target != 0:
		if c == nil || !c.private || c.radio != t.target {
			m.endTurn(lmr.Refused)
		}
	case t.group == 0 || t.group > maxSSI:
		m.endTurn(lmr.Refused)
	case c != nil && m.serves(c, t):
	case c != nil && !m.mayDisplace(c, t):
		m.endTurn(lmr.Refused)
	default:
		if c != nil {
			m.hangUp(lmr.Busy)
		}
		m.call = &call{instance: absent, since: m.now, group: t.group, emergency: t.emergency, ours: true}
		t.phase, t.call = calling, m.call
		t.attempts++
	}
}

// serves reports whether a group call will do for a turn. A call's priority is fixed at its set-up, so an emergency
// needs a new one, unless that would cut off a talker whom the turn may not displace.
func (m *machine) serves(c *call, t *turn) bool {
	if c.private || (c.group != t.group && c.group != 0) {
		return false
	}
	return c.emergency || !t.emergency || (m.receiver.talking() && !t.preempt)
}

func (m *machine) mayDisplace(c *call, t *turn) bool {
	if c.private && !c.connected && t.emergency && t.preempt {
		return true // a call that is only ringing must not silence somebody in emergency
	}
	if c.private || m.receiver.talking() {
		return (t.emergency || t.preempt) && !c.emergency
	}
	return t.emergency || !c.emergency || c.spent
}

func (m *machine) nextForTurn() *command {
	t, c := m.turn, m.call
	if t == nil || t.phase != wanting || c == nil || c.instance == absent || (c.private && !c.connected) {
		return nil
	}
	t.phase, t.call = asking, c
	t.attempts++
	return m.callCommand(fmt.Sprintf("AT+CTXD=%d,%d", c.instance, t.demand()), func() {
		switch {
		case m.turn != t || t.phase != asking || m.call != c:
		case c.private || (m.receiver.talking() && !t.preempt):
			m.endTurn(lmr.Refused)
		default:
			m.hangUp(lmr.Failed) // the call may be long gone, so try a new one
		}
	})
}

func (m *machine) onGrant(g grant) {
	c := m.find(g.instance)
	left := m.session.left != nil && m.session.left.instance == g.instance
	if c == nil && g.verdict == grantedToOther && !left && (m.call == nil || m.resting()) {
		// The call began before we were listening, or its +CTICN was lost.
		m.join(&call{instance: g.instance, since: m.now, group: m.session.selected})
		c = m.call
	}
	t := m.turn
	concernsTurn := c != nil && t != nil && t.call == c
	if c != nil {
		m.connect(c)
		c.floorSeen = true
	}
	if g.verdict != grantedToOther {
		m.verdicts = verdictsGiven
	}
	switch {
	case g.verdict == grantedToUs && !concernsTurn:
		m.session.releases[g.instance] = &release{held: true}
	case g.verdict == grantedToUs && t.phase != onAir:
		m.goOnAir(t)
	case g.verdict == grantRefused && concernsTurn && t.phase != onAir:
		m.loseFloor()
	case g.verdict == grantedToOther && c != nil && !m.isOwn(g.talker):
		m.session.floorMoved(g.instance)
		if concernsTurn && t.phase == onAir {
			m.loseFloor()
		} else if concernsTurn && t.phase == calling {
			t.phase, t.call = wanting, nil
		}
		m.receiver.hear(m.now, m.talk(g.talker, g.isEncrypted))
	}
}

func (m *machine) goOnAir(t *turn) {
	t.phase, t.call.floorSeen = onAir, true
	m.receiver.end()
	m.host.Report(lmr.Transmitting{ID: t.id})
	t.granted()
}

// talk describes a radio's turn in the current call. Those who answer an emergency call are not in emergency.
func (m *machine) talk(talker lmr.Unit, encrypted bool) lmr.Talk {
	c := m.call
	talk := lmr.Talk{Unit: talker, Talkgroup: c.group, Priority: c.priority, Encrypted: encrypted || c.encrypted}
	if c.private {
		talk.Unit, talk.Target = c.radio, c.user
	}
	talk.Emergency = c.emergency && !c.ours && talk.Unit == c.caller
	return talk
}

func (m *machine) onCeased(message ceased) {
	m.session.floorMoved(message.instance)
	if c := m.call; c != nil && c.instance == message.instance {
		c.floorSeen = true
		m.receiver.cease(m.now)
		if t := m.turn; t != nil && t.call == c && t.phase == onAir {
			m.loseFloor()
		}
	}
}

func (m *machine) onInterrupted() {
	if t := m.turn; t != nil && t.phase == onAir {
		t.phase = asking // the floor is given up all the same, but a refusal of that is no reason to hang up
		m.endTurn(lmr.Refused)
	}
}
