package e2e

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/store"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
)

// journal returns the entries whose kind begins with a text, newest first.
func (g *process) journal(kind string) []store.Entry {
	g.t.Helper()
	var page struct{ Entries []store.Entry }
	must(g.t, json.Unmarshal([]byte(g.get("/api/v1/journal?limit=1000&kind="+kind)), &page))
	return page.Entries
}

func TestTheJournalSaysWhoWhenWhereAndWhoCancelled(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{}, "members: [", "members: ["+dispatcher+", ")
	began, console := time.Now(), s.rescue.peer.Phone(dispatcher, rescueID)
	got(s.rescue.phone().Declare(soon(t), &sydney)).orFail(t)
	must(t, console.WaitCall(soon(t), true))
	got(console.Message(soon(t), mcptt.Content{Info: mcptt.Info{Emergency: mcptt.False}})).orFail(t)
	got(console.CancelAlert(soon(t), medic1)).orFail(t)
	call := station.Call{Unit: 197, Frames: media.EncodeIMBE(syllables(1)), Emergency: true}
	got(s.fire.radioTalks(soon(t), call)).orFail(t)
	must(t, s.fire.cancel(soon(t), 197))
	must(t, s.fire.await("the radio's cancel is done", isCalm))
	s.stop()
	ended := time.Now()
	s.launch()

	entries := s.journal("")
	expect := func(kind, group, user string, fits func(store.Entry) bool) {
		t.Helper()
		for _, e := range entries {
			if e.Kind == kind && e.Group == group && e.User == user && e.Time.After(began) && e.Time.Before(ended) && fits(e) {
				return
			}
		}
		t.Errorf("no %s of %s in %s is as it should be in %s", kind, user, group, s.get("/api/v1/journal.csv"))
	}
	inSydney := func(e store.Entry) bool {
		return e.Latitude != nil && math.Hypot(*e.Latitude-sydney.Latitude, *e.Longitude-sydney.Longitude) < 1e-4
	}
	onHilltop := func(e store.Entry) bool { return e.Channel == "hilltop" && e.Unit == 197 }
	for _, what := range []string{"alert", "emergency"} {
		expect(what+"-raised", "rescue", medic1, inSydney)
		expect(what+"-cancelled", "rescue", medic1, func(e store.Entry) bool { return e.By == dispatcher })
		expect(what+"-raised", "fire", radio197, onHilltop)
		expect(what+"-cancelled", "fire", radio197, func(e store.Entry) bool { return e.By == radio197 })
	}
	expect("call-started", "rescue", medic1, func(e store.Entry) bool { return e.Call != "" })
	expect("call-started", "fire", radio197, onHilltop)
}

func TestTheJournalKeepsToItsLimits(t *testing.T) {
	t.Parallel()
	const limit, radios = 20, 30
	s := startTwoRoles(t, server.Options{}, "groups:", "journal: {max_entries: 20}\ngroups:")
	for unit := range lmr.Unit(radios) {
		must(t, s.rescue.alarm(soon(t), 201+unit))
	}
	var raised []store.Entry
	testenv.Eventually(t, "only the newest entries are left", func() bool {
		raised = s.journal("alert-raised")
		return len(s.journal("")) == limit && len(raised) > 0 && raised[0].Unit == 200+radios
	})
	s.stop()
	s.run(s.yaml(s.fire.peer.Address().String(), "groups:", "journal: {retention: 1s}\ngroups:"))
	testenv.Eventually(t, "the old entries have expired", func() bool { return len(s.journal("alert-raised")) == 0 })
	if open := len(s.rescue.view().Alerts); open != radios {
		t.Errorf("%d alerts of %d outlived their entries", open, radios)
	}
}

// The timeout in force after the restart is an hour, so only the stored deadline can end the emergency.
func TestAnEmergencysDeadlineSurvivesAKill(t *testing.T) {
	t.Parallel()
	const timeout = 3 * time.Second
	s := startTwoRoles(t, server.Options{}, "home: local", "home: local, emergency_timeout: "+timeout.String())
	began := time.Now()
	got(s.rescue.phone().Declare(soon(t), &sydney)).orFail(t)
	s.kill()
	if time.Since(began) >= timeout {
		t.Skip("the machine is so slow that the emergency may have ended before the kill")
	}
	killed := len(s.log.String())
	s.run(s.yaml(s.fire.peer.Address().String(), "home: local", "home: local, emergency_timeout: 1h"))
	view := s.awaitGroup("rescue", "TNG2 has run out", func(v iwf.GroupView) bool { return !v.Emergency })
	if time.Since(began) < timeout || len(view.Alerts) != 1 {
		t.Errorf("after %v the group is %+v", time.Since(began), view)
	}
	testenv.Eventually(t, "the log names the timer", func() bool { return strings.Contains(s.log.String()[killed:], "TNG2") })
	awaitRequest(t, s.rescue.peer, "the end", func(r mcptt.Request) bool { return r.Info.Emergency == mcptt.False })
}
