package media

import (
	"cmp"
	"slices"
	"time"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/voice"
)

const (
	// minSpacing is the pace at which packets that fell behind their timestamps return to them.
	minSpacing = 15 * time.Millisecond
	// maxSlip is how late speech may be before its timestamp says so, lest the peer discard it as too late.
	maxSlip = 100 * time.Millisecond
	// maxStall is how long the process may stand still and then send what it owes at once.
	maxStall = 200 * time.Millisecond
	// earlyBy lets listeners whose packets are due at nearly the same time share a wake-up.
	earlyBy = 2 * time.Millisecond
)

// play sends a spurt on one leg.
type play struct {
	cursor
	leg    *Leg
	active bool
	// tuned is the leg's encoding when the track was chosen.
	tuned *encoding
	// slot is the moment that the next timestamp stands for, or zero before the first packet.
	slot time.Time
	// sent is when the last packet was due.
	sent time.Time
}

func (s *spurt) startPlay(leg *Leg, fromStart bool, now time.Time) {
	p := s.playOfLeg[leg]
	if p == nil {
		if len(s.plays) == cap(s.plays) {
			s.forgetClosedLegs()
		}
		p = &play{cursor: cursor{spurt: s, source: s.startPoint(fromStart, now)}, leg: leg}
		s.plays, s.playOfLeg[leg] = append(s.plays, p), p
	}
	p.active, p.slot = true, time.Time{}
}

func (s *spurt) stopPlay(leg *Leg) {
	if p := s.playOfLeg[leg]; p != nil {
		p.active = false
	}
}

func (s *spurt) forgetClosedLegs() {
	s.plays = slices.DeleteFunc(s.plays, func(p *play) bool {
		if p.active || !p.leg.isClosed() {
			return false
		}
		p.attach(nil)
		delete(s.playOfLeg, p.leg)
		return true
	})
}

// serve sends what is due, and returns when the next packet is, or the zero time if that depends on the talker.
func (p *play) serve(now time.Time) time.Time {
	if !p.tune() {
		return time.Time{}
	}
	for {
		f := p.peek(cmp.Or(p.slot, now))
		if f == nil {
			if p.spurt.source.ended {
				p.active = false
				p.leg.finishPlay(p.spurt)
			}
			return time.Time{}
		}
		if p.slot.IsZero() {
			p.slot = latest(now, p.leg.nextSlot())
			p.sent = p.slot.Add(-minSpacing)
		}
		if !p.passOver(f) {
			due := p.due(f)
			if due.Sub(now) > earlyBy {
				return due
			}
			if !p.send(f, due, now) {
				return time.Time{}
			}
		}
		p.advance()
		p.slot, p.spurt.lastProgress = p.slot.Add(voice.FrameTime), now
	}
}

// passOver reports whether a frame is not to be sent: it is empty, or silence whose time passed before it was known.
func (p *play) passOver(f *codedFrame) bool {
	return f.gap && f.arrival.Sub(p.slot) >= voice.FrameTime ||
		p.track.coder.codec == AMRWB && f.amr().Type() == amrwb.NoData
}

// due paces a backlog by its timestamps, and lets a frame that was being waited for go as it arrives.
func (p *play) due(f *codedFrame) time.Time {
	due := p.slot
	if f.arrival.After(p.sent) {
		due = latest(due.Add(-voice.FrameTime), f.arrival)
	}
	return latest(due, p.sent.Add(minSpacing))
}

func (p *play) send(f *codedFrame, due, now time.Time) bool {
	bridge, overdue := p.spurt.bridge, now.Sub(due)
	if overdue > maxStall {
		due = now
	}
	if due.Sub(p.slot) > maxSlip {
		p.slot = due
	}
	if !p.leg.sendFrame(p.spurt, p.track.coder.codec, f, p.slot) {
		return false
	}
	p.sent = due
	bridge.count.framesOut.Add(1)
	if overdue > voice.FrameTime {
		bridge.count.sentLate.Add(1)
	}
	if observe := bridge.options.ObserveDelay; observe != nil {
		observe(time.Since(f.arrival))
	}
	return true
}

// tune follows the leg's encoding. It reports false while the leg is not connected.
func (p *play) tune() bool {
	wanted := p.leg.encoding.Load()
	if wanted == nil || wanted == p.tuned {
		return wanted != nil
	}
	s, t, e := p.spurt, p.track, *wanted
	p.tuned, p.source = wanted, max(p.source, s.source.frames.first)
	shared := e
	if s.capture == nil {
		shared = e.withoutPassing()
	}
	switch {
	case t != nil && (t.coder.encoding == e || t.coder.encoding == shared):
	case t == nil || t.coder.codec != e.codec:
		p.attach(s.trackFor(shared, p.source))
	case t.cursors == 1 && p.position >= t.frames.end-1:
		// Its only listener may steer an encoder, which changes mode without a glitch.
		t.coder.encoding, t.private = e, true
	case e.neighbours != 0 || e.everySecondFrame:
		p.attach(p.branch(e))
	default:
		p.attach(s.trackFor(shared, p.source))
	}
	return true
}

// branch starts a track of the listener's own, which leaves the present mode by the peer's rules.
func (p *play) branch(e encoding) *track {
	t := p.spurt.newTrack(e, p.source)
	t.private, t.coder.lastMode = true, p.track.coder.lastMode
	t.coder.frames = max(0, p.track.coder.frames-(p.track.frames.end-p.position))
	return t
}
