package iwf

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"time"

	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

// radioSeat stands for the radios on the floor, so that a lone MCPTT user is not told that nobody is listening.
const radioSeat floor.Member = "radios"

// host carries a conversation over a floor that we control. Each radio turn is a floor participant of its own,
// which holds the floor until a listener has heard all of it.
type host struct {
	conversation *conversation
	server       *floor.Server
	seats        map[floor.Member]*seat
	// waiting holds the radios' turns that have the floor or are queued for it.
	waiting map[floor.Member]*turn
	// current is the turn that has the floor.
	current *turn
	holder  floor.Claim
	// playing counts the seats that are playing the current turn; heard says that one has finished it.
	playing int
	heard   bool
	// priority returns the highest floor priority that a user has now.
	priority func(id string, asked uint8) uint8
	// talkerOn returns who is talking on a seat, given the User ID of its request.
	talkerOn func(s *seat, named string) user
}

func newHost(v *conversation, talkLimit time.Duration) *host {
	h := &host{
		conversation: v, server: floor.NewServer(talkLimit),
		seats: map[floor.Member]*seat{}, waiting: map[floor.Member]*turn{},
	}
	if len(v.outlets) > 0 {
		h.server.Join(radioSeat, floor.Terms{Local: true})
	}
	return h
}

func (h *host) now() time.Time { return h.conversation.core.now }

func memberOf(t *turn) floor.Member {
	return floor.Member("turn " + strconv.FormatUint(t.order, 10))
}

// waitingTurns returns the radios' turns, oldest first.
func (h *host) waitingTurns() []*turn {
	return slices.SortedFunc(maps.Values(h.waiting), func(a, b *turn) int { return cmp.Compare(a.order, b.order) })
}

func (h *host) offer(t *turn) {
	if len(h.waiting) >= maxWaiting {
		turns := h.waitingTurns()
		if at := slices.IndexFunc(turns, func(w *turn) bool { return w != h.current && !w.urgent() }); at >= 0 {
			turns[at].noteDropped("too many turns are waiting for the floor")
			h.withdraw(turns[at])
		}
	}
	t.keep()
	h.waiting[memberOf(t)] = t
	h.server.Join(memberOf(t), floor.Terms{Local: true})
	h.requestFor(t)
}

func (h *host) requestFor(t *turn) {
	h.server.Request(h.now(), floor.Claim{
		Member: memberOf(t), User: t.talker.id, Priority: h.priorityOf(t), Unstoppable: !t.revocable() || t.urgent(),
	})
	h.deliver()
}

func (h *host) priorityOf(t *turn) uint8 {
	if t.urgent() {
		return floor.EmergencyPriority
	}
	return h.priority(t.talker.id, 0)
}

// withdraw takes a radio's turn off the floor and cuts it short.
func (h *host) withdraw(t *turn) {
	if h.waiting[memberOf(t)] == t {
		h.silence(t)
		h.finish(t)
	}
}

// finish takes a radio's turn off the floor. Listeners who are behind hear it out.
func (h *host) finish(t *turn) {
	delete(h.waiting, memberOf(t))
	h.server.Leave(h.now(), memberOf(t))
	h.deliver()
	t.letGo()
	h.conversation.lastSpeech = h.now()
}

func (h *host) silence(t *turn) {
	for _, s := range inOrder(h.seats) {
		s.skip(t)
	}
}

// reprioritise follows a change in who is in emergency.
func (h *host) reprioritise(indicator floor.Indicator) {
	h.server.SetIndicator(indicator)
	h.server.Reprioritise(h.now(), func(claim floor.Claim) uint8 {
		if t := h.waiting[claim.Member]; t != nil {
			return h.priorityOf(t)
		}
		return h.priority(claim.User, claim.Priority)
	})
	h.deliver()
}

// deliver follows the floor server's last step: first the change of talker, then the messages about it.
func (h *host) deliver() {
	holder, taken := h.server.Holder()
	var displaced *turn
	// A radio that is named in mid-spurt keeps its turn; a gateway's new talker starts another.
	if holder.Member != h.holder.Member || holder.User != h.holder.User && h.waiting[holder.Member] == nil {
		displaced = h.endCurrent()
		if taken {
			h.beginCurrent(holder)
		}
	}
	h.holder = holder
	for _, out := range h.server.Flush() {
		h.seats[out.To].tell(out.Message)
	}
	if displaced != nil {
		displaced.floorLost = true
		h.requestFor(displaced)
	}
	h.conversation.touch()
}

// endCurrent returns the former turn if it is a radio's that has more to say.
func (h *host) endCurrent() *turn {
	former := h.current
	h.current, h.playing, h.heard = nil, 0, false
	switch {
	case former == nil:
	case former.from == nil:
		former.end()
	case h.waiting[memberOf(former)] != nil:
		h.silence(former)
		return former
	}
	return nil
}

func (h *host) beginCurrent(holder floor.Claim) {
	if t := h.waiting[holder.Member]; t != nil {
		h.current = t
		t.wonFloor()
		return
	}
	s := h.seats[holder.Member]
	s.skipAll()
	// Without floor control the speech has begun already.
	h.current = h.conversation.capture(s.dialog.id, s.asker, s.options == nil)
	h.current.air()
	h.conversation.note(about(FloorGranted, s.asker).lasting(h.now().Sub(s.askedAt)))
}

// refusedOnAir passes a radio system's refusal on to the MCPTT user who has the floor.
func (h *host) refusedOnAir(t *turn) {
	if t == h.current {
		h.server.Revoke(h.now(), floor.RevokePreempted)
		h.deliver()
	}
}

func (h *host) settle() {
	v := h.conversation
	if v.expired(h.server.Deadline()) {
		h.server.Tick(h.now())
		h.deliver()
	}
	for _, t := range h.waitingTurns() {
		switch {
		case t != h.current:
			if t.stale(&v.task) {
				t.noteDropped("the floor was not granted in time")
				h.withdraw(t)
			}
		case t.over() && (h.heard || h.playing == 0):
			h.finish(t)
		case h.server.State() == floor.PendingRevoke:
			// The radio's turn goes to the back of the queue, and resumes where it stopped.
			h.server.Receive(h.now(), floor.Message{Type: floor.Release}, h.holder)
			h.deliver()
		case h.holder.User != t.talker.id:
			h.requestFor(t)
		}
	}
	if h.current != nil && h.current.from == nil {
		h.seats[h.holder.Member].settleUncontrolled()
	}
	v.expired(h.server.Deadline())
}

// busy reports whether anyone has the floor or is waiting for it.
func (h *host) busy() bool { return h.current != nil || len(h.waiting) > 0 }

func (h *host) close() {
	for _, t := range inOrder(h.waiting) {
		delete(h.waiting, memberOf(t))
		t.floorWon = true // the radios may still hear each other
		t.letGo()
	}
	if h.current != nil && h.current.from == nil {
		h.current.end()
	}
	for _, s := range inOrder(h.seats) {
		s.skipAll()
		h.conversation.core.hangUp(s.dialog)
	}
}

// floorAnswer returns the floor parameters that answer an offer. An answer holds only what was offered.
func floorAnswer(offer *mcptt.FloorOptions, receiveOnly, granted bool) *mcptt.FloorOptions {
	if offer == nil {
		return nil
	}
	answer := &mcptt.FloorOptions{Queueing: offer.Queueing, Implicit: offer.Implicit, Granted: offer.Granted && granted}
	if !receiveOnly {
		answer.Priority = offer.Priority
	}
	return answer
}
