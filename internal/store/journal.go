package store

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
)

// How many entries may wait for the disk. Routine ones are refused at the first bound, which keeps the rest of the
// room for emergencies.
const (
	maxWaitingRoutine = 10_000
	maxWaiting        = 110_000
)

var errDropping = errors.New("journal entries are being dropped, because the disk is not keeping up")

// journal is the history. It has its own file and writer, so that it delays neither Open nor a Save.
type journal struct {
	file       *file
	wake       signal
	retention  time.Duration
	maxEntries int
	// tried is closed after the first attempt to open the file.
	tried chan struct{}

	// These belong to the writer.
	count     int
	nextPrune time.Time
	triedOnce sync.Once

	mu      sync.Mutex
	waiting []Entry
	routine int
	lastSeq uint64
	// numbered says that lastSeq has been checked against the file.
	numbered bool
	dropped  int
	closed   bool
}

func newJournal(folder *folder, health *health, options Options) *journal {
	return &journal{
		file:       &file{folder: folder, health: health, name: "journal.db"},
		wake:       newSignal(),
		retention:  cmp.Or(max(options.Retention, 0), 90*24*time.Hour),
		maxEntries: cmp.Or(max(options.MaxEntries, 0), 200_000),
		tried:      make(chan struct{}),
	}
}

// Append adds an entry to the journal, and never blocks. While the disk fails, 10,000 routine entries wait in memory
// and further ones are dropped; emergencies and alerts have room for 100,000 more.
func (s *Store) Append(entry Entry) { s.journal.append(entry.storable()) }

func (j *journal) append(entry Entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed {
		return
	}
	if len(j.waiting) >= maxWaiting || (!entry.urgent() && j.routine >= maxWaitingRoutine) {
		if j.dropped++; j.dropped == 1 {
			j.file.health.set("journal pressure", errDropping)
		}
		return
	}
	if !entry.urgent() {
		j.routine++
	}
	j.lastSeq++
	entry.Seq = j.lastSeq
	j.waiting = append(j.waiting, entry)
	j.wake.raise()
}

func (j *journal) refuse() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.closed = true
}

func seqKey(seq uint64) string { return string(binary.BigEndian.AppendUint64(nil, seq)) }

// flush writes the waiting entries and applies the retention.
func (j *journal) flush() error {
	var err error
	if !j.file.attached() {
		err = j.attach()
		j.triedOnce.Do(func() { close(j.tried) })
	}
	if err == nil {
		err = j.commit()
	}
	j.file.health.set(j.file.name, err)
	return err
}

func (j *journal) attach() error {
	found, err := j.file.inspect(false)
	if err != nil {
		return err
	}
	if err := j.file.attach(found); err != nil {
		return err
	}
	j.count, j.nextPrune = 0, time.Time{}
	if found != nil {
		j.count = found.count
	}
	var last uint64
	err = j.file.view(func(bucket *bolt.Bucket) error {
		last = bucket.Sequence()
		if key, _ := bucket.Cursor().Last(); len(key) == 9 {
			last = max(last, binary.BigEndian.Uint64(key[1:]))
		}
		return nil
	})
	if err != nil {
		j.file.abandon()
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if !j.numbered {
		// Entries that came before the file was first read go after those in it.
		j.numbered, j.lastSeq = true, j.lastSeq+last
		j.waiting = slices.Clone(j.waiting)
		for i := range j.waiting {
			j.waiting[i].Seq += last
		}
	}
	return nil
}

func (j *journal) commit() error {
	j.mu.Lock()
	batch := j.waiting
	j.mu.Unlock()
	pruneDue := !time.Now().Before(j.nextPrune)
	if len(batch) == 0 && !pruneDue {
		return nil
	}
	records := make([]Record, len(batch))
	for i, entry := range batch {
		value, err := json.Marshal(entry)
		if err != nil {
			return err
		}
		records[i] = Record{Key: seqKey(entry.Seq), Value: value, Time: entry.Time}
	}
	err := j.file.update(func(bucket *bolt.Bucket) error {
		bucket.FillPercent = 1 // nothing is ever put between two entries
		for _, r := range records {
			// A commit that was reported as failed may have reached the disk.
			if bucket.Get(treeKey([]byte(r.Key))) == nil {
				j.count++
			}
		}
		if len(batch) > 0 {
			if err := errors.Join(put(bucket, records), bucket.SetSequence(batch[len(batch)-1].Seq)); err != nil {
				return err
			}
		}
		return j.prune(bucket, pruneDue)
	})
	if err != nil {
		return err
	}
	if pruneDue {
		j.nextPrune = time.Now().Add(min(pruneInterval, j.retention/10))
	}
	j.forget(batch)
	return nil
}

// prune deletes the oldest entries beyond the limit and, if byAge, every one that has expired.
func (j *journal) prune(bucket *bolt.Bucket, byAge bool) error {
	var doomed [][]byte
	oldest := time.Now().Add(-j.retention)
	cursor := bucket.Cursor()
	for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
		surplus := j.count-len(doomed) > j.maxEntries
		if !surplus && !byAge {
			break
		}
		f := parseFrame(value)
		if f == nil {
			return ErrDamaged
		}
		if surplus || f.time().Before(oldest) {
			doomed = append(doomed, key)
		}
	}
	for _, key := range doomed {
		if err := bucket.Delete(key); err != nil {
			return err
		}
	}
	j.count -= len(doomed)
	return nil
}

// forget drops the entries that are now on disk, and records the gap if any were refused meanwhile.
func (j *journal) forget(written []Entry) {
	j.mu.Lock()
	j.waiting = slices.Clone(j.waiting[len(written):])
	for i := range written {
		if !written[i].urgent() {
			j.routine--
		}
	}
	dropped := j.dropped
	j.dropped = 0
	j.file.health.set("journal pressure", nil)
	j.mu.Unlock()
	if dropped > 0 {
		j.file.health.log.Warn("the journal has a gap", "dropped", dropped)
	}
}
