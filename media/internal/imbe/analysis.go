package imbe

import "math"

// analysis is the spectrum about a frame's centre.
type analysis struct {
	spectrum
	below [fftHalf + 1]float64 // the energy below each bin
}

func (a *analysis) measure(speech *[2*spectrumReach + 1]float32) {
	var signal [fftSize]float32
	for i, x := range speech {
		signal[uint8(i-spectrumReach)] = x * spectrumWindow[i]
	}
	a.transform(&signal)
	var sum float64
	for bin := range fftHalf {
		sum += float64(a.power(bin))
		a.below[bin+1] = sum
	}
}

func (a *analysis) energy(first, end int) float32 { return float32(a.below[end] - a.below[first]) }

// fit lays a steady harmonic over some bins. It returns the energy that this explains, and that of a unit harmonic.
func (a *analysis) fit(frequency float32, first, end int) (explained, unit float32) {
	place := lobeCentre + lobeSteps*first - int(frequency*(lobeSteps*fftSize)+0.5)
	var re, im float32
	for bin := first; bin < end; bin++ {
		w := lobe[place&(len(lobe)-1)]
		re, im, unit = re+w*a.re[bin], im+w*a.im[bin], unit+w*w
		place += lobeSteps
	}
	return (re*re + im*im) / unit, unit
}

// refine finds the fundamental near a period, in half samples, whose harmonics best fit the upper spectrum.
func (a *analysis) refine(period int) (best float32) {
	const lowestBin = 50
	least := float32(math.Inf(1))
	for eighths := -9; eighths <= 9; eighths += 2 {
		trial := pitch{fundamental: 8 / float32(4*period+eighths)}
		spacing := trial.fundamental * fftSize
		top := int(float32(int(0.9254/2/trial.fundamental-0.5))*spacing) + 1
		misfit := a.energy(lowestBin, top)
		l := int(lowestBin/spacing + 0.5)
		for first := lowestBin; first < top; l++ {
			if end := min(trial.firstBin(l+1), top); end > first {
				explained, _ := a.fit(float32(l)*trial.fundamental, first, end)
				misfit -= explained
				first = end
			}
		}
		if misfit < least {
			least, best = misfit, trial.fundamental
		}
	}
	return best
}

// harmonicFit is how one harmonic's share of the spectrum compares with a steady tone.
type harmonicFit struct{ energy, explained, unit, bins float32 }

func (a *analysis) fitHarmonics(p pitch, fits []harmonicFit) {
	first := p.firstBin(1)
	for i := range fits {
		end := min(p.firstBin(i+2), fftHalf)
		explained, unit := a.fit(float32(i+1)*p.fundamental, first, end)
		fits[i] = harmonicFit{a.energy(first, end), explained, unit, float32(end - first)}
		first = end
	}
}

// level is the log2 amplitude that gives the harmonic's energy back, as a tone or as noise.
func (h *harmonicFit) level(voiced bool) float32 {
	const faintest = 0.1
	unit := h.unit
	if !voiced {
		unit = h.bins * lobe[lobeCentre] * lobe[lobeCentre]
	}
	return log2(max(h.energy/unit, faintest*faintest)) / 2
}
