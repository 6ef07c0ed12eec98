package imbe

import (
	"math"
	"slices"
	"strings"
)

// The log amplitudes are predicted from the frame before. What is left is cut into six blocks, each coded by its
// DCT, and the six block means by a DCT of their own.
const (
	blocks         = 6
	maxBlockLength = 10
)

func blockLength(harmonics, block int) int { return (harmonics + block) / blocks }

// quantiser is uniform and has no level at zero, unless it has no bits.
type quantiser struct {
	width        int
	step, lowest float32
}

func (q *quantiser) value(code uint16) float32 { return q.lowest + q.step*float32(code) }

// code is for a quantiser that has bits.
func (q *quantiser) code(value float32) uint16 {
	return uint16(min(max(int((value-q.lowest)/q.step+0.5), 0), 1<<q.width-1))
}

func shapeQuantisers(harmonics int) (quantisers [len(fields{})]quantiser) {
	deviations := slices.Clone(gainDeviation[1:])
	for block := range blocks {
		deviations = append(deviations, blockDeviation[1:blockLength(harmonics, block)]...)
	}
	for i, digit := range fieldWidths[harmonics] {
		width := strings.IndexRune("0123456789a", digit)
		step := stepByWidth[width] * deviations[i]
		quantisers[shapeFields+i] = quantiser{width, step, -step * float32(int(1)<<width-1) / 2}
	}
	return quantisers
}

// dctBasis is indexed by length, order and position.
var dctBasis = func() (basis [maxBlockLength + 1][maxBlockLength][maxBlockLength]float32) {
	for length := range basis {
		for k := range length {
			for j := range length {
				basis[length][k][j] = float32(math.Cos(math.Pi * float64(k) * (float64(j) + 0.5) / float64(length)))
			}
		}
	}
	return basis
}()

// envelope is the log2 amplitudes of the last frame, as both ends of the link know them.
type envelope struct {
	harmonics int
	level     perHarmonic
}

func (e *envelope) reset() { *e = envelope{harmonics: 30} }

// predict stretches the envelope over a new number of harmonics and removes its mean.
func (e *envelope) predict(harmonics int, prediction *perHarmonic) {
	stride := float32(e.harmonics) / float32(harmonics)
	var sum float32
	for l := 1; l <= harmonics; l++ {
		place := stride * float32(l)
		below := int(place)
		low, high := e.level[below], e.level[min(below+1, e.harmonics)]
		prediction[l] = low + (high-low)*(place-float32(below))
		sum += prediction[l]
	}
	mean := sum / float32(harmonics)
	weight := clamp(0.03*float32(harmonics)-0.05, 0.4, 0.7)
	for l := 1; l <= harmonics; l++ {
		prediction[l] = weight * (prediction[l] - mean)
	}
}

// decode moves on to the envelope that the fields describe.
func (e *envelope) decode(f *fields, harmonics int) {
	var level perHarmonic
	e.predict(harmonics, &level)
	quantisers := &layouts[harmonics].quantisers
	field := shapeFields
	addInverseDCT := func(out []float32, mean float32) {
		for j := range out {
			out[j] += mean
		}
		for k := 1; k < len(out); k++ {
			coefficient := 2 * quantisers[field].value(f[field])
			field++
			for j, basis := range dctBasis[len(out)][k][:len(out)] {
				out[j] += coefficient * basis
			}
		}
	}
	var means [blocks]float32
	addInverseDCT(means[:], gainLevels[f[gainField]])
	rest := level[1:]
	for block, mean := range means {
		length := blockLength(harmonics, block)
		addInverseDCT(rest[:length], mean)
		rest = rest[length:]
	}
	e.harmonics, e.level = harmonics, level
}
