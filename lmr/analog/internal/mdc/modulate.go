package mdc

import (
	"math"
	"slices"
)

const (
	sampleRate    = 8000
	bitRate       = 1200
	samplesPerBit = float64(sampleRate) / bitRate
	preambleBits  = 56
	syncBits      = 40
	syncWord      = 0x07092A446F
)

func syncBit(n int) bool { return uint64(syncWord)>>(syncBits-1-n)&1 == 1 }

// Burst returns the packet as 8 kHz audio, with a peak level in dBFS.
func (p Packet) Burst(level float64) []int16 {
	var bits []bool
	for n := range preambleBits {
		bits = append(bits, n%2 == 1)
	}
	for n := range syncBits {
		bits = append(bits, syncBit(n))
	}
	for content := range slices.Chunk(p.Bytes(), 4) {
		air := newBlock([4]byte(content)).interleave()
		bits = append(bits, air[:]...)
	}
	peak := math.MaxInt16 * math.Pow(10, min(level, 0)/20)
	pcm := make([]int16, (len(bits)*sampleRate+bitRate-1)/bitRate)
	for i := range pcm {
		n, within := i*bitRate/sampleRate, float64(i*bitRate%sampleRate)/sampleRate
		// A change of bit is a cycle and a half of 1800 Hz, so each bit starts in the phase of the one before.
		previous := n == 0 || bits[n-1]
		cycles := within
		if bits[n] != previous {
			cycles *= 1.5
		}
		if previous {
			cycles += 0.5
		}
		pcm[i] = int16(peak * math.Sin(2*math.Pi*cycles))
	}
	return pcm
}
