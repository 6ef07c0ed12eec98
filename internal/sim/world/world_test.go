package world

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	seedCount = flag.Uint64("seeds", 300, "how many seeds to run")
	firstSeed = flag.Uint64("first", 1, "the first seed to run")
	replay    = flag.Uint64("seed", 0, "run this seed alone, and print its trace")
)

const maxReported = 20

// runGuarded names the seed of a step that never returns, which nothing inside the run could.
func runGuarded(seed uint64, options Options) Result {
	guard := time.AfterFunc(2*time.Minute, func() { panic(fmt.Sprintf("seed %d is stuck in one step", seed)) })
	defer guard.Stop()
	return Run(seed, options)
}

func TestPromisesHold(t *testing.T) {
	if *replay != 0 {
		if breach := runGuarded(*replay, Options{Trace: os.Stdout}).Breach; breach != nil {
			t.Fatal(breach)
		}
		return
	}
	var (
		taken    atomic.Uint64
		workers  sync.WaitGroup
		lock     sync.Mutex
		tally    = map[string]int{}
		breaches = map[uint64]*Breach{}
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := taken.Add(1); n <= *seedCount; n = taken.Add(1) {
				seed := *firstSeed + n - 1
				result := runGuarded(seed, Options{})
				lock.Lock()
				for name, count := range result.Tally {
					tally[name] += count
				}
				if result.Breach != nil {
					breaches[seed] = result.Breach
				}
				lock.Unlock()
			}
		})
	}
	workers.Wait()
	for _, name := range slices.Sorted(maps.Keys(tally)) {
		t.Logf("%9d %s", tally[name], name)
	}
	for _, seed := range slices.Sorted(maps.Keys(breaches))[:min(len(breaches), maxReported)] {
		t.Errorf("make simulate SEED=%d: %v", seed, breaches[seed])
	}
	t.Logf("%d seeds, %d failed", *seedCount, len(breaches))
	for _, name := range []string{"checked to be open", "checked to be closed", "endings checked", "restarts"} {
		if tally[name] < int(*seedCount/10) {
			t.Errorf("the runs are too tame to prove much: %d %s", tally[name], name)
		}
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	for seed := uint64(1); seed <= 15; seed++ {
		var first, second bytes.Buffer
		traced := runGuarded(seed, Options{Trace: &first})
		runGuarded(seed, Options{Trace: &second})
		if first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) {
			t.Errorf("seed %d gave two different traces, or none", seed)
		}
		if plain := runGuarded(seed, Options{}); !maps.Equal(plain.Tally, traced.Tally) {
			t.Errorf("seed %d: tracing changed the run from %v to %v", seed, plain.Tally, traced.Tally)
		}
	}
}

func TestPlantedFaultsAreCaught(t *testing.T) {
	for fault, promise := range map[Fault]Promise{
		AcknowledgeBeforeSave: Delivered,
		HideTimeouts:          Delivered,
		KeepErasedRecords:     Cancelled,
		TrustEveryPhone:       Authority,
		DropNotices:           Agreement,
		DropEndCapture:        Unkeyed,
		DropRelease:           Released,
		RefuseSubscriptions:   Quiet,
	} {
		t.Run(string(fault), func(t *testing.T) {
			for seed := uint64(1); seed <= 2000; seed++ {
				breach := runGuarded(seed, Options{Plant: fault}).Breach
				if breach != nil && breach.Promise == promise && runGuarded(seed, Options{}).Breach == nil {
					t.Logf("seed %d: %v", seed, breach)
					return
				}
			}
			t.Errorf("no seed showed a breach of %q", promise)
		})
	}
}
