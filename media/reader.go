package media

import (
	"encoding/binary"
	"io"
	"slices"
	"sync"
	"time"

	"crosspatch/media/internal/imbe"
	"crosspatch/media/voice"
)

// readerMargin is how far a radio stays behind the talker's schedule. Unlike a phone, it cannot wait for a frame.
const readerMargin = voice.FrameTime

// reader gives a spurt to a radio, one frame every 20 ms whatever the talker does.
type reader struct {
	codec     voice.Codec
	closed    chan struct{}
	closeOnce sync.Once

	// These belong to the goroutine that reads.
	timer *time.Timer
	slot  time.Time

	// The rest is guarded by the spurt's lock.
	cursor
	speaking bool
	// filled counts the frames of silence given since the last speech.
	filled   int
	lastIMBE [voice.IMBEOctets]byte
}

type endedReader struct{}

func (endedReader) Read(*voice.Frame) error { return io.EOF }
func (endedReader) Close()                  {}

func newReader(s *spurt, codec voice.Codec, monitor bool) voice.Reader {
	e := encoding{codec: codecIMBE}
	if codec != voice.IMBE {
		codec, e.codec = voice.PCM, codecPCM
	}
	r := &reader{codec: codec, closed: make(chan struct{}), cursor: cursor{spurt: s, monitor: monitor}}
	now := time.Now()
	join := func() {
		r.source = s.startPoint(!monitor, now)
		r.attach(s.trackFor(e, r.source))
		s.readers = append(s.readers, r)
	}
	if s == nil || !s.post(join) {
		return endedReader{}
	}
	return r
}

// Read implements voice.Reader.
func (r *reader) Read(frame *voice.Frame) error {
	if r.slot.IsZero() {
		r.slot = r.firstSlot()
	}
	if !r.waitForSlot() || !r.take(frame) {
		r.Close()
		return io.EOF
	}
	r.slot = r.slot.Add(voice.FrameTime)
	return nil
}

// Close implements voice.Reader.
func (r *reader) Close() {
	r.closeOnce.Do(func() {
		close(r.closed)
		s := r.spurt
		s.post(func() {
			r.attach(nil)
			s.readers = slices.DeleteFunc(s.readers, func(other *reader) bool { return other == r })
		})
	})
}

// refresh brings the spurt up to date, and reports whether the reader is still part of it. The caller holds its lock.
func (r *reader) refresh(now time.Time) bool {
	if !r.spurt.gone {
		r.spurt.readMail(now)
	}
	return !r.spurt.gone && !r.spurt.aborted && r.track != nil
}

// firstSlot is now, unless the first frame is so fresh that the second could not be counted on.
func (r *reader) firstSlot() time.Time {
	s := r.spurt
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if !r.refresh(now) || s.source.ended || !s.source.frames.has(r.source) {
		return now
	}
	wait := s.source.frames.at(r.source).ready.Add(readerMargin).Sub(now)
	return now.Add(max(0, min(wait, readerMargin)))
}

func (r *reader) waitForSlot() bool {
	wait := time.Until(r.slot)
	if wait <= 0 {
		if wait < -maxStall {
			r.slot = time.Now()
		}
		return true
	}
	if r.timer == nil {
		r.timer = time.NewTimer(wait)
	} else {
		r.timer.Reset(wait)
	}
	select {
	case <-r.timer.C:
		return true
	case <-r.closed:
	case <-r.spurt.done:
	}
	return false
}

// take fills in the frame for this slot, and reports false at the end.
func (r *reader) take(frame *voice.Frame) bool {
	s := r.spurt
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if !r.refresh(now) {
		return false
	}
	s.lastProgress = now
	f := r.next()
	if f == nil && s.source.ended {
		return false
	}
	*frame = voice.Frame{Codec: r.codec}
	if f == nil {
		r.fillSilence(frame)
		return true
	}
	if r.codec == voice.IMBE {
		frame.IMBE, frame.Errors, frame.ErrorsU0, r.lastIMBE = *f.imbe(), f.errors, f.errorsU0, *f.imbe()
	} else {
		for i := range frame.PCM {
			frame.PCM[i] = int16(binary.NativeEndian.Uint16(f.data[2*i:]))
		}
	}
	r.speaking, r.filled = true, 0
	r.advance()
	if !r.monitor {
		s.bridge.count.framesOut.Add(1)
	}
	return true
}

// next returns the frame to play now, or nil. Speech that is late waits its turn; only a gap in the talker's stream
// is set off against the silence already given.
func (r *reader) next() *codedFrame {
	slot := r.slot.Add(-readerMargin)
	f := r.peek(slot)
	for ; f != nil && f.gap && r.filled > 0; f = r.peek(slot) {
		r.filled--
		r.advance()
	}
	if f != nil && !r.speaking && !r.spurt.source.ended && f.ready.Sub(slot) > voice.FrameTime/2 {
		return nil
	}
	return f
}

func (r *reader) fillSilence(frame *voice.Frame) {
	if r.codec == voice.IMBE {
		r.lastIMBE = following(r.lastIMBE, imbe.Silence)
		frame.IMBE = r.lastIMBE
	}
	r.filled++
	if !r.monitor {
		r.spurt.bridge.count.filled.Add(1)
	}
}
