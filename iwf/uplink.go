package iwf

import (
	"slices"

	"crosspatch/mcptt/floor"
)

// perilPriority is the floor priority of a user in imminent peril: above any routine one, below an emergency.
const perilPriority = 220

// uplink carries a conversation over a floor that a peer controls. It queues the radios' turns,
// and plays each on a call leg once the floor is ours.
type uplink struct {
	conversation *conversation
	legs         []*client
	queue        []*turn
	// legFor returns the leg for a turn, or nil while it is being set up.
	legFor func(*turn) *client
	// claim returns the priority and the kind of call for a turn's Floor Request.
	claim func(*turn) (uint8, floor.Indicator)
}

func (u *uplink) offer(t *turn) {
	if len(u.queue) >= maxWaiting {
		oldest := u.queue[max(0, slices.IndexFunc(u.queue, func(w *turn) bool { return !w.urgent() }))]
		u.drop(oldest, "too many turns are waiting for the floor")
	}
	t.keep()
	u.queue = append(u.queue, t)
}

func (u *uplink) withdraw(t *turn) {
	if !slices.Contains(u.queue, t) {
		return
	}
	u.queue = without(u.queue, t)
	for _, leg := range u.legs {
		if leg.sending == t {
			leg.yield()
		}
	}
	t.letGo()
	u.conversation.lastSpeech = u.conversation.core.now
	u.conversation.touch()
}

func (u *uplink) drop(t *turn, why string) {
	t.noteDropped(why)
	u.withdraw(t)
}

// dropRoutine gives up the waiting turns of a user, or of all if id is empty, unless they are in emergency.
func (u *uplink) dropRoutine(id, why string) {
	for _, t := range u.queue {
		if (id == "" || t.talker.id == id) && !t.urgent() {
			t.floorWon = true // the radios may still hear each other
			u.drop(t, why)
		}
	}
}

func (u *uplink) playing(t *turn) bool {
	return slices.ContainsFunc(u.legs, func(leg *client) bool { return leg.sending == t && leg.playing })
}

// next returns the turn that should have the floor: the first in emergency, or else the first.
func (u *uplink) next() *turn {
	if at := slices.IndexFunc(u.queue, (*turn).urgent); at >= 0 {
		return u.queue[at]
	}
	if len(u.queue) > 0 {
		return u.queue[0]
	}
	return nil
}

func (u *uplink) settle() {
	for _, t := range u.queue {
		if !u.playing(t) && t.stale(&u.conversation.task) {
			u.drop(t, "the floor was not granted in time")
		}
	}
	t := u.next()
	var chosen *client
	if t != nil {
		chosen = u.legFor(t)
	}
	for _, leg := range u.legs {
		if leg != chosen {
			leg.settle(nil)
		}
	}
	if chosen != nil {
		chosen.settle(t)
	}
}

func (u *uplink) remove(leg *client) {
	leg.pause()
	leg.stopHearing()
	u.legs = without(u.legs, leg)
}
