package cluster

import (
	"maps"
	"slices"
	"strings"

	"crosspatch/internal/config"
)

// lonePrefix makes a part of a group that has no channel. No channel's name holds a slash.
const lonePrefix = "group/"

// Unit is channels and groups that are patched together, and so have one owner.
type Unit struct {
	// Parts is what a node holds in etcd: the names of the channels, in order, or a name for a group without any.
	// Nodes whose configurations differ during a change still agree on those.
	Parts  []string
	Groups []string
}

// Name is that of the unit's first part.
func (u Unit) Name() string { return u.Parts[0] }

func (u Unit) weight() int { return len(u.Parts) + len(u.Groups) }

func (u Unit) channels() []string {
	if strings.HasPrefix(u.Name(), lonePrefix) {
		return []string{}
	}
	return u.Parts
}

// PartsOf returns the parts through which a node comes to serve a group.
func PartsOf(name string, group *config.Group) []string {
	if len(group.Talkgroups) == 0 {
		return []string{lonePrefix + name}
	}
	return slices.Sorted(maps.Keys(group.Talkgroups))
}

// unitsOf divides a configuration into its units, in order of name.
func unitsOf(cfg *config.Config) []Unit {
	leaders := map[string]string{}
	leaderOf := func(part string) string {
		for leaders[part] != part {
			leaders[part] = leaders[leaders[part]]
			part = leaders[part]
		}
		return part
	}
	for name := range cfg.Channels {
		leaders[name] = name
	}
	for name, group := range cfg.Groups {
		parts := PartsOf(name, group)
		for _, part := range parts {
			if leaders[part] == "" {
				leaders[part] = part
			}
			a, b := leaderOf(parts[0]), leaderOf(part)
			leaders[max(a, b)] = min(a, b)
		}
	}
	var units []Unit
	index := map[string]int{}
	for _, part := range slices.Sorted(maps.Keys(leaders)) {
		leader := leaderOf(part)
		if leader == part {
			index[part], units = len(units), append(units, Unit{})
		}
		units[index[leader]].Parts = append(units[index[leader]].Parts, part)
	}
	for _, name := range slices.Sorted(maps.Keys(cfg.Groups)) {
		unit := &units[index[leaderOf(PartsOf(name, cfg.Groups[name])[0])]]
		unit.Groups = append(unit.Groups, name)
	}
	return units
}

// set is a set of names. One that has been shared is not changed.
type set map[string]bool

func setOf(names []string) set {
	s := make(set, len(names))
	s.add(names)
	return s
}

func (s set) add(names []string) {
	for _, name := range names {
		s[name] = true
	}
}

func (s set) count(names []string) int {
	found := 0
	for _, name := range names {
		if s[name] {
			found++
		}
	}
	return found
}

func (s set) without(names []string) set {
	rest := make(set, len(s))
	maps.Copy(rest, s)
	for _, name := range names {
		delete(rest, name)
	}
	return rest
}

func (s set) within(other set) set {
	both := s.without(nil)
	maps.DeleteFunc(both, func(name string, _ bool) bool { return !other[name] })
	return both
}

func (s set) sorted() []string { return slices.Sorted(maps.Keys(s)) }
