package tetra

import (
	"bufio"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/testenv"
	"crosspatch/lmr"
)

type sample struct {
	Text, Hex string
	Expect    map[string]any
}

func (s sample) number(key string) int {
	n, _ := s.Expect[key].(float64)
	return int(n)
}

func (s sample) unit(key string) lmr.Unit { return lmr.Unit(s.number(key)) }

func samples(t *testing.T, name string) (all []sample) {
	file, err := os.Open(testenv.Shared(t, "data", "serial", "tetra", name))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for lines := bufio.NewScanner(file); lines.Scan(); {
		var s sample
		if err := json.Unmarshal(lines.Bytes(), &s); err != nil {
			t.Fatal(err)
		}
		all = append(all, s)
	}
	if len(all) == 0 {
		t.Fatal("no samples in", name)
	}
	return all
}

func decode(text string, chunk int) (messages []any, faults []error) {
	d := decoder{emit: func(_ string, message any, err error) {
		if err != nil {
			faults = append(faults, err)
		} else {
			messages = append(messages, message)
		}
	}}
	for ; len(text) > 0; text = text[min(chunk, len(text)):] {
		d.write([]byte(text[:min(chunk, len(text))]))
	}
	return messages, faults
}

func checkLIP(t *testing.T, want sample, got lipReport) {
	t.Helper()
	latitude, _ := want.Expect["lat"].(float64)
	longitude, _ := want.Expect["lon"].(float64)
	var fixedAt [4]int
	parts, _ := want.Expect["day_h_m_s"].([]any)
	for i, part := range parts {
		fixedAt[i] = int(part.(float64))
	}
	if math.Abs(got.position.Latitude-latitude) > 1e-6 || math.Abs(got.position.Longitude-longitude) > 1e-6 ||
		got.position.Valid() != (latitude != 0) ||
		got.reason != want.number("reason") || got.userData != (want.number("additional_data_type") == 1) ||
		got.elapsed != want.number("time_elapsed") || got.fixedAt != fixedAt {
		t.Errorf("%s gave %+v, want %v", want.Hex, got, want.Expect)
	}
}

func TestLIPSamples(t *testing.T) {
	for _, s := range samples(t, "lip.jsonl") {
		data, _ := hex.DecodeString(s.Hex + strings.Repeat("0", len(s.Hex)%2))
		report, err := parseLIP(data[1:], s.number("significant_bits")-8)
		if err != nil {
			t.Fatal(s.Hex, err)
		}
		checkLIP(t, s, report)
		if _, hasOptions := s.Expect["type5"]; !hasOptions {
			if _, err := parseLIP(data[1:], s.number("significant_bits")-9); err == nil {
				t.Errorf("%s was taken with a bit missing", s.Hex)
			}
		}
	}
}

// agrees compares the fields that the driver uses.
func agrees(t *testing.T, s sample, got any) bool {
	from := func(h sdsHeader) bool {
		return h.caller == s.unit("calling_ssi") && (s.unit("called_ssi") == 0 || h.called == s.unit("called_ssi"))
	}
	instance, emergency := s.number("cc"), s.Expect["emergency"] == true
	switch event := s.Expect["event"]; got := got.(type) {
	case incomingCall:
		return event == "incoming_call" && got == incomingCall{
			instance: instance, caller: s.unit("calling_ssi"), called: s.unit("called_ssi"),
			private: s.Expect["group"] != true, priority: s.number("priority"),
		} && emergency == (got.priority == emergencyPriority)
	case connected:
		return event == "connected" && got.instance == instance
	case grant:
		return event == "tx_grant" &&
			got == grant{instance: instance, verdict: s.number("grant"), talker: s.unit("talker_ssi")}
	case ceased:
		return event == "tx_ceased" && got.instance == instance
	case released:
		return event == "released" && got == released{instance, s.number("cause")}
	case ownIdentity:
		return event == "own_identity" && got.ssi == s.unit("ssi")
	case selectedGroup:
		return event == "selected_group" && int(got.gssi) == s.number("ssi")
	case registration:
		return event == "registration" && got.status == s.number("status")
	case sendResult:
		return (event == "sds_accepted" && got.status == absent) ||
			(event == "sds_result" && got.status == s.number("status"))
	case result:
		return event == "error" && got == result{code: s.number("code")}
	case information:
		return event == "model"
	case textMessage:
		return event == "text" && from(got.sdsHeader) && got.text == s.Expect["text"]
	case deliveryReport:
		return event == "sds_report" && from(got.sdsHeader) && int(got.outcome) == s.number("delivery_status")
	case status:
		return event == "status" && from(got.sdsHeader) && int(got.value) == s.number("status") &&
			emergency == (got.value == emergencyStatus)
	case location:
		checkLIP(t, samples(t, "lip.jsonl")[s.number("lip_row")-1], got.lipReport)
		return event == "location" && from(got.sdsHeader) && got.emergency() == emergency
	}
	return false
}

func TestPEISamples(t *testing.T) {
	all := samples(t, "pei.jsonl")
	for name, junk := range map[string]string{
		"clean":          "\r\n",
		"junk lines":     "\r\n\x00\xff\xfe\r\nnoise: 1,2\r\nC0FFEE\r\n",
		"junk run-on":    "\r\n\x00\xf8 x\x80",
		"a flood":        "\r\n" + strings.Repeat("A", 5000) + "\x00",
		"cut-off header": "\r\n+CTSDSR: 12,234\x00",
	} {
		var text string
		for _, s := range all {
			text += strings.ReplaceAll("\r\n"+s.Text, "\r\n", junk) + "\r\n"
		}
		for _, chunk := range []int{1, 7, len(text)} {
			messages, faults := decode(text, chunk)
			if len(messages) != len(all) || (name == "clean" && faults != nil) {
				t.Fatalf("%s: %d messages from %d samples, and %v", name, len(messages), len(all), faults)
			}
			for i, s := range all {
				if !agrees(t, s, messages[i]) {
					t.Errorf("%s: %q gave %#v, want %v", name, s.Text, messages[i], s.Expect)
				}
			}
		}
	}
}

func TestAwkwardLines(t *testing.T) {
	header := sdsHeader{service: 13, bits: 16, caller: 7, called: 8}
	for _, c := range []struct {
		text   string
		want   []any
		faults int
	}{
		{"+CTICN: 1,0,0,5,0901+CDTXC: 2,0\r", []any{ceased{2}}, 0},
		{"+CTSDSR: 13,7,0,8,0,16\r\nOK\r\n+CTCC: 1\r\n0000\r\n",
			[]any{result{true, absent}, connected{1}, status{header, 0}}, 0},
		{"+CTSDSR: 13,1,0,2,0,16\r\n+CTSDSR: 13,7,0,8,0,16\r\n8001\r\n8001\r\n", []any{status{header, 0x8001}}, 2},
		{"+CTSDSR: 9,7,0,8,0,16\r\n0000\r\n", nil, 1},
		{"+CTSDSR: 12,7,0,8,0,16\r\n0000\r\n", nil, 1},
		{"0000\r\n+CTXG: 1,7\r\n+CTCR: 1000,1\r\n+CTOCP: 1,1\r\n", nil, 4},
		{"+CTXG: 1,3,0,0,1,901999900001234\r", []any{grant{instance: 1, verdict: 3, talker: 1234}}, 0},
		{"+CTXG: 1,3,0,0,1,99999999\r", []any{grant{instance: 1, verdict: 3}}, 0},
	} {
		if got, faults := decode(c.text, 1); !reflect.DeepEqual(got, c.want) || len(faults) != c.faults {
			t.Errorf("%q gave %#v and %v", c.text, got, faults)
		}
	}
}

func TestUserDataIsNoEmergency(t *testing.T) {
	data, _ := hex.DecodeString("00000010000010001020")
	if report, err := parseLIP(data, 76); err != nil || report.reason != 2 || report.emergency() {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestAgeOfAFix(t *testing.T) {
	now := time.Date(2026, time.March, 1, 0, 0, 30, 0, time.UTC)
	for fixedAt, want := range map[[4]int]time.Duration{
		{1, 0, 0, 0}:     30 * time.Second,
		{1, 0, 5, 0}:     0,
		{28, 23, 59, 30}: time.Minute,
		{31, 0, 0, 30}:   29 * 24 * time.Hour,
		{}:               5 * time.Second,
	} {
		if got := (lipReport{fixedAt: fixedAt, elapsed: 1}).age(now); got != want {
			t.Errorf("%v is %v old, want %v", fixedAt, got, want)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add("+CTSDSR: 12,1,0,2,0,40\r\n8200018141\r\n+CTXG: 1,3,0,0,3,7\r\n")
	f.Add("+CTSDSR: 12,1,0,2,0,84\r\n0A00000010000010000020\r\n+CTICN: 1,0,0,,,,,,0")
	f.Fuzz(func(t *testing.T, text string) {
		text += "\r\n+CTSDSR: 13,7,0,8,0,16\r\n0000\r\n"
		whole, _ := decode(text, len(text))
		if split, _ := decode(text, 1); !reflect.DeepEqual(whole, split) {
			t.Errorf("whole %v, a byte at a time %v", whole, split)
		}
		if len(whole) == 0 || whole[len(whole)-1] != (status{sdsHeader{13, 16, 7, 8}, 0}) {
			t.Errorf("the emergency after it was lost: %v", whole)
		}
	})
}

func FuzzLIP(f *testing.F) {
	f.Add([]byte("\x4e\x73\xdd\xa8\x41\x00\x00\x00\x40\x00\x00\x02"), uint16(96))
	f.Fuzz(func(t *testing.T, data []byte, bits uint16) {
		report, err := parseLIP(data, int(bits))
		if err == nil && (math.Abs(report.position.Latitude) > 90 || math.Abs(report.position.Longitude) > 180 ||
			report.age(time.Now()) < 0 || report.age(time.Now()) > 63*24*time.Hour) {
			t.Errorf("got %+v", report)
		}
		if _, longer := parseLIP(append(data, 0xff), int(bits)+8); err == nil && errors.Is(longer, errUnknown) {
			t.Errorf("more data made it %v", longer)
		}
	})
}
