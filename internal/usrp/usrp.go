// Package usrp reads and writes the voice packets of USRP, the audio over UDP of AllStar and dvmbridge.
package usrp

import (
	"encoding/binary"
	"errors"

	"crosspatch/media/voice"
)

const (
	magic = "USRP"
	// HeaderSize is the length of a packet without samples.
	HeaderSize = 32
	// FrameSize is the length of 20 ms of samples.
	FrameSize = 2 * voice.Samples
)

var (
	errNotUSRP = errors.New("not a USRP header, bare or with 160 samples")
	// ErrNotVoice is a well-formed packet of another type.
	ErrNotVoice = errors.New("a USRP type other than voice")
)

// Parse returns a voice packet's keyed flag and its samples, of which a bare header has none.
func Parse(packet []byte) (keyed bool, samples []byte, err error) {
	if len(packet) < HeaderSize || string(packet[:4]) != magic {
		return false, nil, errNotUSRP
	}
	// Senders disagree on the byte order of the type, but voice is zero in both.
	if binary.BigEndian.Uint32(packet[20:]) != 0 {
		return false, nil, ErrNotVoice
	}
	if samples = packet[HeaderSize:]; len(samples) != 0 && len(samples) != FrameSize {
		return false, nil, errNotUSRP
	}
	return binary.BigEndian.Uint32(packet[12:]) != 0, samples, nil
}

// Packet makes a keyed voice packet, or with nil pcm the bare header that ends a turn.
func Packet(sequence uint32, pcm *[voice.Samples]int16) []byte {
	// This is short enough to be inlined, so that the packet can stay on the caller's stack.
	return fill(make([]byte, HeaderSize, HeaderSize+FrameSize), sequence, pcm)
}

func fill(packet []byte, sequence uint32, pcm *[voice.Samples]int16) []byte {
	copy(packet, magic)
	binary.BigEndian.PutUint32(packet[4:], sequence)
	if pcm == nil {
		return packet
	}
	binary.BigEndian.PutUint32(packet[12:], 1)
	return AppendSamples(packet, pcm)
}

// AppendSamples appends a frame as little-endian samples, which is also the form of a sound card.
func AppendSamples(data []byte, pcm *[voice.Samples]int16) []byte {
	for _, sample := range pcm {
		data = binary.LittleEndian.AppendUint16(data, uint16(sample))
	}
	return data
}

// DecodeSamples is the reverse of AppendSamples.
func DecodeSamples(pcm *[voice.Samples]int16, data []byte) {
	for i := range pcm {
		pcm[i] = int16(binary.LittleEndian.Uint16(data[2*i:]))
	}
}
