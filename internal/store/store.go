// Package store keeps the gateway's durable state and its journal of calls and emergencies, in two bbolt files.
//
// Memory holds the whole state and the disk follows it, so a full, failing or hung disk never stops a caller:
// the fault is reported, and the disk catches up when it recovers.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	saveLimit     = 500 * time.Millisecond
	hangLimit     = 5 * time.Second
	openLimit     = time.Second
	retryInterval = time.Second
	pruneInterval = time.Hour
)

// The errors that callers may want to tell apart.
var (
	ErrInUse       = errors.New("another process is using it; stop that one, or give each its own state_dir")
	ErrNewerFormat = errors.New("written by a newer release; run that release, or use another state_dir")
	ErrDamaged     = errors.New("damaged")
	ErrSlow        = errors.New("the disk is not answering")
	ErrClosed      = errors.New("the store is closed")
)

// Options are the settings of a Store. The zero value works.
type Options struct {
	Log *slog.Logger
	// Retention is how long the journal keeps an entry: 90 days by default.
	Retention time.Duration
	// MaxEntries is how many entries the journal keeps: 200,000 by default.
	MaxEntries int
	// OnHealth hears of every change in Health, on another goroutine, possibly before Open returns.
	OnHealth func(err error)
}

// Store is the state and journal of one folder. Its methods may be called from any goroutine.
type Store struct {
	folder  *folder
	health  *health
	state   *state
	journal *journal

	stop    chan struct{}
	writers sync.WaitGroup
	close   func() error
}

// Open reads the state in dir, creating the folder if need be. It fails only with ErrInUse or ErrNewerFormat;
// any other trouble is reported through Health. It waits for as long as reading takes, since the state may hold
// emergencies, but only a second for writing.
func Open(dir string, options Options) (*Store, error) {
	s := &Store{
		folder: &folder{path: dir},
		health: newHealth(cmp.Or(options.Log, slog.New(slog.DiscardHandler))),
		stop:   make(chan struct{}),
	}
	s.state = newState(s.folder, s.health)
	s.journal = newJournal(s.folder, s.health, options)
	first := make(chan error, 1)
	go func(outcome chan<- error) { outcome <- s.state.flush() }(first)
	flush := s.state.flush
	switch finished, err := s.state.awaitFirst(first); {
	case errors.Is(err, ErrInUse) || errors.Is(err, ErrNewerFormat):
		s.folder.unlock()
		return nil, err
	case !finished:
		// The writer waits in its turn, so that it reports the hang and there is never a second one.
		flush = func() error {
			if first != nil {
				err := <-first
				if first = nil; err != nil {
					return err
				}
			}
			return s.state.flush()
		}
	}
	s.close = sync.OnceValue(s.shutDown)
	go s.health.report(options.OnHealth)
	go s.state.receipts.deliver()
	s.writers.Go(func() { s.write(s.state.file, s.state.wake, flush) })
	s.writers.Go(func() { s.write(s.journal.file, s.journal.wake, s.journal.flush) })
	return s, nil
}

// write is the life of a file's only writer. Whatever arrives during one commit goes into the next.
func (s *Store) write(f *file, wake signal, flush func() error) {
	defer f.detach()
	ticker := time.NewTicker(retryInterval)
	defer ticker.Stop()
	for stopping := false; ; {
		hang := time.AfterFunc(hangLimit, func() {
			s.health.set(f.name+" hang", fmt.Errorf("%s: %w", f.path(), ErrSlow))
		})
		err := flush()
		hang.Stop()
		s.health.set(f.name+" hang", nil)
		f.remindOfDamage()
		if stopping {
			return
		}
		work := wake
		if err != nil {
			work = nil // a retry reads the whole file, so it waits for the tick
		}
		select {
		case <-work:
		case <-ticker.C:
		case <-s.stop:
			stopping = true
		}
	}
}

// Health returns what is wrong with the store, or nil. ErrDamaged lasts until the file that was set aside is
// moved away, or until a restart; saving works meanwhile.
func (s *Store) Health() error { return s.health.current() }

// Close writes what is pending and frees the folder. It gives up on a hung disk after five seconds.
func (s *Store) Close() error { return s.close() }

func (s *Store) shutDown() error {
	s.state.refuse()
	s.journal.refuse()
	close(s.stop)
	finished := make(chan struct{})
	go func() {
		s.writers.Wait()
		s.folder.unlock()
		close(finished)
	}()
	defer s.health.close()
	defer s.state.receipts.close()
	select {
	case <-finished:
		return errors.Join(s.health.get(s.state.file.name), s.health.get(s.journal.file.name))
	case <-time.After(hangLimit):
		return fmt.Errorf("%s: %w", s.folder.path, ErrSlow)
	}
}

// signal wakes one goroutine, and never blocks the sender.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
