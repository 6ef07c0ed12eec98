package cluster

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

// Whatever is written while a batch is on its way, an acknowledgement comes in order, and only once etcd has a version
// at least as new as each written before it.
func TestAcknowledgementsWaitForEtcd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for seed := range uint64(200) {
			random := rand.New(rand.NewPCG(seed, 0))
			o, written, inEtcd := newOutbox(), map[string]int64{}, map[string]int64{}
			var batch map[string]version
			var serial uint64
			asked, answered := 0, 0
			for step := int64(1); step < 300 || o.size() > 0; step++ {
				switch action := random.IntN(4); {
				case action < 2 && step < 300:
					versions := map[string]version{}
					for range 1 + random.IntN(1+int(seed)) {
						key := fmt.Sprint(random.IntN(2 + int(seed)))
						versions[key], written[key] = version{Time: step}, step
					}
					o.add(versions)
					before, turn := maps.Clone(written), asked
					asked++
					o.await(func() {
						for key, time := range before {
							if inEtcd[key] < time || answered != turn {
								t.Fatalf("seed %d: acknowledgement %d came as number %d, or before %s", seed, turn,
									answered, key)
							}
						}
						answered++
					})
				case batch == nil:
					if batch, serial = o.batch(); len(batch) > batchRecords {
						t.Fatalf("a batch of %d", len(batch))
					}
				default:
					for key, v := range batch {
						inEtcd[key] = v.Time
					}
					o.sent(len(batch), serial)
					batch = nil
				}
			}
			if answered != asked {
				t.Fatalf("seed %d: %d of %d were acknowledged", seed, answered, asked)
			}
		}
	})
}

func TestAcknowledgementsWaitOnlyBrieflyWithoutEtcd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newOutbox()
		wait := func() time.Duration {
			began, done := time.Now(), make(chan struct{})
			o.add(map[string]version{"key": {Time: 1}})
			o.await(func() { close(done) })
			<-done
			return time.Since(began)
		}
		if waited := wait(); waited != acknowledgeLimit {
			t.Errorf("waited %v for an etcd that had just gone", waited)
		}
		o.stall()
		if waited := wait(); waited != 0 || o.size() != 1 {
			t.Errorf("waited %v for an etcd known to be gone, and kept %d records", waited, o.size())
		}
	})
}

func TestAnOlderVersionDoesNotDisplaceAnUnsentOne(t *testing.T) {
	o := newOutbox()
	o.add(map[string]version{"key": {Time: 2}})
	o.add(map[string]version{"key": {Time: 1}})
	if batch, _ := o.batch(); batch["key"].Time != 2 {
		t.Errorf("etcd is to get %v", batch)
	}
}
