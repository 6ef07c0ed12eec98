package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"
)

// format is the version of the files that this release writes.
const format = 1

// contents is what a file holds.
type contents struct {
	// records is filled when asked for, and always when the file is damaged.
	records []Record
	count   int
	damage  error
}

// read checks a file and salvages it if it is damaged. It fails only for a newer format.
func read(source io.ReaderAt, size int64, keepRecords bool) (contents, error) {
	var c contents
	version := 0
	take := func(f frame) {
		if f.kind() == formatFrame {
			n, _ := strconv.Atoi(string(f.value()))
			version = max(version, n)
			return
		}
		c.count++
		if keepRecords {
			c.records = append(c.records, f.record())
		}
	}
	found := verify(source, size, take)
	if version == 0 && found.damage == nil {
		found.damage = errors.New("it names no format")
	}
	if found.damage != nil {
		c, keepRecords = contents{damage: found.damage}, true
		if found.whole {
			verify(source, size, take)
		} else {
			for _, f := range salvage(source, size, found.free) {
				take(f)
			}
		}
	}
	if version > format {
		return contents{}, fmt.Errorf("format %d, not %d: %w", version, format, ErrNewerFormat)
	}
	return c, nil
}

// salvage searches every byte of a file for frames, and keeps the newest of each key. Free pages hold older copies:
// those stand in for a destroyed record, unless the key may have been deleted without leaving a tombstone.
func salvage(source io.ReaderAt, size int64, free map[uint64]bool) map[string]frame {
	image := make([]byte, size)
	for at := int64(0); at < size; at += pageSize {
		_, _ = source.ReadAt(image[at:min(at+pageSize, size)], at) // a bad sector costs only its own page
	}
	newest := map[string]frame{}
	for at := 0; ; {
		skip := bytes.Index(image[at:], []byte(frameMagic))
		if skip < 0 {
			return newest
		}
		at += skip
		f := parseFrame(image[at:])
		if f == nil {
			at++
			continue
		}
		key := string(f.key())
		doubtful := free[uint64(at/pageSize)] && f.kind() == valueFrame &&
			(leavesNoTombstone(key) || time.Since(f.time()) > tombstoneLife)
		if f.kind() == formatFrame {
			key = frameMagic + string(f.value()) // apart from any record's key
		}
		if held := newest[key]; !doubtful && (held == nil || f.commit() > held.commit()) {
			newest[key] = f
		}
		at += len(f)
	}
}
