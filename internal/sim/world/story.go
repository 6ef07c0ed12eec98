package world

import (
	"time"

	"crosspatch/iwf"
)

// storm has the users act at random while the equipment fails around them.
func (w *world) storm() {
	w.storming = true
	// Races need company, so deeds and mishaps gather round a few moments.
	var moments []time.Duration
	for range 1 + w.random.IntN(6) {
		moments = append(moments, w.between(0, stormLength-8*time.Second))
	}
	sometime := func() time.Duration { return pick(w, moments...) + w.between(0, pick(w, time.Second, 8*time.Second)) }
	for range w.plan.Deeds {
		w.after(sometime(), w.deed)
	}
	for range w.plan.Mishaps {
		w.after(sometime(), w.mishap)
	}
	w.runFor(stormLength)
	w.storming = false
}

func (w *world) deed() {
	switch roll := w.random.IntN(20); {
	case roll < 13:
		pick(w, w.radios...).act()
	case roll < 19:
		pick(w, w.carrier.phones...).act()
	default:
		w.operatorCancels(pick(w, w.plan.Groups...))
	}
}

func (w *world) operatorCancels(group string) {
	order := iwf.Cancel{Group: group, Emergency: w.chance(0.7), By: operatorName}
	if w.chance(0.7) {
		order.Alert = pick(w, w.ledger.accounts...).id
	}
	w.ledger.ordered(operatorName, group, order.Emergency, order.Alert)
	w.owner.step(order)
}

func (w *world) mishap() {
	g := pick(w, w.owner, w.guest)
	length := w.between(200*time.Millisecond, pick(w, 2*time.Second, 20*time.Second))
	switch w.random.IntN(8) {
	case 0:
		g.crash(length)
	case 1:
		g.crashAtNextSave = true
	case 2, 3:
		w.network.partition(pick(w, guestName, guestName, carrierName), length)
	case 4:
		pick(w, g.channels...).loseLink(length)
	case 5:
		g.reload()
	case 6:
		g.readopt()
	default:
		g.shutDown(length)
	}
}

// calm lets everything settle without faults, and checks the promises. Then the dispatchers clear what is left.
func (w *world) calm() {
	w.say("world", "the calm begins")
	w.runFor(25 * time.Second)
	hosts := []*host{&w.owner.host, &w.guest.host, &w.carrier.host}
	for _, h := range hosts {
		h.agent.expireSessions()
		h.agent.probe(hosts)
	}
	w.runFor(calmLength - 25*time.Second)
	w.checkRest()
	w.ledger.checkOutcomes()
	w.checkAgreement()

	w.say("world", "the dispatchers clear what is open")
	w.carrier.clearAll()
	w.runFor(15 * time.Second)
	w.checkAllClear()
	w.checkAgreement()
	w.checkSpeech()
	w.runFor(25 * time.Second)
	w.checkRest()
}
