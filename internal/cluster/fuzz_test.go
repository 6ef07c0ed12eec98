package cluster

import (
	"crypto/ed25519"
	"encoding/json"
	"log/slog"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"

	"crosspatch/internal/store"
)

const fuzzedGroup = "sip:fire@mcptt.example"

// takeIn merges versions into a new replica, and reads them back as a node that adopts their group does.
func takeIn(t *testing.T, versions map[string]version) {
	t.Helper()
	r := newReplica(nil, func([]store.Record, func(error)) {}, newOutbox(), func() bool { return true })
	r.merge(versions)
	if again := r.merge(versions); len(again) > 0 {
		t.Errorf("%v were news twice", again)
	}
	r.facts(fuzzedGroup, true)
	r.reconcile(nil, time.Unix(1_800_000_000, 0))
}

func FuzzKeyInEtcd(f *testing.F) {
	f.Add(recordPrefix+"group/"+fuzzedGroup+" alert u", []byte(`1800000000000000000 {"kind":"alert","user":"u"}`))
	f.Add(nodePrefix+"b", []byte(`{"name":"b","address":"127.0.0.1:1","key":"AA==","holds":["x"],"reaches":["y"]}`))
	n := &Node{log: slog.New(slog.DiscardHandler)}
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		members, versions := map[string]member{}, map[string]version{}
		n.take(&mvccpb.KeyValue{Key: []byte(key), Value: value, Lease: 1}, nil, members, versions)
		for _, owner := range ownersAmong(members) {
			if nodePrefix+owner != key {
				t.Errorf("%q spoke for %q", key, owner)
			}
		}
		takeIn(t, versions)
	})
}

func FuzzComparison(f *testing.F) {
	seed, _ := json.Marshal(comparison{Records: map[string]version{
		"group/" + fuzzedGroup + " alert u": {Time: 1_800_000_000e9, Value: []byte(`{"kind":"alert"}`)},
		"group/" + fuzzedGroup + " call ":   {Time: 1},
	}})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, body []byte) {
		var theirs comparison
		if json.Unmarshal(body, &theirs) == nil {
			takeIn(t, theirs.Records)
		}
	})
}

func FuzzMemory(f *testing.F) {
	seed, _ := json.Marshal(memory{Seed: make([]byte, ed25519.SeedSize), Holds: []string{"x"}, Roster: roster{"b": {}}})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, value []byte) {
		m := recall([]store.Record{{Key: StoreKey, Value: value}})
		m.Roster.note(member{Name: "c"})
		if m.Roster.prune(nil); len(m.Seed) != ed25519.SeedSize {
			t.Errorf("the node would start with a seed of %d octets", len(m.Seed))
		}
	})
}
