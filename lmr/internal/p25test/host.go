// Package p25test stands in for the gateway in the tests of the P25 drivers.
package p25test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
	"crosspatch/tap"
)

// patience ends a wait for something that will never come.
const patience = 30 * time.Second

// Spurt is what a driver did with one Receive.
type Spurt struct {
	Talks         []lmr.Talk
	Frames        []voice.Frame
	Closed, Ended bool
}

// Talk returns the last report, without its spurt ID.
func (s Spurt) Talk() (talk lmr.Talk) {
	if len(s.Talks) > 0 {
		talk = s.Talks[len(s.Talks)-1]
	}
	talk.Spurt = 0
	return talk
}

// Host records what a driver tells it, and fails the test if that breaks the rules of lmr.Host.
type Host struct {
	t       testing.TB
	changed chan struct{}

	mu       sync.Mutex
	events   []lmr.Event
	spurts   []Spurt
	counts   map[lmr.Counter]int
	traces   []string
	disowned bool
}

// NewHost makes a Host that owns its channel.
func NewHost(t testing.TB) *Host {
	return &Host{t: t, changed: make(chan struct{}, 1), counts: map[lmr.Counter]int{}}
}

// Run opens and runs a driver until stop is called or the test ends.
func (h *Host) Run(settings lmr.Settings, transmitLimit time.Duration) (driver lmr.Driver, stop func()) {
	h.t.Helper()
	if problems := settings.Check(); len(problems) > 0 {
		h.t.Fatalf("settings: %+v", problems)
	}
	driver, err := settings.Open(lmr.Channel{Host: h, TransmitLimit: transmitLimit})
	if err != nil {
		h.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { driver.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	h.t.Cleanup(stop)
	return driver, stop
}

// Context ends when the test has waited too long.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func (h *Host) change(apply func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	apply()
	select {
	case h.changed <- struct{}{}:
	default:
	}
}

// Await returns once done is true. Only one goroutine may wait.
func (h *Host) Await(what string, done func() bool) {
	h.t.Helper()
	giveUp := time.After(patience)
	for !done() {
		select {
		case <-h.changed:
		case <-giveUp:
			h.t.Fatalf("gave up waiting for %s; events: %+v", what, Events[lmr.Event](h))
		}
	}
}

// Report implements lmr.Host.
func (h *Host) Report(event lmr.Event) {
	h.change(func() {
		h.events = append(h.events, event)
		switch event := event.(type) {
		case lmr.Talk:
			spurt := h.open(event.Spurt, "Talk")
			spurt.Talks = append(spurt.Talks, event)
		case lmr.TalkEnd:
			spurt := h.open(event.Spurt, "TalkEnd")
			if spurt.Ended = true; !spurt.Closed {
				h.t.Errorf("spurt %d ended before its writer was closed", event.Spurt)
			}
		}
	})
}

func (h *Host) open(id voice.SpurtID, use string) *Spurt {
	if id == 0 || int(id) > len(h.spurts) || h.spurts[id-1].Ended {
		h.t.Errorf("%s for spurt %d, which is not open", use, id)
		return &Spurt{}
	}
	return &h.spurts[id-1]
}

// Receive implements lmr.Host.
func (h *Host) Receive() (id voice.SpurtID, _ voice.Writer) {
	h.change(func() {
		h.spurts = append(h.spurts, Spurt{})
		id = voice.SpurtID(len(h.spurts))
	})
	return id, writer{h, id}
}

type writer struct {
	host *Host
	id   voice.SpurtID
}

func (w writer) Write(frame *voice.Frame) {
	w.host.change(func() {
		spurt := w.host.open(w.id, "Write")
		spurt.Frames = append(spurt.Frames, *frame)
	})
}

func (w writer) Close() { w.host.change(func() { w.host.spurts[w.id-1].Closed = true }) }

// Count implements lmr.Host.
func (h *Host) Count(counter lmr.Counter) { h.change(func() { h.counts[counter]++ }) }

// Trace implements lmr.Host.
func (h *Host) Trace(packet tap.Packet) {
	h.change(func() { h.traces = append(h.traces, packet.Summary) })
}

// ListenUDP implements lmr.Host.
func (h *Host) ListenUDP() (*net.UDPConn, error) { return nil, errors.ErrUnsupported }

// MayKey implements lmr.Host.
func (h *Host) MayKey() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.disowned
}

// Disown takes the channel away from the gateway.
func (h *Host) Disown() { h.change(func() { h.disowned = true }) }

// Counted returns a counter's value.
func (h *Host) Counted(counter lmr.Counter) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.counts[counter]
}

// Traces returns the summaries of the traced packets.
func (h *Host) Traces() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.traces)
}

// Spurts returns all the spurts so far.
func (h *Host) Spurts() []Spurt {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.spurts)
}

// AwaitSpurts waits until count spurts have ended.
func (h *Host) AwaitSpurts(count int) []Spurt {
	h.t.Helper()
	AwaitEvents[lmr.TalkEnd](h, count)
	return h.Spurts()
}

// AwaitLink waits until the link is up, or down after a report.
func (h *Host) AwaitLink(up bool) (link lmr.Link) {
	h.t.Helper()
	h.Await(fmt.Sprintf("link up=%t", up), func() bool {
		links := Events[lmr.Link](h)
		if len(links) > 0 {
			link = links[len(links)-1]
		}
		return len(links) > 0 && link.Up == up
	})
	return link
}

// AwaitOutcome waits for the end of a transmission.
func (h *Host) AwaitOutcome(id lmr.TransmitID) (outcome lmr.Outcome) {
	h.t.Helper()
	h.Await(fmt.Sprintf("the end of transmission %d", id), func() bool {
		for _, end := range Events[lmr.TransmitEnd](h) {
			if end.ID == id {
				outcome = end.Outcome
			}
		}
		return outcome != ""
	})
	return outcome
}

// Events returns the events of one type so far.
func Events[E lmr.Event](h *Host) (events []E) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, event := range h.events {
		if event, ok := event.(E); ok {
			events = append(events, event)
		}
	}
	return events
}

// AwaitEvents waits for count events of one type.
func AwaitEvents[E lmr.Event](h *Host, count int) []E {
	h.t.Helper()
	h.Await(fmt.Sprintf("%d of %T", count, *new(E)), func() bool { return len(Events[E](h)) >= count })
	return Events[E](h)
}
