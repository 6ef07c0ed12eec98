package cluster

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	steerInterval = 250 * time.Millisecond
	// gapInterval is how often a unit that is to be handed over is checked for a gap in speech.
	gapInterval = 20 * time.Millisecond
	// settlingTime keeps a node that crashes soon after each start from being given more.
	settlingTime = 3 * time.Second
	// orphanLimit is how long a unit waits for the node that should claim it. Their configurations may differ.
	orphanLimit = time.Second
	// rejoinTime is how long a node that had lost etcd leaves absent nodes their units. A stalled etcd ends all leases
	// together, and the first node back would otherwise take the units from under the others.
	rejoinTime = leaseTime
	// gapLimit is how long a hand-over, or the news of a reunion, waits for speech to end.
	gapLimit = 8 * time.Second
	// failureMemory is how long a node stands back from a channel whose driver it could not open.
	failureMemory = 30 * time.Second
)

// steering is the state of the one goroutine that decides what this node serves.
type steering struct {
	*Node
	// held is what we last knew to be ours in etcd. Released is the part of it that we have stopped serving, and will
	// give up once etcd has the records up to releaseMark.
	held, released set
	releaseMark    uint64
	// written is the revision of our last write to our key. An older census says nothing about us.
	written int64
	// termSeen is the term of the last census that we went by, and claimFrom when its rejoinTime ends.
	termSeen  int
	claimFrom time.Time
	// lastHolders remembers who had each part, to end that node's dialogs if it is gone.
	lastHolders map[string]member
	ended       map[string]clientv3.LeaseID

	freeSince, yieldSince, outdatedSince, nextSpare, clashSince time.Time

	// failed says when each channel's driver last could not be opened, and unopened which of them are ours now.
	failed        map[string]time.Time
	unopened      []string
	nextOpen      time.Time
	reaches       []string
	reachesFor    *layout
	nextReach     time.Time
	refusals      int
	reportedFault bool
	alone         solitude
}

func (n *Node) steer(remembered memory) {
	s := &steering{
		Node: n, held: setOf(remembered.Holds), released: set{}, failed: map[string]time.Time{},
		lastHolders: map[string]member{}, ended: map[string]clientv3.LeaseID{},
		alone: solitude{fresh: !remembered.Joined, marks: map[string]uint64{}},
	}
	for pause := time.Duration(0); n.rest(n.wake, pause) && !n.closing.Load(); {
		s.step()
		pause = steerInterval
		if !s.yieldSince.IsZero() || !s.outdatedSince.IsZero() {
			pause = gapInterval
		}
	}
}

func (s *steering) step() {
	s.mutex.Lock()
	lease, seen, current, refused := s.lease, s.census, s.layout, s.formatFault != nil
	upToDate := lease != 0 && seen.term == s.term
	isolated := s.isolation != nil || !upToDate && s.readFault != nil
	s.mutex.Unlock()
	switch {
	case refused:
		s.standDown()
	case isolated:
		s.serveAlone(current)
	case upToDate && seen.term != s.termSeen:
		if s.termSeen != 0 {
			s.claimFrom = time.Now().Add(rejoinTime)
		}
		s.termSeen, s.written = seen.term, 0
		s.share(lease, seen, current)
	case upToDate && seen.revision >= s.written:
		s.share(lease, seen, current)
	}
	s.refreshOutdated()
	s.reportContact()
}

// standDown leaves all units to the newer release that has the cluster now.
func (s *steering) standDown() {
	s.held, s.alone.fresh = set{}, false
	s.serve(s.held)
	s.remember(s.held)
	s.settle()
	if s.leaving.Load() {
		s.left()
	}
}

// share is one step while etcd can be reached. What etcd says is the truth: we serve a part only once our key holds it.
func (s *steering) share(lease clientv3.LeaseID, seen census, current *layout) {
	own, present := seen.members[s.name]
	joined := present && own.lease == lease
	if joined {
		s.held = setOf(own.Holds)
	} else {
		for name, m := range seen.members {
			if name != s.name {
				s.held = s.held.without(m.Holds)
			}
		}
	}
	s.released = s.released.within(s.held)
	writable := s.outbox.flowing() && s.refusals == 0
	if !writable && !s.outbox.passed(s.releaseMark) {
		clear(s.released) // The records cannot follow, so the units stay.
	}
	s.endOrphanedDialogs(seen)
	served := s.held.without(s.released.sorted())
	if !joined {
		served = served.within(s.servingNow())
	}
	s.serve(served)
	if present && !joined {
		s.waitForName()
		return
	}
	s.clashSince = time.Time{}
	if joined {
		s.noteJoined(lease)
	}
	wanted := s.describe(current)
	p := place(s.name, current.units, candidates(seen, wanted))
	if !writable {
		p.yield, p.spare = nil, nil
	}
	s.yield(p)
	wanted.Holds = s.nextHoldings(p, seen, current, wanted.Leaving).sorted()
	if !joined || wanted.Leaving != own.Leaving || !slices.Equal(wanted.Holds, own.Holds) ||
		!slices.Equal(wanted.Reaches, own.Reaches) {
		s.publish(wanted, lease, seen, current)
		return
	}
	s.refusals = 0
	s.noteFault(&s.joinFault, nil)
	if len(p.claim) == 0 {
		s.settle()
	}
	if wanted.Leaving && len(p.yield) == 0 && len(s.released) == 0 {
		s.left()
	}
}

// waitForName is for when our name is under another lease: that of our last run, or of a node with the same name.
func (s *steering) waitForName() {
	if s.clashSince.IsZero() {
		s.clashSince = time.Now()
	} else if time.Since(s.clashSince) > 4*leaseTime {
		s.noteFault(&s.joinFault, fmt.Errorf("another node is named %s; give each its own cluster.node", s.name))
		s.settle()
	}
	if s.leaving.Load() {
		s.left()
	}
}

func (s *steering) noteJoined(lease clientv3.LeaseID) {
	s.mutex.Lock()
	fresh := s.servingUnder != lease
	s.servingUnder = lease
	s.roster.prune(s.census.members)
	s.mutex.Unlock()
	if s.alone.fresh = false; fresh {
		raise(s.renewNow)
		raise(s.dialogsChanged)
	}
	s.remember(s.held)
}

func candidates(seen census, self member) []*candidate {
	members := maps.Clone(seen.members)
	members[self.Name] = self
	var all []*candidate
	for _, name := range slices.Sorted(maps.Keys(members)) {
		m := members[name]
		all = append(all, &candidate{
			name: name, holds: setOf(m.Holds), reaches: setOf(m.Reaches), leaving: m.Leaving,
			settled: time.Since(m.joined) > settlingTime,
		})
	}
	return all
}

// yield stops serving the units that are to go, as far as they are quiet.
func (s *steering) yield(p plan) {
	release := func(unit Unit, when Moment) bool {
		if !s.host.Release(unit, when) {
			return false
		}
		s.released.add(unit.Parts)
		s.releaseMark = s.outbox.mark()
		s.noteServing(s.servingNow().without(unit.Parts))
		return true
	}
	waiting := false
	for _, unit := range p.yield {
		if s.released.count(unit.Parts) == 0 && !release(unit, momentAfter(s.yieldSince)) {
			waiting = true
		}
	}
	startOrStop(&s.yieldSince, waiting)
	if len(s.released) == 0 && len(p.spare) > 0 && time.Now().After(s.nextSpare) {
		if !slices.ContainsFunc(p.spare, func(unit Unit) bool { return release(unit, WhenIdle) }) {
			s.nextSpare = time.Now().Add(time.Second)
		}
	}
	s.handingOver.Store(len(s.released) > 0)
}

func momentAfter(waitingSince time.Time) Moment {
	if !waitingSince.IsZero() && time.Since(waitingSince) > gapLimit {
		return AtOnce
	}
	return BetweenSpurts
}

// startOrStop keeps the time at which a condition began to hold, or zero.
func startOrStop(since *time.Time, holds bool) {
	if !holds {
		*since = time.Time{}
	} else if since.IsZero() {
		*since = time.Now()
	}
}

func (s *steering) nextHoldings(p plan, seen census, current *layout, leaving bool) set {
	next := s.held.within(current.parts)
	if s.outbox.passed(s.releaseMark) {
		next = next.without(s.released.sorted())
	}
	claim := p.claim
	startOrStop(&s.freeSince, len(p.free) > 0)
	if len(p.free) > 0 && !leaving && time.Since(s.freeSince) > orphanLimit {
		claim = p.free
	}
	for _, part := range claim {
		if _, back := seen.members[s.lastHolders[part].Name]; back || time.Now().After(s.claimFrom) {
			next[part] = true
		}
	}
	return next
}

// publish writes our key, if no node's key has been written since the census. So no part ever has two holders.
func (s *steering) publish(wanted member, lease clientv3.LeaseID, seen census, current *layout) {
	value, _ := json.Marshal(wanted)
	unchanged := clientv3.Compare(clientv3.ModRevision(nodePrefix), "<", seen.revision+1).WithPrefix()
	written, revision, err := s.commit([]clientv3.Cmp{unchanged},
		clientv3.OpPut(nodePrefix+s.name, string(value), clientv3.WithLease(lease)))
	if err != nil {
		// An etcd that renews leases but takes no writes is as good as none.
		if s.refusals++; s.refusals >= isolationFailures {
			s.noteFault(&s.joinFault, fmt.Errorf("writing: %w", err))
			s.serveAlone(current)
		}
		return
	}
	if written {
		s.written = revision
	}
}

// endOrphanedDialogs ends the dialogs of a lost node before we set its calls up again.
func (s *steering) endOrphanedDialogs(seen census) {
	for part := range s.held {
		former, known := s.lastHolders[part]
		if _, alive := seen.members[former.Name]; known && !alive && former.Name != s.name &&
			s.ended[former.Name] != former.lease {
			s.ended[former.Name] = former.lease
			s.host.EndDialogs(s.dialogsOf(former.Name))
		}
	}
	for _, m := range seen.members {
		for _, part := range m.Holds {
			s.lastHolders[part] = m
		}
	}
}

// serve makes the gateway serve exactly these parts, and tries again to open the drivers that failed.
func (s *steering) serve(parts set) {
	serving := s.servingNow()
	retry := len(s.unopened) > 0 && time.Now().After(s.nextOpen)
	if maps.Equal(parts, serving) && !retry {
		return
	}
	s.noteServing(serving.within(parts))
	s.unopened, s.nextOpen = s.host.Serve(parts), time.Now().Add(time.Second)
	for _, channel := range s.unopened {
		s.failed[channel], s.reachesFor = time.Now(), nil
	}
	s.noteServing(parts)
}

func (s *steering) refreshOutdated() {
	ids := s.replica.outdatedGroups()
	if len(ids) > 0 {
		s.host.Refresh(ids, momentAfter(s.outdatedSince))
	}
	startOrStop(&s.outdatedSince, len(s.replica.outdatedGroups()) > 0)
}

func (s *steering) reportContact() {
	if fault := s.fault(); (fault != nil) != s.reportedFault {
		s.reportedFault = fault != nil
		s.host.Contact(fault)
	}
}
