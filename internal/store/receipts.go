package store

import (
	"sync"
	"time"
)

// receipts answers each Save once and in order, however long the disk takes.
type receipts struct {
	wake signal

	mu      sync.Mutex
	waiting []receipt
	closed  bool
}

type receipt struct {
	// serial is the newest change that must be on disk.
	serial   uint64
	deadline time.Time
	done     func(error)
	settled  bool
	err      error
}

func (r *receipts) add(next receipt) {
	r.mu.Lock()
	defer r.mu.Unlock()
	next.deadline = time.Now().Add(saveLimit)
	r.waiting = append(r.waiting, next)
	r.wake.raise()
}

// settle gives the outcome of all changes up to serial.
func (r *receipts) settle(serial uint64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range r.waiting {
		if w := &r.waiting[i]; !w.settled && w.serial <= serial {
			w.settled, w.err = true, err
		}
	}
	r.wake.raise()
}

func (r *receipts) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.wake.raise()
}

func (r *receipts) deliver() {
	for {
		var overdue <-chan time.Time
		r.mu.Lock()
		if len(r.waiting) > 0 {
			first := r.waiting[0]
			left := time.Until(first.deadline)
			if first.settled || left <= 0 {
				r.waiting = r.waiting[1:]
				r.mu.Unlock()
				if !first.settled {
					first.err = ErrSlow
				}
				first.done(first.err)
				continue
			}
			overdue = time.After(left)
		} else if r.closed {
			r.mu.Unlock()
			return
		}
		r.mu.Unlock()
		select {
		case <-r.wake:
		case <-overdue:
		}
	}
}
