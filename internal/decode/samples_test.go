package decode

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

func sample(t testing.TB, name string) []byte {
	t.Helper()
	return readFile(t, testenv.Shared(t, "data", name))
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// decoded returns the output for an input that must be read to its end.
func decoded(t *testing.T, input []byte, options Options) string {
	t.Helper()
	var out strings.Builder
	if err := Decode(bytes.NewReader(input), &out, options); err != nil {
		t.Fatalf("%v, after:\n%s", err, &out)
	}
	return out.String()
}

// expect checks that the output has the texts, in this order.
func expect(t *testing.T, out string, texts ...string) {
	t.Helper()
	rest := out
	for _, text := range texts {
		var found bool
		if _, rest, found = strings.Cut(rest, text); !found {
			t.Fatalf("%q is missing or out of place in:\n%.6000s", text, out)
		}
	}
}

var voiceLine = regexp.MustCompile(`VOICE (\d+)\.(\d\d) s`)

// spurtFrames gives the length of each spurt in frames.
func spurtFrames(out string) (frames []int) {
	for _, match := range voiceLine.FindAllStringSubmatch(out, -1) {
		hundredths, _ := strconv.Atoi(match[1] + match[2])
		frames = append(frames, hundredths/2)
	}
	return frames
}

// The frame counts and identities are those that the samples' own notes give.
func TestSamples(t *testing.T) {
	threeCalls := []string{"unit 201 to group 819", "unit 197 to group 819", "EMERGENCY", "position 40.0150, -105.270"}
	for name, want := range map[string]struct {
		frames []int
		texts  []string
	}{
		"p25/dfsi/dvmhost-both-ends.pcap": {[]int{108, 108, 108},
			slices.Concat([]string{"dfsi  connect, voice port 50007", "header, group 819"}, threeCalls, []string{"disconnect"})},
		"p25/dfsi/dvmhost-as-station.pcap": {[]int{108, 108},
			[]string{"version not supported", "select channel", "unit 5001", "EMERGENCY"}},
		"p25/issi-lab/subnet_test.pcap": {[]int{117},
			[]string{"issi  INVITE, talkgroup 819", "PTT request, TSN 2, unit 201", "VOICE", "PTT end, TSN 2 (2 times)"}},
		"p25/issi-nist/su_to_su_call_called_su_busy.pcap": {nil, []string{"INVITE, from unit", "486", "TIA-P25-ISSI-29"}},
		"p25/v24/dvmhost-voice.txt":                       {[]int{108, 108, 108}, threeCalls},
		"p25/v24/dvmhost-signalling.txt":                  {nil, []string{"50.874  >  v24", "197"}},
		"serial/v24/quantar-call-with-fcs.hex": {[]int{108},
			[]string{"start of voice", "header, group 9990", "unit 97001 to group 9990", "stop of voice", "RR"}},
		"serial/v24/late-entry.hex":      {[]int{83}, []string{"unit 10999 to group 10200"}},
		"serial/v24/header-no-start.hex": {[]int{63}, []string{"unit 1 to group 5"}},
		"mcptt/captures/vectorcore-group-call-floor.pcap": {nil,
			[]string{"sip   INVITE sip:", "session-type=prearranged", "floor control at", "floor Floor Granted"}},
		"mcptt/captures/vectorcore-alert-bare.pcap": {nil, []string{"MESSAGE", "ALERT", "alert-ind=false"}},
		"mcptt/sip/cims-403-warning-145.sip":        {nil, []string{"403", "warning 145"}},
	} {
		t.Run(name, func(t *testing.T) {
			out := decoded(t, sample(t, name), Options{})
			expect(t, out, want.texts...)
			if got := spurtFrames(out); fmt.Sprint(got) != fmt.Sprint(want.frames) {
				t.Errorf("the spurts have %v frames, want %v", got, want.frames)
			}
			if lines := strings.Count(out, "\n"); lines > 100 || strings.Contains(out, "missing") {
				t.Errorf("%d lines, or frames are missing:\n%.3000s", lines, out)
			}
		})
	}
}

func TestEveryCaptureIsReadWhole(t *testing.T) {
	for _, folder := range []string{"p25/dfsi", "p25/issi-lab", "p25/issi-nist", "mcptt/captures", "voice/amrwb"} {
		paths, _ := filepath.Glob(testenv.Shared(t, "data", folder, "*.pcap"))
		if len(paths) == 0 {
			t.Errorf("%s has no capture", folder)
		}
		for _, path := range paths {
			var out strings.Builder
			err := Decode(bytes.NewReader(readFile(t, path)), &out, Options{})
			if strings.Contains(path, "nonstandard") {
				continue // it only has to be survived
			}
			// Only the lab's captures hold other traffic too.
			text := out.String()
			leftOut := folder != "p25/issi-lab" && strings.Contains(text, "left out")
			if err != nil || leftOut || strings.Contains(text, "UNREADABLE") {
				t.Errorf("%s: %v\n%.3000s", path, err, text)
			}
		}
	}
}

func TestAMRWBInEitherFormEqualsTheReferenceDecoding(t *testing.T) {
	const wavHeader = 44
	want := sample(t, "voice/amrwb/nist_f1.1265.opencore.wav")[wavHeader:]
	for name, form := range map[string]string{
		"be_1": "bandwidth-efficient", "be_3": "bandwidth-efficient", "oa_1": "octet-aligned", "oa_3": "octet-aligned",
	} {
		options := Options{WAVFolder: filepath.Join(t.TempDir(), "new"), WAVPrefix: name}
		path := filepath.Join(options.WAVFolder, name+"-001-rtp.wav")
		out := decoded(t, sample(t, "voice/amrwb/nist_f1."+name+".pcap"), options)
		expect(t, out, "AMR-WB, "+form, "saved as "+path, "0 messages, 1 talk spurt\n")
		if !bytes.Equal(readFile(t, path)[wavHeader:], want) {
			t.Errorf("%s differs from the reference", name)
		}
	}
}

// The same three calls crossed both interfaces.
func TestDFSIAndV24GiveTheSameWAVs(t *testing.T) {
	options := Options{WAVFolder: t.TempDir(), WAVPrefix: "x"}
	decoded(t, sample(t, "p25/dfsi/dvmhost-both-ends.pcap"), options)
	decoded(t, sample(t, "p25/v24/dvmhost-voice.txt"), options)
	for i := 1; i <= 3; i++ {
		stem := filepath.Join(options.WAVFolder, fmt.Sprintf("x-%03d-", i))
		dfsi, v24 := readFile(t, stem+"dfsi.wav"), readFile(t, stem+"v24.wav")
		if !bytes.Equal(dfsi, v24) || len(dfsi) != 44+108*320 || bytes.Count(dfsi, []byte{0}) > len(dfsi)/2 {
			t.Errorf("call %d: the files of %d and %d octets differ, or are silent", i, len(dfsi), len(v24))
		}
	}
}

func TestV24StreamsOfBothAdaptersRawAndAsHex(t *testing.T) {
	stuffing := strings.NewReplacer("\x7e", "\x7d\x5e", "\x7d", "\x7d\x5d")
	for name, frame := range map[string]func([]byte) string{
		"p25/v24/dvmhost-voice.txt":            func(data []byte) string { return string(data) },
		"serial/v24/quantar-call-with-fcs.hex": func(data []byte) string { return stuffing.Replace(string(data)) + "\x7e" },
	} {
		stream := []byte("\x01noise")
		for text := range strings.Lines(string(sample(t, name))) {
			if p, _ := parseHexLine(text); len(p.data) > 0 {
				stream = append(stream, frame(p.data)...)
			}
		}
		dump := regexp.MustCompile(`.{60}`).ReplaceAllString(hex.EncodeToString(stream), "$0\n")
		want := fmt.Sprint(spurtFrames(decoded(t, sample(t, name), Options{})))
		for _, input := range [][]byte{stream, []byte(dump)} {
			if got := fmt.Sprint(spurtFrames(decoded(t, input, Options{}))); got != want || got == "[]" {
				t.Errorf("%s: the spurts have %s frames, want %s", name, got, want)
			}
		}
	}
}

func TestTextProtocolsRawAndAsHex(t *testing.T) {
	for name, texts := range map[string][]string{
		"serial/tetra/pei.jsonl": {
			"tetra-pei call 1 from unit 23404 to group 1 ", "unit 23404 talks", `"Gjatjajgja"`, "LIP report from unit 1000001",
			"status 0 from unit 23404, EMERGENCY", "LIP report from unit 23404: -", "EMERGENCY", "to group 1, EMERGENCY",
		},
		"serial/kenwood/pc-interface.jsonl": {
			"kenwood ID at key-up, unit 1004002", "carrier up", "position 49.8579, -119.4341", "checksum is wrong",
			"unit 1001001, status 99", "EMERGENCY (button)",
		},
	} {
		var raw, dump []byte
		for text := range bytes.Lines(sample(t, name)) {
			var row struct{ Text string }
			if err := json.Unmarshal(text, &row); err != nil {
				t.Fatal(err)
			}
			raw, dump = append(raw, row.Text+"\r\n"...), fmt.Appendf(dump, "< % x\n", row.Text+"\r\n")
		}
		expect(t, decoded(t, raw, Options{}), texts...)
		expect(t, decoded(t, dump, Options{}), texts...)
	}
}
