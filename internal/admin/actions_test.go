package admin_test

import (
	"context"
	"encoding/binary"
	"encoding/csv"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	"crosspatch/internal/sim/station"
	"crosspatch/internal/store"
	"crosspatch/iwf"
	"crosspatch/mcptt"
	"crosspatch/media/voice"
)

// keepTalking has an MCPTT user hum in a group until the returned function is called.
func (s *site) keepTalking(user, group string) (hush func()) {
	hum := make([]int16, 20*8000)
	for i := range hum {
		hum[i] = int16(8000 * math.Sin(float64(i)/4))
	}
	ctx, cancel := context.WithCancel(s.ctx)
	phone := s.server.Phone(user, group)
	var talking sync.WaitGroup
	talking.Go(func() {
		for ctx.Err() == nil {
			_ = phone.Speak(ctx, hum) // the floor may be taken at first
		}
		phone.HangUp()
	})
	hush = func() {
		cancel()
		talking.Wait()
	}
	s.t.Cleanup(hush)
	return hush
}

func TestCancelGoesToTheServerAndIntoTheJournal(t *testing.T) {
	t.Parallel()
	s := newSite(t, withToken)
	s.alarm(hostile, fire)
	s.awaitGroup("fire", func(group iwf.GroupView) bool { return len(group.Alerts) == 1 && group.Alerts[0].Delivered })
	s.act(202, "/api/v1/groups/fire/cancel", `{"alert": "sip:666@lmr.example", "by": "@desk;-2"}`)
	_, err := s.server.WaitRequest(s.ctx, func(r mcptt.Request) bool { return r.Info.Alert == mcptt.False })
	s.must(err)
	s.awaitGroup("fire", func(group iwf.GroupView) bool { return len(group.Alerts) == 0 })

	page := get[struct{ Entries []store.Entry }](s, "/api/v1/journal?kind=alert-cancel")
	if len(page.Entries) != 2 || page.Entries[0].By != "@desk;-2 at 127.0.0.1" || page.Entries[0].Name != hostileName {
		t.Errorf("the journal has %+v, want the cancel and its order", page.Entries)
	}
	export := s.expect(200, "GET", "/api/v1/journal.csv?kind=alert-cancelled", "")
	rows, err := csv.NewReader(strings.NewReader(export)).ReadAll()
	s.must(err)
	if len(rows) != 2 || !slices.Contains(rows[1], "'"+hostileName) ||
		!slices.Contains(rows[1], "'@desk;'-2 at 127.0.0.1") {
		t.Errorf("a spreadsheet could run part of %q", rows)
	}
}

func TestExportHoldsEveryPage(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	const entries = 2100
	for range entries {
		s.must(s.service.Gateway.BeginListening(s.ctx, "fire", "a test"))
	}
	rows, err := csv.NewReader(strings.NewReader(s.expect(200, "GET", "/api/v1/journal.csv?kind=listening", ""))).ReadAll()
	s.must(err)
	if distinct := slices.CompactFunc(rows[1:], slices.Equal); len(distinct) != entries || len(rows) != 1+entries {
		t.Errorf("%d rows, %d of them distinct; want %d under the heading", len(rows), len(distinct), entries)
	}
}

func TestBadRequestsNameTheirFault(t *testing.T) {
	t.Parallel()
	s := newSite(t, withToken)
	for body, want := range map[string]string{
		``:                                  "say what to cancel",
		`{"emergency": "yes"}`:              "emergency cannot be a JSON string",
		`[]`:                                "the body cannot be a JSON array",
		`{"emergancy": true}`:               `unknown field \"emergancy\"`,
		`{"emergency": true} {}`:            "goes on after",
		`{"emergency": true} }`:             "goes on after",
		`{"emergency": true, "by": "a\nb"}`: "one line",
		`{"by": "` + strings.Repeat("x", 5000) + `"}`: "longer than 4096",
	} {
		wantText(t, s.act(400, "/api/v1/groups/fire/cancel", body), want)
	}
	wantText(t, s.act(409, "/api/v1/groups/fire/cancel", `{"emergency": true}`), "no emergency")
	wantText(t, s.act(409, "/api/v1/groups/fire/cancel", `{"alert": "sip:1@lmr.example"}`), "no open alert")
	wantText(t, s.act(404, "/api/v1/groups/police/cancel", `{"emergency": true}`), "no such group")
	wantText(t, s.expect(404, "GET", "/api/v1/calls/none/pcap", ""), "no such call")
	for _, key := range []string{"from", "to", "before", "limit"} {
		wantText(t, s.expect(400, "GET", "/api/v1/journal?"+key+"=-1", ""), key+" must be")
	}
}

func TestTestTransmissionKeysAndUnkeys(t *testing.T) {
	t.Parallel()
	s := newSite(t, withToken)
	s.act(202, "/api/v1/groups/rescue/test", "")
	state, err := s.station.Wait(s.ctx, func(state station.State) bool { return state.Last().Ended })
	s.must(err)
	if sent := state.Last(); sent.Talkgroup != rescue || len(sent.Frames) < 75 || state.Keyed {
		t.Errorf("%d frames went to talkgroup %d, keyed %v; want 75 or more to %d",
			len(sent.Frames), sent.Talkgroup, state.Keyed, rescue)
	}
	s.emergencyCall()
	s.awaitGroup("fire", func(group iwf.GroupView) bool { return group.Emergency })
	wantText(t, s.act(409, "/api/v1/groups/fire/test", ""), "in an emergency")
	s.eventually("tests are limited", func() bool {
		return s.open("POST", "/api/v1/groups/fire/test", "", "Authorization", "Bearer "+token).status == 429
	})
}

func TestListenerHearsSilenceAndThenTheTalker(t *testing.T) {
	t.Parallel()
	s := newSite(t, withToken)
	stream := s.open("GET", "/api/v1/groups/rescue/audio?by=Night+desk", "", "Authorization", "Bearer "+token).body
	header := make([]byte, 44)
	_, err := io.ReadFull(stream, header)
	s.must(err)
	if string(header[8:16]) != "WAVEfmt " || binary.LittleEndian.Uint32(header[24:]) != 8000 {
		t.Errorf("the header is %q", header)
	}
	peak := func() int16 {
		frame := make([]int16, voice.Samples)
		s.must(binary.Read(stream, binary.LittleEndian, frame))
		return slices.Max(frame)
	}
	if level := peak(); level != 0 {
		t.Errorf("an idle group peaks at %d", level)
	}
	s.keepTalking(medicID, rescueID)
	s.eventually("the talker is heard", func() bool { return peak() > 1000 })
	wantText(t, s.expect(200, "GET", "/api/v1/journal?kind=listening", ""), "Night desk")
}
