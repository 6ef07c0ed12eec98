package imbe

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestToneFrame(t *testing.T) {
	speech := decodeAll(repeated(testTone, 60))[10*frameSamples:]
	whole, tone := dBFS(speech), toneLevel(speech, 1010.5)
	if math.Abs(whole+28) > 1 || whole-tone > 0.1 {
		t.Errorf("%.2f dBFS, of which %.2f at 1010.5 Hz; want -28 for both", whole, tone)
	}
}

func TestSilenceFrame(t *testing.T) {
	if level := dBFS(decodeAll(repeated(Silence, 50))); level > -80 {
		t.Errorf("%.1f dBFS", level)
	}
}

// bandLevels gives, for every 20 ms, the dB in eight bands of 440 Hz. It shares no code with the codec.
func bandLevels(speech []int16) (levels [][8]float64) {
	const span = 256
	var sin, cos [span]float64
	for n := range span {
		sin[n], cos[n] = math.Sincos(2 * math.Pi * float64(n) / span)
	}
	for ; len(speech) >= span; speech = speech[frameSamples:] {
		var windowed [span]float64
		for n := range windowed {
			windowed[n] = float64(speech[n]) * (1 - cos[n]) / span
		}
		var bands [8]float64
		for bin := 3; bin < 3+14*len(bands); bin++ {
			var re, im float64
			for n, x := range &windowed {
				re, im = re+x*cos[n*bin%span], im+x*sin[n*bin%span]
			}
			bands[(bin-3)/14] += re*re + im*im
		}
		for band, power := range bands {
			bands[band] = 10 * math.Log10(power+1e-3)
		}
		levels = append(levels, bands)
	}
	return levels
}

// bandDifference is the mean and the mean size of got less want, in dB, over the bands where want can be heard.
func bandDifference(got, want []int16) (bias, distance float64) {
	const audible = 15
	gotLevels, wantLevels := bandLevels(got), bandLevels(want)
	var count float64
	for i := range min(len(gotLevels), len(wantLevels)) {
		for band, level := range wantLevels[i] {
			if level > audible {
				difference := gotLevels[i][band] - level
				bias, distance, count = bias+difference, distance+math.Abs(difference), count+1
			}
		}
	}
	return bias / count, distance / count
}

// Decoders draw their own noise and phases, so spectra are compared and not samples.
func TestForeignFramesSoundAsInAnotherDecoder(t *testing.T) {
	for _, name := range []string{"p25/nist_issi", "p25/offair_a", "p25/offair_b", "speech/nist_f1", "speech/nist_m1"} {
		got, want := decodeAll(readFrames(t, name)), readSpeech(t, name+".imbe_vocoder")
		gain := dBFS(got) - dBFS(want)
		bias, distance := bandDifference(got, want)
		t.Logf("%s: level %+.2f dB; bands %+.2f dB, %.2f dB apart", name, gain, bias, distance)
		if !(math.Abs(gain) < 1 && math.Abs(bias) < 1 && distance < 2) {
			t.Errorf("%s: too far from imbe_vocoder", name)
		}
	}
}

// toneDecoder has settled on the test tone.
func toneDecoder() *Decoder {
	decoder := NewDecoder()
	for range 10 {
		decoder.Decode(&testTone, 0, 0, new([frameSamples]int16))
	}
	return decoder
}

func TestLostFramesRepeatThenMuteThenRecover(t *testing.T) {
	decoder := toneDecoder()
	var pcm [frameSamples]int16
	for lost := 1; lost <= 20; lost++ {
		decoder.Conceal(&pcm)
		switch {
		case lost <= 3 && math.Abs(toneLevel(pcm[:], 1010.5)+28) > 1:
			t.Errorf("loss %d does not carry the tone on", lost)
		case lost == 4 && (dBFS(pcm[:40]) < -30 || dBFS(pcm[120:]) > -100):
			t.Errorf("loss 4 does not fade out: %v", pcm)
		case lost > 4 && pcm != [frameSamples]int16{}:
			t.Errorf("loss %d is not silent", lost)
		}
	}
	decoder.Decode(&testTone, 0, 0, &pcm)
	if level := dBFS(pcm[120:]); math.Abs(level+28) > 1 {
		t.Errorf("the first good frame gives %.1f dBFS", level)
	}
}

func TestLossBeforeAnyFrameIsSilent(t *testing.T) {
	pcm := [frameSamples]int16{1, 2, 3}
	NewDecoder().Conceal(&pcm)
	if pcm != [frameSamples]int16{} {
		t.Error(pcm)
	}
}

func TestWhichFramesAreRepeated(t *testing.T) {
	withPitch := func(code byte) [frameOctets]byte {
		frame := Silence
		frame[0], frame[10] = code&0xFC, code&3<<1
		return frame
	}
	for _, c := range []struct {
		name             string
		frame            [frameOctets]byte
		errors, errorsU0 int
		repeated         bool
	}{
		{"clean", Silence, 0, 0, false},
		{"last valid pitch", withPitch(207), 0, 0, false},
		{"first invalid pitch", withPitch(208), 0, 0, true},
		{"many errors, two in u0", Silence, 11, 2, true},
		{"many errors, one in u0", Silence, 15, 1, false},
		{"too few errors", Silence, 10, 3, false},
		{"absurd counts", Silence, math.MaxInt, math.MaxInt, true},
		{"negative counts", Silence, -100, -100, false},
	} {
		var got, concealed [frameSamples]int16
		toneDecoder().Conceal(&concealed)
		toneDecoder().Decode(&c.frame, c.errors, c.errorsU0, &got)
		if (got == concealed) != c.repeated {
			t.Errorf("%s: repeated is %v", c.name, !c.repeated)
		}
	}
}

func TestHighErrorRateMutes(t *testing.T) {
	decoder := toneDecoder()
	framesUntil := func(silent bool, errors int) int {
		var pcm [frameSamples]int16
		for frame := 1; frame <= 500; frame++ {
			decoder.Decode(&testTone, errors, 0, &pcm)
			if (dBFS(pcm[120:]) < -100) == silent {
				return frame
			}
		}
		return -1
	}
	// The rate tends to 0.0073 times the errors in a frame, by 5% a frame. The limit is 0.0875.
	if got := framesUntil(true, 11); got != -1 {
		t.Errorf("11 errors a frame mute at frame %d", got)
	}
	if got := framesUntil(true, 15); got != 6 {
		t.Errorf("15 errors a frame then mute at frame %d, want 6", got)
	}
	if got := framesUntil(false, 0); got != 1 {
		t.Errorf("clean frames unmute at frame %d, want 1", got)
	}
}

func TestResetForgetsTheStream(t *testing.T) {
	speech := signal(10, vowel(140))
	frames := encodeAll(speech)
	decoded := decodeAll(frames)
	encoder, decoder := NewEncoder(), NewDecoder()
	var frame [frameOctets]byte
	var pcm [frameSamples]int16
	for range 5 {
		encoder.Encode((*[frameSamples]int16)(signal(1, vowel(200))), &frame)
		decoder.Decode(&frame, 9, 0, &pcm)
	}
	encoder.Reset()
	decoder.Reset()
	for i := range frames {
		encoder.Encode((*[frameSamples]int16)(speech[i*frameSamples:]), &frame)
		decoder.Decode(&frame, 0, 0, &pcm)
		if frame != frames[i] || !slices.Equal(pcm[:], decoded[i*frameSamples:][:frameSamples]) {
			t.Fatalf("frame %d differs from that of a new codec", i)
		}
	}
}

// checkDecodesSanely looks at the speech before it is rounded, as rounding would hide NaN.
func checkDecodesSanely(t *testing.T, data []byte, errors, errorsU0 int) {
	decoder, shadow := NewDecoder(), NewDecoder().synthesiser
	for i, frame := range splitFrames(data) {
		decoder.Decode(&frame, errors, errorsU0, new([frameSamples]int16))
		var speech [frameSamples]float32
		shadow.render(&decoder.last, &speech)
		for _, x := range speech {
			if !(math.Abs(float64(x)) < 1e6) {
				t.Fatalf("frame %d, %x, gives the sample %v", i, frame, x)
			}
		}
	}
}

func TestEveryPitchWithExtremeAndRandomFields(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	for code := range 256 {
		random := make([]byte, 20*frameOctets)
		_, _ = source.Read(random)
		data := slices.Concat(bytes.Repeat([]byte{0xFF}, 20*frameOctets), make([]byte, 20*frameOctets), random)
		for i := 0; i < len(data); i += frameOctets {
			data[i] = data[i]&3 | byte(code)&0xFC
			data[i+10] = data[i+10]&^6 | byte(code)&3<<1
		}
		checkDecodesSanely(t, data, 0, 0)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(slices.Concat(testTone[:], Silence[:], testTone[:]), 0, 0)
	f.Add(bytes.Repeat([]byte{0xCF}, 5*frameOctets), 12, 2)
	f.Fuzz(checkDecodesSanely)
}
