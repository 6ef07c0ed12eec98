package hw

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// live is global because a panic or a signal ends the whole process, whichever gateway a Keyer belongs to.
var live = registry{keyers: map[*Keyer]struct{}{}}

type registry struct {
	mu     sync.Mutex
	keyers map[*Keyer]struct{}
	// halting counts the UnkeyAll calls in progress, during which nothing may key.
	halting atomic.Int32
}

func (r *registry) add(k *Keyer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.keyers[k] = struct{}{}
}

func (r *registry) remove(k *Keyer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.keyers, k)
}

func (r *registry) all() []*Keyer {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.keyers))
}

// UnkeyAll ends the transmission of every Keyer that is not closed. It waits for a stuck one for at most 4 s.
func UnkeyAll() {
	live.halting.Add(1)
	defer live.halting.Add(-1)
	var halts sync.WaitGroup
	for _, k := range live.all() {
		halts.Go(k.halt)
	}
	halts.Wait()
}

// UnkeyOnPanic, deferred at the top of a goroutine, unkeys every transmitter before a panic ends the process.
func UnkeyOnPanic() {
	if value := recover(); value != nil {
		UnkeyAll()
		panic(value)
	}
}
