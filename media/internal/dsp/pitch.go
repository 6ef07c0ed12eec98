package dsp

import "math"

// Pitch periods run from 2.5 to 15 ms, given here in samples at 8 kHz.
const shortestPeriod, longestPeriod = 20, 120

// bestPeriod finds the shift at which pcm best repeats its first 15 ms, and the correlation there. It reads 30 ms.
// The stride is the rate over 8 kHz.
func bestPeriod(pcm []int16, stride int) (period int, correlation float64) {
	window := pcm[:longestPeriod*stride]
	period, correlation = len(window), -1
	for shift := shortestPeriod * stride; shift <= len(window); shift++ {
		var cross, own, other int64
		shifted := pcm[shift:][:len(window)]
		for i := 0; i < len(window); i += stride {
			x, y := int64(window[i]), int64(shifted[i])
			cross, own, other = cross+x*y, own+x*x, other+y*y
		}
		// Dividing by the mean energy, not the geometric mean, marks down onsets and bursts.
		if score := float64(2*cross+1) / float64(own+other+1); score >= correlation {
			period, correlation = shift, score
		}
	}
	return period, correlation
}

// CutPeriod shortens speech without changing its pitch, by blending its first two pitch periods into one. It needs
// 30 ms. Speech that is changing too fast is returned whole; a pause is always cut.
func CutPeriod(pcm []int16, rate int, pause bool) []int16 {
	period, correlation := bestPeriod(pcm, rate/NarrowRate)
	if correlation < 0.4 && !pause {
		return pcm
	}
	for i := range period {
		share := float32(i) / float32(period)
		pcm[i] = saturate((1-share)*float32(pcm[i]) + share*float32(pcm[period+i]))
	}
	return append(pcm[:period], pcm[2*period:]...)
}

const (
	// Concealment holds its level for 10 ms, then fades out over 50.
	concealHold, concealFade = 80, 400
	concealBlend             = 32
)

// Concealer fills lost frames of 8 kHz PCM by repeating the last pitch period. The zero value is ready.
type Concealer struct {
	// past is the newest speech, latest sample first.
	past      [2 * narrowFrame]int16
	period    int
	concealed int // samples since the loss began
}

// Heard takes a good frame, and smooths its start if it follows a loss.
func (c *Concealer) Heard(pcm *[narrowFrame]int16) {
	if c.concealed > 0 {
		for i := range concealBlend {
			share := float32(i) / concealBlend
			pcm[i] = saturate(share*float32(pcm[i]) + (1-share)*c.next())
		}
		c.concealed = 0
	}
	copy(c.past[narrowFrame:], c.past[:])
	for i, sample := range pcm {
		c.past[narrowFrame-1-i] = sample
	}
}

// Conceal makes up a frame.
func (c *Concealer) Conceal(pcm *[narrowFrame]int16) {
	if c.concealed == 0 {
		c.period, _ = bestPeriod(c.past[:], 1)
	}
	for i := range pcm {
		pcm[i] = saturate(c.next())
	}
}

func (c *Concealer) next() float32 {
	fade := math.Min(1, 1-float64(c.concealed-concealHold)/concealFade)
	sample := c.past[c.period-1-c.concealed%c.period]
	c.concealed = min(c.concealed+1, concealHold+concealFade)
	return float32(fade) * float32(sample)
}
