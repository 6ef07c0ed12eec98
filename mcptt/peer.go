package mcptt

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/tap"
)

const (
	// addressPatience is how long an address may stay silent while there is another to try.
	addressPatience = 2 * time.Second
	// requestPatience is how long a request waits for any response at all.
	requestPatience = 8 * time.Second
)

// peer is what we know of an MCPTT server.
type peer struct {
	Peer
	name string
	// good indexes the address that answered last.
	good int
	// state is as last reported, and zero before that. heard counts the peer's messages.
	state     PeerState
	heard     uint64
	nextProbe *sipua.Timer
	probing   bool
	// witness is the dialog that the last probe verified.
	witness *dialog

	load      load
	published map[publicationKey]*publication
	accepted  acceptedPublications
}

func (a *Agent) configure(settings Settings) {
	former := a.settings
	settings.Peers = maps.Clone(settings.Peers)
	a.settings = settings
	a.configured.Store(&settings.Peers)
	a.hosts.set(settings.Peers)
	for name, p := range a.peers {
		if _, kept := settings.Peers[name]; !kept {
			p.nextProbe.Stop()
			delete(a.peers, name)
		}
	}
	for name, configured := range settings.Peers {
		p, known := a.peers[name]
		if !known {
			p = &peer{name: name, published: map[publicationKey]*publication{}}
			a.peers[name] = p
		}
		if !slices.Equal(p.Addresses, configured.Addresses) {
			p.good = 0
		}
		p.Peer = configured
		if !known || former.Limits.Rate != settings.Limits.Rate {
			p.load.setRate(settings.Limits.Rate)
		}
		if !known || former.ProbeInterval != settings.ProbeInterval {
			a.scheduleProbe(p)
		}
	}
}

// identity returns the public service identity of a role. A peer that names only one serves both under it.
func (p *peer) identity(role Role) string {
	if role == Participating {
		return cmp.Or(p.Participating, p.Controlling)
	}
	return cmp.Or(p.Controlling, p.Participating)
}

// route gives a request the peer's addresses, from the last good one, and shares the patience among them.
func (p *peer) route(send *sipua.Send, patience time.Duration) {
	for n := range p.Addresses {
		send.To = append(send.To, p.Addresses[(p.good+n)%len(p.Addresses)].forUA())
	}
	count := max(len(send.To), 1)
	send.Timeout = min(addressPatience, patience/time.Duration(count))
	send.LastTimeout = patience - send.Timeout*time.Duration(count-1)
}

func (a *Agent) scheduleProbe(p *peer) {
	p.nextProbe.Stop()
	if interval := a.settings.ProbeInterval; interval > 0 {
		p.nextProbe = a.ua.After(interval, func() {
			a.scheduleProbe(p)
			a.probe(p)
		})
	}
}

func (a *Agent) probe(p *peer) {
	if p.probing || a.closing {
		return
	}
	p.probing = true
	send := sipua.Send{Message: a.newRequest("OPTIONS", p.identity(Controlling))}
	p.route(&send, min(requestPatience, max(a.settings.ProbeInterval, addressPatience)))
	a.transmit(send, &sentRequest{peer: p, opening: true, done: func(answered bool) {
		if p.probing = false; answered {
			a.askWitness(p)
		}
	}})
}

// noteOutcome learns from a response, real or made up, whether the peer is there and at which address.
func (a *Agent) noteOutcome(request *sentRequest, response sipua.Response) {
	p := request.peer
	switch {
	case response.Err == nil:
		n := slices.IndexFunc(p.Addresses, func(address Address) bool { return address.forUA() == response.Peer })
		if n >= 0 && request.opening && response.Status != statusUnavailable {
			p.good = n
		}
		a.heardFrom(p)
	case request.opening && request.heardBefore == p.heard &&
		(response.Status == statusTimeout || response.Status == statusUnavailable):
		a.report(p, PeerState{Peer: p.name}, response.Err)
	}
}

func (a *Agent) heardFrom(p *peer) {
	p.heard++
	if len(p.Addresses) > 0 {
		a.report(p, PeerState{Peer: p.name, Up: true, Address: p.Addresses[p.good].String()}, nil)
	}
}

func (a *Agent) report(p *peer, state PeerState, cause error) {
	if state == p.state || a.peers[p.name] != p || a.closing {
		return
	}
	if p.state = state; state.Up {
		a.log.Info("MCPTT peer is up", "peer", p.name, "address", state.Address)
	} else {
		a.log.Warn("MCPTT peer is down", "peer", p.name, "error", cause)
	}
	a.notify(state)
}

// tapSIP also sees the requests that the user agent answers by itself, which show a peer to be up as well as any.
func (a *Agent) tapSIP(packet tap.Packet) {
	if a.trace != nil {
		a.trace(packet)
	}
	if packet.Outbound || packet.Summary != "OPTIONS" && packet.Summary != "BYE" && packet.Summary != "UPDATE" {
		return
	}
	if m, _ := sipua.Parse(packet.Data); m != nil {
		if senders := a.peersAtSource(packet.Remote, m); len(senders) > 0 {
			a.heardFrom(senders[0])
		}
	}
}
