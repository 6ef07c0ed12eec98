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
	// former says that the side has lost its lease.
	former bool
}

func newSide() *side {
	s := &side{disk: map[string]store.Record{}}
	s.replica = newReplica(nil, func(records []store.Record, _ func(error)) {
		for _, record := range records {
			s.disk[record.Key] = record
		}
	}, newOutbox(), func() bool { return !s.former })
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
	r := newReplica(stored, func([]store.Record, func(error)) {}, newOutbox(), func() bool { return true })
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

// A side that is cut off times the emergency out, while on the other it was cancelled and later raised again.
func TestATimeLimitEndsOnlyTheEmergencyThatItWasSetFor(t *testing.T) {
	start := time.Unix(1_800_000_000, 0).UTC()
	emergency, state := durable.Key(testGroup, durable.Emergency, "u"), durable.Key(testGroup, durable.State, "")
	declare := func(s *side, now time.Time) {
		s.write([]store.Record{
			{Key: emergency, Value: durable.Record{Kind: durable.Emergency, User: "u", Since: now}.Encode()},
			{Key: state, Value: durable.Record{Kind: durable.State, Deadline: now.Add(time.Hour)}.Encode()},
		}, now, now, nil)
	}
	end := func(s *side, now time.Time) { s.write([]store.Record{{Key: state}, {Key: emergency}}, now, now, nil) }
	cutOff, successor, bystander := newSide(), newSide(), newSide()
	declare(cutOff, start)
	for _, s := range []*side{successor, bystander} {
		s.merge(cutOff.groups[testGroup].versions)
		s.adopt()
	}
	end(successor, start.Add(time.Minute))
	declare(successor, start.Add(50*time.Minute))
	end(cutOff, start.Add(time.Hour))
	successor.merge(cutOff.groups[testGroup].versions)
	bystander.merge(cutOff.groups[testGroup].versions)
	for _, key := range []string{emergency, state} {
		if successor.disk[key].Value == nil {
			t.Errorf("the old time limit erased the new %q", key)
		}
		if bystander.disk[key].Value != nil {
			t.Errorf("the time limit did not erase its own %q", key)
		}
	}
}

// Only a cancel of an unseen incident is put through the core again. One that the core refused must stay refused.
func TestAnIncidentIsUnseenOnlyIfItWasNotOpenHere(t *testing.T) {
	here, there, now := newSide(), newSide(), time.Now()
	here.put(durable.Record{Kind: durable.OwnAlert, User: "known", Since: now}, now)
	there.merge(here.groups[testGroup].versions)
	there.adopt()
	there.put(durable.Record{Kind: durable.OwnAlert, User: "known", Since: now, Latitude: 1}, now)
	there.put(durable.Record{Kind: durable.OwnAlert, User: "new", Since: now}, now)
	here.merge(there.groups[testGroup].versions)
	unseen := map[string]bool{}
	for _, fact := range here.facts(testGroup, false) {
		unseen[fact.User] = fact.Unseen
	}
	if diff := cmp.Diff(map[string]bool{"known": false, "new": true}, unseen); diff != "" {
		t.Error(diff)
	}
}

func TestTheOwnersBookkeepingOutlastsAFormerOwners(t *testing.T) {
	key, now := durable.Key(testGroup, durable.Owed, ""), time.Now()
	owedTo := func(member string) []byte {
		return durable.Record{Kind: durable.Owed, Owed: map[string][]string{"emergency": {member}}}.Encode()
	}
	for _, late := range [][]byte{nil, owedTo("another")} {
		owner, woken := newSide(), newSide()
		woken.former = true
		woken.write([]store.Record{{Key: key, Value: owedTo("the first")}}, now, now, nil)
		owner.write([]store.Record{{Key: key, Value: owedTo("ours")}}, now.Add(time.Second), now, nil)
		woken.write([]store.Record{{Key: key, Value: late}}, now.Add(time.Minute), now, nil)
		owner.merge(woken.groups[testGroup].versions)
		sent, _ := owner.outbox.batch()
		woken.merge(sent)
		if diff := cmp.Diff(string(owedTo("ours")), string(woken.disk[key].Value)); diff != "" || len(owner.outdated) > 0 {
			t.Errorf("after %q, with %v to adopt again:\n%s", late, owner.outdated, diff)
		}
	}
}
