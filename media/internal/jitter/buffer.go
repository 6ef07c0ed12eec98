// Package jitter undoes what a network does to a stream: Buffer restores the order of packets, and Schedule finds
// the earliest steady pace at which the frames could be played. Neither reads a clock.
package jitter

import (
	"slices"
	"time"
)

const (
	// A packet that follows a hole waits between minWait and maxWait for it to be filled.
	minWait, maxWait = 30 * time.Millisecond, 200 * time.Millisecond
	waitMargin       = 10 * time.Millisecond
	waitDecay        = 100 * time.Microsecond // a packet
	maxHeld          = 32
	// A sequence number further than this from the expected one starts a new stream.
	maxBehind, maxAhead = 100, 250
	// openingRoom is how many packets may yet come before an unmarked first one.
	openingRoom = 8
)

// Packet is one RTP packet.
type Packet struct {
	SSRC, Timestamp uint32
	Sequence        uint16
	PayloadType     uint8
	Marker          bool
	Arrival         time.Time
	Payload         []byte
}

// CopyFrom makes p a copy of other, reusing its own payload buffer.
func (p *Packet) CopyFrom(other *Packet) {
	payload := append(p.Payload[:0], other.Payload...)
	*p = *other
	p.Payload = payload
}

// Verdict is what became of a packet.
type Verdict uint8

// The verdicts.
const (
	Accepted Verdict = iota
	Duplicate
	// Late packets came after their place had been given up.
	Late
)

// Delivery is a packet whose turn has come. It is valid only during the call that receives it.
type Delivery struct {
	*Packet
	// At is when the packet became deliverable.
	At time.Time
	// Missing counts the packets lost just before it.
	Missing int
	// Restart is set when its numbering is unrelated to that of the packet before.
	Restart bool
}

// Buffer puts packets in order. One that is in order is delivered at once, so a clean link pays nothing.
type Buffer struct {
	Deliver func(Delivery)
	// ExtraWait is what reordering on this link has added to the wait for a missing packet.
	ExtraWait time.Duration

	started, opening bool
	ssrc, formerSSRC uint32
	formerUntil      time.Time
	next             uint16
	timestamp        uint32 // of the last delivery
	lastAccepted     time.Time
	staleRun         int
	held             []Packet
	missed           [64]hole
}

type hole struct {
	sequence uint16
	since    time.Time
}

// Push takes a packet, which it copies if it must wait.
func (b *Buffer) Push(p *Packet) Verdict {
	if b.started && p.SSRC != b.ssrc && p.SSRC == b.formerSSRC && p.Arrival.Before(b.formerUntil) {
		return Late
	}
	if b.isNewStream(p) {
		b.restart(p)
	}
	ahead := int16(p.Sequence - b.next)
	if ahead < 0 {
		return b.judgeStale(p)
	}
	b.staleRun, b.lastAccepted = 0, p.Arrival
	place, found := slices.BinarySearchFunc(b.held, ahead, func(held Packet, ahead int16) int {
		return int(int16(held.Sequence-b.next)) - int(ahead)
	})
	switch {
	case found:
		return Duplicate
	case ahead == 0 || b.opening && p.Marker && place == 0:
		b.deliver(p, p.Arrival)
		b.releaseRun(p.Arrival)
	default:
		b.hold(p, place)
	}
	return Accepted
}

func (b *Buffer) isNewStream(p *Packet) bool {
	ahead := int16(p.Sequence - b.next)
	if !b.started || p.SSRC != b.ssrc || ahead > maxAhead || ahead < -maxBehind {
		return true
	}
	// A sender that numbers afresh shows by a newer timestamp, or by sending nothing but old numbers.
	return ahead < 0 && !b.opening &&
		(int32(p.Timestamp-b.timestamp) > 0 || b.staleRun >= 3 && p.Arrival.Sub(b.lastAccepted) > maxWait)
}

func (b *Buffer) restart(p *Packet) {
	b.Flush(p.Arrival)
	if b.started && p.SSRC != b.ssrc {
		b.formerSSRC, b.formerUntil = b.ssrc, p.Arrival.Add(maxWait)
	}
	b.started, b.opening, b.ssrc, b.next = true, true, p.SSRC, p.Sequence-openingRoom
	clear(b.missed[:])
}

func (b *Buffer) judgeStale(p *Packet) Verdict {
	missed := &b.missed[int(p.Sequence)%len(b.missed)]
	if missed.sequence != p.Sequence || missed.since.IsZero() {
		b.staleRun++
		return Duplicate
	}
	b.ExtraWait = max(b.ExtraWait, min(p.Arrival.Sub(missed.since)+waitMargin, maxWait)-minWait)
	*missed = hole{}
	return Late
}

func (b *Buffer) hold(p *Packet, place int) {
	b.held = slices.Grow(b.held, 1)[:len(b.held)+1]
	spare := b.held[len(b.held)-1]
	spare.CopyFrom(p)
	copy(b.held[place+1:], b.held[place:])
	b.held[place] = spare
	if len(b.held) > maxHeld {
		b.skipHole(p.Arrival)
	}
}

// Deadline returns when Expire must next be called, or the zero time.
func (b *Buffer) Deadline() time.Time {
	if len(b.held) == 0 {
		return time.Time{}
	}
	return b.waitingSince().Add(minWait + b.ExtraWait)
}

func (b *Buffer) waitingSince() time.Time {
	since := b.held[0].Arrival
	for i := range b.held {
		if b.held[i].Arrival.Before(since) {
			since = b.held[i].Arrival
		}
	}
	return since
}

// Expire gives up the missing packets that have been waited for long enough.
func (b *Buffer) Expire(now time.Time) {
	for len(b.held) > 0 && !now.Before(b.Deadline()) {
		b.skipHole(now)
	}
}

// Flush delivers all that is waiting.
func (b *Buffer) Flush(now time.Time) {
	for len(b.held) > 0 {
		b.skipHole(now)
	}
}

func (b *Buffer) skipHole(now time.Time) {
	since := b.waitingSince()
	for sequence := b.next; sequence != b.held[0].Sequence; sequence++ {
		b.missed[int(sequence)%len(b.missed)] = hole{sequence, since}
	}
	b.releaseFirst(now)
	b.releaseRun(now)
}

func (b *Buffer) releaseRun(now time.Time) {
	for len(b.held) > 0 && b.held[0].Sequence == b.next {
		b.releaseFirst(now)
	}
}

func (b *Buffer) releaseFirst(now time.Time) {
	b.deliver(&b.held[0], now)
	// The packet moves beyond the end, where hold finds its buffer again.
	spare, last := b.held[0], len(b.held)-1
	copy(b.held, b.held[1:])
	b.held[last] = spare
	b.held = b.held[:last]
}

func (b *Buffer) deliver(p *Packet, now time.Time) {
	delivery := Delivery{Packet: p, At: now, Restart: b.opening}
	if !b.opening {
		delivery.Missing = int(p.Sequence - b.next)
	}
	b.opening, b.next, b.timestamp = false, p.Sequence+1, p.Timestamp
	b.ExtraWait = max(0, b.ExtraWait-waitDecay)
	b.Deliver(delivery)
}
