package imbe

import "math/bits"

// A real transform of 256 points is done as a complex one of 128.
const (
	fftSize   = 256
	fftHalf   = fftSize / 2
	fftStages = 7
)

// spectrum is bins 0..127. Half the sampling rate lies above every harmonic and is left out.
type spectrum struct{ re, im [fftHalf]float32 }

type twiddles struct{ re, im [fftHalf / 2]float32 }

var stageTwiddles = func() (stages [fftStages]twiddles) {
	for stage := range stages {
		for i := range fftHalf / 2 {
			w := unitCircle[2*(i>>stage<<stage)]
			stages[stage].re[i], stages[stage].im[i] = w.re, -w.im
		}
	}
	return stages
}()

var bitReversed = func() (order [fftHalf]uint8) {
	for i := range order {
		order[i] = bits.Reverse8(uint8(i)) >> 1
	}
	return order
}()

// complexFFT leaves its result in bit-reversed order, and spoils in. Every stage has the same shape (Pease's
// form), so that one vector loop serves them all.
func complexFFT(out, in *spectrum) {
	for stage := range stageTwiddles {
		butterflies(out, in, &stageTwiddles[stage])
		out, in = in, out
	}
}

func (s *spectrum) transform(signal *[fftSize]float32) {
	var z spectrum
	for i := range fftHalf {
		s.re[i], s.im[i] = signal[2*i], signal[2*i+1]
	}
	complexFFT(&z, s)
	s.re[0], s.im[0] = z.re[0]+z.im[0], 0
	for k := 1; k <= fftHalf/2; k++ {
		a, b := bitReversed[k]%fftHalf, bitReversed[fftHalf-k]%fftHalf
		even := phasor{z.re[a] + z.re[b], z.im[a] - z.im[b]}
		odd := phasor{z.im[a] + z.im[b], z.re[b] - z.re[a]}.times(phasor{unitCircle[k].re, -unitCircle[k].im})
		s.re[k], s.im[k] = (even.re+odd.re)/2, (even.im+odd.im)/2
		s.re[fftHalf-k], s.im[fftHalf-k] = (even.re-odd.re)/2, (odd.im-even.im)/2
	}
}

// invert gives 256 times the signal, and spoils the spectrum.
func (s *spectrum) invert(signal *[fftSize]float32) {
	// With its real and imaginary parts exchanged, the forward transform runs backwards.
	var z spectrum
	z.re[0], z.im[0] = s.re[0], s.re[0]
	for k := 1; k <= fftHalf/2; k++ {
		m := fftHalf - k
		even := phasor{s.re[k] + s.re[m], s.im[k] - s.im[m]}
		odd := phasor{s.re[k] - s.re[m], s.im[k] + s.im[m]}.times(unitCircle[k])
		z.im[k], z.re[k] = even.re-odd.im, even.im+odd.re
		z.im[m], z.re[m] = even.re+odd.im, odd.re-even.im
	}
	complexFFT(s, &z)
	for i, place := range &bitReversed {
		signal[2*i], signal[2*i+1] = s.im[place%fftHalf], s.re[place%fftHalf]
	}
}

func (s *spectrum) power(bin int) float32 { return s.re[bin]*s.re[bin] + s.im[bin]*s.im[bin] }
