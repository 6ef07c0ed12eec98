package p25

import (
	"time"

	"crosspatch/media/voice"
)

const (
	// A frame up to reorderDepth places behind the last, and within reorderTime of it, is a repeat or came too late.
	reorderDepth = 3
	reorderTime  = 100 * time.Millisecond
	// handoverTime is the shortest pause in which one talker could give way to another.
	handoverTime = 200 * time.Millisecond
)

// sequence orders frames by their place in the superframe, because RTP numbers cannot be trusted and V.24 has none.
type sequence struct {
	number int // of the last frame, or zero before the first
	at     time.Time
	index  int // frames since the first, missing ones included
}

// step is how a frame relates to the one before.
type step struct {
	late    bool
	missing int
	// broken means that the frame may belong to a new transmission whose start was not marked.
	broken bool
}

func (s *sequence) advance(number int, now time.Time) (next step) {
	if s.number != 0 {
		pause := now.Sub(s.at)
		next.missing = (number - s.number - 1 + SuperframeLength) % SuperframeLength
		if next.missing >= SuperframeLength-1-reorderDepth && pause < reorderTime {
			return step{late: true}
		}
		// A frame that is next in order was only held up, however long the pause.
		if next.missing > 0 {
			unexplained := int(pause/voice.FrameTime) - 1 - next.missing
			next.missing += max(0, (unexplained+lduLength)/SuperframeLength) * SuperframeLength
		}
		// Some stations send an LDU at a time, so a pause before LDU2 is ordinary.
		ordinary := number == lduLength+1 && next.missing == 0 && pause < 2*handoverTime
		next.broken = pause >= handoverTime && !ordinary || number == 1 && next.missing > 2
	}
	s.number, s.at = number, now
	s.index += next.missing + 1
	return next
}

// ldu names the half superframe that the last frame was in.
func (s *sequence) ldu() int { return s.index - (s.number-1)%lduLength }
