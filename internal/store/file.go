package store

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

var (
	formatBucket = []byte("format")
	recordBucket = []byte("records")

	errCrashed = errors.New("bbolt crashed")
)

// file is one bbolt file of records. Only view may be called from outside its writer's goroutine.
type file struct {
	folder *folder
	health *health
	name   string
	// aside is where a damaged predecessor was put.
	aside string

	mu     sync.RWMutex
	db     *bolt.DB
	handle *os.File
}

func (f *file) path() string   { return filepath.Join(f.folder.path, f.name) }
func (f *file) attached() bool { return f.db != nil }

// inspect locks the folder and reads the file without changing it. A file that is absent gives nil.
func (f *file) inspect(keepRecords bool) (*contents, error) {
	if err := f.folder.lock(); err != nil {
		return nil, err
	}
	source, err := os.Open(f.path())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer source.Close()
	info, err := source.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a file", f.path())
	}
	found, err := read(source, info.Size(), keepRecords)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.path(), err)
	}
	return &found, nil
}

// attach opens the inspected file for writing, first replacing it if it is absent or damaged.
func (f *file) attach(found *contents) error {
	if found == nil {
		found = &contents{}
	} else if found.damage == nil {
		return f.open()
	}
	if err := f.replace(found); err != nil {
		if found.damage != nil {
			return fmt.Errorf("%s is %w (%w) and cannot be replaced: %w", f.path(), ErrDamaged, found.damage, err)
		}
		return err
	}
	return f.open()
}

func (f *file) open() error {
	var db *bolt.DB
	var handle *os.File
	options := &bolt.Options{Timeout: time.Nanosecond, PageSize: pageSize, NoStatistics: true}
	options.OpenFile = func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
		handle, err = os.OpenFile(name, flag, mode)
		return handle, err
	}
	err := guard(func() (err error) {
		db, err = bolt.Open(f.path(), 0o600, options)
		return err
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrInUse
	}
	if err != nil {
		release(handle)
		return fmt.Errorf("%s: %w", f.path(), err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.db, f.handle = db, handle
	return nil
}

// replace builds the new file under another name, so that a crash at any moment leaves the old one or the new.
func (f *file) replace(found *contents) error {
	draft := &file{folder: f.folder, name: f.name + ".new"}
	_ = os.Remove(draft.path())
	defer os.Remove(draft.path())
	if err := draft.open(); err != nil {
		return err
	}
	err := draft.db.Update(func(tx *bolt.Tx) error {
		about, err := tx.CreateBucket(formatBucket)
		if err != nil {
			return err
		}
		version := Record{Key: "version", Value: []byte(strconv.Itoa(format)), Time: time.Now()}
		if err := about.Put(treeKey([]byte(version.Key)), encodeFrame(formatFrame, 0, version)); err != nil {
			return err
		}
		records, err := tx.CreateBucket(recordBucket)
		if err != nil {
			return err
		}
		return put(records, found.records)
	})
	draft.detach()
	if err != nil {
		return err
	}
	if found.damage != nil {
		if err := f.setAside(); err != nil {
			return err
		}
		f.health.set(f.name+" damage", fmt.Errorf(
			"%s was %w (%w); %d records were salvaged; move %s away to clear this",
			f.path(), ErrDamaged, found.damage, len(found.records), f.aside))
	}
	if err := os.Rename(draft.path(), f.path()); err != nil {
		return err
	}
	return f.folder.sync()
}

func (f *file) setAside() error {
	stem := f.path() + ".damaged-" + time.Now().UTC().Format("20060102T150405Z")
	for n := 1; ; n++ {
		name := fmt.Sprintf("%s-%d", stem, n)
		if _, err := os.Lstat(name); err == nil {
			continue
		}
		f.aside = name
		if os.Link(f.path(), name) == nil {
			return nil
		}
		return os.Rename(f.path(), name) // for file systems without links
	}
}

func (f *file) remindOfDamage() {
	if f.aside == "" {
		return
	}
	if _, err := os.Lstat(f.aside); errors.Is(err, fs.ErrNotExist) {
		f.aside = ""
		f.health.set(f.name+" damage", nil)
	}
}

// update commits a change. After any failure the file is detached, to be inspected afresh.
func (f *file) update(change func(*bolt.Bucket) error) error {
	err := guard(func() error {
		return f.db.Update(func(tx *bolt.Tx) error { return change(tx.Bucket(recordBucket)) })
	})
	if err == nil && !stillAt(f.handle, f.path()) {
		err = errors.New("it was removed or replaced while in use")
	}
	if err == nil {
		return nil
	}
	if errors.Is(err, errCrashed) {
		f.abandon()
	}
	f.detach()
	return fmt.Errorf("writing %s: %w", f.path(), err)
}

// view reads the file if it is attached.
func (f *file) view(look func(*bolt.Bucket) error) error {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.db == nil {
		return nil
	}
	// bbolt would keep a lock for ever if it faulted on the headers.
	if info, err := f.handle.Stat(); err == nil && info.Size() < 2*pageSize {
		return ErrDamaged
	}
	return guard(func() error {
		return f.db.View(func(tx *bolt.Tx) error { return look(tx.Bucket(recordBucket)) })
	})
}

func (f *file) detach() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.db != nil {
		_ = f.db.Close() // every commit is already synced
	}
	f.db, f.handle = nil, nil
}

// abandon drops a bbolt that crashed. It may still hold its own locks, so closing it could hang.
func (f *file) abandon() {
	f.mu.Lock()
	defer f.mu.Unlock()
	release(f.handle)
	f.db, f.handle = nil, nil
}

// guard turns a panic, or a fault in a mapped file that was damaged while in use, into an error.
func guard(run func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errCrashed, cause)
		}
	}()
	return run()
}

// treeKey gives bbolt, which refuses empty and long keys, one that it takes.
func treeKey(key []byte) []byte {
	if len(key) > 512 {
		sum := sha256.Sum256(key)
		return append([]byte{'#'}, sum[:]...)
	}
	return append([]byte{'='}, key...)
}

// put writes in key order, without which a large commit takes bbolt quadratic time.
func put(bucket *bolt.Bucket, records []Record) error {
	pairs := make([][2][]byte, len(records))
	for i, r := range records {
		kind := valueFrame
		if r.Value == nil {
			kind = tombstoneFrame
		}
		pairs[i] = [2][]byte{treeKey([]byte(r.Key)), encodeFrame(kind, uint64(bucket.Tx().ID()), r)}
	}
	slices.SortFunc(pairs, func(a, b [2][]byte) int { return bytes.Compare(a[0], b[0]) })
	for _, pair := range pairs {
		if err := bucket.Put(pair[0], pair[1]); err != nil {
			return err
		}
	}
	return nil
}
