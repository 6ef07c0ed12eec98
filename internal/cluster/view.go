package cluster

import (
	"cmp"
	"errors"
	"maps"
	"slices"
)

// View is the cluster as one node sees it, in the form of the API.
type View struct {
	Node string `json:"node"`
	// Connected says that the node reaches etcd. While it does not, Fault says why, and the owners are as last known.
	Connected bool   `json:"connected"`
	Fault     string `json:"fault"`
	// Fenced says that the node was paused past its lease, and will not key until it knows what it owns.
	Fenced bool `json:"fenced"`
	// Unsent counts the records that etcd has yet to get.
	Unsent int        `json:"unsent"`
	Nodes  []string   `json:"nodes"`
	Units  []UnitView `json:"units"`
}

// UnitView is one unit and its owner.
type UnitView struct {
	Name string `json:"name"`
	// Owner is empty while nobody serves the unit.
	Owner    string   `json:"owner"`
	Channels []string `json:"channels"`
	Groups   int      `json:"groups"`
}

// View returns who owns what.
func (n *Node) View() *View {
	view := &View{Node: n.name, Fenced: !n.MayKey(), Unsent: n.outbox.size(), Units: []UnitView{}}
	fault := n.fault()
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if fault == nil && (n.lease == 0 || n.servingUnder != n.lease) {
		fault = errors.New("joining")
	}
	if view.Connected = fault == nil; fault != nil {
		view.Fault = fault.Error()
	}
	nodes := setOf(slices.Collect(maps.Keys(n.census.members)))
	nodes[n.name] = true
	view.Nodes = nodes.sorted()
	for _, unit := range n.layout.units {
		view.Units = append(view.Units, UnitView{unit.Name(), n.ownerOf(unit.Parts), unit.channels(), len(unit.Groups)})
	}
	return view
}

// Owner returns the node that serves any of these parts, which may be this one, or "" if none does just now.
func (n *Node) Owner(parts []string) string {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return n.ownerOf(parts)
}

func (n *Node) ownerOf(parts []string) string {
	if n.serving.count(parts) > 0 {
		return n.name
	}
	for _, part := range parts {
		if owner := n.owners[part]; owner != "" && owner != n.name {
			return owner
		}
	}
	return ""
}

func (n *Node) fault() error {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return cmp.Or(n.formatFault, n.isolation, n.readFault, n.writeFault, n.joinFault)
}

func (n *Node) noteFault(which *error, fault error) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if n.ctx.Err() == nil {
		*which = fault
	}
}
