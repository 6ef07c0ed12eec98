package imbe

import "math/bits"

// noiseReach is how far the synthesis window is above zero, either side of a frame's centre.
const noiseReach = 104

// noise makes the unvoiced part of speech: white noise, shaped for each frame and overlapped.
type noise struct {
	place int                     // in whiteNoise
	tail  [noiseReach + 1]float32 // the last frame's shaped noise, from its centre on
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
	z.place = (z.place + frameSamples) % noiseLength
	source := (*[2*noiseReach + 1]float32)(whiteNoise[z.place:])
	var signal [fftSize]float32
	for n := range noiseReach + 1 {
		signal[n] = fade[n] * source[noiseReach+n]
		signal[uint8(-n)] = fade[n] * source[noiseReach-n]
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

// noiseLength is 1.6 s, far longer than any consonant.
const noiseLength = 80 * frameSamples

// whiteNoise is a loop with its start written again at the end. Plain white noise swells and fades at random in
// every band, which blurs the changes of level that carry consonants. So its short-time spectra are flattened
// and overlapped, again and again, until little of that is left.
var whiteNoise = func() []float32 {
	const span, hop, passes = 128, 32, 12
	var window [span]float32
	for n := range window {
		window[n] = 1 - (turn / span * angle(n)).phasor().re
	}
	loop, flat := make([]float32, noiseLength+fftSize), make([]float32, noiseLength+fftSize)
	source := random(1)
	for n := range loop {
		loop[n] = source.next()
	}
	for range passes {
		clear(flat)
		for start := 0; start < noiseLength; start += hop {
			var signal [fftSize]float32
			for n, w := range &window {
				signal[n] = w * loop[start+n]
			}
			var s spectrum
			s.transform(&signal)
			for bin := range fftHalf {
				gain := 1 / sqrt(s.power(bin)+1e-12)
				s.re[bin], s.im[bin] = gain*s.re[bin], gain*s.im[bin]
			}
			s.invert(&signal)
			for n, w := range &window {
				flat[(start+n)%noiseLength] += w * signal[n]
			}
		}
		copy(flat[noiseLength:], flat)
		loop, flat = flat, loop
	}
	return loop
}()
