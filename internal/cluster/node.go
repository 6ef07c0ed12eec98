// Package cluster lets several gateways share the work and stand in for each other. etcd does the consensus: it says
// who owns each unit, and holds the groups' records. Every node keeps all records in its own store too, so it can
// take a unit over without reading anything, and go on when etcd cannot be reached. docs/cluster.md has the rules.
package cluster

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"crosspatch/internal/config"
	"crosspatch/internal/durable"
	"crosspatch/internal/store"
)

// startLimit is how long Start waits to learn what the node is to serve.
const startLimit = 5 * time.Second

// Moment says when a unit or a group may be interrupted.
type Moment int

// The moments.
const (
	// WhenIdle is with no call and nothing open.
	WhenIdle Moment = iota
	BetweenSpurts
	AtOnce
)

// Host is the gateway as its node sees it. The first five methods are called one at a time, and may block.
type Host interface {
	// Serve serves exactly these parts from now on, and returns the channels whose drivers could not be opened.
	Serve(parts map[string]bool) (unopened []string)
	// Release stops serving a unit, if the moment has come, and reports whether it had.
	Release(unit Unit, when Moment) bool
	// Refresh adopts again those of the groups with these IDs for which the moment has come.
	Refresh(ids []string, when Moment)
	// EndDialogs ends the dialogs that a lost node gave to SaveDialog.
	EndDialogs(saved map[string][]byte)
	// Contact reports that etcd was lost, or with nil that it is back.
	Contact(fault error)
	// Relayed takes a packet that another node gave to Relay.
	Relayed(from string, packet []byte)
	// Heard returns when a radio was last heard on a channel that is served here, or zero.
	Heard(radio string) time.Time
}

// Options set up a Node. All are needed.
type Options struct {
	Config *config.Config
	Store  *store.Store
	Host   Host
	Log    *slog.Logger
}

// layout is what the node needs of a configuration.
type layout struct {
	units    []Unit
	parts    set
	channels map[string]*config.Channel
}

// Node is one gateway's membership of a cluster. Its methods may be called from any goroutine.
type Node struct {
	name    string
	host    Host
	log     *slog.Logger
	store   *store.Store
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	etcd    *etcd
	link    *link
	replica *replica
	outbox  *outbox
	fence   fence
	start   memory
	seed    []byte

	wake, renewNow, dialogsChanged chan struct{}
	leaving, closing, handingOver  atomic.Bool
	// settle and left close settled and gone, for Start and Leave.
	settle, left  func()
	settled, gone chan struct{}

	mutex  sync.Mutex
	layout *layout
	// lease is zero while we have none.
	lease clientv3.LeaseID
	// term counts the spells of unbroken contact with etcd. termEnded is closed and replaced when it changes.
	term      int
	termEnded chan struct{}
	// servingUnder is the last lease under which etcd agreed with what we serve.
	servingUnder clientv3.LeaseID
	census       census
	owners       map[string]string
	serving      set
	roster       roster
	remembered   []byte

	formatFault, isolation, readFault, writeFault, joinFault error

	dialogs       map[string][]byte
	unsentDialogs set
	dialogsReset  bool
}

// Open reads the local store and opens the link. The host hears nothing before Start.
func Open(options Options) (*Node, error) {
	settings, stored := options.Config.Cluster, options.Store.Load()
	n := &Node{
		name: settings.Node, host: options.Host, log: options.Log, store: options.Store,
		outbox: newOutbox(), start: recall(stored), owners: map[string]string{},
		wake: make(chan struct{}, 1), renewNow: make(chan struct{}, 1), dialogsChanged: make(chan struct{}, 1),
		settled: make(chan struct{}), gone: make(chan struct{}), termEnded: make(chan struct{}),
		dialogs: map[string][]byte{}, unsentDialogs: set{}, dialogsReset: true,
	}
	n.seed, n.roster = n.start.Seed, n.start.Roster
	n.settle, n.left = sync.OnceFunc(func() { close(n.settled) }), sync.OnceFunc(func() { close(n.gone) })
	n.replica = newReplica(stored, options.Store.Save, n.outbox, n.rightful)
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.Reconfigure(options.Config)
	var err error
	if n.etcd, err = newEtcd(n.ctx, settings); err == nil {
		n.link, err = openLink(n.ctx, n.name, settings.Listen, n.seed, n.contact)
	}
	if err != nil {
		n.cancel()
		return nil, err
	}
	handle(n.link, comparePath, func(_ string, theirs comparison) standing { return n.compare(theirs) })
	handle(n.link, radioPath, func(_, radio string) time.Time { return n.host.Heard(radio) })
	handle(n.link, relayPath, func(from string, packets [][]byte) bool {
		for _, packet := range packets {
			n.host.Relayed(from, packet)
		}
		return true
	})
	return n, nil
}

// Start joins the cluster, and returns once the node serves its share, or has found that etcd cannot be reached.
// It fails if etcd holds a newer format; the node must be closed all the same.
func (n *Node) Start() error {
	go func() { _ = n.link.server.Serve(n.link.listener) }()
	for _, worker := range []func(){
		n.watchForPauses, n.keepLease, n.follow, n.writeRecords, n.writeDialogs, n.expireDeletions,
		func() { n.steer(n.start) },
	} {
		n.workers.Go(worker)
	}
	n.rest(n.settled, startLimit)
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return n.formatFault
}

// Reconfigure takes a new set of channels and groups. It never blocks.
func (n *Node) Reconfigure(cfg *config.Config) {
	next := &layout{units: unitsOf(cfg), parts: set{}, channels: cfg.Channels}
	for _, unit := range next.units {
		next.parts.add(unit.Parts)
	}
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.layout = next
	raise(n.wake)
}

// Leave hands each unit to another node at the next gap in its speech. Where there is no other, the unit stays.
func (n *Node) Leave() {
	n.leaving.Store(true)
	raise(n.wake)
	n.rest(n.gone, gapLimit+time.Second)
}

// Close gives etcd a moment to take the last records, and ends the lease. The host must have stopped serving.
func (n *Node) Close() {
	written := make(chan struct{})
	n.outbox.await(func() { close(written) })
	<-written
	n.mutex.Lock()
	lease, isolated := n.lease, n.isolation != nil
	n.mutex.Unlock()
	if n.closing.Store(true); lease != 0 && !isolated {
		// If this fails, the lease runs out by itself.
		_, _ = call(n.etcd, hedgeDelay, renewLimit, func(ctx context.Context, c *clientv3.Client) (any, error) {
			return c.Revoke(ctx, lease)
		})
	}
	n.cancel()
	n.link.close()
	n.workers.Wait()
}

// MayKey is false from a pause that outlasted the lease until the node knows what it still owns. It never blocks.
func (n *Node) MayKey() bool { return !n.fence.look(uptime()) }

// Waking reports whether a pause has only just ended, so that what arrives may be as old as the pause.
func (n *Node) Waking() bool {
	_, ended, ever := n.fence.lastPause(uptime())
	return ever && ended < wakingTime
}

// Save is store.Save for the core's records. Done waits for etcd too, but only briefly if that is not answering.
func (n *Node) Save(records []store.Record, done func(error)) {
	now := time.Now()
	endedAt := now
	if began, ended, ever := n.fence.lastPause(uptime()); ever && ended < wakingTime {
		endedAt = now.Add(-began)
	}
	if done == nil {
		n.replica.write(records, now, endedAt, nil)
		return
	}
	n.replica.write(records, now, endedAt, func(err error) { n.outbox.await(func() { done(err) }) })
}

// Adopt returns the records of a group that the core is about to be given.
func (n *Node) Adopt(id string) []Fact { return n.replica.facts(id, true) }

// Peek returns what Adopt would.
func (n *Node) Peek(id string) []Fact { return n.replica.facts(id, false) }

// Abandon says that the core no longer has a group.
func (n *Node) Abandon(id string) { n.replica.abandon(id) }

// Reaffirm says that a user has asked for help again. Who has either User, or Channel and Unit.
func (n *Node) Reaffirm(id string, who durable.Record) {
	n.replica.reaffirm(id, who, time.Now())
}

// Name is this node's.
func (n *Node) Name() string { return n.name }

// Relay sends a packet to another node's Host. It never blocks, and may lose the packet.
func (n *Node) Relay(to string, packet []byte) { n.link.relay(to, packet) }

// FindRadio returns the node that heard a radio last, or "". It waits a second at most for the others.
func (n *Node) FindRadio(radio string) string {
	n.mutex.Lock()
	names := slices.Sorted(maps.Keys(n.census.members))
	n.mutex.Unlock()
	names = append(slices.DeleteFunc(names, func(name string) bool { return name == n.name }), n.name)
	heard := make([]time.Time, len(names))
	var asking sync.WaitGroup
	for i, name := range names[:len(names)-1] {
		asking.Go(func() { _ = n.link.ask(name, radioPath, radio, &heard[i]) })
	}
	heard[len(names)-1] = n.host.Heard(radio)
	asking.Wait()
	if last := slices.MaxFunc(heard, time.Time.Compare); !last.IsZero() {
		return names[slices.IndexFunc(heard, last.Equal)]
	}
	return ""
}

func (n *Node) contact(name string) (contact, bool) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	c, listed := n.roster[name]
	return c, listed
}

// rightful reports whether etcd agrees with what the node serves, as far as the node can know.
func (n *Node) rightful() bool {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return n.isolation == nil && n.lease != 0 && n.servingUnder == n.lease && n.MayKey()
}

func (n *Node) servingNow() set {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return n.serving
}

func (n *Node) noteServing(parts set) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.serving = parts
}
