package cluster

import (
	"math/rand/v2"
	"testing"
	"time"
)

// The fence closes at the first look after a pause that outlasts the lease, whoever looks. Only an answer to a question
// asked after the pause opens it. Being without etcd, however long, never closes it.
func TestFence(t *testing.T) {
	closings := 0
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		var f fence
		now := time.Hour
		f.look(now)
		var leased, woke, asked time.Duration
		wantClosed := false
		for step := range 200 {
			gap := time.Duration(random.Int64N(int64(pauseLimit / 2)))
			if random.IntN(15) == 0 {
				gap = time.Duration(random.Int64N(int64(3 * leaseTime)))
			}
			if now += gap; gap > pauseLimit && now >= leased {
				wantClosed, woke = true, now
				closings++
			}
			switch isolated := seed%3 == 0 && step > 20; {
			case isolated || random.IntN(2) == 0:
			case asked == 0:
				asked = now
			default:
				f.vouch(now, asked, leaseTime)
				leased, wantClosed, asked = asked+leaseTime, wantClosed && asked < woke, 0
			}
			if closed := f.look(now); closed != wantClosed {
				t.Fatalf("seed %d, step %d: closed is %v after a gap of %v", seed, step, closed, gap)
			}
		}
	}
	if closings == 0 {
		t.Error("no pause outlasted a lease")
	}
}
