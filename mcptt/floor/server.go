// TS 24.380 6.3.4: the floor control server's general machine.

package floor

import (
	"slices"
	"time"
)

// ServerState is a state of 6.3.4.
type ServerState string

// The states of a server.
const (
	FloorIdle     ServerState = "G: Floor Idle"
	FloorTaken    ServerState = "G: Floor Taken"
	PendingRevoke ServerState = "G: pending Floor Revoke"
)

// Priorities with a meaning to the server.
const (
	// PreemptivePriority and above displace a talker of lower priority.
	PreemptivePriority = 100
	// EmergencyPriority does so without the grace of T3.
	EmergencyPriority = 255
)

// maxQueue bounds the queue. An emergency is queued all the same; each member holds one place at most.
const maxQueue = 64

// Member names a participant to the server.
type Member string

// Claim is a request for the floor, with the priority that the caller has authorised.
type Claim struct {
	Member   Member
	User     string
	Priority uint8
	// Unstoppable is a talker who cannot hear a revoke. T2 ends its turn only when a rival is waiting.
	Unstoppable bool
}

// Output is a message for one member.
type Output struct {
	To Member
	Message
}

// Server is the floor of one call. It does no I/O: the caller collects its messages with Flush.
type Server struct {
	talkLimit time.Duration
	indicator Indicator
	members   map[Member]*seat
	// order holds the seats as they joined, and some that have left.
	order []*seat
	// intruders are members in "not permitted but sends media".
	intruders []*seat

	state    ServerState
	holder   Claim
	queue    []Claim
	sequence uint16
	cause    Cause

	endOfMedia, stopTalking, grace time.Time // T1, T2, T3
	repeatAt                       time.Time // T7, T8 or T20, by state
	repeats                        int

	out []Output
}

// NewServer returns an idle floor on which a turn may last talkLimit (T2).
func NewServer(talkLimit time.Duration) *Server {
	return &Server{talkLimit: talkLimit, indicator: NormalCall, members: map[Member]*seat{}, state: FloorIdle}
}

// State returns the present state.
func (s *Server) State() ServerState { return s.state }

// Holder returns who has the floor.
func (s *Server) Holder() (Claim, bool) { return s.holder, s.state != FloorIdle }

// SetIndicator sets the kind of call that messages announce from now on.
func (s *Server) SetIndicator(indicator Indicator) { s.indicator = indicator }

// Flush returns the messages made since the last Flush.
func (s *Server) Flush() []Output {
	out := s.out
	s.out = nil
	return out
}

// Request handles a Floor Request, explicit or implicit.
func (s *Server) Request(now time.Time, claim Claim) {
	seat := s.members[claim.Member]
	switch {
	case seat == nil:
	case s.holds(claim.Member):
		s.requestAgain(now, claim)
	case seat.ReceiveOnly && claim.Priority != EmergencyPriority:
		s.send(seat, Message{Type: Deny, Cause: DenyReceiveOnly})
	case len(s.members) == 1:
		s.send(seat, Message{Type: Deny, Cause: DenyAlone})
	case s.state == FloorIdle:
		s.grant(now, claim)
	default:
		s.contend(now, seat, claim)
	}
}

// Reprioritise changes the priority of those who hold or await the floor, as when one of them declares an emergency.
func (s *Server) Reprioritise(now time.Time, priority func(Claim) uint8) {
	if s.state == FloorIdle {
		return
	}
	s.holder.Priority = priority(s.holder)
	for i, claim := range s.queue {
		s.queue[i].Priority = priority(claim)
	}
	slices.SortStableFunc(s.queue, func(a, b Claim) int { return int(b.Priority) - int(a.Priority) })
	s.yieldToQueue(now)
}

// yieldToQueue displaces a holder whose priority has fallen below that of a pre-emptive request in the queue.
func (s *Server) yieldToQueue(now time.Time) {
	if len(s.queue) > 0 && s.preempts(s.queue[0]) {
		s.displace(now)
	}
}

// Revoke takes the floor from its holder, with the grace of T3.
func (s *Server) Revoke(now time.Time, cause Cause) {
	if s.state != FloorTaken {
		return
	}
	s.state, s.cause = PendingRevoke, cause
	s.grace, s.repeatAt, s.stopTalking = now.Add(t3), now.Add(t8), time.Time{}
	s.send(s.members[s.holder.Member], Message{Type: Revoke, Cause: cause})
}

// Deadline returns when Tick is next needed, or zero.
func (s *Server) Deadline() time.Time {
	deadline := earliest(s.endOfMedia, s.stopTalking, s.grace, s.repeatAt)
	for _, seat := range s.intruders {
		deadline = earliest(deadline, seat.revokeAt)
	}
	return deadline
}

// Tick handles the timers that have run out.
func (s *Server) Tick(now time.Time) {
	switch {
	case expired(now, s.endOfMedia), expired(now, s.grace):
		s.vacate(now)
	case expired(now, s.stopTalking) && s.holder.Unstoppable && !s.rivalWaits():
		s.stopTalking = now.Add(time.Second)
	case expired(now, s.stopTalking):
		s.Revoke(now, RevokeTooLong)
	case expired(now, s.repeatAt):
		s.repeat(now)
	}
	s.warnIntruders(now)
}

// rivalWaits reports whether someone is waiting whom the holder would not displace again at once.
func (s *Server) rivalWaits() bool {
	return len(s.queue) > 0 && (s.holder.Priority < PreemptivePriority || s.queue[0].Priority >= s.holder.Priority)
}

func (s *Server) holds(member Member) bool {
	return s.state != FloorIdle && s.holder.Member == member
}

func (s *Server) requestAgain(now time.Time, claim Claim) {
	switch {
	case s.state == PendingRevoke:
		s.send(s.members[claim.Member], Message{Type: Revoke, Cause: s.cause})
	case claim.User == s.holder.User:
		s.holder.Priority = claim.Priority
		s.sendGranted(now)
		s.yieldToQueue(now)
	case len(s.queue) > 0 && s.queue[0].outranks(claim): // a gateway's new talker does not inherit the former's rank
		s.vacate(now)
		s.contend(now, s.members[claim.Member], claim)
	default:
		s.grant(now, claim)
	}
}

func (s *Server) contend(now time.Time, seat *seat, claim Claim) {
	place := s.place(claim.Member)
	switch {
	case s.preempts(claim), seat.Local, claim.Priority == EmergencyPriority && seat.Queueing:
	case !seat.Queueing:
		s.send(seat, Message{Type: Deny, Cause: DenyTaken})
		return
	case place < 0 && len(s.queue) >= maxQueue:
		s.send(seat, Message{Type: Deny, Cause: DenyQueueFull})
		return
	}
	if place >= 0 && s.queue[place].Priority == claim.Priority {
		s.queue[place] = claim
	} else {
		s.enqueue(claim)
	}
	if s.preempts(claim) {
		s.displace(now)
	}
	if seat.Queueing && !s.holds(claim.Member) {
		s.sendPosition(seat)
	}
}

func (s *Server) preempts(claim Claim) bool { return claim.outranks(s.holder) }

func (c Claim) outranks(other Claim) bool {
	return c.Priority >= PreemptivePriority && c.Priority > other.Priority
}

// displace makes way for the head of the queue.
func (s *Server) displace(now time.Time) {
	s.Revoke(now, RevokePreempted)
	if s.queue[0].Priority == EmergencyPriority {
		s.vacate(now)
	}
}

func (s *Server) enqueue(claim Claim) {
	s.dequeue(claim.Member)
	at := slices.IndexFunc(s.queue, func(other Claim) bool { return other.Priority < claim.Priority })
	if at < 0 {
		at = len(s.queue)
	}
	s.queue = slices.Insert(s.queue, at, claim)
}

func (s *Server) dequeue(member Member) {
	if place := s.place(member); place >= 0 {
		s.queue = slices.Delete(s.queue, place, place+1)
	}
}

func (s *Server) place(member Member) int {
	return slices.IndexFunc(s.queue, func(claim Claim) bool { return claim.Member == member })
}

func (s *Server) grant(now time.Time, claim Claim) {
	seat := s.members[claim.Member]
	s.enter(FloorTaken, claim)
	s.pardon(seat)
	if seat.Local {
		s.stopTalking = now.Add(s.talkLimit)
	} else {
		s.endOfMedia = now.Add(t1)
	}
	s.sendGranted(now)
	s.announceToAll()
}

// vacate ends the present turn.
func (s *Server) vacate(now time.Time) {
	if former := s.members[s.holder.Member]; former != nil {
		former.mayTrailUntil = now.Add(trailingMedia)
	}
	if len(s.queue) == 0 {
		s.enter(FloorIdle, Claim{})
		s.repeatAt = now.Add(t7)
		s.announceToAll()
		return
	}
	next := s.queue[0]
	s.queue = slices.Delete(s.queue, 0, 1)
	s.grant(now, next)
	if !s.members[next.Member].Local {
		s.repeatAt = now.Add(t20)
	}
}

func (s *Server) enter(state ServerState, holder Claim) {
	s.state, s.holder, s.repeats = state, holder, 1
	s.endOfMedia, s.stopTalking, s.grace, s.repeatAt = time.Time{}, time.Time{}, time.Time{}, time.Time{}
}

func (s *Server) repeat(now time.Time) {
	s.repeatAt = time.Time{}
	s.repeats++
	switch {
	case s.state == PendingRevoke:
		s.repeatAt = now.Add(t8)
		s.send(s.members[s.holder.Member], Message{Type: Revoke, Cause: s.cause})
	case s.state == FloorIdle && s.repeats <= c7:
		s.repeatAt = now.Add(t7)
		s.announceToAll()
	case s.state == FloorTaken && s.repeats <= c20:
		s.repeatAt = now.Add(t20)
		s.sendGranted(now)
	}
}

func (s *Server) sendGranted(now time.Time) {
	left := s.talkLimit
	if !s.stopTalking.IsZero() {
		left = max(s.stopTalking.Sub(now).Truncate(time.Second), time.Second)
	}
	s.send(s.members[s.holder.Member], Message{Type: Granted, Duration: left, Priority: s.holder.Priority})
}

func (s *Server) announceToAll() {
	s.sequence++
	for _, seat := range s.order {
		if !seat.left {
			s.announce(seat)
		}
	}
}
