package imbe

// The hot loops in portable form. Each has a vector twin on amd64.

// butterfliesGo is one stage of the FFT.
func butterfliesGo(out, in *spectrum, w *twiddles) {
	const half = fftHalf / 2
	for i := range half {
		a, b := phasor{in.re[i], in.im[i]}, phasor{in.re[i+half], in.im[i+half]}
		difference := phasor{a.re - b.re, a.im - b.im}.times(phasor{w.re[i], w.im[i]})
		out.re[2*i], out.re[2*i+1] = a.re+b.re, difference.re
		out.im[2*i], out.im[2*i+1] = a.im+b.im, difference.im
	}
}

// correlateGo sets out[t] to the sum of taps[i]*signal[t+i], for 160 values of t.
func correlateGo(out *[frameSamples]float32, taps, signal []float32) {
	for t := 0; t < len(out); t += 4 {
		var a, b, c, d float32
		x, y, z := signal[t], signal[t+1], signal[t+2]
		for i, next := range signal[t+3:][:len(taps)] {
			tap := taps[i]
			a, b, c, d = a+tap*x, b+tap*y, c+tap*z, d+tap*next
			x, y, z = y, z, next
		}
		out[t], out[t+1], out[t+2], out[t+3] = a, b, c, d
	}
}

// fadeSpan is the reach of the synthesis window, rounded up to whole vectors.
const fadeSpan = 112

// rotation is the fundamental's phasor at each sample of a span.
type rotation struct{ re, im [fadeSpan]float32 }

// sumHarmonicsGo sets out[n] to the real part of the sum of harmonics[i]*r[n]^(i+1), by Clenshaw's recurrence.
func sumHarmonicsGo(out *[fadeSpan]float32, r *rotation, harmonics []phasor) {
	for n := 0; n < fadeSpan; n += 2 {
		x, y := 2*r.re[n], 2*r.re[n+1]
		var a, a2, b, b2 phasor
		for i := len(harmonics) - 1; i >= 0; i-- {
			h := harmonics[i]
			a, a2 = phasor{h.re - a2.re + x*a.re, h.im - a2.im + x*a.im}, a
			b, b2 = phasor{h.re - b2.re + y*b.re, h.im - b2.im + y*b.im}, b
		}
		out[n] = a.re*r.re[n] - a2.re - a.im*r.im[n]
		out[n+1] = b.re*r.re[n+1] - b2.re - b.im*r.im[n+1]
	}
}

// glide is a sinusoid whose amplitude and frequency move in straight lines. At sample n it is
// (amplitude + slope*n) * cos(phase + frequency*n + sweep*n*n), with the angle in turns.
type glide struct{ amplitude, slope, phase, frequency, sweep float32 }

func addGlideGo(out *[frameSamples]float32, tone *glide) {
	position, step := angleOf(tone.phase).phasor(), angleOf(tone.frequency+tone.sweep).phasor()
	bend := angleOf(2 * tone.sweep).phasor()
	for n := range out {
		out[n] += (tone.amplitude + tone.slope*float32(n)) * position.re
		position, step = position.times(step), step.times(bend)
	}
}

// roundToPCMGo saturates.
func roundToPCMGo(pcm *[frameSamples]int16, speech *[frameSamples]float32) {
	for n, x := range speech {
		pcm[n] = int16(int32(clamp(x, -32768, 32767)+32768.5) - 32768)
	}
}
