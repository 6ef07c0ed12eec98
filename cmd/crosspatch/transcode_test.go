package main

import (
	"math"
	"os"
	"testing"

	"crosspatch/media"
)

func TestTranscodeThroughEveryFormat(t *testing.T) {
	t.Chdir(t.TempDir())
	vowel := make([]int16, 8000)
	for i := range vowel {
		phase := 2 * math.Pi * 150 * float64(i) / 8000
		vowel[i] = int16(3000 * (math.Sin(phase) + math.Sin(3*phase) + math.Sin(5*phase)))
	}
	if err := media.WriteWAV("in.wav", vowel, 8000); err != nil {
		t.Fatal(err)
	}
	invoke(t, "transcode", "in.wav", "radio.imbe").expect(t, 0)
	invoke(t, "transcode", "radio.imbe", "default.awb").expect(t, 0)
	invoke(t, "transcode", "radio.imbe", "fast.awb", "--rate", "23.85").expect(t, 0)
	invoke(t, "transcode", "default.awb", "out.wav").expect(t, 0)

	for name, mode := range map[string]byte{"default.awb": 2, "fast.awb": 8} {
		const magic = "#!AMR-WB\n"
		if data, err := os.ReadFile(name); err != nil || data[len(magic)]>>3 != mode {
			t.Errorf("%s does not begin with a frame of mode %d: %v", name, mode, err)
		}
	}
	heard, err := media.ReadSpeech("out.wav")
	if err != nil {
		t.Fatal(err)
	}
	energy := func(pcm []int16) (sum float64) {
		for _, sample := range pcm {
			sum += float64(sample) * float64(sample)
		}
		return sum
	}
	if change := 10 * math.Log10(energy(heard)/energy(vowel)); math.Abs(change) > 3 {
		t.Errorf("the level changed by %.1f dB", change)
	}
}

func TestTranscodeRefusals(t *testing.T) {
	t.Chdir(t.TempDir())
	invoke(t, "transcode", "in.wav").expect(t, 1, "usage: crosspatch transcode IN OUT")
	invoke(t, "transcode", "in.wav", "out.mp3").expect(t, 1, "out.mp3", ".awb")
	invoke(t, "transcode", "in.wav", "out.awb").expect(t, 1, "in.wav", "no such file")
	invoke(t, "transcode", "in.wav", "out.awb", "--rate", "13").expect(t, 1, "12.65")
	invoke(t, "transcode", "in.wav", "out.imbe", "--rate", "6.6").expect(t, 1, ".awb output only")
}
