package imbe

import (
	"bytes"
	"encoding/csv"
	"math"
	"strconv"
	"strings"
	"testing"
)

func readTable(t *testing.T, name string) [][]string {
	t.Helper()
	rows, err := csv.NewReader(bytes.NewReader(readVoiceFile(t, name))).ReadAll()
	if err != nil || len(rows) < 2 {
		t.Fatalf("%s: %d rows, %v", name, len(rows), err)
	}
	return rows[1:]
}

func number(t *testing.T, text string) float64 {
	t.Helper()
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func TestTablesMatchTheAnnexes(t *testing.T) {
	quantiserOf := func(harmonics, field string) quantiser {
		return layouts[int(number(t, harmonics))].quantisers[int(number(t, field))]
	}
	for code, row := range readTable(t, "tables/gain_levels.csv") {
		if gainLevels[code] != float32(number(t, row[1])) {
			t.Errorf("gain level %v: got %v", row, gainLevels[code])
		}
	}
	for _, row := range readTable(t, "tables/gain_bits.csv") {
		q := quantiserOf(row[0], row[1])
		if strconv.Itoa(q.width) != row[2] || math.Abs(float64(q.step)-number(t, row[3])) > 1e-7 {
			t.Errorf("gain quantiser %v: got %+v", row, q)
		}
	}
	for _, row := range readTable(t, "tables/hoc_bits.csv") {
		if q := quantiserOf(row[0], row[3]); strconv.Itoa(q.width) != row[4] {
			t.Errorf("block quantiser %v: got %+v", row, q)
		}
	}
}

func TestDecodedParametersMatchTheReference(t *testing.T) {
	for _, name := range []string{"speech/nist_f1", "speech/nist_m1", "p25/nist_issi"} {
		frames, rows := readFrames(t, name), readTable(t, name+".params.csv")
		if len(frames) != len(rows) {
			t.Fatalf("%s: %d frames, %d rows", name, len(frames), len(rows))
		}
		decoder := NewDecoder()
		var worst float64
		for i, row := range rows {
			decoder.Decode(&frames[i], 0, 0, new([frameSamples]int16))
			m := decoder.last
			var voiced []byte
			for l := 1; l <= m.harmonics; l++ {
				voiced = append(voiced, '0'+byte(m.voiced>>l&1))
			}
			w0 := 2 * math.Pi * float64(m.fundamental)
			if math.Abs(w0-number(t, row[1])) > 1e-6 || strconv.Itoa(m.harmonics) != row[2] ||
				string(voiced) != row[3] {
				t.Fatalf("%s: got %f %d %s, want %v", name, w0, m.harmonics, voiced, row[:4])
			}
			for l, level := range strings.Fields(row[4]) {
				worst = max(worst, math.Abs(float64(decoder.envelope.level[l+1])-number(t, level)))
			}
		}
		t.Logf("%s: log2 M is off by at most %.5f", name, worst)
		if !(worst <= 0.001) {
			t.Errorf("%s: that is more than 0.001", name)
		}
	}
}

func TestForeignFramesPackBackUnchanged(t *testing.T) {
	for _, name := range []string{"speech/nist_f1", "speech/nist_m1", "p25/nist_issi", "p25/offair_b"} {
		for i, frame := range readFrames(t, name) {
			p, _, f := unpacked(&frame)
			var again [frameOctets]byte
			layouts[p.harmonics].pack(&f, &again)
			if again != frame {
				t.Fatalf("%s frame %d: got %x, want %x", name, i, again, frame)
			}
		}
	}
}
