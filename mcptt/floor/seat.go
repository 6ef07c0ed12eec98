// TS 24.380 6.3.5: the floor control server's side of each participant.

package floor

import (
	"slices"
	"time"
)

// trailingMedia is how long after its turn a member's RTP is put down to packets in flight.
const trailingMedia = 500 * time.Millisecond

// Terms are the conditions on which a member takes part.
type Terms struct {
	Queueing    bool
	ReceiveOnly bool
	// Local is a member inside the gateway. It gets no messages, is always queued, and has no T1.
	Local bool
}

type seat struct {
	Terms
	member    Member
	trackInfo string
	left      bool

	mayTrailUntil, lastMedia, revokeAt time.Time
}

// Join adds a member. Follow it with Request or Announce.
func (s *Server) Join(member Member, terms Terms) {
	if known := s.members[member]; known != nil {
		known.Terms = terms
		return
	}
	added := &seat{Terms: terms, member: member}
	s.members[member] = added
	s.order = append(s.order, added)
}

// Announce tells a member whether the floor is idle or taken.
func (s *Server) Announce(member Member) {
	if seat := s.members[member]; seat != nil {
		s.announce(seat)
	}
}

// Leave removes a member, and frees the floor if it was theirs.
func (s *Server) Leave(now time.Time, member Member) {
	leaving := s.members[member]
	if leaving == nil {
		return
	}
	delete(s.members, member)
	if leaving.left = true; len(s.order) > 2*len(s.members) { // in batches, so that a large call empties in linear time
		s.order = slices.DeleteFunc(s.order, func(other *seat) bool { return other.left })
	}
	s.pardon(leaving)
	s.dequeue(member)
	if s.holds(member) {
		s.vacate(now)
	}
}

// Receive handles a member's message. The claim says who is asking, and with what priority, if it is a Request.
func (s *Server) Receive(now time.Time, message Message, claim Claim) {
	seat := s.members[claim.Member]
	if seat == nil {
		return
	}
	seat.trackInfo = message.TrackInfo
	if message.WantAck {
		s.send(seat, Message{Type: Ack, Source: FromControlling, Acked: message.Type})
	}
	switch message.Type {
	case Request:
		s.Request(now, claim)
	case Release:
		s.pardon(seat)
		s.dequeue(seat.member)
		if s.holds(seat.member) {
			s.vacate(now)
		} else {
			s.announce(seat)
		}
	case QueuePositionRequest:
		s.sendPosition(seat)
	}
}

// Media reports RTP from a member.
func (s *Server) Media(now time.Time, member Member) {
	seat := s.members[member]
	switch {
	case seat == nil:
	case s.holds(member):
		s.endOfMedia = now.Add(t1)
		if s.state == FloorTaken {
			s.repeatAt = time.Time{}
			if s.stopTalking.IsZero() {
				s.stopTalking = now.Add(s.talkLimit)
			}
		}
	case now.After(seat.mayTrailUntil):
		seat.lastMedia = now
		if seat.revokeAt.IsZero() {
			seat.revokeAt = now
			s.intruders = append(s.intruders, seat)
			s.warnIntruders(now)
		}
	}
}

// warnIntruders repeats Revoke on T8 until a Release, or until the media has stopped for T1.
func (s *Server) warnIntruders(now time.Time) {
	for _, seat := range slices.Clone(s.intruders) {
		switch {
		case !expired(now, seat.revokeAt):
		case expired(now, seat.lastMedia.Add(t1)):
			s.pardon(seat)
		default:
			seat.revokeAt = now.Add(t8)
			s.send(seat, Message{Type: Revoke, Cause: RevokeNoPermission})
		}
	}
}

func (s *Server) pardon(pardoned *seat) {
	pardoned.revokeAt = time.Time{}
	s.intruders = slices.DeleteFunc(s.intruders, func(other *seat) bool { return other == pardoned })
}

func (s *Server) announce(seat *seat) {
	message := Message{Type: Idle, Sequence: s.sequence, HasSequence: true}
	if s.holds(seat.member) {
		return
	}
	if s.state != FloorIdle {
		message.Type, message.User, message.NoRequests = Taken, s.holder.User, seat.ReceiveOnly
	}
	s.send(seat, message)
}

func (s *Server) sendPosition(seat *seat) {
	message := Message{Type: QueuePositionInfo, Position: NotQueued}
	if place := s.place(seat.member); place >= 0 {
		message.Position, message.Priority = uint8(min(place+1, NotQueued-1)), s.queue[place].Priority
	}
	s.send(seat, message)
}

func (s *Server) send(seat *seat, message Message) {
	if seat.Local {
		return
	}
	if message.Type != Ack {
		message.Indicator = s.indicator
		if seat.Queueing {
			message.Indicator |= Queueing
		}
	}
	message.TrackInfo = seat.trackInfo
	s.out = append(s.out, Output{To: seat.member, Message: message})
}
