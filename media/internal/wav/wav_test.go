package wav

import (
	"bytes"
	"encoding/binary"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

func sox(t *testing.T, input []byte, arguments string) []byte {
	t.Helper()
	command := exec.Command(testenv.Tool(t, "sox"), strings.Fields(arguments)...)
	command.Stdin = bytes.NewReader(input)
	output, err := command.Output()
	if err != nil {
		t.Fatalf("sox %s: %v", arguments, err)
	}
	return output
}

func TestEveryEncodingReadsAsInSox(t *testing.T) {
	path := t.TempDir() + "/made.wav"
	for _, encoding := range []string{
		"-b 8", "-b 16", "-b 16 -c 2", "-b 24 -c 3", "-b 32", "-e float -b 32", "-e float -b 64", "-e u-law", "-e a-law",
	} {
		sox(t, nil, "-n -r 22050 "+encoding+" "+path+" synth 0.0501 sine 300 sine 700 gain -3")
		file, _ := os.ReadFile(path)
		raw := sox(t, nil, "-D "+path+" -L -t s16 - remix -")
		want := make([]int16, len(raw)/2)
		_, _ = binary.Decode(raw, little, want)
		got, rate, err := Parse(file)
		near := func(a, b int16) bool { return a-b >= -1 && a-b <= 1 }
		if err != nil || rate != 22050 || len(got) < 1000 || !slices.EqualFunc(got, want, near) {
			t.Errorf("%s: %d samples of %d at %d Hz, or others: %v", encoding, len(got), len(want), rate, err)
		}
	}
}

func TestWhatWeWriteIsWhatSoxWrites(t *testing.T) {
	path := t.TempDir() + "/made.wav"
	sox(t, []byte{1, 0, 0xFE, 0xFF, 0xFF, 0x7F}, "-L -t s16 -r 16000 -c 1 - "+path)
	want, _ := os.ReadFile(path)
	if got, err := Marshal([]int16{1, -2, 32767}, 16000); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x: %v", got, want, err)
	}
}

func TestOddAndBrokenHeaders(t *testing.T) {
	good, _ := Marshal([]int16{1, 2, 3}, 8000)
	patched := func(at int, with string) string { return string(good[:at]) + with + string(good[at+len(with):]) }
	withOddChunk := string(good[:36]) + "LIST\x03\x00\x00\x00abc\x00" + string(good[36:])
	for file, want := range map[string]string{
		patched(40, "\x00\x00\x00\x00"): "",
		patched(40, "\xFF\xFF\xFF\xFF"): "",
		withOddChunk:                    "",
		string(good[:36]):               "no data chunk",
		string(good[:47]):               "has 3 of its 6 octets",
		patched(12, "junk"):             "before any format chunk",
		patched(20, "\x02"):             "encoding 0x2 with 16 bits is not supported",
		patched(22, "\x00"):             "no channels",
		patched(24, "\x01\x00\x00\x00"): "sample rate 1 Hz",
	} {
		pcm, _, err := Parse([]byte(file))
		if want == "" && !slices.Equal(pcm, []int16{1, 2, 3}) ||
			want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%q: got %v, %v; want %q", file, pcm, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	good, _ := Marshal([]int16{1, 2, 3, 4}, 8000)
	f.Add(good)
	f.Fuzz(func(t *testing.T, file []byte) {
		if pcm, rate, err := Parse(file); err == nil && (len(pcm) > len(file) || rate < minRate || rate > maxRate) {
			t.Errorf("%d octets gave %d samples at %d Hz", len(file), len(pcm), rate)
		}
	})
}
