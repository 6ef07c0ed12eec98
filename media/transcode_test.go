package media

import (
	"bytes"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
	"crosspatch/media/internal/dsp"
)

func transcode(t *testing.T, in, kind string, options TranscodeOptions) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out"+kind)
	if err := Transcode(in, out, options); err != nil {
		t.Fatal(err)
	}
	return out
}

func TestAMRFilesEqualThoseOfTheLibrariesOwnTools(t *testing.T) {
	reference := voiceData(t, "speech/nist_f1.1265.awb")
	got, rate := readWAV(t, transcode(t, reference, ".wav", TranscodeOptions{}))
	if want, _ := readWAV(t, voiceData(t, "amrwb/nist_f1.1265.opencore.wav")); rate != 16000 || !slices.Equal(got, want) {
		t.Errorf("%d samples at %d Hz differ from opencore's %d", len(got), rate, len(want))
	}
	speech := voiceData(t, "speech/nist_f1.16k.wav")
	encoded := must(os.ReadFile(transcode(t, speech, ".awb", TranscodeOptions{})))
	if !bytes.HasPrefix(encoded, must(os.ReadFile(reference))) {
		t.Error("the frames differ from vo-amrwbenc's")
	}
	if header := must(os.ReadFile(transcode(t, speech, ".AWB", TranscodeOptions{Rate: 23.85})))[9]; header != 0x44 {
		t.Errorf("a 23.85 frame starts with %#x", header)
	}
}

func TestIMBEFilesKeepTheirFramesLevelAndLength(t *testing.T) {
	tone := voiceData(t, "p25/tone_1011.imbe")
	if !bytes.Equal(must(os.ReadFile(transcode(t, tone, ".imbe", TranscodeOptions{}))), must(os.ReadFile(tone))) {
		t.Error("IMBE to IMBE changed the frames")
	}
	pcm, rate := readWAV(t, transcode(t, tone, ".wav", TranscodeOptions{}))
	if level := dsp.Level(pcm); rate != 8000 || len(pcm) != 54*160 || math.Abs(level+28) > 1.5 {
		t.Errorf("%d samples at %d Hz and %.1f dBFS", len(pcm), rate, level)
	}
}

func TestTranscodeKeepsSpeechAtTheVeryEnd(t *testing.T) {
	for _, rate := range []int{8000, 16000, 44100} {
		pcm := make([]int16, rate/5)
		for i := range rate / 200 {
			pcm[len(pcm)-1-i] = int16(9000 * math.Sin(2*math.Pi*800*float64(i)/float64(rate)))
		}
		in := filepath.Join(t.TempDir(), "in.wav")
		if err := WriteWAV(in, pcm, rate); err != nil {
			t.Fatal(err)
		}
		for _, kind := range []string{".awb", ".imbe"} {
			heard := must(ReadSpeech(transcode(t, in, kind, TranscodeOptions{})))
			if loss := dsp.Level(pcm) - dsp.Level(heard); loss > 10 {
				t.Errorf("%d Hz to %s: the last 5 ms are %.0f dB down", rate, kind, loss)
			}
		}
	}
}

func TestSynthesisedSpeechReadsAsSoxReadsIt(t *testing.T) {
	streamed, bySox := filepath.Join(t.TempDir(), "streamed.wav"), filepath.Join(t.TempDir(), "sox.wav")
	data := must(exec.Command(testenv.Tool(t, "espeak-ng"), "--stdout", "Engine five, go ahead").Output())
	if err := os.WriteFile(streamed, data, 0o600); err != nil {
		t.Fatal(err)
	}
	must(exec.Command(testenv.Tool(t, "sox"), "-D", streamed, "-r", "8000", bySox).Output())
	got, want := must(ReadSpeech(streamed)), must(ReadSpeech(bySox))
	difference := make([]int16, min(len(got), len(want)))
	for i := range difference {
		difference[i] = got[i] - want[i]
	}
	if apart := dsp.Level(want) - dsp.Level(difference); len(got)+len(want)-2*len(difference) > 1 || apart < 30 {
		t.Errorf("%d samples against %d, differing by -%.0f dB", len(got), len(want), apart)
	}
}

func TestWrongFilesAreNamedAndLeaveNoOutput(t *testing.T) {
	read := func(path string) []byte { return must(os.ReadFile(voiceData(t, path))) }
	wave, amr, radio := read("speech/hts.8k.wav"), read("speech/hts.1265.awb"), read("speech/hts.imbe")
	for _, c := range []struct {
		in   string
		data []byte
		out  string
		want string
	}{
		{"a.imbe", radio[:25], "b.wav", "a.imbe: truncated, or not IMBE: frame 3 has 3 of its 11 octets"},
		{"a.imbe", wave[:1100], "b.wav", "this is a WAV file"},
		{"a.imbe", amr[:1100], "b.wav", "this is an AMR file"},
		{"a.imbe", nil, "b.wav", "the file is empty"},
		{"a.awb", amr[:50], "b.wav", "truncated: frame 2 has 8 of its 33 octets"},
		{"a.awb", amr[:9], "b.wav", "no speech"},
		{"a.awb", []byte("#!AMR\n\x3c"), "b.wav", "narrowband"},
		{"a.awb", []byte("#!AMR-WB\n\x5c"), "b.wav", "reserved type 11"},
		{"a.awb", wave, "b.wav", "not a single-channel AMR-WB file"},
		{"a.wav", wave[:1000], "b.awb", `truncated: the "data" chunk has 956 of`},
		{"a.wav", amr, "b.awb", "not a WAV file"},
		{"a.mp3", wave, "b.awb", "a.mp3: the name must end in"},
		{"a.wav", wave, "b.mp3", "b.mp3: the name must end in"},
		{"a.wav", wave, "nowhere/b.wav", "b.wav cannot be written: no such file or directory"},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, c.in), c.data, 0o600); err != nil {
			t.Fatal(err)
		}
		err := Transcode(filepath.Join(dir, c.in), filepath.Join(dir, c.out), TranscodeOptions{})
		if files := must(os.ReadDir(dir)); err == nil || !strings.Contains(err.Error(), c.want) || len(files) != 1 {
			t.Errorf("got %v and files %v, want %q", err, files, c.want)
		}
	}
}

func FuzzIMBEFile(f *testing.F) {
	f.Add([]byte("\x09\xB0\x88\x0C\xC6\x21\xF6\x80\xA8\x26\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if speech, err := decodeRecording(".imbe", data); err == nil && len(speech.pcm)*11 != len(data)*160 {
			t.Errorf("%d octets gave %d samples", len(data), len(speech.pcm))
		}
	})
}
