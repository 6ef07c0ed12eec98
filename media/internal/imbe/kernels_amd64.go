//go:build !purego

package imbe

import "golang.org/x/sys/cpu"

// vectors is a variable so that tests can run both paths.
var vectors = cpu.X86.HasAVX2 && cpu.X86.HasFMA

func butterflies(out, in *spectrum, w *twiddles) {
	if vectors {
		butterfliesAVX2(out, in, w)
	} else {
		butterfliesGo(out, in, w)
	}
}

func correlate(out *[frameSamples]float32, taps, signal []float32) {
	if vectors {
		_ = signal[len(taps)+len(out)-2] // assembly checks no bounds
		correlateAVX2(out, taps, signal)
	} else {
		correlateGo(out, taps, signal)
	}
}

func sumHarmonics(out *[fadeSpan]float32, r *rotation, harmonics []phasor) {
	if vectors {
		sumHarmonicsAVX2(out, r, harmonics)
	} else {
		sumHarmonicsGo(out, r, harmonics)
	}
}

func addGlide(out *[frameSamples]float32, tone *glide) {
	if vectors {
		addGlideAVX2(out, tone)
	} else {
		addGlideGo(out, tone)
	}
}

func roundToPCM(pcm *[frameSamples]int16, speech *[frameSamples]float32) {
	if vectors {
		roundToPCMAVX2(pcm, speech)
	} else {
		roundToPCMGo(pcm, speech)
	}
}

//go:noescape
func butterfliesAVX2(out, in *spectrum, w *twiddles)

//go:noescape
func correlateAVX2(out *[frameSamples]float32, taps, signal []float32)

//go:noescape
func sumHarmonicsAVX2(out *[fadeSpan]float32, r *rotation, harmonics []phasor)

//go:noescape
func addGlideAVX2(out *[frameSamples]float32, tone *glide)

//go:noescape
func roundToPCMAVX2(pcm *[frameSamples]int16, speech *[frameSamples]float32)
