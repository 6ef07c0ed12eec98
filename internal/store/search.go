package store

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Query selects journal entries. A field left zero selects everything.
type Query struct {
	// Text is words that must all occur, in any case, in the entry's texts or unit.
	Text  string
	Group string
	// Kind is the start of the entry's Kind.
	Kind string
	// From is inclusive and To exclusive.
	From, To time.Time
	// Before asks for the next page: it is the Seq of the last entry of the page before.
	Before uint64
	// Limit is the size of a page: 100 by default, and at most 10,000.
	Limit int
}

// Search returns one page of the journal, newest first, including entries not yet on disk. It may wait for the disk.
// With an error it still returns what it found.
func (s *Store) Search(query Query) ([]Entry, error) {
	j := s.journal
	select {
	case <-j.tried:
	case <-time.After(hangLimit):
		return nil, fmt.Errorf("%s: %w", j.file.path(), ErrSlow)
	}
	j.mu.Lock()
	waiting, before, closed := j.waiting, j.lastSeq+1, j.closed
	j.mu.Unlock()
	if closed {
		return nil, ErrClosed
	}
	p := &page{
		query:  query,
		words:  strings.Fields(strings.ToLower(query.Text)),
		limit:  min(cmp.Or(max(query.Limit, 0), 100), 10_000),
		before: min(before, cmp.Or(query.Before, math.MaxUint64)),
		found:  []Entry{},
	}
	for _, entry := range slices.Backward(waiting) {
		if entry.Seq < p.before && !p.full() {
			p.before = entry.Seq
			p.offer(entry.storable())
		}
	}
	attached := false
	err := j.file.view(func(bucket *bolt.Bucket) error {
		attached = true
		return p.scan(bucket.Cursor())
	})
	if err != nil {
		err = fmt.Errorf("reading %s: %w", j.file.path(), err)
	} else if !attached && !p.full() {
		err = fmt.Errorf("older entries are missing, because %s is not available", j.file.path())
	}
	return p.found, err
}

// page is the result of a Search in the making.
type page struct {
	query  Query
	words  []string
	limit  int
	before uint64
	found  []Entry
}

func (p *page) full() bool { return len(p.found) >= p.limit }

func (p *page) scan(cursor *bolt.Cursor) error {
	var key, value []byte
	if next, _ := cursor.Seek(treeKey([]byte(seqKey(p.before)))); next == nil {
		key, value = cursor.Last()
	} else {
		key, value = cursor.Prev()
	}
	for ; key != nil && !p.full(); key, value = cursor.Prev() {
		f := parseFrame(value)
		if f == nil {
			return ErrDamaged
		}
		if !p.inRange(f.time()) {
			continue
		}
		var entry Entry
		if err := json.Unmarshal(f.value(), &entry); err != nil {
			return err
		}
		p.offer(entry)
	}
	return nil
}

func (p *page) inRange(t time.Time) bool {
	return !t.Before(p.query.From) && (p.query.To.IsZero() || t.Before(p.query.To))
}

func (p *page) offer(entry Entry) {
	if p.inRange(entry.Time) && strings.HasPrefix(entry.Kind, p.query.Kind) &&
		(p.query.Group == "" || entry.Group == p.query.Group) && p.hasWords(&entry) {
		p.found = append(p.found, entry)
	}
}

func (p *page) hasWords(entry *Entry) bool {
	if len(p.words) == 0 {
		return true
	}
	var all strings.Builder
	for _, text := range entry.texts() {
		all.WriteString(strings.ToLower(*text))
		all.WriteByte(' ')
	}
	if entry.Unit != 0 {
		all.WriteString(strconv.FormatUint(uint64(entry.Unit), 10))
	}
	return !slices.ContainsFunc(p.words, func(word string) bool { return !strings.Contains(all.String(), word) })
}
