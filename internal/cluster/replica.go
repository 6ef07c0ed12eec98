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
	// rightful reports whether etcd agrees with what this node serves. It is called without the mutex.
	rightful func() bool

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

func newReplica(
	stored []store.Record, save func([]store.Record, func(error)), outbox *outbox, rightful func() bool,
) *replica {
	r := &replica{save: save, outbox: outbox, rightful: rightful, groups: map[string]*groupRecords{}, outdated: set{}}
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

// knownVersion returns the version of a key that the core goes by.
func (g *groupRecords) knownVersion(key string) version {
	if known, superseded := g.known[key]; superseded {
		return known
	}
	return g.versions[key]
}

// timedOut reports whether the core knows of a time limit to the group's emergency, and it has passed.
func (g *groupRecords) timedOut(id string, now time.Time) bool {
	deadline := g.knownVersion(durable.Key(id, durable.State, "")).record().Deadline
	return !deadline.IsZero() && !now.Before(deadline)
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
	timedOut := set{}
	for _, record := range records {
		if id, shared := durable.GroupOfKey(record.Key); shared && record.Value == nil {
			timedOut[id] = r.group(id).timedOut(id, now)
		}
	}
	for _, record := range records {
		id, shared := durable.GroupOfKey(record.Key)
		if !shared {
			local = append(local, record)
			continue
		}
		g := r.group(id)
		best, known := g.versions[record.Key], g.knownVersion(record.Key)
		if known.Value == nil && record.Value == nil {
			continue
		}
		next := follow(known, best, record.Value, now, endedAt)
		if timedOut[id] && record.Value == nil {
			// A timer is nobody's decision. It ends what this node knew of, and nothing raised elsewhere since.
			next.Time = known.Time + 1
		}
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
	rightful := r.rightful()
	r.mutex.Lock()
	defer r.mutex.Unlock()
	var local []store.Record
	news, restated := map[string]version{}, map[string]version{}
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
		if g.known == nil || bytes.Equal(ours.Value, theirs.Value) {
			continue
		}
		if _, already := g.known[key]; !already {
			g.known[key] = ours
		}
		switch {
		case !ours.record().IsBookkeeping() && !theirs.record().IsBookkeeping():
			r.outdated[id] = true
		case rightful:
			// A former owner has written of its own dead call or notices. Our successor must learn of ours.
			restated[key] = version{theirs.Time + 1, g.known[key].Value}
			g.versions[key], local[len(local)-1] = restated[key], restated[key].stored(key)
			delete(g.known, key)
		}
	}
	r.outbox.add(restated)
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
	// Unseen says that it is another node's incident, which was not open here.
	Unseen bool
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
		if fact.Unseen = foreign && !stands(former.record()); fact.Gone {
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
		known := g.knownVersion(key)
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
