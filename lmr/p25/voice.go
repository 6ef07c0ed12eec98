package p25

import (
	"fmt"

	"crosspatch/media/voice"
)

// SuperframeLength is the number of voice frames in LDU1 and LDU2 together.
const SuperframeLength = 18

const (
	lduLength        = 9
	firstLinkControl = 3
	firstSync        = 12

	typeBase = 0x61 // plus the frame's number, on the DFSI and V.24
)

// Voice is one frame of a superframe.
type Voice struct {
	// Number is the frame's place in the superframe, from 1 to 18.
	Number int
	IMBE   [voice.IMBEOctets]byte
	// Errors counts the bits that the receiver corrected, up to 7.
	Errors uint8
	// Lost marks speech that the receiver gave up on.
	Lost bool
	// Signalling is a piece of link control in frames 3-8, and of encryption sync in frames 12-17.
	Signalling [pieceOctets]byte
	// Superframe counts superframes, modulo 4.
	Superframe uint8
}

// Silence returns the nth frame of a run of IMBE silence. The last bit alternates.
func Silence(n int) [voice.IMBEOctets]byte {
	return [...]byte{0x04, 0x0C, 0xFD, 0x7B, 0xFB, 0x7D, 0xF2, 0x7B, 0x3D, 0x9E, 0x44 | byte(n&1)}
}

// FrameNumber gives the place in the superframe of a DFSI or V.24 frame type.
func FrameNumber(frameType byte) (int, bool) {
	number := int(frameType) - typeBase
	return number, number >= 1 && number <= SuperframeLength
}

// Type is the frame's type octet on the DFSI and V.24.
func (v Voice) Type() byte { return byte(typeBase + v.Number) }

// HasSignalling reports whether a frame of this number carries a piece of link control or encryption sync.
func (v Voice) HasSignalling() bool { return (v.Number-1)%lduLength >= 2 && v.Number%lduLength != 0 }

// Frame returns the speech as the media bridge takes it.
func (v Voice) Frame() voice.Frame {
	return voice.Frame{Codec: voice.IMBE, Lost: v.Lost, Errors: v.Errors, IMBE: v.IMBE}
}

// String gives the frame's number, and its octets in hex.
func (v Voice) String() string {
	text := fmt.Sprintf("voice %d %x", v.Number, v.IMBE[:])
	if v.HasSignalling() {
		text += fmt.Sprintf(" +%x", v.Signalling[:])
	}
	if v.Lost {
		text += " lost"
	}
	return text
}
