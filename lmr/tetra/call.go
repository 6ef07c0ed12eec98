package tetra

import (
	"cmp"
	"fmt"
	"log/slog"
	"time"

	"crosspatch/lmr"
)

// ringLimit is how long a private call may stay unanswered.
const ringLimit = 90 * time.Second

// call is the one speech call that a terminal takes part in.
type call struct {
	// instance is absent until the terminal has named a call of ours.
	instance int
	since    time.Time
	group    lmr.Talkgroup
	// caller is the radio that began the call, if one did.
	caller lmr.Unit
	// radio and user are the parties to a private call.
	radio, user lmr.Unit
	priority    uint8

	private, manual, emergency, encrypted bool
	ours, dialled, connected              bool
	// offered says that the gateway knows of this private call, and must hear of its end.
	offered bool
	// toAnswer says that the user has answered and the terminal has not been told.
	toAnswer bool
	// floorSeen says that the terminal has told of the floor in this call, or that we have guessed who has it.
	floorSeen bool
	// spent marks an emergency call of ours whose emergency is over.
	spent bool
}

// underWay reports whether the terminal knows of the call.
func (c *call) underWay() bool { return !c.ours || c.dialled }

func (m *machine) onIncoming(in incomingCall) {
	emergency := in.priority == emergencyPriority
	if emergency {
		// The caller may never speak, so the call itself is the alarm.
		// A repeat of the set-up must not undo a dispatcher's cancel.
		repeat := m.call != nil && m.call.instance == in.instance && m.call.emergency && m.call.caller == in.caller
		m.alarm(in.called, lmr.Alarm{
			Unit: in.caller, Reason: "call", Call: !repeat && !in.private && in.service == speechService,
		})
	}
	if in.service != speechService {
		return
	}
	c := &call{
		instance: in.instance, since: m.now, caller: in.caller, priority: uint8(min(max(in.priority, 0), 15)),
		private: in.private, manual: in.manual, emergency: emergency, encrypted: in.isEncrypted,
	}
	if c.private {
		c.radio, c.user = in.caller, cmp.Or(in.called, m.session.own)
	} else {
		c.group = lmr.Talkgroup(in.called)
	}
	current := m.call
	switch {
	case current != nil && current.instance == c.instance && current.private == c.private &&
		(!c.private || current.radio == c.radio):
		m.updateCall(c)
	case c.private && (in.duplex || c.radio == 0 || c.user == 0):
		m.out.log(slog.LevelWarn, "private call refused: it is duplex, or does not name its parties", "from", in.caller)
		if current == nil || m.resting() {
			m.call = c
			m.hangUp(lmr.NotAllowed)
		}
	case current == nil || current.instance == c.instance || !current.underWay() || m.resting():
		m.join(c)
	default:
		m.waiting = c
	}
}

// updateCall takes a repeat of the current call's set-up, which may have raised its priority.
func (m *machine) updateCall(again *call) {
	c := m.call
	raised := again.emergency && !c.emergency
	c.priority, c.emergency, c.caller = again.priority, again.emergency, cmp.Or(again.caller, c.caller)
	c.group = cmp.Or(again.group, c.group)
	if raised && c.private {
		m.reportPrivate(c, lmr.Change, "")
	}
	if m.receiver.talking() {
		m.receiver.hear(m.now, m.talk(m.receiver.talk.Unit, m.receiver.talk.Encrypted))
	}
}

// resting reports whether the current call is a group call in which nobody talks or wants to.
func (m *machine) resting() bool {
	return m.call != nil && !m.call.private && m.turn == nil && !m.receiver.talking()
}

// join makes a radio's call the current one.
func (m *machine) join(c *call) {
	m.waiting, m.session.left = nil, nil
	m.dropCall(lmr.Busy)
	m.call = c
	if c.private {
		c.offered = true
		m.reportPrivate(c, lmr.Offer, "")
	}
}

// find returns the call that the terminal is speaking of, if it is or can become the current one.
func (m *machine) find(instance int) *call {
	switch c := m.call; {
	case c != nil && c.instance == instance:
	case m.waiting != nil && m.waiting.instance == instance:
		m.join(m.waiting)
	case c != nil && c.instance == absent && c.dialled:
		c.instance, m.session.left = instance, nil
	default:
		return nil
	}
	return m.call
}

func (m *machine) onConnected(message connected) {
	if c := m.find(message.instance); c != nil {
		m.connect(c)
	}
}

func (m *machine) connect(c *call) {
	if !c.connected && c.private && c.ours {
		m.reportPrivate(c, lmr.Answer, "")
	}
	c.connected, c.toAnswer = true, false
}

func (m *machine) onReleased(message released) {
	s := &m.session
	delete(s.releases, message.instance)
	if m.waiting != nil && m.waiting.instance == message.instance {
		m.waiting = nil
		return
	}
	left := s.left
	if left != nil && (left.instance == message.instance || left.instance == absent) &&
		(m.call == nil || m.call.instance != message.instance) {
		s.left = nil
		return
	}
	c := m.find(message.instance)
	if c == nil {
		return
	}
	cause := message.reason()
	if c.connected && cause == lmr.NoAnswer {
		cause = lmr.HungUp
	} else if c.ours && !c.connected && message.cause == 1 {
		cause = lmr.Declined
	}
	m.dropCall(cause)
	delete(s.releases, message.instance)
	if m.waiting != nil {
		m.join(m.waiting)
	}
}

// dropCall forgets the current call. cause is reported if it is a private one.
func (m *machine) dropCall(cause lmr.Cause) {
	c := m.call
	if c == nil {
		return
	}
	m.call = nil
	if c.private {
		m.receiver.end() // the speech must end before its call does
	} else {
		m.receiver.cease(m.now)
	}
	m.turnLostCall(c)
	if c.offered {
		m.reportPrivate(c, lmr.End, cause)
	}
}

// hangUp leaves the current call, which also ends any transmission in it.
func (m *machine) hangUp(cause lmr.Cause) {
	c := m.call
	if c == nil || c.underWay() {
		m.session.hangUps, m.session.left = 2, c
	}
	m.dropCall(cause)
	if c != nil {
		delete(m.session.releases, c.instance)
	}
}

func (m *machine) planCall() {
	c := m.call
	if c == nil {
		return
	}
	if (c.private && !c.connected && m.now.Sub(c.since) > ringLimit) || (c.spent && m.resting()) {
		m.hangUp(lmr.NoAnswer)
	}
}

func (m *machine) reportPrivate(c *call, step lmr.PrivateStep, cause lmr.Cause) {
	event := lmr.Private{Step: step, Radio: c.radio, User: c.user, Cause: cause}
	event.Emergency = c.emergency && (step == lmr.Offer || step == lmr.Change)
	event.Manual = c.manual && step == lmr.Offer
	m.host.Report(event)
}

// onPrivate takes the MCPTT user's side of a private call. The PEI cannot say Ringing or Change.
func (m *machine) onPrivate(p lmr.Private) {
	c := m.call
	current := c != nil && c.private && c.radio == p.Radio && c.user == p.User
	switch {
	case p.Step == lmr.Offer && !current:
		m.offer(p)
	case p.Step == lmr.Answer && current && !c.ours:
		c.toAnswer = !c.connected
	case p.Step == lmr.End && current:
		c.offered = false
		m.hangUp(p.Cause)
	}
}

func (m *machine) offer(p lmr.Private) {
	c := &call{
		instance: absent, since: m.now, radio: p.Radio, user: p.User,
		private: true, manual: p.Manual, emergency: p.Emergency, ours: true, offered: true,
	}
	inUse := m.turn != nil || (m.call != nil && !m.resting())
	urgent := (m.call != nil && m.call.emergency && !m.call.spent) || (m.turn != nil && m.turn.emergency)
	switch {
	case p.Radio == 0 || p.Radio > maxSSI:
		m.reportPrivate(c, lmr.End, lmr.UnknownUser)
	case m.trouble() != "":
		m.reportPrivate(c, lmr.End, lmr.Failed)
	case (inUse && (urgent || !p.Emergency)) || (urgent && !p.Emergency):
		m.reportPrivate(c, lmr.End, lmr.Busy)
	default:
		m.endTurn(lmr.Refused)
		if m.call != nil {
			m.hangUp(lmr.Busy)
		}
		m.call = c
	}
}

// nextForCall answers or places the current call.
func (m *machine) nextForCall() *command {
	c := m.call
	if c == nil {
		return nil
	}
	refused := func() {
		if m.call == c && !c.connected {
			m.hangUp(lmr.Failed)
		}
	}
	if c.toAnswer {
		c.toAnswer = false
		return m.callCommand("ATA", refused)
	}
	if c.underWay() {
		return nil
	}
	called := uint32(c.radio)
	if !c.private {
		if called = uint32(c.group); m.session.selected != c.group {
			return m.selectGroup(c.group, refused)
		}
	}
	if setUp := m.prepare(c.definition(), refused); setUp != nil {
		return setUp
	}
	c.dialled = true
	return m.callCommand(fmt.Sprintf("ATD%d", called), func() {
		// There is nothing to hang up, and the cause may be a radio's call that crossed ours.
		if m.session.left == c {
			m.session.left = nil
		}
		if m.call == c && c.instance == absent {
			m.dropCall(lmr.Failed)
			if m.waiting != nil {
				m.join(m.waiting)
			}
		}
	})
}

// callCommand takes no reply as no refusal: the network's answer is what counts, and has its own time limit.
func (m *machine) callCommand(text string, refused func()) *command {
	return &command{text: text, done: func(r *result) {
		if r != nil && !r.ok {
			m.logRefusal(text, r)
			refused()
		}
	}}
}

// definition describes a simplex speech call. A group call asks for the floor at once; a private call does not.
func (c *call) definition() string {
	hook, comms, noRequest, priority := 1, 1, 0, 0
	if c.private {
		comms, noRequest = 0, 1
	}
	if c.manual {
		hook = 0
	}
	if c.emergency {
		priority = emergencyPriority
	}
	return fmt.Sprintf("AT+CTSDC=0,0,0,%d,1,0,%d,1,%d,%d,0", hook, comms, noRequest, priority)
}
