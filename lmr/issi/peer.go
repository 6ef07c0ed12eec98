package issi

import (
	"net/netip"
	"slices"
	"strings"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/lmr/issi/internal/ptt"
)

const (
	// missedProbes is how many unanswered OPTIONS in a row show that a peer is down.
	missedProbes = 3
	// registerWindow is how many REGISTERs may be under way to one peer, so that hundreds do not arrive at once.
	registerWindow = 16
)

// peer is another RFSS.
type peer struct {
	name    string
	network ptt.Network
	address netip.AddrPort

	// heard says that the peer has ever sent anything, and answersProbes that it has answered OPTIONS.
	heard, answersProbes bool
	missed               int
	down                 bool

	// chores holds the REGISTERs that wait for a place in the window. Each calls done once.
	chores []func(done func())
	busy   int
}

func (d *driver) peerNamed(name string) *peer {
	for _, p := range d.peers {
		if strings.EqualFold(p.name, name) {
			return p
		}
	}
	return nil
}

// peersAt returns the peers with this address or, where it is nobody's own, all those at its host.
func (d *driver) peersAt(source netip.AddrPort) []*peer {
	var atPort, atHost []*peer
	for _, p := range d.peers {
		if p.address == source {
			atPort = append(atPort, p)
		} else if p.address.Addr() == source.Addr() {
			atHost = append(atHost, p)
		}
	}
	if atPort != nil {
		return atPort
	}
	return atHost
}

// sender picks among the peers at the request's source by the name in Via.
// The agent lets no other host in, so there is always one.
func (d *driver) sender(request sipua.Request) *peer {
	peers := d.peersAt(request.Source)
	named := slices.IndexFunc(peers, func(p *peer) bool { return strings.EqualFold(p.name, request.SentBy()) })
	return peers[max(named, 0)]
}

func (d *driver) mayUse(request sipua.Request) bool {
	l := d.legs[request.Dialog]
	return l == nil || slices.Contains(d.peersAt(request.Source), l.peer)
}

func (d *driver) probe(p *peer) {
	if d.Probe == 0 || d.stopping {
		return
	}
	request := sipua.Message{Method: sipua.Probe, URI: rfssURI(p.name)}
	request.Headers.Add("From", "<"+rfssURI(d.name)+">")
	d.send(p, sipua.Send{Message: request, Timeout: min(d.Probe, setupWait)}, func(response sipua.Response) {
		switch {
		case response.Err == nil && !p.answersProbes:
			p.answersProbes = true
			for _, talkgroup := range d.Talkgroups {
				d.query(d.groups[talkgroup], p)
			}
		case response.Err == nil:
		// Equipment from before 2012 may ignore OPTIONS; its silence says nothing.
		case p.answersProbes || !p.heard:
			if p.missed++; p.missed >= missedProbes {
				d.markDown(p)
			}
		}
	})
	d.ua.After(d.Probe, func() { d.probe(p) })
}

func (d *driver) markDown(p *peer) {
	if !p.down {
		p.down = true
		d.Log.Warn("an ISSI peer does not answer", "peer", p.name, "address", p.address)
		d.updateLink()
	}
}

func (d *driver) heardFrom(p *peer) {
	p.heard, p.missed = true, 0
	if !p.down {
		return
	}
	p.down = false
	d.Log.Info("an ISSI peer answers again", "peer", p.name)
	d.Host.Count(lmr.Reconnect)
	d.updateLink()
	// It may have restarted, and forgotten our groups.
	for _, talkgroup := range d.Talkgroups {
		if g := d.groups[talkgroup]; g.home == p {
			d.register(g)
		}
	}
}

func (d *driver) updateLink() {
	link := lmr.Link{Up: slices.ContainsFunc(d.peers, func(p *peer) bool { return !p.down })}
	if !link.Up {
		link.Reason = "no peer RFSS answers"
	}
	if link != d.link {
		d.link = link
		d.Host.Report(link)
	}
}

func (p *peer) addChore(chore func(done func())) {
	p.chores = append(p.chores, chore)
	p.runChores()
}

func (p *peer) runChores() {
	for p.busy < registerWindow && len(p.chores) > 0 {
		chore := p.chores[0]
		p.chores = p.chores[1:]
		p.busy++
		chore(func() {
			p.busy--
			p.runChores()
		})
	}
}
