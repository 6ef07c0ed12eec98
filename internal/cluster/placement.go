package cluster

import (
	"cmp"
	"slices"
)

// candidate is a node as placement sees it.
type candidate struct {
	name string
	// holds is the parts that it owns, and reaches those that it is wired to.
	holds, reaches set
	leaving        bool
	// settled says that it has been up long enough to be given what another node is serving well.
	settled bool
	load    int
}

// plan is what one node should do next. Every node works out its own from the same facts.
type plan struct {
	// claim is the free parts that fall to this node, and free all those that nobody holds.
	claim, free []string
	// yield is the units to give up at the next gap in speech. Of spare, one is to be given up if it is idle.
	yield, spare []Unit
}

// place makes the plan of the node named self. The nodes are in order of name.
func place(self string, units []Unit, nodes []*candidate) plan {
	var p plan
	keepers := make([]*candidate, len(units))
	for i, unit := range units {
		// A reload can join units of different owners. The first keeps the whole.
		if at := slices.IndexFunc(nodes, func(c *candidate) bool { return c.holds.count(unit.Parts) > 0 }); at >= 0 {
			keepers[i] = nodes[at]
			nodes[at].load += unit.weight()
		}
	}
	for i, unit := range units {
		keeper := keepers[i]
		if keeper == nil {
			if keeper = bestFor(unit, nodes, false); keeper != nil {
				keeper.load += unit.weight()
			}
		}
		misplaced := false
		for _, part := range unit.Parts {
			switch at := slices.IndexFunc(nodes, func(c *candidate) bool { return c.holds[part] }); {
			case at < 0:
				p.free = append(p.free, part)
				if keeper != nil && keeper.name == self && !keeper.leaving {
					p.claim = append(p.claim, part)
				}
			case nodes[at].name == self && keeper.name != self:
				misplaced = true
			}
		}
		if misplaced {
			p.yield = append(p.yield, unit)
		}
	}
	for i, unit := range units {
		keeper := keepers[i]
		if keeper == nil || keeper.name != self {
			continue
		}
		best := bestFor(unit, nodes, !keeper.leaving)
		if best == nil {
			continue
		}
		switch gain := best.reaches.count(unit.Parts) - keeper.reaches.count(unit.Parts); {
		case keeper.leaving || gain > 0:
			p.yield = append(p.yield, unit)
		case gain == 0 && len(p.free) == 0 && keeper.load-best.load > unit.weight():
			p.spare = append(p.spare, unit)
		}
	}
	return p
}

// bestFor returns the node that reaches most of a unit's channels, and of those the least loaded. A node that
// reaches none will still do: it delivers the unit's emergencies and serves its MCPTT users.
func bestFor(unit Unit, nodes []*candidate, settledOnly bool) *candidate {
	var best *candidate
	for _, c := range nodes {
		if c.leaving || settledOnly && !c.settled {
			continue
		}
		if best == nil || cmp.Or(c.reaches.count(unit.Parts)-best.reaches.count(unit.Parts), best.load-c.load) > 0 {
			best = c
		}
	}
	return best
}
