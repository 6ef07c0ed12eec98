package store

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"
)

const childFolder = "STORE_TEST_FOLDER"

func child(t *testing.T, dir string) *exec.Cmd {
	command := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
	command.Env = append(os.Environ(), childFolder+"="+dir, "GORACE=atexit_sleep_ms=0")
	return command
}

// onTmpfs runs a test in a child process that has a small file system of its own.
func onTmpfs(t *testing.T, test func(t *testing.T, dir string)) {
	if dir := os.Getenv(childFolder); dir != "" {
		if err := syscall.Mount("none", dir, "tmpfs", 0, "size=1m"); err != nil {
			t.Skip(err)
		}
		synctest.Test(t, func(t *testing.T) { test(t, dir) })
		return
	}
	command := child(t, t.TempDir())
	command.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := command.CombinedOutput()
	if command.ProcessState == nil || strings.Contains(string(output), "--- SKIP") {
		t.Skipf("cannot mount a tmpfs: %v %s", err, output)
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func TestFullDisk(t *testing.T) {
	onTmpfs(t, func(t *testing.T, dir string) {
		heard := make(chan error, 100)
		s := open(t, dir, Options{OnHealth: func(err error) { heard <- err }})
		must(t, save(s, record("alert/1", "raised"), record("dialog/1", "up")))
		pass(0)
		ballast := filepath.Join(dir, "ballast")
		if err := os.WriteFile(ballast, make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk gave %v", err)
		}
		want := []Record{{Key: "alert/1", Time: time.Now()}, record("alert/2", strings.Repeat("x", 100_000))}
		s.Append(Entry{Kind: "alert"})
		superseded := record("alert/2", strings.Repeat("old", 50_000))
		for _, r := range []Record{superseded, want[0], want[1], {Key: "dialog/1"}} {
			if err := save(s, r); !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("Save on a full disk gave %v", err)
			}
		}
		pass(3 * retryInterval)
		if err := <-heard; !errors.Is(err, syscall.ENOSPC) || !errors.Is(save(s), syscall.ENOSPC) {
			t.Fatalf("OnHealth heard %v", err)
		}
		equal(t, want, s.Load())
		must(t, os.Remove(ballast))
		pass(retryInterval)
		last := <-heard
		for len(heard) > 0 {
			last = <-heard
		}
		must(t, last)
		s = reopen(t, s, Options{})
		equal(t, want, s.Load())
		equal(t, 1, len(search(t, s, Query{})))
		must(t, s.Health())
	})
}

func TestReadOnlyDiskAtStart(t *testing.T) {
	onTmpfs(t, func(t *testing.T, dir string) {
		want := []Record{record("alert/1", "before"), record("alert/2", "during")}
		s := open(t, dir, Options{})
		s.Append(Entry{Kind: "before"})
		must(t, errors.Join(save(s, want[0]), s.Close()))
		must(t, syscall.Mount("", dir, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
		s = open(t, dir, Options{})
		equal(t, want[:1], s.Load())
		s.Append(Entry{Kind: "during"})
		if err := save(s, want[1]); !errors.Is(err, syscall.EROFS) || !errors.Is(s.Health(), syscall.EROFS) {
			t.Fatalf("Save gave %v and Health %v", err, s.Health())
		}
		must(t, syscall.Mount("", dir, "", syscall.MS_REMOUNT, ""))
		pass(retryInterval)
		must(t, s.Health())
		s = reopen(t, s, Options{})
		equal(t, want, s.Load())
		equal(t, []uint64{2, 1}, seqs(search(t, s, Query{})))
	})
}

func TestFileSizeLimit(t *testing.T) {
	dir := os.Getenv(childFolder)
	if dir == "" {
		if output, err := child(t, t.TempDir()).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		return
	}
	synctest.Test(t, func(t *testing.T) {
		var usual syscall.Rlimit
		must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 5000, Max: usual.Max}))
		s := open(t, dir, Options{})
		want := []Record{record("alert/1", "x")}
		if err := save(s, want...); !errors.Is(err, syscall.EFBIG) {
			t.Fatalf("Save gave %v", err)
		}
		pass(0)
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
		pass(retryInterval)
		must(t, s.Health())
		equal(t, want, reopen(t, s, Options{}).Load())
	})
}

func TestHungDisk(t *testing.T) {
	s := open(t, t.TempDir(), Options{})
	hung, resume := make(chan struct{}), make(chan struct{})
	go func() {
		// bbolt has one writer at a time, so this holds up every commit.
		_ = s.state.file.db.Update(func(*bolt.Tx) error {
			close(hung)
			<-resume
			return nil
		})
	}()
	<-hung
	want := []Record{record("alert/1", "x")}
	err := save(s, want...)
	close(resume)
	if !errors.Is(err, ErrSlow) {
		t.Fatalf("Save gave %v", err)
	}
	equal(t, want, reopen(t, s, Options{}).Load())
}

func TestFileLostWhileInUse(t *testing.T) {
	for name, harm := range map[string]func(dir string) error{
		"folder removed": os.RemoveAll,
		"file emptied":   func(dir string) error { return os.Truncate(filepath.Join(dir, "state.db"), 0) },
		"file cut":       func(dir string) error { return os.Truncate(filepath.Join(dir, "state.db"), 2*pageSize) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := open(t, t.TempDir(), Options{})
				want := []Record{record("alert/1", "before"), record("alert/2", "after")}
				must(t, save(s, want[0]))
				pass(0)
				must(t, harm(s.folder.path))
				if save(s, want[1]) == nil {
					t.Fatal("a Save to a lost file was confirmed")
				}
				pass(retryInterval)
				must(t, save(s))
				equal(t, want, reopen(t, s, Options{}).Load())
			})
		})
	}
}

func TestKillLosesNothingConfirmed(t *testing.T) {
	if dir := os.Getenv(childFolder); dir != "" {
		saveForEver(open(t, dir, Options{}))
	}
	dir := t.TempDir()
	for round := range 15 {
		command := child(t, dir)
		output, err := command.StdoutPipe()
		must(t, err)
		must(t, command.Start())
		confirmed, seen := 0, 0
		for lines := bufio.NewScanner(output); lines.Scan(); {
			n, err := strconv.Atoi(lines.Text())
			if err != nil {
				continue
			}
			if confirmed, seen = n, seen+1; seen == 1+round*7 {
				if _, err := Open(dir, Options{}); !errors.Is(err, ErrInUse) {
					t.Errorf("a second process got %v", err)
				}
				_ = command.Process.Kill()
			}
		}
		_ = command.Wait()
		s := open(t, dir, Options{})
		search(t, s, Query{})
		must(t, s.Health())
		records := s.Load()
		if confirmed == 0 || len(records) < confirmed {
			t.Fatalf("%d were confirmed and %d are left", confirmed, len(records))
		}
		for i, r := range records {
			equal(t, fmt.Sprintf("alert/%08d", i+1), r.Key)
			equal(t, i == len(records)-1, r.Value != nil)
		}
		must(t, s.Close())
	}
}

// saveForEver raises each alert and cancels the one before in one Save, and prints those that are confirmed.
func saveForEver(s *Store) {
	inFlight := make(chan struct{}, 4)
	for n := len(s.Load()) + 1; ; n++ {
		inFlight <- struct{}{}
		batch := []Record{record(fmt.Sprintf("alert/%08d", n), "raised"), {Key: fmt.Sprintf("alert/%08d", max(1, n-1))}}
		s.Append(Entry{Kind: "alert"})
		s.Save(batch[:min(n, 2)], func(err error) {
			if err == nil {
				fmt.Println(n)
			}
			<-inFlight
		})
	}
}
