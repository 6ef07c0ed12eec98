package media

import (
	"time"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/dsp"
	"crosspatch/media/voice"
)

const (
	// Time compression starts at a backlog of hurryAbove, and goes on until it is under one frame.
	hurryAbove = 60 * time.Millisecond
	// A backlog under smallBacklog, such as the wait for a P25 talker's name, is first given pausePatience to go in
	// a pause, which leaves the words as they were spoken.
	smallBacklog  = 200 * time.Millisecond
	pausePatience = 1500 * time.Millisecond
	// hurryPercent is how much faster speech then runs.
	hurryPercent = 15
	// joinReach is how many frames before its start point a listener will begin, to share a track.
	joinReach = 10
	// audibleTail is the level above which the speech inside an encoder is worth one more frame, in dBFS.
	audibleTail = -60
)

// track is a spurt in one encoding, shared by all who want that. Frames are made when the foremost listener asks for
// them, so that listener's backlog can be shed before the encoder.
type track struct {
	spurt  *spurt
	source *source
	coder  coder
	frames history[codedFrame]
	// origin is the first source frame of the track, and next the first not yet used.
	origin, next int
	cursors      int
	// private tracks have changed their encoding on the way, and take no new listeners.
	private bool

	up   dsp.Upsampler
	down dsp.Downsampler
	// pcm is speech waiting for the encoder. It is empty between frames unless time has been compressed.
	pcm    []int16
	buffer [3 * amrwb.Samples]int16
	// arrival, ready and gap describe the newest speech in pcm.
	arrival, ready time.Time
	gap            bool
	hasTail        bool

	hurrying bool
	// behindSince is when the backlog passed hurryAbove, or zero.
	behindSince time.Time
	// allowance is how many samples may be cut now, and cut how many are yet to be counted as frames shed.
	allowance, cut int
}

// trackFor returns a track that can serve a listener from the given source frame.
func (s *spurt) trackFor(e encoding, from int) *track {
	for _, t := range s.tracks {
		if t.coder.encoding == e && t.covers(from) {
			return t
		}
	}
	return s.newTrack(e, from)
}

func (s *spurt) newTrack(e encoding, from int) *track {
	t := &track{spurt: s, source: &s.source, coder: newCoder(e), origin: from, next: from}
	t.pcm, t.frames.pool = t.buffer[:0], &codedChunks
	s.tracks = append(s.tracks, t)
	return t
}

func (t *track) close() {
	t.coder.close()
	t.frames.free()
}

func (t *track) covers(index int) bool {
	return !t.private && t.origin <= index && index <= t.next+joinReach
}

func (t *track) trim() {
	first := t.frames.first
	for first < t.frames.end && t.frames.at(first).source < t.source.frames.first {
		first++
	}
	t.frames.dropBefore(first)
}

// extend makes one more frame, for a listener who will play it at slot. It reports false if speech is lacking.
func (t *track) extend(slot time.Time) bool {
	frames, size := &t.source.frames, t.coder.codec.samples()
	t.next = max(t.next, frames.first)
	var out codedFrame
	if len(t.pcm) == 0 && t.next < frames.end && t.coder.pass(frames.at(t.next), &out) {
		in := frames.at(t.next)
		out.source, out.arrival, out.ready, out.gap = t.next, in.arrival, in.ready, in.gap
		*t.frames.push() = out
		t.next, t.hasTail = t.next+1, false
		return true
	}
	t.fill(slot)
	if len(t.pcm) >= size {
		t.compress(slot)
		t.hasTail = t.coder.delays() && dsp.Level(t.pcm[size/2:size]) > audibleTail
	} else if !t.padEnd() {
		return false
	}
	out.source, out.arrival, out.ready, out.gap = t.next-1, t.arrival, t.oldestReady(), t.gap
	if err := t.coder.encode(t.pcm[:size], &out); err != nil {
		t.spurt.fail(err)
		return false
	}
	t.source.count.encoded.Add(1)
	*t.frames.push() = out
	t.pcm = append(t.pcm[:0], t.pcm[size:]...)
	return true
}

// fill gathers a frame's worth of speech, leaving out the middle of pauses while there is a backlog.
func (t *track) fill(slot time.Time) {
	frames, size := &t.source.frames, t.coder.codec.samples()
	for len(t.pcm) < size && t.next < frames.end {
		if len(t.pcm) > 0 && t.source.isPause(t.next-2, t.next) {
			// What compression left over would delay all later speech by part of a frame.
			t.countCut(len(t.pcm))
			t.pcm = t.pcm[:0]
		}
		if t.spurt.isBehind(slot, frames.at(t.next).ready) && t.source.isSpare(t.next) {
			t.countCut(size)
			t.next++
			continue
		}
		t.pull()
	}
}

// pull appends the next source frame, at the track's rate.
func (t *track) pull() {
	in, size := t.source.frames.at(t.next), t.coder.codec.samples()
	t.gap = in.gap && (t.gap || len(t.pcm) == 0)
	t.next, t.arrival, t.ready = t.next+1, in.arrival, in.ready
	t.pcm = t.pcm[:len(t.pcm)+size]
	switch added := t.pcm[len(t.pcm)-size:]; {
	case in.codec.samples() < size:
		t.up.Process((*[amrwb.Samples]int16)(added), in.narrow())
	case in.codec.samples() > size:
		t.down.Process((*[voice.Samples]int16)(added), &in.pcm)
	default:
		copy(added, in.pcm[:])
	}
}

// oldestReady returns the ready time of the first sample in pcm.
func (t *track) oldestReady() time.Time {
	size := t.coder.codec.samples()
	return t.ready.Add(-voice.FrameTime * time.Duration(len(t.pcm)-size) / time.Duration(size))
}

// compress takes out a pitch period now and then while there is a backlog.
func (t *track) compress(slot time.Time) {
	ready, size := t.oldestReady(), t.coder.codec.samples()
	needed := t.needsHurry(slot, slot.Sub(ready))
	t.hurrying = t.spurt.isBehind(slot, ready) && (t.hurrying || needed)
	if !t.hurrying {
		return
	}
	if t.allowance = min(t.allowance+size*hurryPercent/100, size); t.allowance < 0 {
		return
	}
	if len(t.pcm) < 2*size {
		if t.next == t.source.frames.end {
			return
		}
		t.pull()
	}
	before := len(t.pcm)
	t.pcm = dsp.CutPeriod(t.pcm, size*int(time.Second/voice.FrameTime), t.source.isPause(t.next-3, t.next-1))
	t.allowance -= before - len(t.pcm)
	t.countCut(before - len(t.pcm))
}

func (t *track) needsHurry(slot time.Time, backlog time.Duration) bool {
	if backlog < hurryAbove {
		t.behindSince = time.Time{}
		return false
	}
	if t.behindSince.IsZero() {
		t.behindSince = slot
	}
	return backlog >= smallBacklog || slot.Sub(t.behindSince) >= pausePatience
}

func (t *track) countCut(samples int) {
	size := t.coder.codec.samples()
	t.cut += samples
	t.source.count.shed.Add(uint64(t.cut / size))
	t.cut %= size
}

// padEnd completes a last frame with silence, if the spurt has ended with speech still waiting or in the encoder.
func (t *track) padEnd() bool {
	if !t.source.ended || len(t.pcm) == 0 && !t.hasTail {
		return false
	}
	waiting, size := len(t.pcm), t.coder.codec.samples()
	t.pcm = t.pcm[:size]
	clear(t.pcm[waiting:])
	t.hasTail, t.gap = t.coder.delays() && dsp.Level(t.pcm[size/2:]) > audibleTail, false
	return true
}

// isBehind reports whether a listener who plays a frame at slot has a backlog to shed.
func (s *spurt) isBehind(slot, ready time.Time) bool {
	return s.bridge.options.CatchUp && slot.Sub(ready) >= voice.FrameTime
}
