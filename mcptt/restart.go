package mcptt

import "crosspatch/internal/sipua"

// A peer that restarts between two probes, or whose next address takes over, answers OPTIONS as before, but has
// forgotten our calls and affiliations. Its oldest dialog is the witness: if any is from before, that one is.

func (d *dialog) verifiable() bool {
	if d.media != nil {
		return d.media.established
	}
	return d.count == nil // a subscription of ours
}

// askWitness follows each probe that is answered.
func (a *Agent) askWitness(p *peer) {
	p.witness = nil
	for _, d := range a.dialogs {
		if d.peer == p && d.verifiable() && (p.witness == nil || d.serial < p.witness.serial) {
			p.witness = d
		}
	}
	if p.witness != nil {
		a.ua.Verify(sipua.DialogID(p.witness.id))
	}
}

// doubtPeer verifies all of a peer's dialogs if the one that was lost is its witness.
func (a *Agent) doubtPeer(lost *dialog) {
	if lost.peer.witness != lost {
		return
	}
	for _, d := range a.dialogs {
		if d.peer == lost.peer && d.verifiable() {
			a.ua.Verify(sipua.DialogID(d.id))
		}
	}
}
