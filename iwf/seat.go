package iwf

import (
	"cmp"
	"slices"
	"time"

	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
	"crosspatch/media/voice"
)

// maxBacklog bounds the announcements that wait for a listener who is behind.
const maxBacklog = 8

// seat is a call leg on which we are the floor server. A listener who answers late, or is still hearing one turn
// when the next begins, has a backlog of their own: they miss no word, and nobody waits for them.
type seat struct {
	host   *host
	dialog *dialog
	// who made the call or was invited to it; asker last asked for the floor. They differ behind a gateway.
	who, asker user
	askedAt    time.Time
	up         bool
	// options is nil on a call without floor control.
	options   *mcptt.FloorOptions
	terms     floor.Terms
	lastMedia time.Time

	playing *turn
	// announced is the turn of the last Floor Taken that was sent or queued.
	announced *turn
	// enteredDuring is the turn under way at a late entry. It alone is played from the live point.
	enteredDuring *turn
	backlog       []announcement
}

// announcement is a Floor Taken with its turn, or a Floor Idle.
type announcement struct {
	message floor.Message
	turn    *turn
}

func (h *host) newSeat(id mcptt.DialogID, who user, receiveOnly bool) *seat {
	v := h.conversation
	s := &seat{host: h, who: who, asker: who, terms: floor.Terms{ReceiveOnly: receiveOnly}}
	s.dialog = v.core.open(&dialog{id: id, task: &v.task, media: s})
	h.seats[s.member()] = s
	h.server.Join(s.member(), s.terms)
	return s
}

func (s *seat) member() floor.Member { return floor.Member(s.dialog.id) }
func (s *seat) core() *Core          { return s.host.conversation.core }

// agree records the floor parameters of the other end.
func (s *seat) agree(options *mcptt.FloorOptions) {
	s.options, s.terms.Queueing = options, options != nil && options.Queueing
	s.host.server.Join(s.member(), s.terms)
}

// announce tells the seat how the floor stands.
func (s *seat) announce() {
	s.host.server.Announce(s.member())
	s.host.deliver()
}

// establish starts playing to a seat whose call is now up.
func (s *seat) establish() {
	s.up = true
	s.advance()
}

// enter takes an INVITE's floor parameters and its implicit request, and returns the function that sends the floor
// messages that follow its 200, and the parameters of that 200.
func (s *seat) enter(offer *mcptt.FloorOptions, asker user) (answer *mcptt.FloorOptions, follow func()) {
	h := s.host
	if offer != nil || !s.up {
		s.agree(offer)
	}
	switch {
	case offer != nil && offer.Implicit:
		s.asker, s.askedAt = asker, h.now()
		h.server.Request(h.now(), s.claim(0))
		if !s.up {
			h.server.Announce(s.member())
		}
	case !s.up:
		h.server.Announce(s.member())
	}
	holder, taken := h.server.Holder()
	return floorAnswer(offer, s.terms.ReceiveOnly, taken && holder.Member == s.member()), func() {
		s.up = true
		h.deliver()
	}
}

func (s *seat) leave() {
	h := s.host
	s.skipAll()
	h.server.Leave(h.now(), s.member())
	delete(h.seats, s.member())
	h.deliver()
}

func (s *seat) claim(asked uint8) floor.Claim {
	if s.options != nil && s.options.Priority > 0 {
		asked = min(cmp.Or(asked, s.options.Priority), s.options.Priority)
	}
	return floor.Claim{Member: s.member(), User: s.asker.id, Priority: s.host.priority(s.asker.id, asked)}
}

func (s *seat) floorMessage(message floor.Message) {
	h := s.host
	if !s.up {
		s.agree(&mcptt.FloorOptions{Queueing: true}) // it has overtaken the 200 to our INVITE
		s.establish()
	}
	if message.Type == floor.Request {
		s.asker, s.askedAt = h.talkerOn(s, message.User), h.now()
	}
	h.server.Receive(h.now(), message, s.claim(message.Priority))
	h.deliver()
}

func (s *seat) activity() {
	h := s.host
	s.lastMedia = h.now()
	if s.options == nil && s.up && h.current == nil {
		s.askedAt = h.now()
		h.server.Request(h.now(), s.claim(0)) // without floor control, talking is asking
	}
	h.server.Media(h.now(), s.member())
	h.deliver()
}

// settleUncontrolled ends the turn of a talker who cannot send a Floor Release.
func (s *seat) settleUncontrolled() {
	if s.options == nil && s.host.conversation.due(s.lastMedia.Add(unannouncedEnd)) {
		s.floorMessage(floor.Message{Type: floor.Release})
	}
}

// tell sends a floor message. Taken and Idle keep their place behind the speech that they follow.
func (s *seat) tell(message floor.Message) {
	current := s.host.current
	next := announcement{message: message}
	switch {
	case message.Type != floor.Taken && message.Type != floor.Idle:
		s.send(message)
		return
	case message.Type == floor.Taken && current == s.announced:
		if len(s.backlog) == 0 {
			s.send(message)
		}
		return
	case message.Type == floor.Taken:
		if current.urgent() {
			s.skipRoutine()
		}
		next.turn = current
		current.keep()
	}
	s.announced = next.turn
	if last := len(s.backlog) - 1; last >= 0 && s.backlog[last].turn == nil {
		s.backlog = s.backlog[:last]
	}
	if len(s.backlog) >= maxBacklog {
		s.skip(s.backlog[0].turn)
	}
	s.backlog = append(s.backlog, next)
	s.advance()
}

func (s *seat) advance() {
	for s.up && s.playing == nil && len(s.backlog) > 0 {
		next := s.backlog[0]
		s.backlog = s.backlog[1:]
		if t := next.turn; t != nil && t.stale(&s.host.conversation.task) {
			t.letGo()
			continue
		}
		s.send(next.message)
		if s.playing = next.turn; s.playing != nil {
			s.count(+1)
			s.core().emit(Play{Spurt: s.playing.spurt, Dialog: s.dialog.id, FromStart: s.playing != s.enteredDuring})
		}
	}
}

func (s *seat) count(change int) {
	if s.playing == s.host.current {
		s.host.playing += change
	}
}

func (s *seat) send(message floor.Message) {
	if s.options != nil && s.up {
		s.core().emit(ToPeer{Command: mcptt.FloorMessage{Dialog: s.dialog.id, Message: message}})
	}
}

func (s *seat) drained(spurt voice.SpurtID) {
	if s.playing == nil || s.playing.spurt != spurt {
		return
	}
	if s.playing == s.host.current {
		s.host.heard = true
	}
	s.stopPlaying()
	s.advance()
}

func (s *seat) stopPlaying() {
	s.count(-1)
	s.playing.letGo()
	s.playing = nil
}

// skip drops a turn that the seat is playing or has yet to play.
func (s *seat) skip(t *turn) {
	s.skipWhere(func(other *turn) bool { return other == t })
}

func (s *seat) skipRoutine() { s.skipWhere(func(t *turn) bool { return !t.urgent() }) }

func (s *seat) skipAll() {
	s.skipWhere(func(*turn) bool { return true })
	s.backlog = nil
}

func (s *seat) skipWhere(unwanted func(*turn) bool) {
	if s.announced != nil && unwanted(s.announced) {
		s.announced = nil
	}
	if s.playing != nil && unwanted(s.playing) {
		s.core().emit(Pause{Spurt: s.playing.spurt, Dialog: s.dialog.id})
		s.stopPlaying()
	}
	s.backlog = slices.DeleteFunc(s.backlog, func(queued announcement) bool {
		if queued.turn == nil || !unwanted(queued.turn) {
			return false
		}
		queued.turn.letGo()
		return true
	})
}

// behind reports whether the seat has speech still to hear.
func (s *seat) behind() bool { return s.playing != nil }
