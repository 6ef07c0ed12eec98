// Package amrwb holds AMR-WB frames, their RTP payload and file forms (RFC 4867), and the codec itself, which is
// loaded from Debian's two libraries at run time.
package amrwb

import (
	"bytes"
	"errors"
	"fmt"
	"math"
)

const (
	// Samples is the number of 16 kHz samples in one frame.
	Samples = 320
	// MaxOctets is the size of the largest frame in storage form.
	MaxOctets = 61
	// FileMagic starts a file of frames.
	FileMagic = "#!AMR-WB\n"
)

// Type is a frame type. Types 0 to MaxMode are the speech modes.
type Type uint8

// The types that are not speech, and the highest that is.
const (
	MaxMode    Type = 8
	SID        Type = 9
	SpeechLost Type = 14
	NoData     Type = 15
)

var (
	rates    = [...]float64{6.6, 8.85, 12.65, 14.25, 15.85, 18.25, 19.85, 23.05, 23.85}
	typeBits = [16]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40}
)

// ModeOf returns the mode of a bit rate in kbit/s.
func ModeOf(rate float64) (Type, error) {
	for mode, known := range rates {
		if math.Abs(rate-known) < 0.001 {
			return Type(mode), nil
		}
	}
	return 0, fmt.Errorf("%v kbit/s is not an AMR-WB rate: use one of %v", rate, rates)
}

// IsSpeech reports whether t is one of the nine modes.
func (t Type) IsSpeech() bool { return t <= MaxMode }

func (t Type) reserved() bool { return t > SID && t < SpeechLost }
func (t Type) octets() int    { return (typeBits[t] + 7) / 8 }

// Frame is 20 ms in storage form: a header octet, then the bits. It has room for any type, because the decoder
// library takes no length.
type Frame [MaxOctets]byte

const goodBit = 0x04

// Empty returns an undamaged frame of a type that has no bits.
func Empty(t Type) Frame { return Frame{byte(t)<<3 | goodBit} }

// Type returns the frame's type.
func (f *Frame) Type() Type { return Type(f[0] >> 3 & 0x0F) }

// Damaged reports whether the sender marked the frame as bad.
func (f *Frame) Damaged() bool { return f[0]&goodBit == 0 }

// Bytes returns the frame as a file holds it.
func (f *Frame) Bytes() []byte { return f[:1+f.Type().octets()] }

// ParseFile reads the frames of an .awb file, up to a limit.
func ParseFile(data []byte, maxFrames int) ([]Frame, error) {
	rest, ok := bytes.CutPrefix(data, []byte(FileMagic))
	switch {
	case bytes.HasPrefix(data, []byte("#!AMR\n")):
		return nil, errors.New("this is narrowband AMR, not AMR-WB")
	case !ok:
		return nil, fmt.Errorf("not a single-channel AMR-WB file: it does not start with %q", FileMagic)
	}
	var frames []Frame
	for len(rest) > 0 {
		frame := Frame{rest[0]}
		size := len(frame.Bytes())
		if frame.Type().reserved() {
			return nil, fmt.Errorf("frame %d has the reserved type %d", len(frames)+1, frame.Type())
		}
		if len(frames) == maxFrames {
			return nil, fmt.Errorf("the file is longer than %d frames", maxFrames)
		}
		if len(rest) < size {
			return nil, fmt.Errorf("truncated: frame %d has %d of its %d octets", len(frames)+1, len(rest), size)
		}
		copy(frame[:], rest[:size])
		frames, rest = append(frames, frame), rest[size:]
	}
	return frames, nil
}
