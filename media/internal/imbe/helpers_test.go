package imbe

import (
	"encoding/binary"
	"math"
	"os"
	"slices"
	"testing"

	"crosspatch/internal/testenv"
)

const sampleRate = 8000

var (
	clips = []string{"nist_f1", "nist_m1", "librivox", "cards", "commands", "allison", "hts", "mmt1"}
	// testTone is the standard's 1011 Hz pattern.
	testTone = [frameOctets]byte{0x09, 0xB0, 0x88, 0x0C, 0xC6, 0x21, 0xF6, 0x80, 0xA8, 0x26, 0x00}
)

func readVoiceFile(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(testenv.Shared(t, "data", "voice", name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func splitFrames(data []byte) (frames [][frameOctets]byte) {
	for ; len(data) >= frameOctets; data = data[frameOctets:] {
		frames = append(frames, [frameOctets]byte(data))
	}
	return frames
}

func readFrames(t testing.TB, name string) [][frameOctets]byte {
	t.Helper()
	return splitFrames(readVoiceFile(t, name+".imbe"))
}

func readSpeech(t testing.TB, name string) []int16 {
	t.Helper()
	const header = 44
	data := readVoiceFile(t, name+".wav")[header:]
	speech := make([]int16, len(data)/2)
	if _, err := binary.Decode(data, binary.LittleEndian, speech); err != nil {
		t.Fatal(err)
	}
	return speech
}

func repeated(frame [frameOctets]byte, count int) [][frameOctets]byte {
	return slices.Repeat([][frameOctets]byte{frame}, count)
}

func decodeAll(frames [][frameOctets]byte) []int16 {
	decoder, speech := NewDecoder(), make([]int16, frameSamples*len(frames))
	for i := range frames {
		decoder.Decode(&frames[i], 0, 0, (*[frameSamples]int16)(speech[frameSamples*i:]))
	}
	return speech
}

func encodeAll(speech []int16) [][frameOctets]byte {
	encoder, frames := NewEncoder(), make([][frameOctets]byte, len(speech)/frameSamples)
	for i := range frames {
		encoder.Encode((*[frameSamples]int16)(speech[frameSamples*i:]), &frames[i])
	}
	return frames
}

// signal samples a function of time in seconds.
func signal(frames int, at func(seconds float64) float64) []int16 {
	speech := make([]int16, frames*frameSamples)
	for n := range speech {
		speech[n] = int16(at(float64(n) / sampleRate))
	}
	return speech
}

// vowel is a steady voice whose harmonics fall by 6 dB an octave.
func vowel(hertz float64) func(seconds float64) float64 {
	return func(seconds float64) (sum float64) {
		for l := 1.0; l*hertz < 3700; l++ {
			sum += 3000 / l * math.Sin(2*math.Pi*l*hertz*seconds)
		}
		return sum
	}
}

// dBFS is the RMS level, and -120 for zeros.
func dBFS(speech []int16) float64 {
	var sum float64
	for _, x := range speech {
		sum += float64(x) * float64(x)
	}
	return 10 * math.Log10(sum/float64(len(speech))/(1<<30)+1e-12)
}

// toneLevel is the RMS level at one frequency, in dBFS.
func toneLevel(speech []int16, hertz float64) float64 {
	var re, im float64
	for n, x := range speech {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(n) / sampleRate)
		re, im = re+cos*float64(x), im+sin*float64(x)
	}
	return 20 * math.Log10(math.Sqrt2*math.Hypot(re, im)/float64(len(speech))/(1<<15))
}

func unpacked(frame *[frameOctets]byte) (p pitch, voiced uint64, f fields) {
	p = pitchOf(pitchCode(frame))
	layouts[p.harmonics].unpack(frame, &f)
	return p, voicedHarmonics(f[voicingField], p.harmonics), f
}
