package mdc

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
	"crosspatch/lmr/internal/donortest"
	"crosspatch/media/voice"
)

type sample struct {
	WAV      string
	ToneBits string `json:"tone_bits"`
	Expect   struct {
		Data, Meaning       string
		Blocks, Interleaved []string
	}
}

func samples(t *testing.T) []sample { return donortest.Samples[sample](t, "mdc1200", "bursts.jsonl") }

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func (s sample) packet(t *testing.T) Packet {
	data := unhex(t, s.Expect.Data)
	packet := Packet{Op: data[0], Arg: data[1], Unit: binary.BigEndian.Uint16(data[2:])}
	copy(packet.Extra[:], data[4:])
	return packet
}

func decode(pcm []int16) (packets []Packet, audio []int16, muted int) {
	var decoder Decoder
	out := Output{
		Packet: func(p Packet) { packets = append(packets, p) },
		Frame: func(pcm *[voice.Samples]int16, isMuted bool) {
			if audio = append(audio, pcm[:]...); isMuted {
				muted++
			}
		},
	}
	for _, frame := range donortest.Frames(pcm) {
		decoder.Push(&frame.PCM, out)
	}
	decoder.Flush(out)
	return packets, audio, muted
}

// tones plays a demodulator's output again, after a preamble of the given length: 1 is 1800 Hz and 0 is 1200 Hz.
func tones(preambleBytes int, bits []byte) (pcm []int16) {
	const oversampling = 3
	bits = append(slices.Repeat([]byte{0xFF}, preambleBytes), bits...)
	var phase float64
	for i := range len(bits) * 8 * 20 {
		bit := i / 20
		if phase += 2 * math.Pi * (1200 + 600*float64(bits[bit/8]>>(7-bit%8)&1)) / 24000; i%oversampling == 0 {
			pcm = append(pcm, int16(9000*math.Sin(phase)))
		}
	}
	return pcm
}

func TestBlocksMatchOtherEncoders(t *testing.T) {
	for _, s := range samples(t) {
		for i, want := range s.Expect.Blocks {
			b := newBlock([4]byte(unhex(t, s.Expect.Data)[4*i:]))
			got := append(
				binary.LittleEndian.AppendUint64(nil, b.data)[:7],
				binary.LittleEndian.AppendUint64(nil, b.parity)[:7]...)
			if hex.EncodeToString(got) != want {
				t.Errorf("%s: block %x, want %s", s.Expect.Meaning, got, want)
			}
			air := make([]byte, blockBits/8)
			for n, bit := range b.interleave() {
				if bit {
					air[n/8] |= 0x80 >> (n % 8)
				}
			}
			if s.Expect.Interleaved != nil && hex.EncodeToString(air) != s.Expect.Interleaved[i] {
				t.Errorf("%s: sent as %x, want %s", s.Expect.Meaning, air, s.Expect.Interleaved[i])
			}
		}
		if kind := s.packet(t).Kind(); !strings.Contains(s.Expect.Meaning, string(kind)) {
			t.Errorf("%s is taken for %q", s.Expect.Meaning, kind)
		}
	}
}

func TestSamplesDecodeAndAreMuted(t *testing.T) {
	t.Parallel()
	for _, s := range samples(t) {
		var pcm []int16
		switch {
		case s.WAV != "":
			pcm = donortest.Burst(t, strings.TrimSuffix(s.WAV, ".wav"))
		case s.ToneBits != "":
			pcm = tones(7, unhex(t, s.ToneBits))
		default:
			continue
		}
		for offset := 0; offset < voice.Samples; offset += 13 {
			packets, audio, _ := decode(append(make([]int16, offset), pcm...))
			if left := len(donortest.Audible(audio)); !slices.Equal(packets, []Packet{s.packet(t)}) || left > 0 {
				t.Fatalf(
					"%s, %d samples into a frame: got %v, with %d samples not muted",
					s.Expect.Meaning,
					offset,
					packets,
					left,
				)
			}
		}
	}
}

// tonesOf measures each bit's frequency, using the fact that a sine has x[n-1] + x[n+1] = 2 cos(w) x[n].
func tonesOf(burst []int16) (hertz []int) {
	for bit := range len(burst) * bitRate / sampleRate {
		var sum, energy float64
		for n := bitSamples(bit) + 2; n <= bitSamples(bit)+4; n++ {
			sum += float64(burst[n]) * (float64(burst[n-1]) + float64(burst[n+1]))
			energy += float64(burst[n]) * float64(burst[n])
		}
		hertz = append(hertz, 100*int(math.Round(math.Acos(sum/energy/2)*sampleRate/(2*math.Pi)/100)))
	}
	return hertz
}

func TestOurTonesAreTheReferenceEncoders(t *testing.T) {
	for _, s := range samples(t) {
		if s.WAV == "" {
			continue
		}
		theirs := donortest.Burst(t, strings.TrimSuffix(s.WAV, ".wav"))
		got, want := tonesOf(s.packet(t).Burst(-10)), tonesOf(theirs[800:len(theirs)-800])
		if len(want) < preambleBits+syncBits+blockBits || !slices.Equal(got, want) {
			t.Errorf("%s:\n got %v\nwant %v", s.WAV, got, want)
		}
	}
}

func burstRMS(pcm []int16) float64 {
	const silence = 800
	var energy float64
	for _, sample := range pcm {
		energy += float64(sample) * float64(sample)
	}
	return math.Sqrt(energy / float64(len(pcm)-2*silence))
}

// TestDecodingInNoise takes the SNR as the burst's power over that of white noise from 0 to 4 kHz.
func TestDecodingInNoise(t *testing.T) {
	t.Parallel()
	const trials = 400
	all := slices.DeleteFunc(samples(t), func(s sample) bool { return s.WAV == "" })
	var bursts [][]int16
	for _, s := range all {
		pcm := donortest.Burst(t, strings.TrimSuffix(s.WAV, ".wav"))
		for i := range pcm {
			pcm[i] /= 4
		}
		bursts = append(bursts, pcm)
	}
	for _, c := range []struct{ snr, least float64 }{{10, 0.99}, {3, 0.99}, {0, 0.5}} {
		random, decoded := rand.New(rand.NewPCG(1, uint64(c.snr))), 0
		for trial := range trials {
			pcm, want := bursts[trial%len(all)], all[trial%len(all)].packet(t)
			noisy := donortest.WithNoise(
				pcm[400+random.IntN(voice.Samples):len(pcm)-600],
				burstRMS(pcm)/math.Pow(10, c.snr/20),
				random,
			)
			switch packets, _, _ := decode(noisy); {
			case slices.Equal(packets, []Packet{want}):
				decoded++
			case len(packets) > 0:
				t.Errorf("%v was read as %v at %g dB", want, packets, c.snr)
			}
		}
		if t.Logf("%g dB: %d of %d", c.snr, decoded, trials); float64(decoded) < c.least*trials {
			t.Errorf("too few bursts were decoded at %g dB", c.snr)
		}
	}
}

func TestDecodingThroughARadiosFilters(t *testing.T) {
	sox := testenv.Tool(t, "sox")
	for _, effects := range []string{
		"highpass 300 lowpass 3000", "lowpass -1 300", "highpass -1 3000", "vol -1", "vol 0.005", "gain 20",
		"speed 1.002", "speed 0.998", "dcshift 0.2",
	} {
		out := filepath.Join(t.TempDir(), "out.wav")
		in := testenv.Shared(t, "data", "serial", "mdc1200", "emergency-1234.wav")
		command := exec.Command(
			sox,
			append([]string{"-R", "-v", "0.5", in, "-r", "8000", out}, strings.Fields(effects)...)...)
		if text, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, text)
		}
		if packets, _, _ := decode(donortest.ReadWAV(t, out)); !slices.Equal(packets, []Packet{NewEmergency(0x1234)}) {
			t.Errorf("after %s: %v", effects, packets)
		}
	}
}

func TestSpeechRaisesNothingAndIsUntouched(t *testing.T) {
	t.Parallel()
	clips, _ := filepath.Glob(testenv.Shared(t, "data", "voice", "speech", "*.wav"))
	if len(clips) == 0 {
		t.Fatal("no speech clips")
	}
	total := 0
	for _, clip := range clips {
		pcm := donortest.ReadWAV(t, clip)
		total += len(pcm)
		if packets, audio, muted := decode(pcm); len(packets) > 0 || muted > 0 || !slices.Equal(audio[:len(pcm)], pcm) {
			t.Errorf("%s: packets %v and %d frames muted", filepath.Base(clip), packets, muted)
		}
	}
	t.Logf("%d clips, %d s", len(clips), total/sampleRate)
}

func TestOnlyTheBurstIsMuted(t *testing.T) {
	speech := donortest.Vowel(10)
	burst := donortest.Burst(t, "ptt-id-1234")
	burst = burst[800 : len(burst)-800]
	packets, audio, _ := decode(slices.Concat(speech, burst, burst, speech))
	lost := 2*len(speech) - len(donortest.Audible(audio))
	if len(packets) != 2 || lost < 0 || lost > 2*(muteMargin+4) {
		t.Errorf("two bursts in a row gave %v and cost %d samples of speech", packets, lost)
	}
}

func TestLongPreambleIsMuted(t *testing.T) {
	packets, audio, _ := decode(tones(45, unhex(t, "048dbf665840c4b032baf93318350883f60c36")))
	if left := len(donortest.Audible(audio)); len(packets) != 1 || left > voice.Samples {
		t.Errorf("got %v, with %d samples not muted", packets, left)
	}
}

func TestAnyTwoWrongBitsAreCorrected(t *testing.T) {
	content := [4]byte{0x00, 0x80, 0x12, 0x34}
	for first := range blockBits {
		for second := range first {
			air := newBlock(content).interleave()
			air[first], air[second] = !air[first], !air[second]
			if got, ok := deinterleave(&air).content(); !ok || got != content {
				t.Fatalf("with bits %d and %d wrong: %x, %t", first, second, got, ok)
			}
		}
	}
}

func FuzzDecoder(f *testing.F) {
	seed, _ := binary.Append(nil, binary.LittleEndian, Packet{Op: 0x35}.Burst(-10)[300:])
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		pcm := make([]int16, len(data)/2)
		_, _ = binary.Decode(data, binary.LittleEndian, pcm)
		want := NewEmergency(0xBEEF)
		stream := slices.Concat(pcm, donortest.Silence(1), want.Burst(-10))
		packets, audio, _ := decode(stream)
		if !slices.Contains(packets, want) || len(audio) != len(donortest.Frames(stream))*voice.Samples {
			t.Errorf("an emergency after other audio gave %v, and %d samples of %d", packets, len(audio), len(stream))
		}
	})
}
