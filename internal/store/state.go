package store

import (
	"bytes"
	"errors"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
)

// tombstoneLife is how long a deletion is remembered, so that it can outvote an older value in another store.
const tombstoneLife = 7 * 24 * time.Hour

// Record is the newest value of a key.
type Record struct {
	Key string
	// Value is nil if the key is deleted.
	Value []byte
	// Time is when the value was set. Save fills in a zero Time.
	Time time.Time
}

func leavesNoTombstone(key string) bool { return strings.HasPrefix(key, "dialog/") }

// state is every record, and the file that follows them.
type state struct {
	file     *file
	wake     signal
	receipts receipts
	// known is raised once memory holds all that the disk did at the start.
	known signal

	// These belong to the writer.
	everRead  bool
	nextPrune time.Time

	mu      sync.Mutex
	records map[string]Record
	// changed holds the keys that the next commit must write. It is nil while the file is detached.
	changed map[string]bool
	// serial counts the Saves that changed something; synced is the last one on disk.
	serial, synced uint64
	failure        error
	closed         bool
}

func newState(folder *folder, health *health) *state {
	return &state{
		file:     &file{folder: folder, health: health, name: "state.db"},
		wake:     newSignal(),
		known:    newSignal(),
		receipts: receipts{wake: newSignal()},
		records:  map[string]Record{},
	}
}

// Load returns every record in key order, tombstones and values not yet on disk included.
func (s *Store) Load() []Record {
	s.state.mu.Lock()
	all := make([]Record, 0, len(s.state.records))
	for _, r := range s.state.records {
		all = append(all, r)
	}
	s.state.mu.Unlock()
	for i := range all {
		all[i].Value = bytes.Clone(all[i].Value)
	}
	slices.SortFunc(all, func(a, b Record) int { return strings.Compare(a.Key, b.Key) })
	return all
}

// Save stores records, all in one commit, and never blocks. A deletion is kept for a week as a tombstone, except
// under "dialog/". If done is not nil, it is called from another goroutine, in the order of the Saves, once these and
// all earlier records are synced, or have failed, or with ErrSlow after 500 ms. It should not block.
// Records that failed are written when the disk recovers.
func (s *Store) Save(records []Record, done func(error)) { s.state.save(records, done) }

func (s *state) save(records []Record, done func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		if done != nil {
			go done(ErrClosed)
		}
		return
	}
	for _, r := range records {
		if r.Time.IsZero() {
			r.Time = time.Now()
		}
		if r.Value == nil && leavesNoTombstone(r.Key) {
			delete(s.records, r.Key)
		} else {
			s.records[r.Key] = Record{Key: r.Key, Value: bytes.Clone(r.Value), Time: r.Time.UTC()}
		}
		if s.changed != nil {
			s.changed[r.Key] = true
		}
	}
	if len(records) > 0 {
		s.serial++
		s.wake.raise()
	}
	if done != nil {
		settled := s.failure != nil || s.synced == s.serial
		s.receipts.add(receipt{serial: s.serial, done: done, settled: settled, err: s.failure})
	}
}

func (s *state) refuse() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

// awaitFirst waits for the outcome of the first flush, unless that hangs with nothing left to read.
func (s *state) awaitFirst(outcome <-chan error) (finished bool, err error) {
	var giveUp <-chan time.Time
	for {
		select {
		case err := <-outcome:
			return true, err
		case <-s.known:
			giveUp = time.After(openLimit)
		case <-giveUp:
			return false, nil
		}
	}
}

// flush brings the file up to date with memory.
func (s *state) flush() error {
	serial, err := s.commit()
	s.file.health.set(s.file.name, err)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = err
	if err != nil {
		s.changed, serial = nil, math.MaxUint64
	} else {
		s.synced = serial
	}
	s.receipts.settle(serial, err)
	return err
}

func (s *state) commit() (serial uint64, err error) {
	if !s.file.attached() {
		if _, err := os.Stat(s.file.path()); errors.Is(err, fs.ErrNotExist) {
			s.known.raise() // before the folder is made, which may hang
		}
		found, err := s.file.inspect(true)
		if err != nil {
			return 0, err
		}
		s.reconcile(found)
		s.known.raise()
		if err := s.file.attach(found); err != nil {
			return 0, err
		}
		s.everRead = true
	}
	serial, kept, gone := s.takeChanges()
	if len(kept)+len(gone) == 0 {
		return serial, nil
	}
	return serial, s.file.update(func(bucket *bolt.Bucket) error {
		for _, key := range gone {
			if err := bucket.Delete(treeKey([]byte(key))); err != nil {
				return err
			}
		}
		return put(bucket, kept)
	})
}

// reconcile adopts what only the file has, and marks whatever the file lacks. Memory is always the newer.
func (s *state) reconcile(found *contents) {
	var stored []Record
	if found != nil {
		stored = found.records
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.records) == 0 {
		s.records = make(map[string]Record, len(stored))
	}
	s.changed = map[string]bool{}
	for key := range s.records {
		s.changed[key] = true
	}
	for _, r := range stored {
		switch held, ok := s.records[r.Key]; {
		case !ok && s.everRead && leavesNoTombstone(r.Key):
			s.changed[r.Key] = true
		case !ok:
			s.records[r.Key] = r
		case held.Time.Equal(r.Time) && bytes.Equal(held.Value, r.Value) && (held.Value == nil) == (r.Value == nil):
			delete(s.changed, r.Key)
		}
	}
	s.everRead = s.everRead || found != nil
}

func (s *state) takeChanges() (serial uint64, kept []Record, gone []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := time.Now(); !now.Before(s.nextPrune) {
		s.nextPrune = now.Add(pruneInterval)
		for key, r := range s.records {
			if r.Value == nil && now.Sub(r.Time) > tombstoneLife {
				delete(s.records, key)
				s.changed[key] = true
			}
		}
	}
	for key := range s.changed {
		if r, ok := s.records[key]; ok {
			kept = append(kept, r)
		} else {
			gone = append(gone, key)
		}
	}
	s.changed = map[string]bool{}
	return s.serial, kept, gone
}
