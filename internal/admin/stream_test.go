package admin_test

import (
	"bufio"
	"iter"
	"strings"
	"testing"
)

// events opens the event stream, and gives each event's name and data.
func (s *site) events() iter.Seq2[string, string] {
	lines := bufio.NewScanner(s.open("GET", "/api/v1/events", "").body)
	return func(yield func(string, string) bool) {
		var event string
		for lines.Scan() {
			field, value, _ := strings.Cut(lines.Text(), ": ")
			if field == "event" {
				event = value
			} else if field == "data" && !yield(event, value) {
				return
			}
		}
		s.t.Fatalf("the stream ended: %v", lines.Err())
	}
}

func TestStreamTellsOfAnAlertWhileOtherClientsDoNotRead(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	events := s.events()
	var last reply
	for range 63 {
		last = s.open("GET", "/api/v1/events", "")
	}
	wantText(t, s.expect(503, "GET", "/api/v1/events", ""), "64 event streams")

	s.alarm(engine, fire)
	awaited := map[string]string{"note": `"kind":"alert-raised"`, "group": engineID, "status": engineID}
	for event, data := range events {
		if strings.Contains(data, awaited[event]) {
			delete(awaited, event)
		}
		if len(awaited) == 0 {
			break
		}
	}
	s.must(last.body.Close())
	s.eventually("its place is freed", func() bool { return s.open("GET", "/api/v1/events", "").status == 200 })
}
