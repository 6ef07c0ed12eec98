package world

import "time"

// maxDelay is the longest that the network holds a datagram.
const maxDelay = 3 * time.Second

// host is a machine on the network. Its agent is nil while it is down, and a new one after each restart.
type host struct {
	name  string
	agent *agent
}

// network joins the owner to each of the other two hosts.
type network struct {
	*world
	cuts []cut
}

// cut stops the datagrams from one host to another.
type cut struct {
	from, to string
	until    time.Duration
}

func (n *network) partition(other string, length time.Duration) {
	n.tally["partitions"]++
	out, back := cut{ownerName, other, n.now + length}, cut{other, ownerName, n.now + length}
	cuts := pick(n.world, []cut{out}, []cut{back}, []cut{out, back}, []cut{out, back})
	n.say("network", "is cut: %v", cuts)
	n.cuts = append(n.cuts, cuts...)
}

func (n *network) passes(from, to string) bool {
	for _, c := range n.cuts {
		if c.from == from && c.to == to && n.now < c.until {
			return false
		}
	}
	return !n.storming || !n.chance(n.plan.Loss)
}

// carry sends one datagram. It may arrive never, once or twice.
func (n *network) carry(from *agent, to *host, arrive func(*agent)) {
	receiver := to.agent
	if receiver == nil || !n.passes(from.host.name, to.name) {
		return
	}
	land := func() {
		if to.agent == receiver && (from.host.agent == from || from.host.agent == nil) {
			arrive(receiver)
		}
	}
	n.after(n.delay(), land)
	if n.storming && n.chance(n.plan.Duplication) {
		n.after(n.delay(), land)
	}
}

func (n *network) delay() time.Duration {
	if n.storming && n.chance(n.plan.Lateness) {
		return n.between(0, maxDelay)
	}
	return n.between(time.Millisecond, 20*time.Millisecond)
}

func (w *world) hostNamed(name string) *host {
	switch name {
	case ownerName:
		return &w.owner.host
	case guestName:
		return &w.guest.host
	case carrierName:
		return &w.carrier.host
	}
	w.fail(Sound, "no peer is named %q", name)
	return nil
}
