// Package imbe is the full-rate vocoder of P25 (TIA-102.BABA): 88 bits for each 20 ms of speech at 8 kHz.
//
// A frame is u0..u7, most significant bit first, without error correction, as DFSI, V.24 and ISSI carry it. It
// describes speech as a pitch, an amplitude for each harmonic and a choice of tone or noise for each band.
//
// The encoder tracks pitch without the standard's two frames of look-ahead, so speech that passes both ways is
// 20 ms late instead of 60. An Encoder or Decoder serves one stream on one goroutine and allocates nothing.
package imbe

import "math"

const (
	frameSamples = 160
	frameOctets  = 11
	frameBits    = 8 * frameOctets

	minHarmonics = 9
	maxHarmonics = 56
	maxBands     = 12
)

// Silence is the standard's frame for no speech.
var Silence = [frameOctets]byte{0x04, 0x0C, 0xFD, 0x7B, 0xFB, 0x7D, 0xF2, 0x7B, 0x3D, 0x9E, 0x44}

// perHarmonic holds harmonic l at index l.
type perHarmonic [maxHarmonics + 1]float32

// model is one frame of speech as the synthesiser takes it. The zero value is silence.
type model struct {
	pitch
	voiced    uint64 // bit l is harmonic l
	amplitude perHarmonic
}

// pitch is a fundamental frequency and the number of its harmonics that are coded.
type pitch struct {
	fundamental float32 // in cycles a sample
	harmonics   int
}

// maxPitchCode is the last valid b0.
const maxPitchCode = 207

func pitchOf(code int) pitch {
	period := (float64(code) + 39.5) / 2
	return pitch{float32(1 / period), int(0.9254 * math.Floor(period/2+0.25))}
}

// firstBin is where harmonic l starts in the spectrum, and so where harmonic l-1 ends.
func (p pitch) firstBin(l int) int {
	return int((float32(l)-0.5)*p.fundamental*fftSize) + 1
}

// bandOf counts from 0. The last band takes every harmonic above the 33rd.
func bandOf(harmonic int) int { return min((harmonic-1)/3, maxBands-1) }

func bandCount(harmonics int) int { return bandOf(harmonics) + 1 }
