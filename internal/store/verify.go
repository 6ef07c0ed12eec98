package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
)

// bbolt trusts its file. On a damaged one it can fault, recurse for ever or allocate gigabytes, and Go cannot
// recover from the last two. So every page is checked here before bbolt sees the file.
const (
	pageSize       = 4096
	pageHeader     = 16
	elementSize    = 16
	maxTreeDepth   = 32
	bboltMagic     = 0xED0CDAED
	bboltVersion   = 2
	branchPage     = 0x01
	leafPage       = 0x02
	metaPage       = 0x04
	freelistPage   = 0x10
	bucketElement  = 0x01
	longFreelist   = 0xffff
	metaChecksumAt = 72
)

var native = binary.NativeEndian

// survey is one reading of a bbolt file.
type survey struct {
	source io.ReaderAt
	visit  func(frame)
	// pages is the number of pages in use, as far as the file holds them.
	pages uint64
	used  map[uint64]bool
	free  map[uint64]bool
	// spare holds page buffers for reuse.
	spare [][]byte
	// damage is the first fault found. whole says that every live frame was visited all the same.
	damage error
	whole  bool
}

// verify checks the structure of a file and visits its frames, which are valid only during the visit.
func verify(source io.ReaderAt, size int64, visit func(frame)) *survey {
	s := &survey{source: source, visit: visit, used: map[uint64]bool{}, free: map[uint64]bool{}}
	meta := s.newestMeta()
	if meta == nil {
		return s
	}
	root, freelist, claimed := native.Uint64(meta[32:]), native.Uint64(meta[48:]), native.Uint64(meta[56:])
	s.pages = min(claimed, uint64(size/pageSize))
	buckets := 0
	s.walk(root, nil, nil, 0, func(flags uint32, name, value []byte) {
		buckets++
		s.bucket(flags, name, value)
	})
	if buckets != 2 {
		s.fail("it has %d buckets instead of 2", buckets)
	}
	s.whole = s.damage == nil
	if claimed > s.pages {
		s.fail("it is cut short")
	}
	s.readFreelist(freelist)
	return s
}

func (s *survey) fail(format string, values ...any) {
	if s.damage == nil {
		s.damage = fmt.Errorf(format, values...)
	}
}

// newestMeta counts one bad header as damage: bbolt would use the other, and silently lose a commit.
func (s *survey) newestMeta() (newest []byte) {
	for id := range uint64(2) {
		page := make([]byte, metaChecksumAt+8)
		_, err := s.source.ReadAt(page, int64(id*pageSize))
		sum := fnv.New64a()
		sum.Write(page[pageHeader:metaChecksumAt])
		if err != nil || native.Uint64(page) != id || native.Uint16(page[8:]) != metaPage ||
			native.Uint32(page[16:]) != bboltMagic || native.Uint32(page[20:]) != bboltVersion ||
			native.Uint32(page[24:]) != pageSize || native.Uint64(page[metaChecksumAt:]) != sum.Sum64() {
			s.fail("header %d is unreadable", id)
		} else if newest == nil || native.Uint64(page[64:]) > native.Uint64(newest[64:]) {
			newest = page
		}
	}
	return newest
}

// page reads a page with its overflow. No page is given out twice, so a walk always ends.
func (s *survey) page(id uint64) ([]byte, error) {
	if id < 2 || id >= s.pages {
		return nil, errors.New("lies outside the file")
	}
	var page []byte
	if last := len(s.spare) - 1; last >= 0 {
		page, s.spare = s.spare[last], s.spare[:last]
	} else {
		page = make([]byte, pageSize)
	}
	if _, err := s.source.ReadAt(page, int64(id*pageSize)); err != nil {
		return nil, err
	}
	overflow := uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != id || id+overflow >= s.pages {
		return nil, errors.New("has a bad header")
	}
	for n := id; n <= id+overflow; n++ {
		if s.used[n] {
			return nil, errors.New("is used twice")
		}
		s.used[n] = true
	}
	if overflow == 0 {
		return page, nil
	}
	s.spare = append(s.spare, page)
	page = make([]byte, (overflow+1)*pageSize)
	_, err := s.source.ReadAt(page, int64(id*pageSize))
	return page, err
}

type leafFunc func(flags uint32, key, value []byte)

// walk visits the tree under a page. Its first key must be first and all must lie below limit, unless those are nil.
func (s *survey) walk(id uint64, first, limit []byte, depth int, leaf leafFunc) {
	page, err := s.page(id)
	if err == nil {
		err = s.walkPage(page, first, limit, depth, leaf)
		s.spare = append(s.spare, page[:pageSize])
	}
	if err != nil {
		s.fail("page %d %w", id, err)
	}
}

func (s *survey) walkPage(page, first, limit []byte, depth int, leaf leafFunc) error {
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if (kind != leafPage && kind != branchPage) || pageHeader+count*elementSize > len(page) || depth > maxTreeDepth ||
		(count == 0 && (kind == branchPage || first != nil)) {
		return errors.New("is not part of a tree")
	}
	keys := make([][]byte, 0, count+1)
	// Keys and values follow the elements without a gap, which also proves the count.
	next := uint64(pageHeader + count*elementSize)
	for i := range count {
		at := pageHeader + i*elementSize
		offset, keySize, valueSize := native.Uint32(page[at:]), native.Uint32(page[at+4:]), uint32(0)
		if kind == leafPage {
			offset, keySize, valueSize = keySize, native.Uint32(page[at+8:]), native.Uint32(page[at+12:])
		}
		start := uint64(at) + uint64(offset)
		middle := start + uint64(keySize)
		end := middle + uint64(valueSize)
		if start != next || keySize == 0 || end > uint64(len(page)) {
			return errors.New("has a misplaced element")
		}
		next = end
		key := page[start:middle]
		if (i == 0 && first != nil && !bytes.Equal(key, first)) || (i > 0 && bytes.Compare(key, keys[i-1]) <= 0) ||
			(limit != nil && bytes.Compare(key, limit) >= 0) {
			return errors.New("has keys out of order")
		}
		keys = append(keys, key)
		if kind == leafPage {
			leaf(native.Uint32(page[at:]), key, page[middle:end])
		}
	}
	if count == 0 && len(bytes.Trim(page[pageHeader:], "\x00")) > 0 {
		return errors.New("has lost its count")
	}
	if kind == branchPage {
		keys = append(keys, limit)
		for i := range count {
			s.walk(native.Uint64(page[pageHeader+i*elementSize+8:]), keys[i], keys[i+1], depth+1, leaf)
		}
	}
	return nil
}

func (s *survey) bucket(flags uint32, name, header []byte) {
	const bucketHeader = 16
	if flags != bucketElement || len(header) < bucketHeader ||
		(!bytes.Equal(name, formatBucket) && !bytes.Equal(name, recordBucket)) {
		s.fail("it has an unknown bucket")
		return
	}
	leaf := func(flags uint32, key, value []byte) {
		f := parseFrame(value)
		if flags != 0 || f == nil || len(f) != len(value) || !bytes.Equal(key, treeKey(f.key())) {
			s.fail("a record fails its checksum")
			return
		}
		s.visit(f)
	}
	if root := native.Uint64(header); root != 0 {
		s.walk(root, nil, nil, 0, leaf)
		return
	}
	inline := header[bucketHeader:]
	if len(inline) < pageHeader || native.Uint64(inline) != 0 || native.Uint16(inline[8:]) != leafPage ||
		s.walkPage(inline, nil, nil, 0, leaf) != nil {
		s.fail("bucket %s is unreadable", name)
	}
}

func (s *survey) readFreelist(id uint64) {
	page, err := s.page(id)
	if err != nil || native.Uint16(page[8:]) != freelistPage {
		s.fail("the list of free pages is unreadable")
		return
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHeader:]
	if count == longFreelist {
		count, ids = native.Uint64(ids), ids[8:]
	}
	if count > uint64(len(ids)/8) {
		s.fail("the list of free pages is too long")
		return
	}
	for i := range count {
		free := native.Uint64(ids[i*8:])
		if free < 2 || free >= s.pages || s.used[free] || s.free[free] {
			s.fail("page %d is wrongly listed as free", free)
			continue
		}
		s.free[free] = true
	}
	if uint64(2+len(s.used)+len(s.free)) != s.pages {
		s.fail("some pages are neither used nor free")
	}
}
