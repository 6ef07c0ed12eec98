package store

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// The files in testdata/format1 were written by the first release. They must never be regenerated.
var fixtureTime = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC) // where synctest's clock starts

func fixtureRecords() []Record {
	var all []Record
	for i := range 60 {
		all = append(all, Record{fmt.Sprintf("alert/%02d", i), fmt.Appendf(nil, "%0100d", i), fixtureTime})
	}
	return append(all,
		Record{"dialog/1", []byte(strings.Repeat("long ", 1000)), fixtureTime},
		Record{"emergency/cancelled", nil, fixtureTime.Add(time.Nanosecond)},
		Record{"empty", []byte{}, fixtureTime})
}

func fixtureEntries() []Entry {
	return []Entry{
		{
			Seq: 2, Time: fixtureTime, Kind: "alert-cancelled", Call: "c1", Group: "fire", User: "sip:4711@lmr.example",
			Name: "Engine 1", Channel: "hilltop", Unit: 4711, By: "sip:dispatch@mcptt.example", Detail: "man-down",
			Latitude: new(-27.5), Longitude: new(153.25), Duration: time.Minute,
		},
		{Seq: 1, Time: fixtureTime, Kind: "call"},
	}
}

func fixture(t testing.TB, name string) []byte {
	reader, err := gzip.NewReader(bytes.NewReader(readFile(t, filepath.Join("testdata", "format1", name+".gz"))))
	must(t, err)
	data, err := io.ReadAll(reader)
	must(t, err)
	return data
}

func folderWith(t testing.TB, name string, data []byte) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	return dir
}

func TestFormat1OpensWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := folderWith(t, "state.db", fixture(t, "state.db"))
		must(t, os.WriteFile(filepath.Join(dir, "journal.db"), fixture(t, "journal.db"), 0o600))
		s := open(t, dir, Options{})
		equal(t, fixtureRecords(), s.Load())
		equal(t, fixtureEntries(), search(t, s, Query{}))
		must(t, s.Health())
	})
}

func TestDamagedFileIsSetAsideAndSalvaged(t *testing.T) {
	good := fixture(t, "state.db")
	scribble := func(at, length int) []byte {
		data := slices.Clone(good)
		copy(data[at:], bytes.Repeat([]byte{0xa5}, length))
		return data
	}
	all := len(fixtureRecords())
	for name, c := range map[string]struct {
		data []byte
		want int
	}{
		"empty":         {nil, 0},
		"not bbolt":     {[]byte("version: 1\n"), 0},
		"first header":  {scribble(20, 10), all},
		"second header": {scribble(pageSize+20, 10), all},
		"both headers":  {scribble(0, 2*pageSize), all},
		"one value":     {scribble(bytes.Index(good, fmt.Appendf(nil, "%0100d", 31)), 1), all - 1},
		"cut short":     {good[:bytes.Index(good, []byte("=alert/05"))], 5},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dir := folderWith(t, "state.db", c.data)
				heard := make(chan error, 10)
				s := open(t, dir, Options{OnHealth: func(err error) { heard <- err }})
				if err := <-heard; !errors.Is(err, ErrDamaged) {
					t.Fatalf("OnHealth heard %v", err)
				}
				// The old copy of the cancelled emergency may stand in for its tombstone, if that is cut off.
				salvaged := s.Load()
				if len(salvaged) < c.want || len(salvaged) > min(all, c.want+1) {
					t.Fatalf("%d records were salvaged, want %d", len(salvaged), c.want)
				}
				if c.want == all {
					equal(t, fixtureRecords(), salvaged)
				}
				aside := s.state.file.aside
				equal(t, true, bytes.Equal(c.data, readFile(t, aside)))
				must(t, save(s, record("new", "x")))
				must(t, os.Remove(aside))
				must(t, <-heard)
				equal(t, len(salvaged)+1, len(reopen(t, s, Options{}).Load()))
			})
		})
	}
}

func TestEachDamagedFileIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		for i := range 3 {
			must(t, os.WriteFile(filepath.Join(dir, "state.db"), []byte{byte(i)}, 0o600))
			must(t, open(t, dir, Options{}).Close())
		}
		names, _ := filepath.Glob(filepath.Join(dir, "state.db.damaged-*"))
		equal(t, 3, len(names))
		for i, name := range names {
			equal(t, []byte{byte(i)}, readFile(t, name))
		}
	})
}

func TestDamagedJournalIsSalvaged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		data := fixture(t, "journal.db")
		clear(data[:2*pageSize])
		s := open(t, folderWith(t, "journal.db", data), Options{})
		equal(t, fixtureEntries(), search(t, s, Query{}))
		equal(t, true, errors.Is(s.Health(), ErrDamaged))
		s.Append(Entry{Kind: "call"})
		equal(t, []uint64{3, 2, 1}, seqs(search(t, reopen(t, s, Options{}), Query{})))
	})
}

// checkHarmed opens a harmed copy of the fixture. Nothing may be invented, lost in silence, or fail afterwards.
func checkHarmed(t *testing.T, good []byte, at uint32, patch []byte, cut uint32) {
	data := slices.Clone(good)
	copy(data[int(at)%len(data):], patch)
	data = data[:len(data)-int(cut)%len(data)]
	synctest.Test(t, func(t *testing.T) {
		s := open(t, folderWith(t, "state.db", data), Options{})
		loaded := s.Load()
		if s.Health() == nil {
			equal(t, fixtureRecords(), loaded)
		}
		written := append(fixtureRecords(), Record{"emergency/cancelled", []byte("raised"), fixtureTime})
		for _, r := range loaded {
			same := func(w Record) bool { return w.Key == r.Key && bytes.Equal(w.Value, r.Value) }
			if !slices.ContainsFunc(written, same) {
				t.Fatalf("%q was never saved", r)
			}
		}
		must(t, save(s, fixtureRecords()...))
		s = reopen(t, s, Options{})
		equal(t, fixtureRecords(), s.Load())
		must(t, s.Health())
	})
}

func TestRandomScribbles(t *testing.T) {
	good, random := fixture(t, "state.db"), rand.New(rand.NewPCG(3, 4))
	for range 25 {
		// The start of a page is where bbolt keeps its structure.
		at := random.IntN(14)*pageSize + random.IntN(80)
		checkHarmed(t, good, uint32(at), []byte{byte(random.IntN(16))}, 0)
	}
}

// No change to one byte of a page's structure may pass for a healthy file with other contents.
func TestEveryStructuralByteIsChecked(t *testing.T) {
	data := fixture(t, "state.db")
	for page := 0; page < 14*pageSize; page += pageSize {
		for at := page; at < page+96; at++ {
			for _, flip := range []byte{0x01, 0x82}[at%2:] {
				data[at] ^= flip
				count := 0
				found := verify(bytes.NewReader(data), int64(len(data)), func(frame) { count++ })
				if found.damage == nil && count != len(fixtureRecords())+1 {
					t.Fatalf("flipping %#x at %d leaves %d frames and no complaint", flip, at, count)
				}
				data[at] ^= flip
			}
		}
	}
}
