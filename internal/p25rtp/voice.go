package p25rtp

import (
	"errors"
	"fmt"

	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	lduLength = p25.SuperframeLength / 2
	// firstSync is the first frame that carries encryption sync.
	firstSync = 12
	// strippedTypeBase, plus its number, is the type of an ISSI frame that carries nothing but speech.
	strippedTypeBase = 0xC1

	bareVoiceOctets = 14
	statusMute      = 0x02
	statusLost      = 0x01
)

func endsLDU(v p25.Voice) bool { return v.Number%lduLength == 0 }

// strippedOnISSI is true for all frames but those with encryption sync or low speed data.
func strippedOnISSI(v p25.Voice) bool { return v.Number < firstSync && !endsLDU(v) }

// voiceShape gives the number and block length that go with a frame type. The length is zero for an unknown type.
func voiceShape(frameType byte) (number, octets int) {
	if v := (p25.Voice{Number: int(frameType) - strippedTypeBase}); v.Number >= 1 && strippedOnISSI(v) {
		return v.Number, bareVoiceOctets
	}
	number, ok := p25.FrameNumber(frameType)
	switch v := (p25.Voice{Number: number}); {
	case !ok:
		return 0, 0
	case v.HasSignalling():
		return number, bareVoiceOctets + 4
	case endsLDU(v):
		return number, bareVoiceOctets + 3
	}
	return number, bareVoiceOctets
}

// ParseVoice reads a voice block of the DFSI or the ISSI.
func ParseVoice(block []byte) (p25.Voice, error) {
	if len(block) == 0 {
		return p25.Voice{}, errors.New("voice block is empty")
	}
	number, octets := voiceShape(block[0])
	if octets == 0 {
		return p25.Voice{}, fmt.Errorf("voice block has unknown frame type %#02x", block[0])
	}
	if len(block) < octets {
		return p25.Voice{}, fmt.Errorf("voice block of type %#02x has %d octets, not %d", block[0], len(block), octets)
	}
	v := p25.Voice{
		Number:     number,
		IMBE:       [voice.IMBEOctets]byte(block[1:]),
		Errors:     block[12] >> 5,
		Lost:       block[12]&(statusMute|statusLost) != 0,
		Superframe: block[13] >> 2 & 3,
	}
	if v.HasSignalling() && octets > bareVoiceOctets {
		v.Signalling = [len(v.Signalling)]byte(block[bareVoiceOctets:])
	}
	return v, nil
}

// VoiceBlock returns the frame as a voice block of the interface.
func VoiceBlock(v p25.Voice, on Interface) Block {
	// This is short enough to be inlined, so that the data can stay on the caller's stack.
	return Block{Type: BlockVoice, Data: fillVoice(new([bareVoiceOctets + 4]byte), v, on)}
}

func fillVoice(data *[bareVoiceOctets + 4]byte, v p25.Voice, on Interface) []byte {
	frameType := v.Type()
	if on == ISSI && strippedOnISSI(v) {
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
