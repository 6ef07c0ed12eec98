package donor

import (
	"math"

	"crosspatch/media/voice"
)

// PCM is 20 ms of audio.
type PCM = [voice.Samples]int16

// level returns a frame's RMS level in dBFS, without the steady offset that cheap sound cards add.
func level(pcm *PCM) float64 {
	var sum, squares float64
	for _, sample := range pcm {
		sum += float64(sample)
		squares += float64(sample) * float64(sample)
	}
	variance := (squares - sum*sum/voice.Samples) / voice.Samples
	return 10 * math.Log10(max(variance, 1e-3)/(1<<30))
}

// voiced reports whether a frame repeats itself at the pitch of a voice, 60 to 400 Hz. Hiss and squelch tails do not.
func voiced(previous, current *PCM) bool {
	const shortestLag, longestLag, likeness = 20, 133, 0.7
	var both [2 * voice.Samples]float64
	var mean float64
	for i := range current {
		both[i], both[voice.Samples+i] = float64(previous[i]), float64(current[i])
		mean += float64(current[i]) / voice.Samples
	}
	for lag := shortestLag; lag <= longestLag; lag++ {
		var product, energyNow, energyThen float64
		for i := voice.Samples; i < len(both); i++ {
			now, then := both[i]-mean, both[i-lag]-mean
			product, energyNow, energyThen = product+now*then, energyNow+now*now, energyThen+then*then
		}
		if product > likeness*math.Sqrt(energyNow*energyThen) {
			return true
		}
	}
	return false
}
