package kenwood

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/sim/cable"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/donortest"
)

type sample struct {
	Text   string
	Expect struct {
		Event, Sentence             string
		Begin, On, Valid, Emergency bool
		ChecksumOK                  bool `json:"checksum_ok"`
		Fleet, Unit                 lmr.Unit
		Frames, Status              int
		Lat, Lon                    float64
	}
}

func samples(t testing.TB) []sample {
	return donortest.Samples[sample](t, "kenwood", "pc-interface.jsonl")
}

// wire gives a sample as the radio sends it. The file leaves out the frame around a sentence.
func (s sample) wire() string {
	if s.Expect.Sentence != "" {
		return "\x02" + s.Text + "\r\n\x03"
	}
	return s.Text
}

func (s sample) want() message {
	e := s.Expect
	return message{
		kind: map[string]kind{
			"ptt_id": map[bool]kind{true: keyUp, false: release}[e.Begin], "ack": accepted, "no_ack": failed,
			"carrier": map[bool]kind{true: carrierUp, false: carrierDown}[e.On], "tx_start": transmitOn, "tx_end": transmitOff,
			"poll_position": positionPoll, "send_text": textMessage, "": report,
		}[e.Event],
		unit: e.Fleet*10000 + e.Unit, sentence: e.Sentence, status: e.Status, current: e.Valid,
		position: lmr.Position{Latitude: e.Lat, Longitude: e.Lon},
	}
}

func bodiesOf(f *framer, stream string, chunk int) (bodies []string) {
	for part := range slices.Chunk([]byte(stream), chunk) {
		f.feed(part, func(body string) { bodies = append(bodies, body) }, func(string) {})
	}
	return bodies
}

func (s sample) check(t *testing.T, how string, bodies []string) {
	t.Helper()
	if len(bodies) != max(s.Expect.Frames, 1) {
		t.Fatalf("%q %s: frames %q", s.Text, how, bodies)
	}
	for _, body := range bodies {
		got, err := parse(body)
		var wantErr error
		if s.Expect.Sentence != "" && !s.Expect.ChecksumOK {
			wantErr = errChecksum
		}
		if alarm, ok := new(settings).alarmIn(got); ok != s.Expect.Emergency || alarm.Cancel {
			t.Errorf("%q %s: alarm %+v, %t", s.Text, how, alarm, ok)
		}
		round := func(degrees float64) float64 { return math.Round(degrees*1e6) / 1e6 }
		got.system, got.position = "", lmr.Position{
			Latitude:  round(got.position.Latitude),
			Longitude: round(got.position.Longitude),
		}
		if got != s.want() || !errors.Is(err, wantErr) {
			t.Errorf("%q %s:\n got %#v, %v\nwant %#v, %v", s.Text, how, got, err, s.want(), wantErr)
		}
	}
}

func TestSamples(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var shared framer
	for _, s := range samples(t) {
		s.check(t, "whole", bodiesOf(&shared, s.wire(), 1000))
		s.check(t, "a byte at a time", bodiesOf(&shared, s.wire(), 1))
		s.check(t, "as printed", bodiesOf(&shared, s.Text+"\r\n", 1))
		for cut := range len(strings.TrimRight(s.wire(), "\r\n\x03")) {
			bodiesOf(&shared, s.wire()[:cut], 1)
			s.check(t, "after a cut-off frame", bodiesOf(&shared, s.wire(), 1))
		}
		for range 50 {
			junk := make([]byte, random.IntN(600))
			for i := range junk {
				junk[i] = byte(random.Uint32())
			}
			bodiesOf(&shared, string(junk), 7)
			s.check(t, "after junk", bodiesOf(&shared, s.wire(), 3))
		}
	}
}

func TestRequestsMatchRealOnes(t *testing.T) {
	var texts []string
	for _, s := range samples(t) {
		texts = append(texts, s.Text)
	}
	radio := &scriptedRadio{}
	r := newTestRequests(t, radio, true)
	r.sequence = 25
	r.write(fleetSync.request("R3", 1001001))
	r.sequence = 31
	r.write(fleetSync.request("F", 1001002) + "test")
	if len(radio.written) != 2 || !slices.Contains(texts, radio.written[0]) ||
		!slices.Contains(texts, radio.written[1]) {
		t.Errorf("%q are not both among the samples", radio.written)
	}
}

func TestNotAnID(t *testing.T) {
	for _, body := range []string{"", "I", "I1234", "I199900010000000", "I1+001001001001", "gI1U00000U00000", "gI1X03001U03001", "$PKXYZ*43"} {
		if m, err := parse(body); err == nil {
			t.Errorf("%q was read as %v", body, m)
		}
	}
}

func TestStatuses(t *testing.T) {
	s := &settings{EmergencyStatuses: []int{28}, CancelStatuses: []int{29}}
	for text, want := range map[string]lmr.Alarm{
		"PKLID,00,100,1001,95,00,":    {Unit: 1001001, Reason: "button"},
		"PKLID,00,349,4999,98,00,":    {Unit: 3494999, Reason: "man-down"},
		"PKLID,00,100,1001,88,00,":    {Unit: 1001001, Cancel: true},
		"PKLID,00,100,1001,94,00,":    {},
		"PKLID,00,100,1001,224,00,":   {},
		"PKNID,00,U00002,229,00,":     {Unit: 2, Reason: "lone-worker"},
		"PKNID,00,U00002,226,00,":     {Unit: 2, Cancel: true},
		"PKNID,00,U00002,099,00,":     {},
		"PKNID,00,004332199,,00,":     {},
		"PKNID,00,004332199,0028,00,": {Unit: 4332199, Reason: "status"},
		"PKNID,00,004332199,0029,00,": {Unit: 4332199, Cancel: true},
	} {
		m, err := parse(cable.NMEA(text))
		if got, _ := s.alarmIn(m); err != nil || got != want {
			t.Errorf("%s: got %+v, %v; want %+v", text, got, err, want)
		}
	}
}

func TestATextCannotPassForASentence(t *testing.T) {
	for _, padding := range []int{0, maxBody} {
		text := "F1001001" + strings.Repeat("x", padding) + "\r\n" + cable.NMEA("PKLID,00,100,1001,99,00,")
		for _, body := range bodiesOf(&framer{}, string(frame(text)), 1) {
			if m, _ := parse(body); m.kind == report {
				t.Errorf("a text of %d bytes gave %v", len(text), m)
			}
		}
	}
}

func TestAlertText(t *testing.T) {
	for alert, want := range map[lmr.Announce]string{
		{Name: "sip:medic1@mcptt.example"}: "EMERGENCY medic1@mcptt.example",
		{Name: "Équipe 1", Cancel: true}:   "CANCELLED emergency Equipe 1",
		{Unit: 9001}:                       "EMERGENCY 9001",
		{Name: "x\x03\x02A\x03$\xff"}:      "EMERGENCY x??A???",
		{Name: strings.Repeat("n", 9000)}:  "EMERGENCY " + strings.Repeat("n", 38),
	} {
		if got := alertText(alert); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzStream(f *testing.F) {
	emergency := cable.NMEA("PKLDS,122434,A,4951.4744,N,11926.0443,W,,,130223,,00,100,1001,99,00,")
	for _, body := range []string{emergency, cable.NMEA("PKNSH,,,,,1,A,U00002,"), "gI1U03001U0300110", "R31001001", "F1001002x"} {
		f.Add(string(frame(body)))
	}
	f.Fuzz(func(t *testing.T, junk string) {
		var last message
		for _, body := range bodiesOf(&framer{}, junk+string(frame(emergency)), 5) {
			if last, _ = parse(body); len(body) > maxBody {
				t.Errorf("a body of %d bytes", len(body))
			}
		}
		if last.status != 99 || last.unit != 1001001 {
			t.Errorf("the emergency after the junk was read as %v", last)
		}
		if text := alertText(
			lmr.Announce{Name: junk},
		); len(text) > maxText ||
			strings.ContainsAny(text, "\x02\x03\r\n") {
			t.Errorf("as a name it gave %q", text)
		}
	})
}
