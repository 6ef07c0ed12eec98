package imbe

import "math/bits"

// noiseReach is how far the synthesis window is above zero, either side of a frame's centre.
const noiseReach = 104

// noise makes the unvoiced part of speech: white noise, shaped for each frame and overlapped.
type noise struct {
	random random
	white  [2*noiseReach + 1]float32
	tail   [noiseReach + 1]float32 // the last frame's shaped noise, from its centre on
}

func (z *noise) reset() {
	*z = noise{random: 3147}
	z.advance()
}

// overlapWeight undoes the synthesis window where two frames overlap.
var overlapWeight = func() (weight [noiseReach + 1]float32) {
	for n := range weight {
		other := fade[frameSamples-n]
		weight[n] = fade[n] / (fade[n]*fade[n] + other*other)
	}
	return weight
}()

// next writes the unvoiced part over silent speech.
func (z *noise) next(m *model, speech *[frameSamples]float32) {
	copy(speech[:], z.tail[:])
	unvoiced := (2<<m.harmonics - 2) &^ m.voiced
	if unvoiced == 0 {
		clear(z.tail[:])
		return
	}
	z.advance()
	var signal [fftSize]float32
	for n := range noiseReach + 1 {
		signal[n] = fade[n] * z.white[noiseReach+n]
		signal[uint8(-n)] = fade[n] * z.white[noiseReach-n]
	}
	var white, shaped spectrum
	white.transform(&signal)
	for ; unvoiced != 0; unvoiced &= unvoiced - 1 {
		l := bits.TrailingZeros64(unvoiced)
		first, end := m.firstBin(l), m.firstBin(l+1)
		power := float32(1e-12)
		for bin := first; bin < end; bin++ {
			power += white.power(bin)
		}
		gain := 146.64 / fftSize * m.amplitude[l] * sqrt(float32(end-first)/power)
		for bin := first; bin < end; bin++ {
			shaped.re[bin], shaped.im[bin] = gain*white.re[bin], gain*white.im[bin]
		}
	}
	shaped.invert(&signal)
	z.tail[0] = signal[0]
	for n := 1; n <= noiseReach; n++ {
		speech[frameSamples-n] += overlapWeight[n] * signal[fftSize-n]
		z.tail[n] = overlapWeight[n] * signal[n]
	}
}

func (z *noise) advance() {
	kept := copy(z.white[:], z.white[frameSamples:])
	r := z.random
	for n := kept; n < len(z.white); n++ {
		z.white[n] = r.next()
	}
	z.random = r
}
