package imbe

import "math"

// These stand in for package math, whose float64 precision would cost more than the rest of a frame.

func sqrt(x float32) float32 { return float32(math.Sqrt(float64(x))) }

// clamp is faster than min and max, which must order NaN and the two zeros.
func clamp(x, low, high float32) float32 {
	if x < low {
		return low
	}
	if x > high {
		return high
	}
	return x
}

// exp2 is good to 4 parts in a million for x within ±100.
func exp2(x float32) float32 {
	biased := int32(x + 127.5)
	f := x - float32(biased-127)
	fraction := 1 + f*(0.69314718+f*(0.24022651+f*(0.05550411+f*(0.00961813+f*0.00133336))))
	return fraction * math.Float32frombits(uint32(biased)<<23)
}

// log2 is good to 0.00001 for any positive normal x.
func log2(x float32) float32 {
	const rootHalf = 0x3F3504F3
	exponent := int32(math.Float32bits(x)-rootHalf) >> 23
	mantissa := math.Float32frombits(math.Float32bits(x) - uint32(exponent)<<23)
	r := (mantissa - 1) / (mantissa + 1)
	return float32(exponent) + r*(2.88539008+r*r*(0.96179669+r*r*0.57707802))
}

// angle is in units of 2^-32 turns, so it wraps by itself and loses nothing in a long call.
type angle uint32

const turn = 1 << 32

func angleOf(turns float32) angle { return angle(int64(turns * turn)) }

// turns lies within ±0.5.
func (a angle) turns() float32 { return float32(int32(a)) * (1.0 / turn) }

// phasor is a complex number. Go multiplies complex64 by way of float64.
type phasor struct{ re, im float32 }

func (p phasor) times(q phasor) phasor { return phasor{p.re*q.re - p.im*q.im, p.re*q.im + p.im*q.re} }

var unitCircle = func() (circle [256]phasor) {
	for i := range circle {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / 256)
		circle[i] = phasor{float32(cos), float32(sin)}
	}
	return circle
}()

func (a angle) phasor() phasor {
	nearest := (a + 1<<23) >> 24
	rest := float32(int32(a-nearest<<24)) * (2 * math.Pi / turn)
	return unitCircle[nearest].times(phasor{1 - rest*rest/2, rest})
}
