package store

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
)

// folder is the state folder. The lock is on the folder itself, so it needs no space and no right to write.
type folder struct {
	path string

	mu     sync.Mutex
	handle *os.File
}

// lock makes the folder and takes it for this process, again if it was removed or mounted over.
func (f *folder) lock() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.handle != nil && stillAt(f.handle, f.path) {
		return nil
	}
	if err := os.MkdirAll(f.path, 0o700); err != nil {
		return err
	}
	handle, err := os.Open(f.path)
	if err != nil {
		return err
	}
	// Where folders cannot be locked, bbolt's lock on each file still keeps a second process out.
	if errors.Is(syscall.Flock(int(handle.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		_ = handle.Close()
		return fmt.Errorf("%s: %w", f.path, ErrInUse)
	}
	release(f.handle)
	f.handle = handle
	return nil
}

func (f *folder) unlock() {
	f.mu.Lock()
	defer f.mu.Unlock()
	release(f.handle)
	f.handle = nil
}

// sync makes new names in the folder durable.
func (f *folder) sync() error {
	handle, err := os.Open(f.path)
	if err != nil {
		return err
	}
	return errors.Join(handle.Sync(), handle.Close())
}

// release unlocks before closing, because a mapping or a child about to exec would keep the lock alive.
func release(handle *os.File) {
	if handle != nil {
		_ = syscall.Flock(int(handle.Fd()), syscall.LOCK_UN)
		_ = handle.Close()
	}
}

func stillAt(handle *os.File, path string) bool {
	held, heldErr := handle.Stat()
	named, namedErr := os.Stat(path)
	return heldErr == nil && namedErr == nil && os.SameFile(held, named)
}
