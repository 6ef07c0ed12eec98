package cluster

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/internal/store"
)

// tombstoneLife is as in the local store.
const tombstoneLife = 7 * 24 * time.Hour

// replica is this node's copy of every group's records. It keeps the local store and the outbox in step with itself.
type replica struct {
	save   func([]store.Record, func(error))
	outbox *outbox

	mutex  sync.Mutex
	groups map[string]*groupRecords
	// outdated holds the IDs of served groups of which another node has recorded something that matters.
	outdated set
}

type groupRecords struct {
	versions map[string]version
	// known holds, for each key that another node has changed, the version that our core still goes by.
	// It is nil while the group is not served here.
	known map[string]version
}

func newReplica(stored []store.Record, save func([]store.Record, func(error)), outbox *outbox) *replica {
	r := &replica{save: save, outbox: outbox, groups: map[string]*groupRecords{}, outdated: set{}}
	for _, record := range stored {
		if id, ok := durable.GroupOfKey(record.Key); ok {
			r.group(id).versions[record.Key] = version{max(record.Time.UnixNano(), 1), record.Value}
		}
	}
	return r
}

func (r *replica) group(id string) *groupRecords {
	if r.groups[id] == nil {
		r.groups[id] = &groupRecords{versions: map[string]version{}}
	}
	return r.groups[id]
}

func (v version) stored(key string) store.Record {
	return store.Record{Key: key, Value: v.Value, Time: time.Unix(0, v.Time)}
}

// write takes the core's records. Done is as in store.Save.
func (r *replica) write(records []store.Record, now, endedAt time.Time, done func(error)) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	local := make([]store.Record, 0, len(records))
	changed := map[string]version{}
	for _, record := range records {
		id, shared := durable.GroupOfKey(record.Key)
		if !shared {
			local = append(local, record)
			continue
		}
		g := r.group(id)
		best := g.versions[record.Key]
		known, superseded := g.known[record.Key]
		if !superseded {
			known = best
		}
		if known.Value == nil && record.Value == nil {
			continue
		}
		next := follow(known, best, record.Value, now, endedAt)
		if !next.beats(best) {
			g.known[record.Key] = next
			continue
		}
		delete(g.known, record.Key)
		g.versions[record.Key], changed[record.Key] = next, next
		local = append(local, next.stored(record.Key))
	}
	r.outbox.add(changed)
	r.save(local, done)
}

// merge takes other nodes' versions, and returns those that were news.
func (r *replica) merge(versions map[string]version) map[string]version {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	var local []store.Record
	news := map[string]version{}
	for key, theirs := range versions {
		id, shared := durable.GroupOfKey(key)
		if !shared {
			continue
		}
		g := r.group(id)
		ours := g.versions[key]
		if !theirs.beats(ours) {
			continue
		}
		g.versions[key], news[key] = theirs, theirs
		local = append(local, theirs.stored(key))
		if g.known == nil || bytes.Equal(ours.Value, theirs.Value) ||
			ours.record().IsBookkeeping() || theirs.record().IsBookkeeping() {
			continue
		}
		if _, already := g.known[key]; !already {
			g.known[key] = ours
		}
		r.outdated[id] = true
	}
	if len(local) > 0 {
		r.save(local, nil)
	}
	return news
}

// reconcile merges all that etcd holds, and queues whatever it lacks. That covers a reunion, a rebuilt etcd, and the
// first start of a gateway that stood alone before.
func (r *replica) reconcile(all map[string]version, now time.Time) {
	r.expire(now)
	r.merge(all)
	r.mutex.Lock()
	defer r.mutex.Unlock()
	lacking := map[string]version{}
	for _, g := range r.groups {
		for key, ours := range g.versions {
			if ours.beats(all[key]) {
				lacking[key] = ours
			}
		}
	}
	r.outbox.add(lacking)
}

// expire forgets old deletions, and returns them.
func (r *replica) expire(now time.Time) map[string]version {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	expired := map[string]version{}
	for _, g := range r.groups {
		for key, v := range g.versions {
			if v.Value == nil && now.Sub(time.Unix(0, v.Time)) > tombstoneLife {
				expired[key] = v
				delete(g.versions, key)
			}
		}
	}
	return expired
}

// Fact is a group's record as the cluster has it.
type Fact struct {
	durable.Record
	// Decided is when it was last raised or cancelled.
	Decided time.Time
	// Foreign says that another node changed it while the group was served here. Gone says that it was deleted:
	// the record is then the one that this node had.
	Foreign, Gone bool
}

// facts returns a group's records. With adopt, the core goes by them from now on.
func (r *replica) facts(id string, adopt bool) []Fact {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	g := r.group(id)
	var facts []Fact
	for _, key := range slices.Sorted(maps.Keys(g.versions)) {
		v := g.versions[key]
		former, foreign := g.known[key]
		fact := Fact{Record: v.record(), Decided: time.Unix(0, v.Time), Foreign: foreign, Gone: v.Value == nil}
		if fact.Gone {
			fact.Record = former.record()
		}
		if fact.Kind != "" {
			facts = append(facts, fact)
		}
	}
	if adopt {
		g.known = map[string]version{}
		delete(r.outdated, id)
	}
	return facts
}

// abandon says that the core no longer has a group.
func (r *replica) abandon(id string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.group(id).known = nil
	delete(r.outdated, id)
}

func (r *replica) outdatedGroups() []string {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.outdated.sorted()
}

// reaffirm dates a user's open incidents from now, so that an earlier cancel elsewhere does not end them.
func (r *replica) reaffirm(id string, who durable.Record, now time.Time) {
	unit := fmt.Appendf(nil, `"unit":%d`, who.Unit)
	r.mutex.Lock()
	defer r.mutex.Unlock()
	g := r.group(id)
	var local []store.Record
	changed := map[string]version{}
	for key, best := range g.versions {
		known, superseded := g.known[key]
		if !superseded {
			known = best
		}
		// A first look, so that a flood of alarms does not decode every record for each.
		if who.User != "" && !strings.HasSuffix(key, " "+who.User) ||
			who.User == "" && !bytes.Contains(known.Value, unit) {
			continue
		}
		record := known.record()
		if stands(record) && (who.User != "" || record.Channel == who.Channel && record.Unit == who.Unit) {
			changed[key] = version{max(best.Time+1, now.UnixNano()), known.Value}
			local = append(local, changed[key].stored(key))
			delete(g.known, key)
		}
	}
	maps.Copy(g.versions, changed)
	r.outbox.add(changed)
	r.save(local, nil)
}
