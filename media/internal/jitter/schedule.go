package jitter

import (
	"time"

	"crosspatch/media/voice"
)

// After each block of frames, a schedule gives back the cushion that none of the last few blocks needed.
const blockFrames, reviewBlocks = 25, 4

// Schedule gives each frame of a stream its ready time: the earliest at which a listener who takes one frame every
// 20 ms could have it and not run dry. A late frame pushes the schedule back; calm pulls it forward again.
// A listener who is behind the schedule has a backlog. One who is merely working through a burst has none.
type Schedule struct {
	// Cushion is the delay that lateness has added. Set it before the first frame to what the link needed last time.
	Cushion time.Duration

	last   time.Time
	frames int
	blocks [reviewBlocks]block
}

type block struct {
	start      time.Time
	leastSlack time.Duration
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
	current, slack := &s.blocks[s.frames/blockFrames%reviewBlocks], ready.Sub(arrival)
	if s.frames%blockFrames == 0 {
		*current = block{arrival, slack}
	}
	current.leastSlack = min(current.leastSlack, slack)
	s.last = ready
	if s.frames++; s.frames%blockFrames == 0 && s.frames >= blockFrames*reviewBlocks {
		s.review(arrival)
	}
	return s.last
}

func (s *Schedule) review(now time.Time) {
	oldest := s.blocks[s.frames/blockFrames%reviewBlocks]
	// Slack from a source that is faster than real time is not delay, and must not be shed.
	if now.Sub(oldest.start) < blockFrames*reviewBlocks*voice.FrameTime*85/100 {
		return
	}
	unneeded := oldest.leastSlack
	for _, b := range s.blocks {
		unneeded = min(unneeded, b.leastSlack)
	}
	for i := range s.blocks {
		s.blocks[i].leastSlack -= unneeded
	}
	s.last, s.Cushion = s.last.Add(-unneeded), max(0, s.Cushion-unneeded)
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
