package imbe

import "math"

const leastPeak = 20000

// voicing decides which bands are tones and which are noise.
type voicing struct {
	peak   float32 // recent energy
	voiced [maxBands]bool
}

func (v *voicing) reset() { *v = voicing{peak: leastPeak} }

// leniency is below 1 for a frame that is faint or hisses, as such a frame is seldom voiced.
func (v *voicing) leniency(a *analysis) float32 {
	scale := 1 / (lobe[lobeCentre] * lobe[lobeCentre])
	low, high := scale*a.energy(0, fftHalf/2), scale*a.energy(fftHalf/2, fftHalf)
	energy := low + high
	if energy > v.peak {
		v.peak = (v.peak + energy) / 2
	} else {
		v.peak = max(leastPeak, 0.99*v.peak+0.01*energy)
	}
	leniency := (0.0025*v.peak + energy) / (0.01*v.peak + energy)
	if low < 5*high {
		leniency *= sqrt(low / (5 * high))
	}
	return leniency
}

// next returns b1.
func (v *voicing) next(a *analysis, fits []harmonicFit, fundamental, periodError float32) (field uint16) {
	leniency := v.leniency(a)
	var voiced [maxBands]bool
	for band := range bandCount(len(fits)) {
		var energy, explained float32
		for i := 3 * band; i < len(fits) && bandOf(i+1) == band; i++ {
			energy, explained = energy+fits[i].energy, explained+fits[i].explained
		}
		threshold := float32(0.45)
		if v.voiced[band] {
			threshold = 0.5625
		}
		threshold *= leniency * (1 - 0.3096*2*math.Pi*float32(band)*fundamental)
		field <<= 1
		if energy-explained < threshold*energy && (band == 0 || periodError <= 0.5) {
			voiced[band] = true
			field |= 1
		}
	}
	v.voiced = voiced
	return field
}
