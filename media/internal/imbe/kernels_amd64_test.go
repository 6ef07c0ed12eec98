//go:build !purego

package imbe

import (
	"math"
	"slices"
	"testing"
)

func bothPaths[T any](t *testing.T, compute func() T) (vector, portable T) {
	t.Helper()
	if !vectors {
		t.Skip("this processor lacks AVX2 or FMA")
	}
	vector = compute()
	vectors = false
	defer func() { vectors = true }()
	return vector, compute()
}

// The paths round differently, so they are equal only within a tolerance.
func TestVectorKernelsEqualPortable(t *testing.T) {
	for name, c := range map[string]struct {
		tolerance float64
		compute   func(size int, source *random) []float32
	}{
		"butterflies": {1e-6, func(size int, source *random) []float32 {
			var in, out spectrum
			randomValues(in.re[:], source)
			randomValues(in.im[:], source)
			butterflies(&out, &in, &stageTwiddles[size%fftStages])
			return slices.Concat(out.re[:], out.im[:])
		}},
		"correlate": {2e-5, func(size int, source *random) []float32 {
			taps, signal := make([]float32, 5*size), make([]float32, 5*size+frameSamples-1)
			randomValues(taps, source)
			randomValues(signal, source)
			var out [frameSamples]float32
			correlate(&out, taps, signal)
			return out[:]
		}},
		"sumHarmonics": {1e-3, func(size int, source *random) []float32 {
			var r rotation
			r.set(pitchOf(3 * size).fundamental)
			harmonics := make([]phasor, size)
			for i := range harmonics {
				harmonics[i] = phasor{source.next(), source.next()}
			}
			var out [fadeSpan]float32
			sumHarmonics(&out, &r, harmonics)
			return out[:]
		}},
		"addGlide": {1e-3, func(_ int, source *random) []float32 {
			var out [frameSamples]float32
			randomValues(out[:], source)
			tone := glide{source.next(), source.next() / 160, source.next(), source.next(), source.next() / 3000}
			addGlide(&out, &tone)
			return out[:]
		}},
		"roundToPCM": {0, func(size int, source *random) []float32 {
			var speech [frameSamples]float32
			for n := range speech {
				speech[n] = float32(int(source.next()*float32(4000*size))) + 0.25 + float32(n%2)/2
			}
			var pcm [frameSamples]int16
			roundToPCM(&pcm, &speech)
			for n, x := range pcm {
				speech[n] = float32(x)
			}
			return speech[:]
		}},
	} {
		for size := range maxHarmonics + 1 {
			vector, portable := bothPaths(t, func() []float32 { return c.compute(size, new(random(size))) })
			for i := range vector {
				if !(math.Abs(float64(vector[i]-portable[i])) <= c.tolerance) {
					t.Fatalf("%s, size %d, value %d: %v, portable %v", name, size, i, vector[i], portable[i])
				}
			}
		}
	}
}

func TestVectorCodecEqualsPortable(t *testing.T) {
	foreign, speech := readFrames(t, "speech/nist_m1"), readSpeech(t, "speech/nist_m1.8k")
	vector, portable := bothPaths(t, func() []int16 { return decodeAll(foreign) })
	for n := range vector {
		if difference := vector[n] - portable[n]; difference < -2 || difference > 2 {
			t.Fatalf("sample %d: %d, portable %d", n, vector[n], portable[n])
		}
	}
	// One rounding that falls the other way changes the prediction of all later levels, but no pitch or voicing.
	vectorFrames, portableFrames := bothPaths(t, func() [][frameOctets]byte { return encodeAll(speech) })
	for i := range vectorFrames {
		_, _, got := unpacked(&vectorFrames[i])
		_, _, want := unpacked(&portableFrames[i])
		if !slices.Equal(got[:gainField], want[:gainField]) {
			t.Errorf("frame %d: %x, portable %x", i, vectorFrames[i], portableFrames[i])
		}
	}
}
