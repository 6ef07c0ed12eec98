package server

import (
	"context"
	"slices"
	"time"

	"crosspatch/mcptt"
	"crosspatch/media"
	"crosspatch/media/voice"
)

// capturedSpurt marks the spurt IDs that the bridge leaves to its user.
const capturedSpurt = 1 << 63

// Turn is what the server heard from the gateway while one talker had the floor.
type Turn struct {
	Talker string
	// Target is the group, or the radio of a private call.
	Target string
	// Listener is the phone that heard it. It is empty in an owned group, where all phones hear the same.
	Listener  string
	Emergency bool
	// Start is when the first frame was played out, and zero until then.
	Start time.Time
	// PCM is the speech so far, at 8 kHz.
	PCM  []int16
	Done bool
}

func (s *Server) hear(l *leg, talker string, emergency bool) {
	s.stopHearing(l)
	turn := &Turn{Talker: talker, Target: l.call.key.target, Listener: l.call.key.phone, Emergency: emergency}
	s.turns = append(s.turns, turn)
	l.hearing = capturedSpurt | voice.SpurtID(len(s.turns))
	// RTP may overtake a Floor Taken. What comes before our own grant is lost, as on a real server.
	s.bridge.Capture(l.hearing, media.LegID(l.dialog), !l.call.controlling)
	speech := s.bridge.Reader(l.hearing, voice.PCM)
	for _, other := range l.call.legs {
		if other != l && l.call.controlling {
			s.bridge.Play(l.hearing, media.LegID(other.dialog), true)
		}
	}
	go s.record(turn, speech)
}

func (s *Server) stopHearing(l *leg) {
	if l.hearing != 0 {
		s.bridge.EndCapture(l.hearing)
		s.bridge.Release(l.hearing)
		l.hearing = 0
	}
}

func (s *Server) record(turn *Turn, speech voice.Reader) {
	defer speech.Close()
	var frame voice.Frame
	for speech.Read(&frame) == nil {
		s.mu.Lock()
		turn.PCM = append(turn.PCM, frame.PCM[:]...)
		if turn.Start.IsZero() {
			turn.Start = time.Now()
			s.unlock()
		} else {
			s.mu.Unlock() // Waking every waiter for every frame would weigh on a benchmark.
		}
	}
	s.lock()
	defer s.unlock()
	turn.Done = true
}

// Requests returns every request that the gateway has sent.
func (s *Server) Requests() []mcptt.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests)
}

// Turns returns every turn that has begun.
func (s *Server) Turns() []Turn {
	s.mu.Lock()
	defer s.mu.Unlock()
	turns := make([]Turn, len(s.turns))
	for n, turn := range s.turns {
		turns[n] = *turn
	}
	return turns
}

// Heard returns all that a talker has said so far. Of several phones' copies it takes one.
func (s *Server) Heard(talker string) []int16 {
	var pcm []int16
	listeners := map[string]string{}
	for _, turn := range s.Turns() {
		if listener, seen := listeners[turn.Target]; turn.Talker == talker && (!seen || listener == turn.Listener) {
			listeners[turn.Target] = turn.Listener
			pcm = append(pcm, turn.PCM...)
		}
	}
	return pcm
}

// WaitRequest returns the first request that matches, past or future. Like those of the other Wait methods,
// the predicate must not call the Server.
func (s *Server) WaitRequest(ctx context.Context, match func(mcptt.Request) bool) (mcptt.Request, error) {
	return waitFor(ctx, s, "a request", &s.requests, match)
}

// WaitFloor returns the first floor message that matches, past or future.
func (s *Server) WaitFloor(ctx context.Context, match func(mcptt.FloorMessage) bool) (mcptt.FloorMessage, error) {
	return waitFor(ctx, s, "a floor message", &s.floorMessages, match)
}

// WaitTurn returns the first turn that matches, past or future. A turn is tried when it begins, at its first frame
// and when it is Done.
func (s *Server) WaitTurn(ctx context.Context, match func(Turn) bool) (Turn, error) {
	var found Turn
	_, err := waitFor(ctx, s, "a talker's turn", &s.turns, func(turn *Turn) bool {
		found = *turn
		return match(found)
	})
	if err != nil {
		return Turn{}, err
	}
	return found, nil
}

// WaitAffiliated returns once anybody is affiliated to an owned group.
func (s *Server) WaitAffiliated(ctx context.Context, group string) error {
	return s.wait(ctx, "an affiliation to "+group, func() bool { return len(s.affiliations[group]) > 0 })
}

// WaitIdle returns once nobody has the floor in any call.
func (s *Server) WaitIdle(ctx context.Context) error {
	return s.wait(ctx, "an idle floor", func() bool {
		for _, c := range s.calls {
			if c.talker != "" {
				return false
			}
		}
		return true
	})
}

func waitFor[T any](ctx context.Context, s *Server, what string, list *[]T, match func(T) bool) (found T, err error) {
	err = s.wait(ctx, what, func() bool {
		n := slices.IndexFunc(*list, match)
		if n >= 0 {
			found = (*list)[n]
		}
		return n >= 0
	})
	return found, err
}
