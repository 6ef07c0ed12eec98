//go:build !amd64 || purego

package imbe

func butterflies(out, in *spectrum, w *twiddles) { butterfliesGo(out, in, w) }

func correlate(out *[frameSamples]float32, taps, signal []float32) { correlateGo(out, taps, signal) }

func sumHarmonics(out *[fadeSpan]float32, r *rotation, harmonics []phasor) {
	sumHarmonicsGo(out, r, harmonics)
}

func addGlide(out *[frameSamples]float32, tone *glide) { addGlideGo(out, tone) }

func roundToPCM(pcm *[frameSamples]int16, speech *[frameSamples]float32) { roundToPCMGo(pcm, speech) }
