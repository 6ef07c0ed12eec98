package imbe

import (
	"math"
	"math/cmplx"
	"testing"
)

func TestApproximationsAgainstPackageMath(t *testing.T) {
	for x := float32(-40); x < 40; x += 0.0137 {
		power := math.Exp2(float64(x))
		if got := exp2(x); math.Abs(float64(got)/power-1) > 2e-5 {
			t.Fatalf("exp2(%v) = %v", x, got)
		}
		if got := log2(float32(power)); math.Abs(float64(got-x)) > 1e-5 {
			t.Fatalf("log2(%v) = %v", power, got)
		}
		sin, cos := math.Sincos(2 * math.Pi * float64(x))
		if got := angleOf(x).phasor(); math.Hypot(float64(got.re)-cos, float64(got.im)-sin) > 1e-6 {
			t.Fatalf("%v turns give %v", x, got)
		}
	}
}

func randomValues(values []float32, source *random) {
	for i := range values {
		values[i] = source.next()
	}
}

func TestFFTAgainstTheDefinition(t *testing.T) {
	var signal, back [fftSize]float32
	randomValues(signal[:], new(random))
	var s spectrum
	s.transform(&signal)
	var want [fftHalf + 1]complex128
	for bin := range want {
		for n, x := range signal {
			want[bin] += cmplx.Rect(float64(x), -2*math.Pi*float64(n*bin)/fftSize)
		}
	}
	for bin := range fftHalf {
		if got := complex128(complex(s.re[bin], s.im[bin])); cmplx.Abs(got-want[bin]) > 1e-4 {
			t.Fatalf("bin %d: got %v, want %v", bin, got, want[bin])
		}
	}
	s.invert(&back)
	for n, x := range signal {
		leftOut := real(want[fftHalf]) * float64(1-n%2*2)
		if got := (float64(back[n]) + leftOut) / fftSize; math.Abs(got-float64(x)) > 1e-5 {
			t.Fatalf("sample %d: got %v, want %v", n, got, x)
		}
	}
}
