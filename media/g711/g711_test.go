package g711

import (
	"bytes"
	"encoding/binary"
	"math"
	"os/exec"
	"slices"
	"testing"

	"crosspatch/internal/testenv"
)

var laws = []struct {
	soxName string
	encode  func([]byte, []int16)
	decode  func([]int16, []byte)
	// step is that of the law's own input, which has 14 or 13 bits. Coders differ in how they round to it.
	step int
}{
	{"ul", EncodeMuLaw, DecodeMuLaw, 4},
	{"al", EncodeALaw, DecodeALaw, 8},
}

func sox(t *testing.T, from, to string, input []byte) []byte {
	t.Helper()
	command := exec.Command(testenv.Tool(t, "sox"), "-D", "-t", from, "-r", "8000", "-c", "1", "-", "-t", to, "-")
	command.Stdin = bytes.NewReader(input)
	output, err := command.Output()
	if err != nil {
		t.Fatalf("sox: %v", err)
	}
	return output
}

func TestEveryOctetDecodesAsInSox(t *testing.T) {
	octets := make([]byte, 256)
	for i := range octets {
		octets[i] = byte(i)
	}
	for _, law := range laws {
		got, want := make([]int16, 256), make([]int16, 256)
		law.decode(got, octets)
		if _, err := binary.Decode(sox(t, law.soxName, "s16", octets), binary.NativeEndian, want); err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", law.soxName, got, want)
		}
	}
}

func TestEveryInputLevelEncodesAsInSox(t *testing.T) {
	for _, law := range laws {
		var pcm []int16
		for level := math.MinInt16; level <= math.MaxInt16; level += law.step {
			pcm = append(pcm, int16(level))
		}
		raw, _ := binary.Append(nil, binary.NativeEndian, pcm)
		got, want := make([]byte, len(pcm)), sox(t, "s16", law.soxName, raw)
		law.encode(got, pcm)
		for i := range got {
			if got[i] != want[i] {
				t.Fatalf("%s: %d became %#x, want %#x", law.soxName, pcm[i], got[i], want[i])
			}
		}
	}
}

func BenchmarkMuLawFrameBothWays(b *testing.B) {
	var pcm [160]int16
	var octets [160]byte
	for i := range pcm {
		pcm[i] = int16(i*409 - 32000)
	}
	for b.Loop() {
		EncodeMuLaw(octets[:], pcm[:])
		DecodeMuLaw(pcm[:], octets[:])
	}
}
