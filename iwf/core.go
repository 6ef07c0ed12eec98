// Package iwf makes the gateway's decisions: identities, rights, the participating and controlling roles, the
// emergency machines, and who hears whom. It is pure. An event and the time go in, and effects come out; it has no
// socket, clock, goroutine or random number, so the same inputs always give the same effects.
package iwf

import (
	"cmp"
	"container/heap"
	"maps"
	"slices"
	"strconv"
	"time"

	"crosspatch/mcptt"
	"crosspatch/media/voice"
)

// Core holds every group and private call. One goroutine owns it.
// The effects that a method returns are valid until the next call.
type Core struct {
	run       string
	now       time.Time
	counter   uint64
	effects   []Effect
	touched   []*task
	sleepers  sleepers
	settings  Settings
	directory *directory
	sightings sightings

	channels   map[string]*channel
	groups     map[string]*group
	groupsByID map[string]*group
	// groupsOn counts the groups that each channel carries.
	groupsOn map[string]int
	// troubled holds the groups with an open emergency, alert or imminent peril.
	troubled map[string]*group
	// privateCalls is keyed by the radio's MCPTT ID.
	privateCalls map[string]*privateCall
	// calls holds the conversations with a call up, oldest first.
	calls     []*conversation
	peersDown map[string]bool

	requests map[mcptt.RequestID]func(mcptt.Response)
	dialogs  map[mcptt.DialogID]*dialog
	// spurtUsers counts the parts of the core that may still ask for a spurt.
	spurtUsers map[voice.SpurtID]int
	// nextPublish paces affiliation, so that thousands of groups do not flood a peer at start.
	nextPublish time.Time
}

// New returns a core without channels or groups. The run string makes its call IDs differ from those of other runs.
func New(run string) *Core {
	return &Core{
		run:          run,
		directory:    newDirectory(Settings{}),
		sightings:    sightings{},
		channels:     map[string]*channel{},
		groups:       map[string]*group{},
		groupsByID:   map[string]*group{},
		troubled:     map[string]*group{},
		privateCalls: map[string]*privateCall{},
		peersDown:    map[string]bool{},
		requests:     map[mcptt.RequestID]func(mcptt.Response){},
		dialogs:      map[mcptt.DialogID]*dialog{},
		spurtUsers:   map[voice.SpurtID]int{},
	}
}

// Step handles one event.
func (c *Core) Step(now time.Time, event Event) []Effect {
	c.begin(now)
	switch event := event.(type) {
	case FromRadio:
		if channel := c.channels[event.Channel]; channel != nil {
			channel.handle(event.Event)
		}
	case FromPeer:
		c.fromPeer(event.Event)
	case Drained:
		if d := c.dialogs[event.Dialog]; d != nil && d.media != nil {
			d.media.drained(event.Spurt)
			d.task.touch()
		}
	case Activity:
		if d := c.dialogs[event.Dialog]; d != nil && d.media != nil {
			d.media.activity()
			d.task.touch()
		}
	case DriverStopped:
		if channel := c.channels[event.Channel]; channel != nil {
			channel.reset()
		}
	case Cancel:
		if g := c.groups[event.Group]; g != nil {
			g.role.operatorCancels(event)
			g.touch()
		}
	case TestCall:
		c.testCall(event)
	}
	return c.finish()
}

// Deadline returns when Tick is next needed, or zero.
func (c *Core) Deadline() time.Time {
	if len(c.sleepers) == 0 {
		return time.Time{}
	}
	return c.sleepers[0].wakeAt
}

// Tick handles the timers that have run out.
func (c *Core) Tick(now time.Time) []Effect {
	c.begin(now)
	for len(c.sleepers) > 0 && !c.sleepers[0].wakeAt.After(now) {
		heap.Pop(&c.sleepers).(*task).touch()
	}
	return c.finish()
}

// Salvage returns the effects that a call had made when it panicked, so that its owner can still carry them out.
func (c *Core) Salvage() []Effect { return c.effects }

func (c *Core) begin(now time.Time) {
	clear(c.effects)
	c.now, c.effects = now, c.effects[:0]
}

func (c *Core) finish() []Effect {
	for len(c.touched) > 0 {
		next := c.touched[0]
		c.touched = c.touched[1:]
		next.queued = false
		if next.settle != nil {
			next.sleep()
			next.settle()
		}
	}
	return c.effects
}

func (c *Core) emit(effect Effect) { c.effects = append(c.effects, effect) }

func (c *Core) next() uint64 {
	c.counter++
	return c.counter
}

func (c *Core) newName(prefix string) string {
	return prefix + strconv.FormatUint(c.next(), 10)
}

// inOrder returns a map's values by key, since effects must not depend on Go's map order.
func inOrder[K cmp.Ordered, V any](items map[K]V) []V {
	if len(items) == 0 {
		return nil
	}
	values := make([]V, 0, len(items))
	for _, key := range keysOf(items) {
		values = append(values, items[key])
	}
	return values
}

func keysOf[K cmp.Ordered, V any](items map[K]V) []K {
	return slices.Sorted(maps.Keys(items))
}

func without[T comparable](items []T, unwanted T) []T {
	if at := slices.Index(items, unwanted); at >= 0 {
		// A copy, because callers remove items while ranging over the list.
		return slices.Concat(items[:at], items[at+1:])
	}
	return items
}

func setOf(items []string) map[string]bool {
	set := make(map[string]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}
