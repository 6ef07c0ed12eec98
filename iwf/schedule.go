package iwf

import (
	"container/heap"
	"time"
)

// task is a part of the core that compares what should be with what is, whenever either may have changed.
// Its settle function is level-triggered: it acts on what is due, and asks to be woken for the rest.
type task struct {
	core   *Core
	settle func()
	queued bool

	wakeAt time.Time
	order  uint64
	// slot is the place in the heap plus one, or zero.
	slot int
}

// touch has the task settled before the present step ends.
func (t *task) touch() {
	if !t.queued && t.settle != nil {
		t.queued = true
		t.core.touched = append(t.core.touched, t)
	}
}

// due reports whether a time has come. If it has not, the task is woken then. The zero time has always come.
func (t *task) due(at time.Time) bool {
	if !t.core.now.Before(at) {
		return true
	}
	if t.slot == 0 || at.Before(t.wakeAt) {
		t.sleep()
		t.wakeAt, t.order = at, t.core.next()
		heap.Push(&t.core.sleepers, t)
	}
	return false
}

// expired is due for a timer, which is not running while it is zero.
func (t *task) expired(at time.Time) bool {
	return !at.IsZero() && t.due(at)
}

// retire ends the task for good.
func (t *task) retire() {
	t.sleep()
	t.settle = nil
}

func (t *task) sleep() {
	if t.slot != 0 {
		heap.Remove(&t.core.sleepers, t.slot-1)
	}
}

// sleepers is a heap of tasks by waking time.
type sleepers []*task

func (s sleepers) Len() int { return len(s) }

func (s sleepers) Less(i, j int) bool {
	if s[i].wakeAt.Equal(s[j].wakeAt) {
		return s[i].order < s[j].order
	}
	return s[i].wakeAt.Before(s[j].wakeAt)
}

func (s sleepers) Swap(i, j int) {
	s[i], s[j] = s[j], s[i]
	s[i].slot, s[j].slot = i+1, j+1
}

func (s *sleepers) Push(item any) {
	added := item.(*task)
	*s = append(*s, added)
	added.slot = len(*s)
}

func (s *sleepers) Pop() any {
	last := len(*s) - 1
	removed := (*s)[last]
	(*s)[last], *s = nil, (*s)[:last]
	removed.slot = 0
	return removed
}

// The longest waits between tries.
const (
	firstRetry     = 500 * time.Millisecond
	emergencyRetry = 4 * time.Second
	routineRetry   = 30 * time.Second
)

// retry spaces the tries of one request.
type retry struct {
	at   time.Time
	wait time.Duration
}

// later doubles the wait, honouring the peer's Retry-After as far as longest allows.
func (r *retry) later(now time.Time, asked, longest time.Duration) {
	r.wait = min(max(2*r.wait, firstRetry), longest)
	r.at = now.Add(min(max(r.wait, asked), longest))
}
