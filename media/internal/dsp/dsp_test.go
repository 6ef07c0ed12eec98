package dsp

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"
)

// tone returns one second.
func tone(hertz float64, rate int, dBFS float64) []int16 {
	pcm, peak := make([]int16, rate), 32768*math.Sqrt2*math.Pow(10, dBFS/20)
	for i := range pcm {
		pcm[i] = saturate(float32(peak * math.Sin(2*math.Pi*hertz*float64(i)/float64(rate))))
	}
	return pcm
}

// levelAt measures one frequency in the middle half of pcm.
func levelAt(pcm []int16, hertz float64, rate int) float64 {
	middle, sum := pcm[len(pcm)/4:len(pcm)*3/4], complex(0, 0)
	for i, sample := range middle {
		sum += cmplx.Rect(float64(sample), 2*math.Pi*hertz*float64(i)/float64(rate))
	}
	return 20 * math.Log10(cmplx.Abs(sum)*math.Sqrt2/float64(len(middle))/32768)
}

func TestResamplersKeepTheBandAndRejectImages(t *testing.T) {
	up := func(narrow []int16) []int16 {
		var u Upsampler
		wide := make([]int16, 2*len(narrow))
		for i := 0; i < len(narrow); i += narrowFrame {
			u.Process((*[wideFrame]int16)(wide[2*i:]), (*[narrowFrame]int16)(narrow[i:]))
		}
		return wide
	}
	down := func(wide []int16) []int16 {
		var d Downsampler
		narrow := make([]int16, len(wide)/2)
		for i := 0; i < len(narrow); i += narrowFrame {
			d.Process((*[narrowFrame]int16)(narrow[i:]), (*[wideFrame]int16)(wide[2*i:]))
		}
		return narrow
	}
	for _, hertz := range []float64{300, 1000, 3400} {
		image := 8000 - hertz
		for name, levels := range map[string][2]float64{
			"up": {
				levelAt(up(tone(hertz, 8000, -10)), hertz, 16000),
				levelAt(up(tone(hertz, 8000, -10)), image, 16000),
			},
			"down": {
				levelAt(down(tone(hertz, 16000, -10)), hertz, 8000),
				levelAt(down(tone(image, 16000, -10)), hertz, 8000),
			},
			"from 44.1 kHz": {
				levelAt(Convert(tone(hertz, 44100, -10), 44100, 8000), hertz, 8000),
				levelAt(Convert(tone(image, 44100, -10), 44100, 8000), hertz, 8000),
			},
		} {
			if math.Abs(levels[0]+10) > 0.2 || levels[1] > -70 {
				t.Errorf("%s, %v Hz at -10 dBFS: %.2f, and its image %.0f", name, hertz, levels[0], levels[1])
			}
		}
	}
}

// talker makes ten seconds of syllables over steady noise, in frames.
func talker(speech, noise float64) [][]int16 {
	random, vowel := rand.New(rand.NewPCG(1, 2)), tone(250, NarrowRate, speech)
	pcm := make([]int16, 10*NarrowRate)
	for i := range pcm {
		sample := random.NormFloat64() * 32768 * math.Pow(10, noise/20)
		if i/narrowFrame%25 >= 10 {
			sample += float64(vowel[i%len(vowel)])
		}
		pcm[i] = saturate(float32(sample))
	}
	return slices.Collect(slices.Chunk(pcm, narrowFrame))
}

func applyGain(frames [][]int16) [][]int16 {
	var meter Meter
	var gain Gain
	for _, frame := range frames {
		level := Level(frame)
		meter.Add(level)
		gain.Process(frame, level, meter.Floor())
	}
	return frames
}

func TestGainLevelsSpeechButNotNoise(t *testing.T) {
	for _, c := range []struct{ speech, noise, wantSpeech, wantNoise float64 }{
		{-50, -75, -26, -51},
		{-50, -200, -50, Silence}, // steady bursts out of digital silence are a squelch opening, not a voice
		{-8, -60, -20, -72},
		{-24, -60, -24, -60},
		{-40, -54, -33, -47}, // held back by the noise
		{-200, -55, -55, -55},
		{-200, -200, Silence, Silence},
	} {
		frames := applyGain(talker(c.speech, c.noise))
		speech, noise := Level(slices.Concat(frames[487:499]...)), Level(slices.Concat(frames[476:484]...))
		if math.Abs(speech-c.wantSpeech) > 1.5 || math.Abs(noise-c.wantNoise) > 1.5 {
			t.Errorf("%+v: speech at %.1f, noise at %.1f", c, speech, noise)
		}
	}
}

func TestLimiterCatchesAShoutAfterAWhisperWithoutClipping(t *testing.T) {
	shout := slices.Collect(slices.Chunk(tone(250, NarrowRate, -4), narrowFrame))
	frames := applyGain(append(talker(-50, -75), shout...))
	if pcm := slices.Concat(frames...); slices.Max(pcm) > ceiling || slices.Min(pcm) < -ceiling {
		t.Errorf("peaks of %d and %d", slices.Max(pcm), slices.Min(pcm))
	}
	start := slices.Concat(frames[500:508]...)
	if third := levelAt(start, 750, NarrowRate) - levelAt(start, 250, NarrowRate); third > -40 {
		t.Errorf("the third harmonic is at %.0f dB", third)
	}
}

func TestQuietSpeechAfterALoudBeepIsNoPause(t *testing.T) {
	var meter Meter
	for _, level := range []float64{-70, -5, -5, -45} {
		meter.Add(level)
	}
	if meter.IsPause(-45, meter.Floor()) || !meter.IsPause(-68, meter.Floor()) {
		t.Error("speech and noise are confused")
	}
}

func TestCutPeriodKeepsThePitchAndSparesAnOnset(t *testing.T) {
	for _, rate := range []int{NarrowRate, WideRate} {
		pcm := tone(125, rate, -10)
		for at := 0; at+rate/25 < len(pcm); at += rate / 25 {
			pcm = append(pcm[:at], CutPeriod(pcm[at:], rate, false)...)
		}
		if level := levelAt(pcm, 125, rate); len(pcm) > rate*9/10 || math.Abs(level+10) > 0.3 {
			t.Errorf("%d of %d samples are left, with the tone at %.1f dBFS", len(pcm), rate, level)
		}
	}
	onset := append(make([]int16, 130), tone(125, NarrowRate, -10)[:190]...)
	if left := len(CutPeriod(onset, NarrowRate, false)); left != 320 {
		t.Errorf("an onset was cut to %d samples", left)
	}
}

func TestConcealerContinuesAVowelAndThenFades(t *testing.T) {
	vowel := tone(125, NarrowRate, -10)
	var c Concealer
	var made [narrowFrame]int16
	c.Heard((*[narrowFrame]int16)(vowel))
	c.Heard((*[narrowFrame]int16)(vowel[narrowFrame:]))
	if c.Conceal(&made); !slices.Equal(made[:concealHold], vowel[2*narrowFrame:][:concealHold]) {
		t.Errorf("the vowel went on as %v", made)
	}
	for range 3 {
		c.Conceal(&made)
	}
	if level := Level(made[:]); level != Silence {
		t.Errorf("the fourth frame is at %.0f dBFS", level)
	}
}

func BenchmarkResampleBothWays(b *testing.B) {
	var up Upsampler
	var down Downsampler
	var wide [wideFrame]int16
	var narrow [narrowFrame]int16
	input := (*[narrowFrame]int16)(tone(1000, NarrowRate, -10))
	for b.Loop() {
		up.Process(&wide, input)
		down.Process(&narrow, &wide)
	}
}

func TestLowerToOnlyTurnsDown(t *testing.T) {
	loud := slices.Repeat([]int16{10000, -10000}, narrowFrame)
	frame := slices.Clone(loud)
	if LowerTo(frame, Level(loud)+1); !slices.Equal(frame, loud) {
		t.Error("a frame below the level was changed")
	}
	if LowerTo(frame, Level(loud)-20); frame[0] != 10000 || frame[wideFrame/8] != 1000 || frame[wideFrame-1] != -1000 {
		t.Errorf("20 dB down, the frame runs %d, %d, %d", frame[0], frame[wideFrame/8], frame[wideFrame-1])
	}
}
