package media

import (
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"crosspatch/media/voice"
)

const (
	// maxLead bounds how far a talker may run ahead of real time, and a listener fall behind the hold.
	maxLead       = 2 * time.Minute
	maxLeadFrames = int(maxLead / voice.FrameTime)
	// abandonedAfter frees a released spurt whose Reader is neither read nor closed, or whose leg never connects.
	abandonedAfter = 5 * time.Minute
)

// spurt is what one talker says, and all who listen to it. One goroutine decodes and sends; it wakes when speech
// arrives or a packet is due, and not otherwise.
type spurt struct {
	id     voice.SpurtID
	bridge *Bridge
	inbox  inbox
	// capture is nil if a driver feeds the spurt.
	capture *capture
	// level holds the bits of a float64, or zero before any speech.
	level atomic.Uint64
	done  chan struct{}

	// mu is held while codecs run, by the spurt's goroutine or by a Read.
	mu     sync.Mutex
	mail   mail
	source source
	hold   time.Duration
	// held is the oldest frame that a new listener gets.
	held      int
	tracks    []*track
	plays     []*play
	playOfLeg map[*Leg]*play
	readers   []*reader
	// lastProgress is when a command was last given or a listener last moved.
	lastProgress            time.Time
	released, aborted, gone bool
}

func newSpurt(b *Bridge, id voice.SpurtID) *spurt {
	return &spurt{
		id: id, bridge: b, hold: b.options.Hold, done: make(chan struct{}), playOfLeg: map[*Leg]*play{},
		inbox: inbox{count: &b.count, wake: make(chan struct{}, 1)},
		source: source{
			count: &b.count, levelled: b.options.GainControl, frames: history[sourceFrame]{pool: &sourceChunks},
		},
	}
}

// post has a command run with s.mu held. It reports false if the spurt is gone.
func (s *spurt) post(command func()) bool { return s.inbox.addCommand(command) }

func (s *spurt) run() {
	defer s.free()
	timer := time.NewTimer(abandonedAfter)
	defer timer.Stop()
	var armed time.Time
	for {
		select {
		case <-s.inbox.wake:
		case <-timer.C:
			armed = time.Time{}
		}
		next, alive := s.step()
		if !alive {
			return
		}
		// A timer that is already set to go off sooner is left alone: one idle wake-up costs less than many resets.
		if !next.IsZero() && (armed.IsZero() || next.Before(armed)) {
			armed = next
			timer.Reset(time.Until(next))
		}
	}
}

// step does all that is due, and returns when to come back, or the zero time.
func (s *spurt) step() (next time.Time, alive bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	s.readMail(now)
	if s.aborted {
		return next, false
	}
	listened := len(s.readers) > 0
	for _, p := range s.plays {
		if p.active {
			next = earliest(next, p.serve(now))
			listened = listened || p.active
		}
	}
	s.trim(now)
	if s.capture != nil && !s.source.ended {
		next = earliest(next, s.capture.deadline())
	}
	if !s.released {
		return next, true
	}
	giveUp := s.lastProgress.Add(abandonedAfter)
	return earliest(next, giveUp), listened && now.Before(giveUp)
}

func (s *spurt) readMail(now time.Time) {
	s.inbox.exchange(&s.mail)
	for i := range s.mail.frames {
		s.source.addDriverFrame(&s.mail.frames[i].Frame, s.mail.frames[i].arrival)
	}
	for _, command := range s.mail.commands {
		s.lastProgress = now
		command()
	}
	if s.capture != nil && !s.source.ended {
		s.capture.receive(&s.mail, now)
	} else if s.mail.ended {
		s.source.ended = true
	}
	s.level.Store(s.source.levelBits())
	if err := s.source.err; err != nil && !s.aborted {
		s.fail(err)
	}
}

// fail gives up the spurt. Its listeners see it end.
func (s *spurt) fail(cause any) {
	s.bridge.options.Log.Error("a talk spurt was cut short", "spurt", s.id, "error", cause)
	s.aborted = true
	s.inbox.wakeUp()
}

// oldestHeld moves past the frames that are neither among the newest nor due within the hold time. The second test
// spares speech that came faster than real time.
func (s *spurt) oldestHeld(now time.Time) int {
	frames, expired := &s.source.frames, now.Add(-s.hold)
	s.held = max(s.held, frames.first)
	for frames.end-s.held > int(s.hold/voice.FrameTime) && frames.at(s.held).ready.Before(expired) {
		s.held++
	}
	return s.held
}

// startPoint returns the first frame for a new listener.
func (s *spurt) startPoint(fromStart bool, now time.Time) int {
	if fromStart {
		return s.oldestHeld(now)
	}
	frames := &s.source.frames
	live := frames.end
	for live > frames.first && !frames.at(live-1).ready.Before(now) {
		live--
	}
	return live
}

// trim frees what is beyond the hold and behind every active listener.
func (s *spurt) trim(now time.Time) {
	keep := s.oldestHeld(now)
	for _, p := range s.plays {
		if p.active {
			keep = min(keep, p.source-pauseKeptBefore)
		}
	}
	for _, r := range s.readers {
		keep = min(keep, r.source-pauseKeptBefore)
	}
	s.source.dropBefore(max(keep, s.held-maxLeadFrames))
	s.tracks = slices.DeleteFunc(s.tracks, func(t *track) bool {
		t.trim()
		if t.cursors > 0 || t.covers(s.held) {
			return false
		}
		t.close()
		return true
	})
}

// free ends the spurt for its listeners. A panic costs this spurt alone: ending the process could leave a
// transmitter keyed.
func (s *spurt) free() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cause := recover(); cause != nil {
		s.bridge.options.Log.Error("a talk spurt was cut short", "spurt", s.id, "panic", cause,
			"stack", string(debug.Stack()))
	}
	s.bridge.mu.Lock()
	delete(s.bridge.spurts, s.id)
	s.bridge.mu.Unlock()
	for _, command := range s.inbox.shut() {
		command()
	}
	for _, p := range s.plays {
		p.leg.finishPlay(s)
	}
	for _, t := range s.tracks {
		t.close()
	}
	if s.capture != nil {
		s.capture.remember()
	}
	s.source.close()
	s.gone, s.tracks, s.plays, s.playOfLeg, s.readers, s.mail = true, nil, nil, nil, nil, mail{}
	close(s.done)
}
