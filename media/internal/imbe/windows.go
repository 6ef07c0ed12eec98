package imbe

import "math"

// Each analysis window reaches this far either side of a frame's centre.
const (
	pitchReach    = 150
	spectrumReach = 110
)

func kaiser(reach int, beta float64) []float64 {
	bessel := func(x float64) float64 {
		sum, term := 1.0, 1.0
		for k := 1.0; k < 25; k++ {
			term *= x * x / (4 * k * k)
			sum += term
		}
		return sum
	}
	window := make([]float64, 2*reach+1)
	for i := range window {
		x := float64(i-reach) / float64(reach)
		window[i] = bessel(beta*math.Sqrt(1-x*x)) / bessel(beta)
	}
	return window
}

// pitchWeights is the square of the standard's wI, and sums to 1. pitchWeightPower is the sum of its squares.
var pitchWeights, pitchWeightPower = func() (weights [2*pitchReach + 1]float32, power float32) {
	window := kaiser(pitchReach, 5.25)
	var sum float64
	for _, w := range window {
		sum += w * w
	}
	for i, w := range window {
		weights[i] = float32(w * w / sum)
		power += weights[i] * weights[i]
	}
	return weights, power
}()

// spectrumWindow is the standard's wR.
var spectrumWindow = func() (window [2*spectrumReach + 1]float32) {
	for i, w := range kaiser(spectrumReach, 6) {
		window[i] = float32(w)
	}
	return window
}()

const (
	lobeSteps  = 64 // to a bin
	lobeCentre = 512
)

// lobe is the spectrum of spectrumWindow, which is the shape of a steady harmonic. It spans the widest harmonic.
var lobe = func() (shape [2 * lobeCentre]float32) {
	for i := range shape {
		step := angleOf(float32(i-lobeCentre) / (lobeSteps * fftSize))
		for n, w := range &spectrumWindow {
			shape[i] += w * (step * angle(n-spectrumReach)).phasor().re
		}
	}
	return shape
}()
