// Package world is a seeded simulation of the whole core. Two gateways, one owning the groups and one a guest in
// them, serve modelled radios and phones through a storm of loss, duplication, reordering, partitions and crashes.
// A calm follows, in which the promises are checked. Everything but the two cores is a model, and a seed decides all.
//
// The network holds a datagram for at most maxDelay, and never across a restart of either end. The store commits the
// Saves of one step together. The ledger lists the cases that are exempt.
package world

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"
)

const (
	stormLength = 50 * time.Second
	// calmLength allows for a session timer, the longest back-off and the time-outs on either side of it.
	calmLength = 90 * time.Second
	// maxEvents is some twenty times what a run needs: reaching it means a loop.
	maxEvents = 200_000
)

// Fault is a mistake that the harness makes on purpose, to show that the checks notice.
type Fault string

// The faults that can be planted.
const (
	AcknowledgeBeforeSave Fault = "acknowledge before the save"
	HideTimeouts          Fault = "never report a time-out, so that nothing is tried again"
	KeepErasedRecords     Fault = "keep erased records"
	TrustEveryPhone       Fault = "give every phone a dispatcher's rights"
	DropNotices           Fault = "confirm notices to the guest without passing them on"
	DropEndCapture        Fault = "never end a captured spurt"
	DropRelease           Fault = "never release a spurt"
	RefuseSubscriptions   Fault = "end every subscription at once"
)

// Options change a run. The zero value is a faithful harness without a trace.
type Options struct {
	Trace io.Writer
	Plant Fault
}

// Promise is something that a run checks.
type Promise string

// The promises.
const (
	Delivered Promise = "an acknowledged emergency is delivered"
	Authority Promise = "no emergency is ended without authority"
	Cancelled Promise = "a cancelled emergency stays cancelled"
	Agreement Promise = "all sides end in agreement"
	Unkeyed   Promise = "no transmitter stays keyed"
	Released  Promise = "every spurt is released, once, after its last use"
	Quiet     Promise = "requests cease in the calm"
	Heard     Promise = "speech gets through again in the calm"
	Sound     Promise = "no step panics, loops or breaks a contract"
)

// Breach is a broken promise.
type Breach struct {
	Promise Promise
	At      time.Duration
	Detail  string
}

func (b *Breach) Error() string {
	return fmt.Sprintf("not true at %.3f s: %s: %s", b.At.Seconds(), b.Promise, b.Detail)
}

// Result is the outcome of one run.
type Result struct {
	// Breach is the first broken promise, or nil.
	Breach *Breach
	// Tally counts what happened, what was checked and what was exempt.
	Tally map[string]int
}

type world struct {
	Options
	random   *rand.Rand
	now      time.Duration
	agenda   agenda
	serial   int
	tally    map[string]int
	storming bool

	plan         plan
	network      network
	owner, guest *gateway
	carrier      *carrier
	radios       []*radio
	ledger       *ledger
}

// Run plays one seed.
func Run(seed uint64, options Options) (result Result) {
	w := &world{Options: options, random: rand.New(rand.NewPCG(seed, 0)), tally: map[string]int{}}
	result.Tally = w.tally
	defer func() {
		switch caught := recover().(type) {
		case nil:
		case *Breach:
			result.Breach = caught
		default:
			result.Breach = &Breach{Sound, w.now, fmt.Sprintf("%v\n%s", caught, debug.Stack())}
		}
	}()
	w.populate()
	w.storm()
	w.calm()
	return result
}

// fail ends the run.
func (w *world) fail(promise Promise, format string, args ...any) {
	panic(&Breach{promise, w.now, fmt.Sprintf(format, args...)})
}

// clock is the time as the cores are told it.
func (w *world) clock() time.Time { return epoch.Add(w.now) }

var epoch = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

func (w *world) next() int {
	w.serial++
	return w.serial
}

func (w *world) after(delay time.Duration, do func()) {
	heap.Push(&w.agenda, &appointment{at: w.now + max(delay, 0), order: w.next(), do: do})
}

func (w *world) runFor(length time.Duration) {
	end := w.now + length
	for len(w.agenda) > 0 && w.agenda[0].at <= end {
		if w.serial > maxEvents {
			w.fail(Sound, "the run does not come to rest")
		}
		due := heap.Pop(&w.agenda).(*appointment)
		w.now = due.at
		due.do()
	}
	w.now = end
}

func (w *world) chance(probability float64) bool {
	return probability > 0 && w.random.Float64() < probability
}

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.random.Int64N(int64((most-least)/time.Millisecond)+1))*time.Millisecond
}

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

type appointment struct {
	at    time.Duration
	order int
	do    func()
}

// agenda is a heap of what is yet to happen.
type agenda []*appointment

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(new any) { *a = append(*a, new.(*appointment)) }

func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].order < a[j].order
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
