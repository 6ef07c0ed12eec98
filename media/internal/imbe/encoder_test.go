package imbe

import (
	"encoding/binary"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPitchAndLevelOfSteadyVoices(t *testing.T) {
	for hertz := 68.0; hertz < 385; hertz *= 1.03 {
		speech := signal(12, vowel(hertz))
		frames := encodeAll(speech)
		for i := 3; i < len(frames); i++ {
			p, voiced, _ := unpacked(&frames[i])
			if got := float64(p.fundamental) * sampleRate; math.Abs(got/hertz-1) > 0.02 || voiced&0x7E != 0x7E {
				t.Fatalf("%.1f Hz, frame %d: got %.1f Hz, voicing %b", hertz, i, got, voiced)
			}
		}
		if gain := dBFS(decodeAll(frames)[5*frameSamples:]) - dBFS(speech); math.Abs(gain) > 1.5 {
			t.Errorf("%.1f Hz: gain %.1f dB", hertz, gain)
		}
	}
}

// A few bands of noise fit a tone by chance: imbe_vocoder voices 9% of them.
func TestNoiseStaysNoise(t *testing.T) {
	source := rand.New(rand.NewPCG(1, 1))
	speech := signal(100, func(float64) float64 { return 2000 * source.NormFloat64() })
	frames := encodeAll(speech)
	var tones, harmonics int
	for i := range frames {
		p, voiced, _ := unpacked(&frames[i])
		tones, harmonics = tones+bits.OnesCount64(voiced), harmonics+p.harmonics
	}
	if gain := dBFS(decodeAll(frames)) - dBFS(speech); math.Abs(gain) > 1.5 || 10*tones > harmonics {
		t.Errorf("gain %.1f dB; %d of %d harmonics voiced", gain, tones, harmonics)
	}
}

func TestLastBitAlternates(t *testing.T) {
	for i, frame := range encodeAll(signal(6, vowel(120))) {
		if int(frame[10]&1) != i%2 {
			t.Errorf("frame %d ends in %x", i, frame[10])
		}
	}
}

func TestDelayIs20Milliseconds(t *testing.T) {
	centre := func(speech []int16) float64 {
		var moment, energy float64
		for n, x := range speech {
			moment, energy = moment+float64(n)*float64(x)*float64(x), energy+float64(x)*float64(x)
		}
		return 1000 * moment / energy / sampleRate
	}
	voice := vowel(150)
	for peak := 0.2; peak < 0.22; peak += 0.005 {
		syllable := signal(20, func(s float64) float64 { return voice(s) * math.Exp(-400*(s-peak)*(s-peak)) })
		if delay := centre(decodeAll(encodeAll(syllable))) - centre(syllable); math.Abs(delay-20) > 3 {
			t.Errorf("%.1f ms", delay)
		}
	}
}

func TestPitchAndLevelAgreeWithAnotherEncoder(t *testing.T) {
	const lookAhead = 2 // of the other encoder, in frames
	var compared, agreed int
	for _, clip := range clips {
		speech := readSpeech(t, "speech/"+clip+".8k")
		ours, theirs := encodeAll(speech), readFrames(t, "speech/"+clip)
		for i := range len(theirs) - lookAhead {
			want, voiced, _ := unpacked(&theirs[i+lookAhead])
			if voiced&0x7E != 0x7E {
				continue // without voice, any pitch will do
			}
			compared++
			if got, _, _ := unpacked(&ours[i]); math.Abs(float64(got.fundamental/want.fundamental)-1) < 0.05 {
				agreed++
			}
		}
		decoded := decodeAll(ours)[frameSamples:]
		_, distance := bandDifference(decoded, speech)
		_, theirDistance := bandDifference(decodeAll(theirs)[(1+lookAhead)*frameSamples:], speech)
		gain := dBFS(decoded) - dBFS(speech)
		t.Logf("%s: gain %+.2f dB; bands %.2f dB from the original, theirs %.2f", clip, gain, distance, theirDistance)
		if !(math.Abs(gain) < 1.5 && distance < theirDistance) {
			t.Errorf("%s: want a gain within 1.5 dB, and bands nearer than theirs", clip)
		}
	}
	t.Logf("pitch is within 5%% in %d of %d voiced frames", agreed, compared)
	if compared < 500 || 100*agreed < 96*compared {
		t.Error("want 96%")
	}
}

// checkEncodesSanely wants valid frames, and after them a codec that is as good as new.
func checkEncodesSanely(t *testing.T, speech []int16) {
	t.Helper()
	speech = speech[:len(speech)/frameSamples*frameSamples]
	frames := encodeAll(slices.Concat(speech, recovery))
	for i := range frames {
		if code := pitchCode(&frames[i]); code > maxPitchCode {
			t.Fatalf("frame %d has pitch %d", i, code)
		}
	}
	after := decodeAll(frames)[len(speech):]
	pause, voice := dBFS(after[15*frameSamples:19*frameSamples]), dBFS(after[24*frameSamples:])
	if want := dBFS(recovery[20*frameSamples:]); pause > -75 || math.Abs(voice-want) > 2 {
		t.Errorf("afterwards a pause is at %.1f dBFS, and a voice of %.1f dBFS at %.1f", pause, want, voice)
	}
}

var recovery = slices.Concat(make([]int16, 20*frameSamples), signal(10, vowel(130)))

func TestExtremeInput(t *testing.T) {
	square := func(hertz float64) func(float64) float64 {
		return func(s float64) float64 { return math.Copysign(32767.5, math.Sin(2*math.Pi*hertz*s+0.1)) - 0.5 }
	}
	source := rand.New(rand.NewPCG(2, 2))
	for name, at := range map[string]func(float64) float64{
		"zeros":         func(float64) float64 { return 0 },
		"lowest DC":     func(float64) float64 { return -32768 },
		"square 10 Hz":  square(10),
		"square 200 Hz": square(200),
		"square 4 kHz":  square(4000),
		"sweep":         func(s float64) float64 { return 32767 * math.Sin(2*math.Pi*2000*s*s) },
		"loudest noise": func(float64) float64 { return float64(source.IntN(1<<16) - 1<<15) },
		"one bit noise": func(float64) float64 { return float64(source.IntN(2)) },
		"clicks":        func(float64) float64 { return float64(32767 * (source.IntN(400) / 399)) },
	} {
		t.Run(name, func(t *testing.T) { checkEncodesSanely(t, signal(50, at)) })
	}
}

func FuzzEncode(f *testing.F) {
	seed, _ := binary.Append(nil, binary.LittleEndian, signal(3, vowel(110)))
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		speech := make([]int16, len(data)/2)
		for n := range speech {
			speech[n] = int16(binary.LittleEndian.Uint16(data[2*n:]))
		}
		checkEncodesSanely(t, speech)
	})
}

func TestFramesAllocateNothing(t *testing.T) {
	encoder, decoder := NewEncoder(), NewDecoder()
	speech := signal(1, vowel(100))
	allocations := testing.AllocsPerRun(20, func() {
		var frame [frameOctets]byte
		var pcm [frameSamples]int16
		encoder.Encode((*[frameSamples]int16)(speech), &frame)
		decoder.Decode(&frame, 0, 0, &pcm)
		decoder.Decode(&Silence, 0, 0, &pcm)
		decoder.Conceal(&pcm)
	})
	if allocations != 0 {
		t.Error(allocations)
	}
}
