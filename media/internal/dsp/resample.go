// Package dsp works on linear speech: sample rates, levels, concealment and time compression.
package dsp

import "math"

const (
	// NarrowRate and WideRate are the two sample rates of the bridge.
	NarrowRate, WideRate = 8000, 16000

	narrowFrame, wideFrame = 160, 320

	// halfTaps is the length of one phase of the 2:1 filter: a 63-tap Kaiser low-pass, padded to 64.
	halfTaps = 32
	// ResampleDelay is what the 2:1 filter delays speech by, in samples at 16 kHz.
	ResampleDelay = halfTaps - 1
)

// phases holds the filter's even and odd taps, oldest sample first.
var phases = func() (phases [2][halfTaps]float32) {
	for tap := range 2*halfTaps - 1 {
		weight := lowPass(float64(tap-ResampleDelay), 3800.0/WideRate, ResampleDelay, 6)
		phases[tap%2][halfTaps-1-tap/2] = float32(weight)
	}
	return phases
}()

// Upsampler doubles the rate of one stream. The zero value is ready.
type Upsampler struct {
	input [halfTaps - 1 + narrowFrame]float32
}

// Process converts one frame.
func (u *Upsampler) Process(wide *[wideFrame]int16, narrow *[narrowFrame]int16) {
	copy(u.input[:], u.input[narrowFrame:])
	for i, sample := range narrow {
		u.input[halfTaps-1+i] = 2 * float32(sample)
	}
	for i := range narrowFrame {
		window := (*[halfTaps]float32)(u.input[i:])
		wide[2*i], wide[2*i+1] = saturate(dot(window, &phases[0])), saturate(dot(window, &phases[1]))
	}
}

// Downsampler halves the rate of one stream. The zero value is ready.
type Downsampler struct {
	even, odd [halfTaps + narrowFrame]float32
}

// Process converts one frame.
func (d *Downsampler) Process(narrow *[narrowFrame]int16, wide *[wideFrame]int16) {
	copy(d.even[:], d.even[narrowFrame:])
	copy(d.odd[:], d.odd[narrowFrame:])
	for i := range narrowFrame {
		d.even[halfTaps+i], d.odd[halfTaps+i] = float32(wide[2*i]), float32(wide[2*i+1])
	}
	for i := range narrowFrame {
		narrow[i] = saturate(dot((*[halfTaps]float32)(d.even[i+1:]), &phases[0]) +
			dot((*[halfTaps]float32)(d.odd[i:]), &phases[1]))
	}
}

// dot keeps four sums, so that the additions do not wait for each other.
func dot(x, y *[halfTaps]float32) float32 {
	var a, b, c, d float32
	for i := 0; i <= halfTaps-4; i += 4 {
		a += x[i] * y[i]
		b += x[i+1] * y[i+1]
		c += x[i+2] * y[i+2]
		d += x[i+3] * y[i+3]
	}
	return a + b + c + d
}

// Convert changes a whole recording from any rate to any other, without delaying it.
func Convert(pcm []int16, from, to int) []int16 {
	if from == to {
		return pcm
	}
	const lobes, stepsPerLobe = 32, 512
	// The kernel is tabulated against time in samples of the lower rate.
	kernel := make([]float64, lobes*stepsPerLobe+2)
	for i := range lobes * stepsPerLobe {
		kernel[i] = lowPass(float64(i)/stepsPerLobe, 0.475, lobes, 7)
	}
	scale := min(1, float64(to)/float64(from))
	out := make([]int16, (int64(len(pcm))*int64(to)+int64(from)-1)/int64(from))
	for i := range out {
		centre, sum := float64(i)*float64(from)/float64(to), 0.0
		first, last := int(math.Ceil(centre-lobes/scale)), int(centre+lobes/scale)
		for j := max(first, 0); j <= min(last, len(pcm)-1); j++ {
			position := math.Abs(float64(j)-centre) * scale * stepsPerLobe
			step := int(position)
			sum += float64(pcm[j]) * (kernel[step] + (kernel[step+1]-kernel[step])*(position-float64(step)))
		}
		out[i] = saturate(float32(sum * scale))
	}
	return out
}

// lowPass is a Kaiser-windowed sinc at time t, with the cut-off in cycles a sample.
func lowPass(t, cutOff, halfWidth, beta float64) float64 {
	if t == 0 {
		return 2 * cutOff
	}
	window := besselI0(beta*math.Sqrt(1-t*t/(halfWidth*halfWidth))) / besselI0(beta)
	return window * math.Sin(2*math.Pi*cutOff*t) / (math.Pi * t)
}

func besselI0(x float64) float64 {
	sum, term := 1.0, 1.0
	for k := 1.0; term > 1e-12; k++ {
		term *= x * x / (4 * k * k)
		sum += term
	}
	return sum
}

// saturate rounds to the nearest sample value.
func saturate(x float32) int16 {
	switch {
	case x >= math.MaxInt16:
		return math.MaxInt16
	case x <= math.MinInt16:
		return math.MinInt16
	}
	// The offset makes truncation round, without a branch on the sign.
	return int16(int32(x+32768.5) - 32768)
}
