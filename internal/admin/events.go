package admin

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"

	"crosspatch/internal/store"
)

const (
	maxSubscribers = 64
	// maxWaitingNotes is how many notes may come between two rounds of publishing.
	maxWaitingNotes = 8192
	// maxBacklog is how many rounds a subscriber may fall behind.
	maxBacklog = 64
)

// Events passes the gateway's notes to the clients of the event stream. A client that would miss anything is
// disconnected instead, and starts again from the present state.
type Events struct {
	notes chan store.Entry
	// wake asks for a round of publishing.
	wake                chan struct{}
	watched, overflowed atomic.Bool
	// joined says that a subscriber has yet to get a status.
	joined atomic.Bool

	mutex       sync.Mutex
	subscribers map[chan []byte]struct{}
}

// NewEvents returns an Events with no clients.
func NewEvents() *Events {
	return &Events{
		notes: make(chan store.Entry, maxWaitingNotes), wake: make(chan struct{}, 1),
		subscribers: map[chan []byte]struct{}{},
	}
}

// Observe takes a note. It never blocks.
func (e *Events) Observe(entry store.Entry) {
	if !e.watched.Load() {
		return
	}
	select {
	case e.notes <- entry:
	default:
		e.overflowed.Store(true)
	}
	e.signal()
}

func (e *Events) signal() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// subscribe returns a queue of encoded events, which is closed when the subscriber is dropped.
func (e *Events) subscribe() (chan []byte, error) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if len(e.subscribers) == maxSubscribers {
		return nil, fmt.Errorf("%d event streams are open, which is the limit; close one", maxSubscribers)
	}
	queue := make(chan []byte, maxBacklog)
	e.subscribers[queue] = struct{}{}
	e.watched.Store(true)
	e.joined.Store(true)
	e.signal()
	return queue, nil
}

func (e *Events) unsubscribe(queue chan []byte) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.drop(queue)
}

func (e *Events) drop(queue chan []byte) {
	if _, present := e.subscribers[queue]; present {
		delete(e.subscribers, queue)
		close(queue)
		e.watched.Store(len(e.subscribers) > 0)
	}
}

func (e *Events) dropAll() {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	for queue := range e.subscribers {
		e.drop(queue)
	}
}

// broadcast gives every subscriber the same bytes, so that more clients cost the core nothing.
func (e *Events) broadcast(round []byte) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	for queue := range e.subscribers {
		select {
		case queue <- round:
		default:
			e.drop(queue)
		}
	}
}

func (s *Server) streamEvents(w http.ResponseWriter, r *http.Request) error {
	queue, err := s.events.subscribe()
	if err != nil {
		return err
	}
	defer s.events.unsubscribe(queue)
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold events back
	round, open := []byte("retry: 1000\n\n"), true
	// The token is checked each time because a reload may have withdrawn it.
	for open && s.guard.check(r, reader) == nil && send(w, round) && r.Method != http.MethodHead {
		select {
		case round, open = <-queue:
		case <-r.Context().Done():
			return nil
		}
	}
	return nil
}
