package amrwb

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

func readFrames(t testing.TB, path string) []Frame {
	t.Helper()
	data, err := os.ReadFile(testenv.Shared(t, "data", "voice", path))
	if err != nil {
		t.Fatal(err)
	}
	frames, err := ParseFile(data, 10000)
	if err != nil {
		t.Fatal(err)
	}
	return frames
}

func TestCapturedPayloadsHoldTheFilesFramesAndAreRebuiltExactly(t *testing.T) {
	want := readFrames(t, "speech/nist_f1.1265.awb")
	for name, aligned := range map[string]bool{"be_1": false, "be_3": false, "oa_1": true, "oa_3": true} {
		var got []Frame
		for _, d := range testenv.Datagrams(t, testenv.Shared(t, "data/voice/amrwb/nist_f1."+name+".pcap")) {
			var p Payload
			data := d.Payload[12:]
			if err := p.Unmarshal(data, !aligned); err == nil {
				t.Fatalf("%s: %x was accepted in the wrong form", name, data)
			}
			if err := p.Unmarshal(data, aligned); err != nil || p.Request != NoData {
				t.Fatalf("%s: request %d, %v", name, p.Request, err)
			}
			if rebuilt := p.Append(nil, aligned); !bytes.Equal(rebuilt, data) {
				t.Fatalf("%s: rebuilt %x from %x", name, rebuilt, data)
			}
			got = append(got, p.Frames...)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: %d frames differ from the file's %d", name, len(got), len(want))
		}
	}
}

func TestPayloadSizes(t *testing.T) {
	for aligned, sizes := range map[bool][]int{
		false: {18, 24, 33, 37, 41, 47, 51, 59, 61, 7},
		true:  {19, 25, 34, 38, 42, 48, 52, 60, 62, 7},
	} {
		for kind, want := range sizes {
			p := Payload{Frames: []Frame{Empty(Type(kind))}}
			if got := len(p.Append(nil, aligned)); got != want {
				t.Errorf("type %d, octet-aligned %v: %d octets, want %d", kind, aligned, got, want)
			}
		}
	}
}

func TestBadPayloads(t *testing.T) {
	for data, want := range map[string]error{
		"":                                  errLength,
		"\xF0":                              errLength,
		"\xF0\xFC":                          errLength,
		"\xF0\x4C1234":                      errLength,
		"\xF0\x4C123456":                    errLength,
		"\xF0\x54":                          errReserved,
		"\xF0" + strings.Repeat("\xFC", 60): errTooMany,
		"\xF0\xFC\xF4\x4C12345":             nil,
	} {
		if err := new(Payload).Unmarshal([]byte(data), true); !errors.Is(err, want) {
			t.Errorf("%x: got %v, want %v", data, err, want)
		}
	}
}

func TestMissingLibraryIsNamedWithItsCure(t *testing.T) {
	_, err := load("libabsent.so.0", "libabsent0", "a", "b", "c")
	if err == nil || !strings.Contains(err.Error(), "libabsent.so.0") ||
		!strings.HasSuffix(err.Error(), "apt-get install libabsent0") {
		t.Error(err)
	}
}

func decodeAll(t testing.TB, frames []Frame) [][Samples]int16 {
	decoder, err := NewDecoder()
	if err != nil {
		t.Fatal(err)
	}
	defer decoder.Close()
	pcm := make([][Samples]int16, len(frames))
	for i := range frames {
		decoder.Decode(&frames[i], &pcm[i])
	}
	return pcm
}

func TestDamagedFrameIsConcealedAsALostOne(t *testing.T) {
	frames := readFrames(t, "speech/nist_f1.1265.awb")[:40]
	whole := decodeAll(t, frames)
	frames[35][0] &^= goodBit
	damaged := decodeAll(t, frames)
	frames[35] = Empty(SpeechLost)
	if !slices.Equal(damaged, decodeAll(t, frames)) || damaged[35] == whole[35] {
		t.Error("the damaged frame was decoded")
	}
}

func FuzzPayload(f *testing.F) {
	f.Add([]byte("\xF0\xFC\xF4\x4C12345"), true)
	f.Add(append([]byte{0xF1, 0x40}, make([]byte, 31)...), false)
	f.Fuzz(func(t *testing.T, data []byte, aligned bool) {
		var first, second Payload
		if first.Unmarshal(data, aligned) != nil {
			return
		}
		err := second.Unmarshal(first.Append(nil, !aligned), !aligned)
		if err != nil || first.Request != second.Request || !slices.Equal(first.Frames, second.Frames) {
			t.Errorf("%x changed in the other form: %v", data, err)
		}
		decodeAll(t, first.Frames)
	})
}

func FuzzFile(f *testing.F) {
	f.Add([]byte("\x7C\x4C12345\x04abcdefghijklmnopq"))
	f.Fuzz(func(t *testing.T, body []byte) {
		frames, err := ParseFile(append([]byte(FileMagic), body...), 20)
		if err != nil {
			return
		}
		var joined []byte
		for i := range frames {
			joined = append(joined, frames[i].Bytes()...)
		}
		if !bytes.Equal(joined, body) {
			t.Errorf("%x was read as %x", body, joined)
		}
		decodeAll(t, frames)
	})
}

func BenchmarkEncode(b *testing.B) {
	pcm := decodeAll(b, readFrames(b, "speech/librivox.1265.awb"))
	encoder, _ := NewEncoder()
	defer encoder.Close()
	var frame Frame
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		encoder.Encode(&pcm[i%len(pcm)], 2, &frame)
	}
}

func BenchmarkDecode(b *testing.B) {
	frames := readFrames(b, "speech/librivox.1265.awb")
	decoder, _ := NewDecoder()
	defer decoder.Close()
	var pcm [Samples]int16
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		decoder.Decode(&frames[i%len(frames)], &pcm)
	}
}

func BenchmarkPackAndUnpack(b *testing.B) {
	p, buffer := Payload{Frames: []Frame{Empty(2)}}, make([]byte, 0, 64)
	for b.Loop() {
		_ = p.Unmarshal(p.Append(buffer, false), false)
	}
}
