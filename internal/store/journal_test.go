package store

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func search(t testing.TB, s *Store, query Query) []Entry {
	t.Helper()
	found, err := s.Search(query)
	must(t, err)
	return found
}

func seqs(entries []Entry) (all []uint64) {
	for _, entry := range entries {
		all = append(all, entry.Seq)
	}
	return all
}

func TestSearch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, t.TempDir(), Options{})
		start := time.Now()
		for i, entry := range []Entry{
			{Kind: "call", Group: "fire", Name: "Engine 1", Unit: 4711},
			{Kind: "alert", Group: "fire", Name: "Åsa Öberg", Detail: "man-down"},
			{Kind: "call", Group: "rescue", Channel: "harbour"},
			{Kind: "alert-cancelled", Group: "fire", Name: "Åsa Öberg", By: "sip:dispatch@mcptt.example"},
		} {
			entry.Time = start.Add(time.Duration(i) * time.Minute)
			s.Append(entry)
		}
		for range 2 { // first from memory, then from the file
			for _, c := range []struct {
				query Query
				want  []uint64
			}{
				{Query{}, []uint64{4, 3, 2, 1}},
				{Query{Limit: 2}, []uint64{4, 3}},
				{Query{Limit: 1, Before: 3}, []uint64{2}},
				{Query{Before: 1}, nil},
				{Query{Before: 99, Group: "fire"}, []uint64{4, 2, 1}},
				{Query{Kind: "alert"}, []uint64{4, 2}},
				{Query{Text: "åsa DISPATCH"}, []uint64{4}},
				{Query{Text: "4711"}, []uint64{1}},
				{Query{Text: "kind"}, nil},
				{Query{From: start.Add(time.Minute), To: start.Add(3 * time.Minute)}, []uint64{3, 2}},
			} {
				equal(t, c.want, seqs(search(t, s, c.query)))
			}
			s = reopen(t, s, Options{})
		}
	})
}

func TestRetentionByNumberAndAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := Options{MaxEntries: 300, Retention: 2 * time.Hour}
		s := open(t, t.TempDir(), options)
		for range 4 {
			for range 250 {
				s.Append(Entry{Kind: "call"})
			}
			s = reopen(t, s, options)
		}
		kept := search(t, s, Query{Limit: 1000})
		equal(t, []uint64{300, 1000, 701}, []uint64{uint64(len(kept)), kept[0].Seq, kept[len(kept)-1].Seq})
		pass(3*time.Hour + time.Minute)
		equal(t, 0, len(search(t, s, Query{})))
		s = reopen(t, s, options)
		s.Append(Entry{Kind: "call"})
		equal(t, []uint64{1001}, seqs(search(t, s, Query{})))
	})
}

func TestOddEntriesDoNotBlockTheJournal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, t.TempDir(), Options{})
		s.Append(Entry{
			Kind: "alert", Time: time.Date(20000, 1, 1, 0, 0, 0, 0, time.UTC),
			Detail: strings.Repeat("x", 1<<20), Name: "a\xffb", Latitude: new(math.NaN()), Longitude: new(1.5),
		})
		want := Entry{
			Seq: 1, Kind: "alert", Time: time.Now(), Detail: strings.Repeat("x", maxText),
			Name: "a?b", Longitude: new(1.5),
		}
		equal(t, []Entry{want}, search(t, reopen(t, s, Options{}), Query{}))
	})
}

func TestPressureDropsOnlyRoutineEntries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		obstacle := filepath.Join(t.TempDir(), "obstacle")
		must(t, os.WriteFile(obstacle, nil, 0o600))
		s := open(t, filepath.Join(obstacle, "state"), Options{})
		for i := range 2 * maxWaitingRoutine {
			s.Append(Entry{Kind: "call"})
			if i%100 == 0 {
				s.Append(Entry{Kind: "alert"})
				s.Append(Entry{Kind: "emergency-cancelled"})
			}
		}
		equal(t, true, strings.Contains(fmt.Sprint(s.Health()), "dropped"))
		found, err := s.Search(Query{Kind: "alert", Limit: 1000})
		if len(found) != 200 || err == nil {
			t.Fatalf("without a disk, Search gave %d alerts and %v", len(found), err)
		}
		must(t, os.Remove(obstacle))
		pass(retryInterval)
		must(t, s.Health())
		s = reopen(t, s, Options{})
		equal(t, 200, len(search(t, s, Query{Kind: "alert", Limit: 1000})))
		equal(t, 200, len(search(t, s, Query{Kind: "emergency", Limit: 1000})))
		equal(t, maxWaitingRoutine+400, search(t, s, Query{})[0].Seq)
	})
}
