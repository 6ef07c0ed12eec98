package cluster

import (
	"maps"
	"sync"
	"time"
)

const (
	// unfenceTime is how long after a pause etcd is given before the other nodes' word will do instead.
	unfenceTime = 3 * time.Second
	// passedOctets bounds the records in one comparison.
	passedOctets = 1 << 20
)

// solitude is the steering's state while etcd cannot be reached.
type solitude struct {
	// fresh says that this node has never joined. It then serves all that no node is known to have.
	fresh bool
	// marks says how much of the outbox each node has taken for us.
	marks    map[string]uint64
	nextLook time.Time
}

// comparison is what a node without etcd sends to the others: the records that it cannot write.
type comparison struct {
	Records map[string]version `json:"records"`
}

// standing is the answer to a comparison.
type standing struct {
	// Connected says that the node reaches etcd, and will write the records there.
	Connected bool `json:"connected"`
	// Owners is who serves each part: by etcd where connected, and otherwise only what this node serves.
	Owners map[string]string `json:"owners"`
	// Unwired is the parts whose owner is not wired to them.
	Unwired []string `json:"unwired"`
	Fenced  bool     `json:"fenced"`
}

// serveAlone goes on serving what we held. No consensus is had or needed: the only thing that another node's word can
// do is to make us give up what that node already serves, so that the two do not fight over a station.
func (s *steering) serveAlone(current *layout) {
	if s.leaving.Load() {
		s.compareWithAll() // Nobody else may have our last records.
		s.left()
		return
	}
	s.yieldSince, s.released = time.Time{}, set{}
	if time.Now().Before(s.alone.nextLook) {
		return
	}
	s.alone.nextLook = time.Now().Add(steerInterval)
	if s.alone.fresh {
		s.held, s.alone.fresh = current.parts, false
	}
	asked, serving := uptime(), s.servingNow()
	fenced := s.fence.look(asked)
	answers, unheard := s.compareWithAll()
	elsewhere, anyConnected, wired := map[string]string{}, false, setOf(s.describe(current).Reaches)
	for name, answer := range answers {
		anyConnected = anyConnected || answer.Connected
		// Giving up a channel that its new owner cannot hear would leave its radios with nobody.
		onlyOurs := setOf(answer.Unwired).within(wired).within(s.held)
		for part, owner := range answer.Owners {
			theyPrevail := answer.Connected || !serving[part] || !answer.Fenced && name < s.name
			if owner != s.name && (fenced || theyPrevail && !onlyOurs[part]) {
				elsewhere[part] = owner
			}
		}
	}
	s.held = s.held.without(nil)
	maps.DeleteFunc(s.held, func(part string, _ bool) bool { return elsewhere[part] != "" })
	s.mutex.Lock()
	s.owners = maps.Clone(s.owners)
	maps.Copy(s.owners, elsewhere)
	s.mutex.Unlock()
	s.serve(s.held)
	s.remember(s.held)
	if _, ended, _ := s.fence.lastPause(uptime()); fenced && !anyConnected && !unheard && ended > unfenceTime {
		s.fence.vouch(uptime(), asked, 0)
	}
	s.settle()
}

// compareWithAll asks every node that we know of. Unheard says that one of the last census did not answer.
func (s *steering) compareWithAll() (answers map[string]standing, unheard bool) {
	s.mutex.Lock()
	names, expected := s.roster.names(), s.census.members
	s.mutex.Unlock()
	answers = map[string]standing{}
	marks := maps.Clone(s.alone.marks)
	var results sync.Mutex
	var asking sync.WaitGroup
	for _, name := range names {
		asking.Go(func() {
			records, mark := s.outbox.since(marks[name], passedOctets)
			var answer standing
			err := s.link.ask(name, comparePath, comparison{records}, &answer)
			results.Lock()
			defer results.Unlock()
			if _, wasThere := expected[name]; err != nil {
				unheard = unheard || wasThere
				return
			}
			if answers[name] = answer; answer.Connected {
				s.alone.marks[name] = mark
			}
		})
	}
	asking.Wait()
	return answers, unheard
}

// compare answers a node that cannot reach etcd.
func (n *Node) compare(theirs comparison) standing {
	n.outbox.add(n.replica.merge(theirs.Records))
	answer := standing{Connected: n.fault() == nil && n.rightful(), Fenced: !n.MayKey(), Owners: map[string]string{}}
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if answer.Connected {
		maps.Copy(answer.Owners, n.owners)
	}
	for part := range n.serving {
		answer.Owners[part] = n.name
	}
	for name, m := range n.census.members {
		for _, part := range setOf(m.Holds).without(m.Reaches).sorted() {
			if answer.Owners[part] == name {
				answer.Unwired = append(answer.Unwired, part)
			}
		}
	}
	return answer
}
