// Package voice defines the 20 ms frames that pass between radio drivers and the media bridge.
package voice

import "time"

const (
	// FrameTime is the length of speech in one frame.
	FrameTime = 20 * time.Millisecond
	// Samples is the number of 8 kHz samples in one frame.
	Samples = 160
	// IMBEOctets is the size of one IMBE frame without error correction.
	IMBEOctets = 11
)

// Codec says which field of a Frame holds its speech.
type Codec uint8

// The codecs that radios use.
const (
	IMBE Codec = iota + 1
	PCM
)

// Frame is 20 ms of speech.
type Frame struct {
	Codec Codec
	// Lost marks a frame that never arrived, or arrived unusable. Its speech is to be concealed.
	Lost bool
	// Errors and ErrorsU0 count the bits that the receiver corrected in an IMBE frame and in its first word.
	Errors, ErrorsU0 uint8
	IMBE             [IMBEOctets]byte
	PCM              [Samples]int16
}

// SpurtID names one talk spurt: what one talker says between key-up and release.
type SpurtID uint64

// Writer takes the frames of one spurt, in order, as they arrive. Neither method blocks.
type Writer interface {
	// Write copies the frame.
	Write(*Frame)
	// Close marks the end of the speech. It may be called more than once.
	Close()
}

// Reader gives the frames of one spurt. Speech is held until the first Read, so a slow key-up clips nothing.
type Reader interface {
	// Read blocks until the next frame is due, one every FrameTime, and fills gaps with concealment or silence.
	// It returns io.EOF after the last frame, or once Close has been called.
	Read(*Frame) error
	// Close gives up the rest of the spurt and wakes a blocked Read. It may be called more than once.
	Close()
}
