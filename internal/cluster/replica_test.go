package cluster

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/durable"
	"crosspatch/internal/store"
)

const testGroup = "sip:fire@mcptt.example"

func alertKey(user string) string { return "group/" + testGroup + " own-alert " + user }

func alertRecord(user string, since time.Time, change func(*durable.Record)) store.Record {
	record := durable.Record{Kind: "own-alert", Group: testGroup, User: user, Since: since}
	if change != nil {
		change(&record)
	}
	value, _ := json.Marshal(record)
	return store.Record{Key: alertKey(user), Value: value}
}

// side is a node with a model of its core, which knows only what it was given or did itself.
type side struct {
	*replica
	core map[string]durable.Record
	disk map[string]store.Record
}

func newSide() *side {
	s := &side{disk: map[string]store.Record{}}
	s.replica = newReplica(nil, func(records []store.Record, _ func(error)) {
		for _, record := range records {
			s.disk[record.Key] = record
		}
	}, newOutbox())
	s.adopt()
	return s
}

func (s *side) adopt() {
	s.core = map[string]durable.Record{}
	for _, fact := range s.facts(testGroup, true) {
		if !fact.Gone {
			s.core[fact.User] = fact.Record
		}
	}
}

func (s *side) put(record durable.Record, now time.Time) {
	s.core[record.User] = record
	s.write([]store.Record{alertRecord(record.User, now, func(r *durable.Record) { *r = record })}, now, now, nil)
}

// Three sides raise, move, cancel and exchange records in any order, with their cores behind their stores. In the end
// all agree, and an alert stands exactly if the last decision about it, on any side, was to raise it.
func TestTheLastDecisionHolds(t *testing.T) {
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 0))
		sides := []*side{newSide(), newSide(), newSide()}
		now, wanted := time.Unix(1_800_000_000, 0).UTC(), map[string]bool{}
		for range 60 {
			now = now.Add(time.Second)
			s, user := sides[random.IntN(3)], fmt.Sprint("u", random.IntN(2))
			record, exists := s.core[user]
			switch action := random.IntN(7); {
			case action == 0 && !stands(record):
				s.put(durable.Record{Kind: "own-alert", Group: testGroup, User: user, Since: now}, now)
				wanted[user] = true
			case action == 0:
				s.reaffirm(testGroup, durable.Record{User: user}, now)
				wanted[user] = true
			case action == 1 && exists:
				record.Latitude = random.Float64()
				s.put(record, now)
			case action == 2 && stands(record):
				record.Withdrawn, wanted[user] = true, false
				s.put(record, now)
			case action == 3 && exists:
				wanted[user] = wanted[user] && record.Withdrawn
				delete(s.core, user)
				s.write([]store.Record{{Key: alertKey(user)}}, now, now, nil)
			case action == 4:
				s.adopt()
			case action == 5:
				s.merge(maps.Clone(sides[random.IntN(3)].groups[testGroup].versions))
			}
		}
		for _, pair := range [][2]int{{0, 1}, {0, 2}, {1, 0}, {2, 0}} {
			sides[pair[0]].merge(maps.Clone(sides[pair[1]].groups[testGroup].versions))
		}
		for i, s := range sides {
			if diff := cmp.Diff(sides[0].disk, s.disk); diff != "" {
				t.Fatalf("seed %d: the stores differ:\n%s", seed, diff)
			}
			if len(s.outdatedGroups()) > 0 {
				s.adopt()
			}
			for user, open := range wanted {
				if stands(s.core[user]) != open {
					t.Fatalf("seed %d: side %d has %+v for %s; want open = %v", seed, i, s.core[user], user, open)
				}
			}
		}
	}
}

func TestASlowClockDoesNotUndoWhatFollows(t *testing.T) {
	fast, slow, now := newSide(), newSide(), time.Now()
	fast.put(durable.Record{Kind: "own-alert", User: "u", Since: now}, now.Add(time.Hour))
	slow.merge(fast.groups[testGroup].versions)
	slow.adopt()
	slow.write([]store.Record{{Key: alertKey("u")}}, now, now, nil)
	if fast.merge(slow.groups[testGroup].versions); fast.disk[alertKey("u")].Value != nil {
		t.Error("the cancel lost to the alert that it cancelled")
	}
}

func TestOldDeletionsAreNotSentAgain(t *testing.T) {
	now := time.Now()
	stored := []store.Record{
		{Key: alertKey("old"), Time: now.Add(-tombstoneLife - time.Hour)}, {Key: alertKey("new"), Time: now},
		{Key: "dialog/1", Value: []byte("{}"), Time: now},
	}
	r := newReplica(stored, func([]store.Record, func(error)) {}, newOutbox())
	r.reconcile(nil, now)
	if batch, _ := r.outbox.batch(); !slices.Equal(slices.Collect(maps.Keys(batch)), []string{alertKey("new")}) {
		t.Errorf("sent %v", batch)
	}
}

func FuzzVersionsSortAsTheirTexts(f *testing.F) {
	f.Add([]byte("1800000000000000000 {}"), []byte("0000000000000000001 "))
	f.Add([]byte("1800000000000000000 "), []byte(`1800000000000000000 {"kind":"alert"}`))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		a, okA := parseVersion(first)
		b, okB := parseVersion(second)
		changeOf(a.record(), b.record())
		if okA && okB && a.beats(b) != (a.text() > b.text()) {
			t.Errorf("%q and %q are in another order as versions", a.text(), b.text())
		}
	})
}
