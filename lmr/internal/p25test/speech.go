package p25test

import (
	"io"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/media/voice"
)

// Numbered returns IMBE frames that all differ, also from those with another label.
func Numbered(label byte, count int) []air.IMBE {
	frames := make([]air.IMBE, count)
	for i := range frames {
		frames[i] = air.IMBE{0x50, label, byte(i >> 8), byte(i), 0x7E, 0x7D, 0xFE, 0xFD}
	}
	return frames
}

// Frames returns the speech as the media bridge has it.
func Frames(speech []air.IMBE) []voice.Frame {
	frames := make([]voice.Frame, len(speech))
	for i, imbe := range speech {
		frames[i] = voice.Frame{Codec: voice.IMBE, IMBE: imbe}
	}
	return frames
}

// SameFrames fails the test at the first difference.
func SameFrames(t testing.TB, got, want []voice.Frame) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("frame %d is %x (lost %t), want %x (lost %t)",
				i, got[i].IMBE, got[i].Lost, want[i].IMBE, want[i].Lost)
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %d frames, want %d", len(got), len(want))
	}
}

// Speech is a voice.Reader that gives its frames in real time.
type Speech struct {
	// Before, if set, is called before each frame is given.
	Before func(index int)

	frames  []voice.Frame
	next    int
	closed  chan struct{}
	closing sync.Once
}

// NewSpeech makes a Reader of the frames.
func NewSpeech(frames []voice.Frame) *Speech {
	return &Speech{frames: frames, closed: make(chan struct{})}
}

// Read implements voice.Reader.
func (s *Speech) Read(frame *voice.Frame) error {
	if s.next == len(s.frames) {
		return io.EOF
	}
	select {
	case <-s.closed:
		return io.EOF
	case <-time.After(voice.FrameTime):
	}
	if s.Before != nil {
		s.Before(s.next)
	}
	*frame = s.frames[s.next]
	s.next++
	return nil
}

// Close implements voice.Reader.
func (s *Speech) Close() { s.closing.Do(func() { close(s.closed) }) }

// Closed is closed once the Reader is.
func (s *Speech) Closed() <-chan struct{} { return s.closed }
