package imbe

import (
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

// scoreScript scores pairs that are already aligned. The scorer's own search for the best delay takes 30 times as
// long and adds about 0.001.
const scoreScript = `
import sys, numpy
sys.path.insert(0, sys.argv[1])
import stoi
for original, raw in zip(sys.argv[2::2], sys.argv[3::2]):
    x, y = stoi.load(original), stoi.to10k(numpy.fromfile(raw, "<i2").astype(float), 8000)
    print(stoi.stoi(x, stoi.shift(y, 0, len(x))))
`

func meanSTOI(t *testing.T, degrade func(clip string) []int16) (mean float64) {
	t.Helper()
	command := exec.Command(testenv.Tool(t, "/usr/bin/python3"), "-B", "-c", scoreScript, testenv.Shared(t, "tools"))
	command.Env = append(os.Environ(), "OPENBLAS_NUM_THREADS=1")
	command.Stderr = t.Output()
	for _, clip := range clips {
		raw := filepath.Join(t.TempDir(), clip)
		data, _ := binary.Append(nil, binary.LittleEndian, degrade("speech/"+clip))
		if err := os.WriteFile(raw, data, 0o600); err != nil {
			t.Fatal(err)
		}
		command.Args = append(command.Args, testenv.Shared(t, "data", "voice", "speech", clip+".8k.wav"), raw)
	}
	output, err := command.Output()
	scores := strings.Fields(string(output))
	if err != nil || len(scores) != len(clips) {
		t.Fatalf("the scorer, which needs python3-scipy, printed %q: %v", output, err)
	}
	for _, score := range scores {
		mean += number(t, score) / float64(len(clips))
	}
	return mean
}

// imbe_vocoder scores 0.861 both ways. The limits are just under our own scores, to catch a step back.
func TestIntelligibility(t *testing.T) {
	foreign := meanSTOI(t, func(clip string) []int16 { return decodeAll(readFrames(t, clip))[3*frameSamples:] })
	own := meanSTOI(t, func(clip string) []int16 {
		return decodeAll(encodeAll(readSpeech(t, clip+".8k")))[frameSamples:]
	})
	t.Logf("mean STOI: %.4f from imbe_vocoder's frames, %.4f from our own", foreign, own)
	if !(foreign >= 0.872 && own >= 0.885) {
		t.Error("want at least 0.872 and 0.885")
	}
}
