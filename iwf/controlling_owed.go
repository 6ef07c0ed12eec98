package iwf

import (
	"time"

	"crosspatch/internal/durable"
)

// This file stores which members have yet to confirm a notice, so that whoever has the group next tells them.

const (
	// owedSaveDelay gathers the confirmations of one notice into one write.
	owedSaveDelay = 200 * time.Millisecond
	// longQueue is how many notices about one user we allow for. The Agent sends those one after another.
	longQueue = 4
)

func (g *controlling) owedChanged() {
	if g.owedSaveAt.IsZero() {
		g.owedSaveAt = g.core.now.Add(owedSaveDelay)
		g.touch()
	}
}

func (g *controlling) saveOwed() { g.storeOwed(time.Time{}) }

func (g *controlling) storeOwed(lastStray time.Time) {
	g.owedSaveAt = time.Time{}
	owed := map[string][]string{}
	for _, m := range g.roster {
		for s := range m.owed {
			owed[string(s)] = append(owed[string(s)], m.id)
		}
	}
	switch {
	case len(owed) > 0:
		g.save(durable.Record{Kind: durable.Owed, Owed: owed, Deadline: lastStray})
	case g.owedStored:
		g.erase(durable.Owed, "")
	}
	g.owedStored = len(owed) > 0
}

// bequeath stores the debts of a group that is closing, and until when its notices may still arrive and mislead.
func (g *controlling) bequeath() {
	var lastStray time.Time
	for _, m := range g.roster {
		inFlight := 0
		for _, d := range m.owed {
			inFlight, lastStray = inFlight+d.inFlight, latest(lastStray, d.inherited)
		}
		if inFlight > 0 {
			lastStray = latest(lastStray, g.core.now.Add(time.Duration(min(inFlight, longQueue))*requestLife+strayLife))
		}
		for s, failed := range m.strays {
			if failed.until.After(g.core.now) {
				m.owe(s)
				lastStray = latest(lastStray, failed.until)
			}
		}
	}
	if !g.owedSaveAt.IsZero() || lastStray.After(g.core.now) {
		g.storeOwed(lastStray)
	}
}

func (g *controlling) restoreOwed(record durable.Record) {
	g.owedStored = true
	for _, s := range keysOf(record.Owed) {
		for _, id := range record.Owed[s] {
			if m := g.members[id]; m != nil {
				d := m.owe(subject(s))
				d.inherited = latest(d.inherited, record.Deadline)
				m.touch()
			}
		}
	}
}
