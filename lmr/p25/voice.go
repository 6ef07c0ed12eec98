package p25

import (
	"errors"
	"fmt"

	"crosspatch/media/voice"
)

// SuperframeLength is the number of voice frames in LDU1 and LDU2 together.
const SuperframeLength = 18

const (
	lduLength        = 9
	firstLinkControl = 3
	firstSync        = 12

	typeBase         = 0x61 // plus the frame's number, on the DFSI and V.24
	strippedTypeBase = 0xC1 // the same for ISSI frames that carry nothing but speech

	bareVoiceOctets = 14
	statusMute      = 0x02
	statusLost      = 0x01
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
func (v Voice) HasSignalling() bool { return (v.Number-1)%lduLength >= 2 && !v.endsLDU() }

func (v Voice) endsLDU() bool { return v.Number%lduLength == 0 }

// strippedOnISSI is true for all frames but those with encryption sync or low speed data.
func (v Voice) strippedOnISSI() bool { return v.Number < firstSync && !v.endsLDU() }

// voiceShape gives the number and block length that go with a frame type. The length is zero for an unknown type.
func voiceShape(frameType byte) (number, octets int) {
	if v := (Voice{Number: int(frameType) - strippedTypeBase}); v.Number >= 1 && v.strippedOnISSI() {
		return v.Number, bareVoiceOctets
	}
	number, ok := FrameNumber(frameType)
	switch v := (Voice{Number: number}); {
	case !ok:
		return 0, 0
	case v.HasSignalling():
		return number, bareVoiceOctets + 4
	case v.endsLDU():
		return number, bareVoiceOctets + 3
	}
	return number, bareVoiceOctets
}

// ParseVoice reads a voice block of the DFSI or the ISSI.
func ParseVoice(block []byte) (Voice, error) {
	if len(block) == 0 {
		return Voice{}, errors.New("voice block is empty")
	}
	number, octets := voiceShape(block[0])
	if octets == 0 {
		return Voice{}, fmt.Errorf("voice block has unknown frame type %#02x", block[0])
	}
	if len(block) < octets {
		return Voice{}, fmt.Errorf("voice block of type %#02x has %d octets, not %d", block[0], len(block), octets)
	}
	v := Voice{
		Number:     number,
		IMBE:       [voice.IMBEOctets]byte(block[1:]),
		Errors:     block[12] >> 5,
		Lost:       block[12]&(statusMute|statusLost) != 0,
		Superframe: block[13] >> 2 & 3,
	}
	if v.HasSignalling() && octets > bareVoiceOctets {
		v.Signalling = [pieceOctets]byte(block[bareVoiceOctets:])
	}
	return v, nil
}

// Block returns the frame as a voice block of the interface.
func (v Voice) Block(on Interface) Block {
	// This is short enough to be inlined, so that the data can stay on the caller's stack.
	return Block{Type: BlockVoice, Data: v.fill(new([bareVoiceOctets + 4]byte), on)}
}

func (v Voice) fill(data *[bareVoiceOctets + 4]byte, on Interface) []byte {
	frameType := v.Type()
	if on == ISSI && v.strippedOnISSI() {
		frameType = byte(strippedTypeBase + v.Number)
	}
	data[0] = frameType
	copy(data[1:], v.IMBE[:])
	data[12], data[13] = min(v.Errors, 7)<<5, v.Superframe&3<<2
	if v.Lost {
		data[12] |= statusLost
	}
	if v.HasSignalling() {
		copy(data[bareVoiceOctets:], v.Signalling[:])
	}
	_, octets := voiceShape(frameType)
	return data[:octets]
}

// Frame returns the speech as the media bridge takes it.
func (v Voice) Frame() voice.Frame {
	return voice.Frame{Codec: voice.IMBE, Lost: v.Lost, Errors: v.Errors, IMBE: v.IMBE}
}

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
