package store

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
)

// maxUnreported bounds the changes that wait for a stuck OnHealth. The oldest go first.
const maxUnreported = 64

// health gathers the faults of the store's parts, and reports each change in order.
type health struct {
	log  *slog.Logger
	wake signal

	mu      sync.Mutex
	faults  map[string]error
	overall error
	changes []error
	closed  bool
}

func newHealth(log *slog.Logger) *health {
	return &health{log: log, wake: newSignal(), faults: map[string]error{}}
}

func (h *health) set(part string, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if fmt.Sprint(h.faults[part]) == fmt.Sprint(err) {
		return
	}
	h.faults[part] = err
	var all []error
	for _, name := range slices.Sorted(maps.Keys(h.faults)) {
		all = append(all, h.faults[name])
	}
	h.overall = errors.Join(all...)
	h.changes = append(h.changes[max(0, len(h.changes)-maxUnreported):], h.overall)
	h.wake.raise()
}

func (h *health) get(part string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.faults[part]
}

func (h *health) current() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.overall
}

func (h *health) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	h.wake.raise()
}

func (h *health) report(onHealth func(error)) {
	for closed := false; !closed; {
		<-h.wake
		h.mu.Lock()
		changes := h.changes
		h.changes, closed = nil, h.closed
		h.mu.Unlock()
		for _, err := range changes {
			if err != nil {
				h.log.Error("the store needs attention", "error", err)
			} else {
				h.log.Info("the store is healthy again")
			}
			if onHealth != nil {
				onHealth(err)
			}
		}
	}
}
