package cluster

import (
	"maps"
	"math"
	"slices"
	"sync"
	"time"
)

const (
	// A batch keeps within etcd's default limits of 128 operations and 1.5 MiB. Each value is in it twice.
	batchRecords = 100
	batchOctets  = 512 << 10
	// acknowledgeLimit is how long an acknowledgement waits for an etcd that has only just stopped answering.
	acknowledgeLimit = time.Second
)

// outbox holds the newest version of each record that etcd has yet to get, so it is never larger than the state.
type outbox struct {
	wake chan struct{}

	mutex  sync.Mutex
	unsent map[string]queued
	// order holds each unsent key once, under the serial of the oldest write that its version stands for.
	order   []ticket
	serial  uint64
	waiters []*waiter
	// stalled says that etcd is not taking writes, so that nothing waits for it.
	stalled bool
}

type queued struct {
	version
	// latest is the serial of the newest write.
	latest uint64
}

type ticket struct {
	key    string
	serial uint64
}

type waiter struct {
	serial uint64
	done   func()
	expiry *time.Timer
}

func newOutbox() *outbox {
	return &outbox{wake: make(chan struct{}, 1), unsent: map[string]queued{}}
}

func (o *outbox) add(versions map[string]version) {
	if len(versions) == 0 {
		return
	}
	o.mutex.Lock()
	defer o.mutex.Unlock()
	// Deletions go last: if a batch ends within a step that moves a fact, etcd has it twice and not never.
	keys := slices.Sorted(maps.Keys(versions))
	slices.SortStableFunc(keys,
		func(a, b string) int { return min(len(versions[b].Value), 1) - min(len(versions[a].Value), 1) })
	for _, key := range keys {
		former, waiting := o.unsent[key]
		if former.beats(versions[key]) {
			continue // Another node's version can be overtaken on its way here.
		}
		if o.serial++; !waiting {
			o.order = append(o.order, ticket{key, o.serial})
		}
		o.unsent[key] = queued{versions[key], o.serial}
	}
	raise(o.wake)
}

// batch returns the oldest records that fit one transaction, and the serial to give to sent.
func (o *outbox) batch() (map[string]version, uint64) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	batch, octets := map[string]version{}, 0
	for _, next := range o.order {
		v := o.unsent[next.key].version
		octets += len(next.key) + len(v.Value)
		if len(batch) == batchRecords || len(batch) > 0 && octets > batchOctets {
			break
		}
		batch[next.key] = v
	}
	return batch, o.serial
}

// sent removes the last batch, but for the keys that were written again after it was taken.
func (o *outbox) sent(count int, serial uint64) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	var again []ticket
	for _, done := range o.order[:count] {
		if entry := o.unsent[done.key]; entry.latest > serial {
			again = append(again, ticket{done.key, serial + 1})
		} else {
			delete(o.unsent, done.key)
		}
	}
	o.order, o.stalled = o.order[count:], false
	if len(again) > 0 {
		at, _ := slices.BinarySearchFunc(o.order, serial+1, func(p ticket, s uint64) int { return int(p.serial - s) })
		o.order = slices.Insert(o.order, at, again...)
	}
	o.release(o.sentThrough())
}

func (o *outbox) sentThrough() uint64 {
	if len(o.order) == 0 || o.stalled {
		return math.MaxUint64
	}
	return o.order[0].serial - 1
}

func (o *outbox) stall() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.stalled = true
	o.release(math.MaxUint64)
}

// resume makes acknowledgements wait again, unless there is a backlog to clear first.
func (o *outbox) resume() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.stalled = o.stalled && len(o.order) > 0
}

// await calls done once etcd has what was added so far, or is not to be waited for. The calls keep their order, and
// must not block.
func (o *outbox) await(done func()) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	w := &waiter{serial: o.serial, done: done}
	o.waiters = append(o.waiters, w)
	w.expiry = time.AfterFunc(acknowledgeLimit, func() {
		o.mutex.Lock()
		defer o.mutex.Unlock()
		o.release(w.serial)
	})
	o.release(o.sentThrough())
}

func (o *outbox) release(through uint64) {
	for len(o.waiters) > 0 && o.waiters[0].serial <= through {
		o.waiters[0].expiry.Stop()
		o.waiters[0].done()
		o.waiters = o.waiters[1:]
	}
}

func (o *outbox) flowing() bool {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return !o.stalled
}

func (o *outbox) size() int {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return len(o.unsent)
}

// mark and passed tell when etcd has all that had been added at one moment.
func (o *outbox) mark() uint64 {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.serial
}

func (o *outbox) passed(mark uint64) bool {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return len(o.order) == 0 || o.order[0].serial > mark
}

// since returns the unsent records that were written after a mark, as far as they fit, and the mark to go on from.
func (o *outbox) since(mark uint64, octets int) (map[string]version, uint64) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	keys := slices.DeleteFunc(slices.Collect(maps.Keys(o.unsent)), func(key string) bool {
		return o.unsent[key].latest <= mark
	})
	slices.SortFunc(keys, func(a, b string) int { return int(o.unsent[a].latest - o.unsent[b].latest) })
	versions := map[string]version{}
	for _, key := range keys {
		entry := o.unsent[key]
		if octets -= len(key) + len(entry.Value); octets < 0 && len(versions) > 0 {
			break
		}
		versions[key], mark = entry.version, entry.latest
	}
	return versions, mark
}

// raise wakes one goroutine, and never blocks.
func raise(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
