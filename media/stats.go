package media

import "sync/atomic"

// Stats counts what a Bridge has done since it was made.
type Stats struct {
	// FramesIn were added to spurts. FramesOut were sent as RTP or read by a radio.
	FramesIn, FramesOut uint64
	// FramesEncoded does not grow with the number of listeners.
	FramesEncoded uint64
	// FramesConcealed were made up for speech that was lost or damaged.
	FramesConcealed uint64
	// FramesFilled are the silence that radios were given while no speech had arrived.
	FramesFilled uint64
	// HeldDropped are frames that passed the hold time, or a bound, before anybody had got them.
	HeldDropped uint64
	// FramesShed is the time saved by catching up, in frames.
	FramesShed uint64
	// FramesSentLate left more than 20 ms after they were due: the machine is short of CPU.
	FramesSentLate uint64

	// PacketsLost never came in time. PacketsLate are those of them that came afterwards.
	PacketsLost, PacketsLate, PacketsDuplicate uint64
	// PacketsForeign came from a host other than the negotiated one.
	PacketsForeign uint64
	// PacketsUnusable were malformed, of a payload type not negotiated, or part of a flood.
	PacketsUnusable uint64
	// SendErrors are packets that the system refused.
	SendErrors uint64

	// Legs and Spurts are the numbers that exist now.
	Legs, Spurts int
}

type counters struct {
	framesIn, framesOut, encoded, concealed, filled, heldDropped, shed, sentLate atomic.Uint64
	lost, late, duplicate, foreign, unusable, sendErrors                         atomic.Uint64
}

// Stats returns the counters.
func (b *Bridge) Stats() Stats {
	b.mu.Lock()
	defer b.mu.Unlock()
	c := &b.count
	return Stats{
		FramesIn: c.framesIn.Load(), FramesOut: c.framesOut.Load(), FramesEncoded: c.encoded.Load(),
		FramesConcealed: c.concealed.Load(), FramesFilled: c.filled.Load(), HeldDropped: c.heldDropped.Load(),
		FramesShed: c.shed.Load(), FramesSentLate: c.sentLate.Load(),
		PacketsLost: c.lost.Load(), PacketsLate: c.late.Load(), PacketsDuplicate: c.duplicate.Load(),
		PacketsForeign: c.foreign.Load(), PacketsUnusable: c.unusable.Load(), SendErrors: c.sendErrors.Load(),
		Legs: len(b.legs), Spurts: len(b.spurts),
	}
}
