package cluster

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/config"
	"crosspatch/lmr"
)

func TestPatchedChannelsAreOneUnit(t *testing.T) {
	on := func(channels ...string) *config.Group {
		group := &config.Group{Talkgroups: map[string]lmr.Talkgroup{}}
		for _, name := range channels {
			group.Talkgroups[name] = 1
		}
		return group
	}
	got := unitsOf(&config.Config{
		Channels: map[string]*config.Channel{"a": {}, "b": {}, "c": {}, "d": {}, "idle": {}},
		Groups:   map[string]*config.Group{"one": on("d", "c"), "two": on("a", "d"), "three": on("b"), "phones": on()},
	})
	want := []Unit{
		{[]string{"a", "c", "d"}, []string{"one", "two"}}, {[]string{"b"}, []string{"three"}},
		{[]string{"group/phones"}, []string{"phones"}}, {[]string{"idle"}, nil},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

// From any holdings, with nodes acting in any order, placement comes to rest with every unit whole on a node that
// reaches most of it, and with no move left that would even the load.
func TestPlacementSettles(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes := make([]*candidate, 1+random.IntN(4))
		for i := range nodes {
			nodes[i] = &candidate{
				name:    fmt.Sprint("n", i),
				holds:   set{},
				reaches: set{},
				settled: true,
				leaving: i > 0 && random.IntN(4) == 0,
			}
		}
		units := make([]Unit, 1+random.IntN(12))
		for i := range units {
			units[i].Groups = make([]string, random.IntN(5))
			for j := range 1 + random.IntN(3) {
				part := fmt.Sprintf("c%02d-%d", i, j)
				units[i].Parts = append(units[i].Parts, part)
				if holder := random.IntN(len(nodes) + 1); holder < len(nodes) {
					nodes[holder].holds[part] = true
				}
				pinned := random.IntN(3) == 0
				for _, n := range nodes {
					n.reaches[part] = !pinned || random.IntN(2) == 0
				}
			}
		}
		if !comesToRest(t, random, units, nodes) {
			t.Fatalf("seed %d: the nodes never stop moving units", seed)
		}
		for _, unit := range units {
			at := slices.IndexFunc(nodes,
				func(n *candidate) bool { return n.holds.count(unit.Parts) == len(unit.Parts) })
			if at < 0 || nodes[at].leaving {
				t.Fatalf("seed %d: no node that stays has all of %v", seed, unit.Parts)
			}
			for _, other := range nodes {
				gain := other.reaches.count(unit.Parts) - nodes[at].reaches.count(unit.Parts)
				if !other.leaving && (gain > 0 || gain == 0 && nodes[at].load-other.load > unit.weight()) {
					t.Fatalf("seed %d: %v is on %s, and would be better on %s", seed, unit.Parts, nodes[at].name,
						other.name)
				}
			}
		}
	}
}

func comesToRest(t *testing.T, random *rand.Rand, units []Unit, nodes []*candidate) bool {
	for range 300 {
		moved := false
		for _, i := range random.Perm(len(nodes)) {
			self := nodes[i]
			for _, n := range nodes {
				n.load = 0
			}
			p := place(self.name, units, nodes)
			if slices.ContainsFunc(nodes, func(n *candidate) bool { return n.holds.count(p.claim) > 0 }) {
				t.Fatalf("%s claims %v, of which some is held", self.name, p.claim)
			}
			self.holds.add(p.claim)
			given := append(p.yield, p.spare[:min(len(p.spare), 1)]...)
			for _, unit := range given {
				self.holds = self.holds.without(unit.Parts)
			}
			moved = moved || len(p.claim)+len(given) > 0
		}
		if !moved {
			return true
		}
	}
	return false
}

func TestANodeThatHasJustStartedIsGivenOnlyWhatIsFree(t *testing.T) {
	units := []Unit{{Parts: []string{"x"}}, {Parts: []string{"y"}}, {Parts: []string{"z"}}}
	nodes := func() []*candidate {
		return []*candidate{
			{name: "new", reaches: set{"x": true}},
			{name: "old", holds: set{"x": true, "y": true}, settled: true},
		}
	}
	if p := place("old", units, nodes()); len(p.yield)+len(p.spare)+len(p.claim) != 0 {
		t.Errorf("the old node plans %+v", p)
	}
	if p := place("new", units, nodes()); !slices.Equal(p.claim, []string{"z"}) {
		t.Errorf("the new node claims %v", p.claim)
	}
}
