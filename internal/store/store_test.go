package store

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	bolt "go.etcd.io/bbolt"
)

// Most tests run under synctest, whose clock stands still while the disk works, so no Save can be late.

func open(t testing.TB, dir string, options Options) *Store {
	t.Helper()
	s, err := Open(dir, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func reopen(t testing.TB, s *Store, options Options) *Store {
	t.Helper()
	must(t, s.Close())
	return open(t, s.folder.path, options)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func save(s *Store, records ...Record) error {
	result := make(chan error, 1)
	s.Save(records, func(err error) { result <- err })
	return <-result
}

func record(key, value string) Record {
	return Record{Key: key, Value: []byte(value), Time: time.Now().UTC()}
}

func equal[T any](t testing.TB, want, got T) {
	t.Helper()
	if reflect.DeepEqual(want, got) {
		return // cmp is slow on long values
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("(-want +got):\n%s", diff)
	}
}

// pass lets time go by on the fake clock, and the store finish what that starts.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestRandomSavesSurviveReopening(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 2))
		s := open(t, filepath.Join(t.TempDir(), "new", "state"), Options{})
		model := map[string]Record{}
		for range 6 {
			for range 10 {
				var batch []Record
				for range random.IntN(300) {
					key := fmt.Sprint([]string{"dialog/", "alert/"}[random.IntN(2)], random.IntN(500))
					r := record(key, strings.Repeat("x", 1+random.IntN(1<<random.IntN(14))))
					if random.IntN(3) == 0 {
						r.Value = nil
					}
					batch, model[key] = append(batch, r), r
					if r.Value == nil && strings.HasPrefix(key, "dialog/") {
						delete(model, key)
					}
				}
				must(t, save(s, batch...))
			}
			s = reopen(t, s, Options{})
			must(t, s.Health())
			want := slices.SortedFunc(maps.Values(model), func(a, b Record) int {
				return strings.Compare(a.Key, b.Key)
			})
			equal(t, want, s.Load())
		}
	})
}

func TestOddKeysAndValues(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, t.TempDir(), Options{})
		want := []Record{record("", "no key"), record("empty", ""), record(strings.Repeat("k", 50_000), "long key")}
		must(t, save(s, want...))
		equal(t, want, reopen(t, s, Options{}).Load())
	})
}

func TestReceiptsComeInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, t.TempDir(), Options{})
		var want, got []int
		for i := range 1000 {
			want = append(want, i)
			s.Save([]Record{record("key", fmt.Sprint(i))}[:i%2], func(err error) {
				if err == nil {
					got = append(got, i)
				}
			})
		}
		must(t, save(s))
		equal(t, want, got)
		must(t, s.Close())
		if err := save(s, record("late", "")); !errors.Is(err, ErrClosed) {
			t.Errorf("Save after Close gave %v", err)
		}
	})
}

func TestTombstonesLastAWeek(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, t.TempDir(), Options{})
		old := time.Now().Add(-tombstoneLife + time.Minute)
		kept := []Record{{Key: "alert/live", Value: []byte("x"), Time: old}, {Key: "alert/new", Time: time.Now()}}
		must(t, save(s, append(kept, Record{Key: "alert/old", Time: old})...))
		s = reopen(t, s, Options{})
		equal(t, 3, len(s.Load()))
		pass(pruneInterval)
		equal(t, kept, s.Load())
		equal(t, kept, reopen(t, s, Options{}).Load())
	})
}

func TestSecondOpenIsRefused(t *testing.T) {
	dir := t.TempDir()
	open(t, dir, Options{})
	if _, err := Open(dir, Options{}); !errors.Is(err, ErrInUse) || !strings.Contains(err.Error(), dir) {
		t.Fatalf("got %v", err)
	}
}

func TestNewerFormatIsRefusedAndUntouched(t *testing.T) {
	dir := t.TempDir()
	must(t, open(t, dir, Options{}).Close())
	path := filepath.Join(dir, "state.db")
	db, err := bolt.Open(path, 0o600, nil)
	must(t, err)
	must(t, db.Update(func(tx *bolt.Tx) error {
		_, err := tx.CreateBucket([]byte("of the future"))
		return errors.Join(err,
			tx.Bucket(formatBucket).Put([]byte("=version"), encodeFrame(formatFrame, 0, record("version", "2"))))
	}))
	must(t, db.Close())
	before := readFile(t, path)
	for range 2 {
		_, err := Open(dir, Options{})
		if !errors.Is(err, ErrNewerFormat) || !strings.Contains(err.Error(), "format 2") {
			t.Fatalf("got %v", err)
		}
	}
	equal(t, true, slices.Equal(before, readFile(t, path)))
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func BenchmarkOpenAndLoad100000(b *testing.B) {
	dir := b.TempDir()
	s := open(b, dir, Options{})
	for i := range 100_000 {
		s.Save([]Record{record(fmt.Sprintf("affiliation/sip:%d@lmr.example", i), strings.Repeat("x", 200))}, nil)
	}
	must(b, s.Close())
	for b.Loop() {
		s := open(b, dir, Options{})
		equal(b, 100_000, len(s.Load()))
		must(b, s.Close())
	}
}

func BenchmarkSave(b *testing.B) {
	s := open(b, b.TempDir(), Options{})
	for b.Loop() {
		must(b, save(s, record("alert/1", "x")))
	}
}
