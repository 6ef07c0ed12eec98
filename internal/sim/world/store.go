package world

import (
	"maps"
	"slices"
	"time"

	"crosspatch/iwf"
)

// store models the disk: Saves become durable in order, after a delay.
type store struct {
	*world
	disk    map[string][]byte
	pending []write
	// busy says that a commit is under way; generation counts the crashes and flushes, which void it.
	busy       bool
	generation int
}

// write is a Save, or something to do once the Saves before it are durable.
type write struct {
	iwf.Save
	then func()
}

func (s *store) save(save iwf.Save) {
	s.pending = append(s.pending, write{Save: save})
	s.wake()
}

func (s *store) afterSave(then func()) {
	if len(s.pending) == 0 {
		then()
		return
	}
	s.pending = append(s.pending, write{then: then})
}

func (s *store) wake() {
	if s.busy || len(s.pending) == 0 {
		return
	}
	s.busy = true
	generation := s.generation
	s.after(0, func() {
		count, delay := len(s.pending), time.Millisecond
		if s.storming {
			delay = s.between(time.Millisecond, s.plan.SlowestSave)
		}
		s.after(delay, func() {
			if s.generation == generation {
				s.commit(count)
				s.busy = false
				s.wake()
			}
		})
	})
}

// commit makes the first writes durable, and does what waited for nothing else.
func (s *store) commit(count int) {
	for ; len(s.pending) > 0 && (count > 0 || s.pending[0].then != nil); count-- {
		next := s.pending[0]
		s.pending = s.pending[1:]
		switch {
		case next.then != nil:
			next.then()
		case next.Value == nil:
			delete(s.disk, next.Key)
		default:
			s.disk[next.Key] = next.Value
		}
	}
}

// flush makes every write durable at once.
func (s *store) flush() {
	s.commit(len(s.pending))
	s.busy = false
	s.generation++
}

// crash returns the writes that are lost.
func (s *store) crash() []write {
	lost := s.pending
	s.pending, s.busy = nil, false
	s.generation++
	return lost
}

func (s *store) load() [][]byte {
	var values [][]byte
	for _, key := range slices.Sorted(maps.Keys(s.disk)) {
		values = append(values, s.disk[key])
	}
	return values
}
