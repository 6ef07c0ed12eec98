// Package sipua is a SIP user agent for servers that talk to known peers, over UDP, TCP and TLS.
//
// sipgo parses. Sockets, transactions and dialogs are ours and run on one goroutine, because sipgo's own layers
// reorder messages, share their timers across the process and cannot be saved. No method of a UA blocks, except
// Close and Shutdown. Commands take effect in the order given, and events come in the order of arrival.
package sipua

import (
	"context"
	"crypto/rand"
	"runtime/debug"
	"strings"
	"sync"
	"time"
)

// inboundQueue is how many parsed messages may wait. Past it the readers wait, and the sockets' buffers fill.
const inboundQueue = 256

// UA is one user agent with its own sockets.
type UA struct {
	options Options
	junk    *junkLog
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	commands []func()
	wake     chan struct{}
	inbound  chan func()

	listeners    []*listener
	certificates *certificates

	// The rest belongs to the UA's goroutine.
	links     map[hop]*link
	names     map[string]*name
	clients   map[string]*clientTx
	servers   map[string]*serverTx
	waiting   map[RequestID]*serverTx
	dialogs   map[DialogID]*dialog
	calls     map[string][]*dialog
	sequences map[string][]*outgoing
	diverted  diversions
	serial    uint64
	instance  string
	// serverWeight is the sum of the servers' weights.
	serverWeight int
	// idle is closed once a Shutdown has nothing left to wait for.
	idle    chan struct{}
	closing bool
}

// Listen opens the sockets. Nothing is read or sent before Start.
func Listen(options Options) (*UA, error) {
	options.fillDefaults()
	ua := &UA{
		options:   options,
		junk:      newJunkLog(options.Log),
		wake:      make(chan struct{}, 1),
		inbound:   make(chan func(), inboundQueue),
		links:     map[hop]*link{},
		names:     map[string]*name{},
		clients:   map[string]*clientTx{},
		servers:   map[string]*serverTx{},
		waiting:   map[RequestID]*serverTx{},
		dialogs:   map[DialogID]*dialog{},
		calls:     map[string][]*dialog{},
		sequences: map[string][]*outgoing{},
		instance:  token()[:6],
	}
	ua.ctx, ua.cancel = context.WithCancel(context.Background())
	if err := ua.listen(); err != nil {
		ua.Close()
		return nil, err
	}
	return ua, nil
}

// Start begins to serve. Call it once, after Listen.
func (ua *UA) Start() {
	ua.workers.Go(ua.run)
	for _, l := range ua.listeners {
		ua.workers.Go(func() { ua.serve(l) })
	}
}

// Addresses returns the listening addresses with their real ports, in the order of Options.Listen.
func (ua *UA) Addresses() []Address {
	var all []Address
	for _, l := range ua.listeners {
		all = append(all, AddressOf(l.transport, l.local))
	}
	return all
}

// Send sends a request. It gets exactly one final Response, unless its dialog is given to End first.
func (ua *UA) Send(send Send) { ua.Do(func() { ua.send(&outgoing{Send: send}) }) }

// Reply answers a Request. A reply to one that is no longer waiting is ignored.
func (ua *UA) Reply(reply Reply) { ua.Do(func() { ua.reply(reply) }) }

// End ends a dialog as its state requires: CANCEL, 480, BYE, or the end of the subscription.
// Requests already given to Send still go first, if the peer is prompt. No more events come for the dialog.
func (ua *UA) End(id DialogID) {
	ua.Do(func() {
		if d := ua.dialogs[id]; d != nil {
			ua.end(d)
		}
	})
}

// Verify asks the peer whether it still has a dialog: by OPTIONS in a call, and by renewing a subscription of ours.
// Ended follows if it has not, or does not answer. A dialog with a request under way is left to that request.
func (ua *UA) Verify(id DialogID) {
	ua.Do(func() {
		d := ua.dialogs[id]
		if d == nil || !d.confirmed || d.current != nil || len(d.queue) > 0 || d.unacked != nil {
			return
		}
		request := Message{Method: "OPTIONS"}
		if d.Method == "SUBSCRIBE" {
			if !d.Caller {
				return
			}
			request = d.subscription.request
		}
		ua.enqueue(d, &outgoing{Send: Send{Message: request}, done: func(*Message) {}})
	})
}

// EndSaved ends a dialog that an earlier process gave to Options.Save.
func (ua *UA) EndSaved(saved Dialog) {
	// The last few requests may have left without reaching the disk.
	saved.LocalSeq += 100
	ua.Do(func() { ua.sayGoodbye(saved, nil, "") })
}

// Do runs f on the UA's goroutine, where Options.Handle runs too. An owner can keep its state there without locks.
func (ua *UA) Do(f func()) {
	if ua.ctx.Err() != nil {
		return
	}
	ua.mu.Lock()
	ua.commands = append(ua.commands, f)
	ua.mu.Unlock()
	select {
	case ua.wake <- struct{}{}:
	default:
	}
}

// Shutdown ends every dialog, waits until the peers have answered or ctx ends, and closes the UA.
func (ua *UA) Shutdown(ctx context.Context) {
	idle := make(chan struct{})
	ua.Do(func() {
		ua.closing, ua.idle = true, idle
		for _, d := range ua.dialogs {
			ua.end(d)
		}
	})
	select {
	case <-idle:
	case <-ctx.Done():
	case <-ua.ctx.Done():
	}
	ua.Close()
}

// Close closes the sockets without a word to the peers. No event comes after it. Do not call it from Handle.
func (ua *UA) Close() {
	ua.cancel()
	for _, l := range ua.listeners {
		l.close()
	}
	ua.workers.Wait()
}

func (ua *UA) run() {
	for {
		select {
		case <-ua.ctx.Done():
			return
		case <-ua.wake:
			ua.runCommands()
		case task := <-ua.inbound:
			// What the owner has said about one message takes effect before the next is looked at.
			ua.runCommands()
			ua.guard(task)
		}
		if ua.idle != nil && ua.isIdle() {
			close(ua.idle)
			ua.idle = nil
		}
	}
}

// runCommands also runs the commands that these give rise to, but not for so long that messages starve.
func (ua *UA) runCommands() {
	for round := 0; round < 16 && ua.ctx.Err() == nil; round++ {
		ua.mu.Lock()
		commands := ua.commands
		ua.commands = nil
		ua.mu.Unlock()
		if len(commands) == 0 {
			return
		}
		for _, command := range commands {
			ua.guard(command)
		}
	}
}

func (ua *UA) isIdle() bool {
	for _, tx := range ua.clients {
		if !tx.finished && !tx.silent && tx.request.Method != Probe {
			return false
		}
	}
	for _, dialogs := range ua.calls {
		if !dialogs[0].gone {
			return false
		}
	}
	return true
}

// guard keeps one bad message from ending every call.
func (ua *UA) guard(task func()) (ok bool) {
	defer func() {
		if cause := recover(); cause != nil {
			ua.junk.panicked(cause, debug.Stack())
		}
	}()
	task()
	return true
}

// post queues a task from a socket's goroutine, behind the messages read before it.
func (ua *UA) post(task func()) {
	select {
	case ua.inbound <- task:
	case <-ua.ctx.Done():
	}
}

func (ua *UA) emit(event Event) bool {
	return ua.guard(func() { ua.options.Handle(event) })
}

// Timer is a call that waits to run on the UA's goroutine.
type Timer struct {
	timer   *time.Timer
	stopped bool
}

// After runs f on the UA's goroutine after a delay.
func (ua *UA) After(delay time.Duration, f func()) *Timer {
	t := &Timer{}
	t.timer = time.AfterFunc(delay, func() {
		ua.Do(func() {
			if !t.stopped {
				f()
			}
		})
	})
	return t
}

// Stop makes sure that the call does not run. Use it only on the UA's goroutine. A nil Timer may be stopped.
func (t *Timer) Stop() {
	if t != nil {
		t.stopped = true
		t.timer.Stop()
	}
}

func token() string { return strings.ToLower(rand.Text()[:16]) }
