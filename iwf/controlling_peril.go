// TS 24.379 10.1.1.4.8 and 6.3.3.1.15: imminent peril at the controlling function.

package iwf

import (
	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

func (g *controlling) declarePeril(r petition) verdict {
	if g.perils[r.from.id] != nil || len(g.perils) >= maxOpen {
		return accepted
	}
	first := !g.inPeril()
	entry := &incident{who: r.from, since: g.core.now}
	g.perils[r.from.id] = entry
	g.saveIncident(durable.Peril, entry)
	g.note(about(PerilRaised, r.from))
	news := notice{about: r.from, info: mcptt.Info{ImminentPeril: mcptt.True}}
	if first {
		g.noteShift(mig1, mig2)
		g.tellAll(r, news, news)
	} else {
		g.notifyMembers(r, news)
	}
	g.stateChanged()
	return accepted
}

// cancelPeril is authorised by 6.3.3.1.13.6.
func (g *controlling) cancelPeril(r petition) verdict {
	if !g.inPeril() {
		return accepted
	}
	if !r.from.may(MayCancelAny) && (g.perils[r.from.id] == nil || !r.from.may(MayCancelOwn)) {
		return forbidden(mcptt.Info{ImminentPeril: mcptt.False})
	}
	g.clearPerils(r.from)
	news := notice{about: r.from, info: mcptt.Info{ImminentPeril: mcptt.False}}
	inCall := news
	inCall.info.Emergency = mcptt.False
	g.tellAll(r, inCall, news)
	g.stateChanged()
	return accepted
}

func (g *controlling) clearPerils(by user) {
	if !g.inPeril() {
		return
	}
	for _, entry := range inOrder(g.perils) {
		g.leavePeril(entry, by)
	}
	g.noteShift(mig2, mig1)
}

func (g *controlling) leavePeril(entry *incident, by user) {
	delete(g.perils, entry.who.id)
	g.erase(durable.Peril, entry.who.id)
	g.note(about(PerilCancelled, entry.who).by(by.signature()).lasting(g.core.now.Sub(entry.since)))
}
