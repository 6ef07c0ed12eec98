package gateway

import (
	"context"
	"runtime/debug"
	"sync"
	"time"

	"crosspatch/hw"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
)

// inboxLimit is where the inbox begins to turn away what can be spared. Emergencies, and the ends of things that
// have begun, are always taken: their sources bound them.
const inboxLimit = 20_000

// job is an event for the core, or a function to run on its goroutine.
type job struct {
	event iwf.Event
	run   func()
}

// inbox is the queue in front of the core's goroutine. Posting never blocks.
type inbox struct {
	mutex  sync.Mutex
	jobs   []job
	closed bool
	wake   chan struct{}
}

func (i *inbox) post(j job, spare bool) bool {
	i.mutex.Lock()
	taken := !i.closed && (!spare || len(i.jobs) < inboxLimit)
	if taken {
		i.jobs = append(i.jobs, j)
	}
	i.mutex.Unlock()
	i.signal()
	return taken
}

func (i *inbox) signal() {
	select {
	case i.wake <- struct{}{}:
	default:
	}
}

// take swaps the waiting jobs for an emptied batch.
func (i *inbox) take(spent []job) (jobs []job, open bool) {
	clear(spent)
	i.mutex.Lock()
	defer i.mutex.Unlock()
	jobs, i.jobs = i.jobs, spent[:0]
	return jobs, !i.closed
}

func (i *inbox) close() {
	i.mutex.Lock()
	i.closed = true
	i.mutex.Unlock()
	i.signal()
}

func (g *Gateway) run() {
	defer hw.UnkeyOnPanic()
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	var batch []job
	for open := true; open; {
		if deadline := g.core.Deadline(); deadline.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(deadline))
		}
		select {
		case <-timer.C:
		case <-g.inbox.wake:
		}
		// Events go before timers: after a pause, what arrived in time must not be taken for missing.
		batch, open = g.inbox.take(batch)
		for _, j := range batch {
			if j.run != nil {
				j.run()
			} else {
				g.handle(j.event)
			}
		}
		if deadline := g.core.Deadline(); !deadline.IsZero() && !time.Now().Before(deadline) {
			g.step(g.core.Tick)
		}
	}
}

func (g *Gateway) handle(event iwf.Event) {
	if g.cluster != nil && !g.cluster.admits(event) {
		return
	}
	g.step(func(now time.Time) []iwf.Effect { return g.core.Step(now, event) })
}

// step makes one call of the core. A fault in one group's procedure must not stop the others.
func (g *Gateway) step(call func(time.Time) []iwf.Effect) {
	now := time.Now()
	effects := func() (effects []iwf.Effect) {
		defer func() {
			if fault := recover(); fault != nil {
				g.log.Error("internal fault; transmitters were unkeyed", "panic", fault, "stack", string(debug.Stack()))
				g.metrics.Panic()
				go hw.UnkeyAll()
				effects = g.core.Salvage()
			}
		}()
		return call(now)
	}()
	g.carryOut(now, effects)
}

// do runs a function on the core's goroutine, without waiting.
func (g *Gateway) do(run func()) { g.inbox.post(job{run: run}, false) }

// within runs a function on the core's goroutine, and reports whether it finished before ctx ended.
// If it did not, the function may still run later.
func (g *Gateway) within(ctx context.Context, run func()) bool {
	done := make(chan struct{})
	if !g.inbox.post(job{run: func() { run(); close(done) }}, false) {
		return false
	}
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

// ask returns the result of a function that runs on the core's goroutine.
func ask[T any](ctx context.Context, g *Gateway, question func() T) (T, error) {
	var none T
	answer := make(chan T, 1)
	if !g.inbox.post(job{run: func() { answer <- question() }}, true) {
		return none, ErrUnavailable
	}
	select {
	case value := <-answer:
		return value, nil
	case <-ctx.Done():
		return none, ErrUnavailable
	}
}

func (g *Gateway) fromBridge(event media.Event) {
	switch event := event.(type) {
	case media.Drained:
		g.inbox.post(job{event: iwf.Drained{Spurt: event.Spurt, Dialog: mcptt.DialogID(event.Leg)}}, false)
	case media.Activity:
		g.inbox.post(job{event: iwf.Activity{Dialog: mcptt.DialogID(event.Leg)}}, true)
	}
}

// statusOverloaded and overloadRetry are the answer to a routine request that finds the inbox full.
const (
	statusOverloaded = 500
	overloadRetry    = 5 * time.Second
)

func (g *Gateway) fromAgent(event mcptt.Event) {
	j := job{event: iwf.FromPeer{Event: event}}
	switch event := event.(type) {
	case mcptt.PeerState:
		g.do(func() { g.peerChanged(event) })
		g.inbox.post(j, false)
	case mcptt.FloorMessage:
		g.inbox.post(j, true)
	case mcptt.Request:
		spare := !event.InDialog && event.Info.Emergency != mcptt.True && event.Info.Alert != mcptt.True
		if !g.inbox.post(j, spare) && spare {
			g.metrics.Refused(event.Peers[0], "overload")
			g.agent.Command(mcptt.Reply{ID: event.ID, Status: statusOverloaded, Content: mcptt.Content{RetryAfter: overloadRetry}})
		}
	default:
		g.inbox.post(j, false)
	}
}

func (g *Gateway) fromChannel(ch *channel, event lmr.Event) {
	_, spare := event.(lmr.Located)
	g.inbox.post(job{run: func() {
		if g.channels[ch.name] != ch {
			if end, ok := event.(lmr.TalkEnd); ok {
				g.bridge.Release(end.Spurt)
			}
			return
		}
		if link, ok := event.(lmr.Link); ok {
			g.linkChanged(ch, link)
		}
		g.handle(iwf.FromRadio{Channel: ch.name, Event: event})
	}}, spare)
}
