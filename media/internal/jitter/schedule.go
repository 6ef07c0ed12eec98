package jitter

import (
	"time"

	"crosspatch/media/voice"
)

// reviewFrames is how often a schedule gives back the cushion that it has not needed.
const reviewFrames = 100

// Schedule gives each frame of a stream its ready time: the earliest at which a listener who takes one frame every
// 20 ms could have it and not run dry. A late frame pushes the schedule back; calm pulls it forward again.
// A listener who is behind the schedule has a backlog. One who is merely working through a burst has none.
type Schedule struct {
	// Cushion is the delay that lateness has added. Set it before the first frame to what the link needed last time.
	Cushion time.Duration

	last        time.Time
	reviewStart time.Time
	frames      int
	leastSlack  time.Duration
}

// Next returns the ready time of a frame that has just arrived.
func (s *Schedule) Next(arrival time.Time) time.Time {
	ready := s.last.Add(voice.FrameTime)
	switch {
	case s.last.IsZero():
		ready = arrival.Add(s.Cushion)
	case arrival.After(ready):
		s.Cushion += arrival.Sub(ready)
		ready = arrival
	}
	if slack := ready.Sub(arrival); s.frames == 0 {
		s.reviewStart, s.leastSlack = arrival, slack
	} else {
		s.leastSlack = min(s.leastSlack, slack)
	}
	if s.frames++; s.frames == reviewFrames {
		s.frames = 0
		// Slack from a source that is faster than real time is not delay, and must not be shed.
		if arrival.Sub(s.reviewStart) > reviewFrames*voice.FrameTime*85/100 {
			ready, s.Cushion = ready.Add(-s.leastSlack), max(0, s.Cushion-s.leastSlack)
		}
	}
	s.last = ready
	return ready
}

// Skip returns the ready time of a frame of silence that was never sent, and so cannot be late.
func (s *Schedule) Skip(now time.Time) time.Time {
	if s.last.IsZero() {
		return s.Next(now)
	}
	s.last = s.last.Add(voice.FrameTime)
	return s.last
}

// Lead returns how far the stream has run ahead of real time.
func (s *Schedule) Lead(now time.Time) time.Duration {
	if s.last.IsZero() {
		return 0
	}
	return s.last.Sub(now)
}
