package cluster

import (
	"sync"
	"time"
)

const (
	// pauseLimit is the longest stall that cannot by itself have cost a lease.
	pauseLimit = leaseTime / 2
	// wakingTime is how long after a pause the sockets may still hold what arrived during it.
	wakingTime = time.Second
)

// fence tells a node that is cut off from etcd, which goes on serving, from one that was paused past its lease, which
// must not key until it knows what it still owns. Its times are uptimes.
type fence struct {
	mutex sync.Mutex
	// seen is when the process was last known to run, and leased when its lease ends at the earliest.
	seen, leased time.Duration
	closed       bool
	// slept and woke bound the last pause that outlasted the lease.
	slept, woke time.Duration
}

// look must be called well within each pauseLimit. Whoever calls first after a pause finds it, so no transmitter can
// slip in before the ticker.
func (f *fence) look(now time.Duration) (closed bool) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.notice(now)
	return f.closed
}

func (f *fence) notice(now time.Duration) {
	if f.seen != 0 && now-f.seen > pauseLimit && now >= f.leased {
		f.closed, f.slept, f.woke = true, f.seen, now
	}
	f.seen = max(f.seen, now)
}

// vouch says that what the node serves was its own at the time asked, and stays so for a while.
func (f *fence) vouch(now, asked, lasting time.Duration) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.notice(now)
	f.leased = max(f.leased, asked+lasting)
	if asked >= f.woke {
		f.closed = false
	}
}

// lastPause returns how long ago the last pause began and ended.
func (f *fence) lastPause(now time.Duration) (began, ended time.Duration, ever bool) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.notice(now)
	return now - f.slept, now - f.woke, f.woke != 0
}
