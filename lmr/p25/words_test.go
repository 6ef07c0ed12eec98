package p25

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
	"crosspatch/lmr"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// readVector returns what a word says, and the word as it is encoded again.
func readVector(kind string, data []byte) (fmt.Stringer, []byte, error) {
	switch kind {
	case "es":
		sync, err := DecodeEncryptionSync(Codeword(data))
		again := sync.Encode()
		return sync, again[:], err
	case "lc":
		word, err := DecodeLinkControl(Codeword(data))
		if call, ok := word.Call(); ok {
			word = call.LinkControl()
		}
		again := word.Encode()
		return word, again[:], err
	case "hdr":
		header, err := DecodeHeader(HeaderSymbols(data))
		again := header.Encode()
		return header, again[:], err
	case "tsbk":
		block, err := ParseTSBK(data)
		if alarm, ok := block.Alarm(); ok {
			block = AlarmTSBK(alarm)
		} else if unit, ok := block.Acknowledged(); ok {
			block = AcknowledgeTSBK(unit)
		}
		return block, block[:], err
	}
	silence := Silence(0)
	return Voice{Number: 1, IMBE: silence}, silence[:], nil
}

func TestVectors(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "data", "p25", "vectors.txt"))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, line := range strings.Split(strings.TrimSpace(string(text)), "\n")[1:] {
		fields := strings.Fields(line)
		data := unhex(t, fields[1])
		word, again, err := readVector(fields[0], data)
		if err != nil || !bytes.Equal(again, data) {
			t.Fatalf("%s: encoded again as %x, error %v", line, again, err)
		}
		got = append(got, word.String())
	}
	for _, want := range []string{
		"clear", "unit 201 to group 819, priority 4", "unit 197 to group 819, priority 4, EMERGENCY",
		"Motorola position 40.0150, -105.2705", "header, group 819, clear",
		"TSBK opcode 0x00, 0000041088058d0223dcee46", "EMERGENCY alarm (button), unit 197, group 819",
		"EMERGENCY alarm (man-down), unit 197, group 819", "alarm cancelled, unit 197, group 819",
		"alarm acknowledged, unit 197",
	} {
		if !slices.Contains(got, want) {
			t.Errorf("no vector reads %q", want)
		}
	}
}

func TestReedSolomonCorrectsUpToItsLimitAndRejectsBeyond(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, code := range []struct{ length, data int }{{24, 12}, {24, 16}, {36, 20}} {
		parity, wrong := code.length-code.data, 0
		const rounds = 2000
		for range rounds {
			want := make([]byte, code.length)
			for i := range code.data {
				want[i] = byte(random.IntN(64))
			}
			addParity(want, code.data)
			erasures := random.IntN(parity/6+1) * 4
			errors := (parity - erasures - erasures/2) / 2
			places, word, erased := random.Perm(code.length), slices.Clone(want), uint64(0)
			for _, at := range places[:erasures] {
				word[at], erased = byte(random.IntN(64)), erased|1<<at
			}
			for _, at := range places[erasures : erasures+errors] {
				word[at] ^= byte(1 + random.IntN(63))
			}
			beyond := slices.Clone(word)
			beyond[places[erasures+errors]] ^= byte(1 + random.IntN(63))
			if err := correct(word, code.data, erased); err != nil || !bytes.Equal(word, want) {
				t.Fatalf("RS%v with %d errors and %d erasures: %x, %v; want %x",
					code, errors, erasures, word, err, want)
			}
			if correct(beyond, code.data, erased) == nil {
				wrong++
			}
		}
		if wrong > rounds/500 {
			t.Errorf("RS%v accepted %d of %d words that are beyond repair", code, wrong, rounds)
		}
	}
}

// The words are worked out from the layouts.
func TestPositionsInFourHemispheres(t *testing.T) {
	for _, c := range []struct {
		words               string
		latitude, longitude float64
	}{
		{"069000 400000 400000", 45, 90},
		{"069000 200000 e00000", 22.5, -45},
		{"069000 a00000 600000", -22.5, 135},
		{"069000 e00000 a00000", -67.5, -135},
		{"069000 38e904 b52418", 40.0150, -105.2705},
		{"2aa4 1388 1e 33 0000 0f, 2ba4 02 000000000000", 51 + 30.5/60, 2.25},
		{"2aa4 2328 00 28 08fc 90, 2ba4 69 ffffffffffff", 40.0150, -105.2705},
		{"2aa4 0000 b4 21 0000 0c, 2ba4 97 000000000000", -(33 + 52.0/60), 151.2},
		{"2aa4 0000 a4 22 1388 96, 2ba4 3a 000000000000", -34.6, -58.375},
	} {
		fix, ok := locate(t, c.words)
		if !ok || fix.Stale || math.Hypot(fix.Position.Latitude-c.latitude, fix.Position.Longitude-c.longitude) > 1e-4 {
			t.Errorf("%s is %v, want %.4f, %.4f", c.words, fix, c.latitude, c.longitude)
		}
	}
}

func locate(t *testing.T, words string) (fix positionFix, ok bool) {
	var locator fixFinder
	for word := range strings.SplitSeq(words, ",") {
		fix, ok = locator.add(LinkControl(unhex(t, word)))
	}
	return fix, ok
}

func TestWordsThatAreNoPosition(t *testing.T) {
	for name, words := range map[string]string{
		"no fix":            "069000 000000 000000",
		"another maker":     "060000 38e904 b52418",
		"second half alone": "2ba4 69 000000000000",
		"second half again": "2aa4 2328 00 28 08fc 90, 2ba4 69 000000000000, 2ba4 69 000000000000",
		"sixty minutes":     "2aa4 0000 3c 28 08fc 90, 2ba4 69 000000000000",
		"beyond the pole":   "2aa4 0000 00 5b 08fc 90, 2ba4 69 000000000000",
	} {
		if fix, ok := locate(t, words); ok {
			t.Errorf("%s gives %v", name, fix)
		}
	}
	if fix, ok := locate(t, "069001 38e904 b52418"); !ok || fix.located(7).Age == 0 {
		t.Errorf("a stale fix is reported as %+v", fix.located(7))
	}
}

func TestLinkControlIsReadByFormatAndMaker(t *testing.T) {
	for text, want := range map[string]string{
		"03 00 04 002329 0000c9": "unit 201 to unit 9001, priority 4",
		"00 01 c4 000333 0000c9": "unit 201 to group 819, priority 4, EMERGENCY, encrypted",
		"0a 90 0333 0000 0000c5": "Motorola emergency alarm, unit 197, group 819",
		"4f 00 00 000000 000333": "call termination",
		"00 90 84 000333 0000c9": "unknown link control 0090840003330000c9",
		"80 00 84 000333 0000c9": "unknown link control 8000840003330000c9",
	} {
		if got := LinkControl(unhex(t, text)).String(); got != want {
			t.Errorf("%s reads %q, want %q", text, got, want)
		}
	}
	got := Call{Options: 4, Source: 201, Target: 9001}.LinkControl()
	if !bytes.Equal(got[:], unhex(t, "0300040023290000c9")) {
		t.Errorf("a private call is sent as %x", got[:])
	}
}

func TestOnlyAStandardAlarmOrItsCancelIsAnAlarm(t *testing.T) {
	for name, block := range map[string]TSBK{
		"a maker's opcode 0x27":     {0xA7, 0x90},
		"protected":                 {0xE7},
		"cancel of another service": {0xA3, 0, 0x80},
		"acknowledgement":           AcknowledgeTSBK(197),
	} {
		if alarm, ok := block.Alarm(); ok {
			t.Errorf("%s reads as %+v", name, alarm)
		}
	}
	block, err := ParseTSBK(unhex(t, "a7 00 00 00 00 ff ff 00 00 01 3f 11"))
	if alarm, _ := block.Alarm(); err != nil || alarm != (lmr.Alarm{Unit: 1, Reason: "button"}) {
		t.Errorf("an alarm to everybody reads as %+v, %v", alarm, err)
	}
	block[9] ^= 1
	if _, err := ParseTSBK(block[:]); err == nil {
		t.Error("a damaged block passes its CRC")
	}
}

func FuzzWords(f *testing.F) {
	f.Add(unhex(f, "0000840003330000c5e6fbd438cecb01a6d4"))
	f.Add(unhex(f, "a70000000003330000c5ee32"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var symbols HeaderSymbols
		copy(symbols[:], data)
		word := LinkControl(symbols[:])
		if fix, ok := new(fixFinder).add(word); word.String() == "" || ok && !fix.Position.Valid() {
			t.Errorf("%x gives the position %v", word[:], fix)
		}
		if block, err := ParseTSBK(data); err == nil && block.String() == "" {
			t.Errorf("%x has no description", block[:])
		}
		if decoded, err := DecodeLinkControl(Codeword(symbols[:])); err == nil && distance(decoded.Encode(), data) > 6 {
			t.Errorf("%x is corrected too far, to %v", data, decoded)
		}
		if sync, err := DecodeEncryptionSync(Codeword(symbols[:])); err == nil && distance(sync.Encode(), data) > 4 {
			t.Errorf("%x is corrected too far, to %v", data, sync)
		}
		if header, err := DecodeHeader(symbols); err == nil {
			if again, err := DecodeHeader(header.Encode()); err != nil || again != header {
				t.Errorf("%v comes back as %v, %v", header, again, err)
			}
		}
	})
}

func distance(word Codeword, received []byte) (differing int) {
	var other Codeword
	copy(other[:], received)
	var a, b [wordSymbols]byte
	toSymbols(a[:], word[:])
	toSymbols(b[:], other[:])
	for i := range a {
		if a[i] != b[i] {
			differing++
		}
	}
	return differing
}
