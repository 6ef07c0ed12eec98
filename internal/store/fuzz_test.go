package store

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

// FuzzDamagedFile works in memory, where checkHarmed spends its time on syncs. Only harm that passes for none goes on
// to bbolt, which must then be able to read and write the file.
func FuzzDamagedFile(f *testing.F) {
	good, written := fixture(f, "state.db"), map[string]bool{"emergency/cancelled raised": true}
	for _, r := range fixtureRecords() {
		written[r.Key+" "+string(r.Value)] = true
	}
	sound := verify(bytes.NewReader(good), int64(len(good)), func(frame) {})
	good = good[:sound.pages*pageSize]
	want, _ := read(bytes.NewReader(good), int64(len(good)), true)
	same := func(a, b Record) bool { return a.Key == b.Key && bytes.Equal(a.Value, b.Value) && a.Time.Equal(b.Time) }
	path := filepath.Join(f.TempDir(), "state.db")
	f.Add(uint32(0), []byte{}, uint32(0))
	f.Add(uint32(3*pageSize+10), []byte{0xff, 0xff, 0xff}, uint32(0))
	f.Add(uint32(pageSize-1), []byte{1}, uint32(0))
	f.Add(uint32(5*pageSize), make([]byte, pageSize), uint32(len(good)/2))
	f.Fuzz(func(t *testing.T, at uint32, patch []byte, cut uint32) {
		data := slices.Clone(good)
		copy(data[int(at)%len(data):], patch)
		data = data[:len(data)-int(cut)%len(data)]
		found, err := read(bytes.NewReader(data), int64(len(data)), true)
		must(t, err)
		for _, r := range found.records {
			if !written[r.Key+" "+string(r.Value)] {
				t.Fatalf("%q was never saved", r)
			}
		}
		if found.damage != nil || bytes.Equal(data, good) {
			return
		}
		if !slices.EqualFunc(found.records, want.records, same) {
			t.Fatal("the contents changed, and no damage was reported")
		}
		must(t, os.WriteFile(path, data, 0o600))
		db, err := bolt.Open(path, 0o600, &bolt.Options{NoSync: true, NoGrowSync: true})
		must(t, err)
		defer db.Close()
		must(t, db.Update(func(tx *bolt.Tx) error { return put(tx.Bucket(recordBucket), want.records) }))
	})
}

// FuzzSalvage has a frame stand behind any bytes, which must not hide it.
func FuzzSalvage(f *testing.F) {
	alert := Record{Key: "alert", Value: []byte("raised"), Time: fixtureTime}
	last := encodeFrame(valueFrame, 1<<63, alert)
	f.Add(encodeFrame(tombstoneFrame, 1, Record{Key: "alert", Time: time.Unix(-1, 0)}))
	f.Add(encodeFrame(formatFrame, 0, Record{Key: "version", Value: []byte("1")}))
	f.Add(last[:frameHeader])
	f.Fuzz(func(t *testing.T, junk []byte) {
		data := slices.Concat(junk, last)
		found, err := read(bytes.NewReader(data), int64(len(data)), true)
		must(t, err)
		if !slices.ContainsFunc(found.records, func(r Record) bool { return string(r.Value) == "raised" }) {
			t.Errorf("only %q were salvaged", found.records)
		}
	})
}
