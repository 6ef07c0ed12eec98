package mcptt

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"crosspatch/internal/sipua"
)

// Who sent a request. What the sender cannot choose rules peers out; what it writes only ranks those that are left.

// identify finds the peers that may have sent a request.
func (a *Agent) identify(w *waitingRequest, request sipua.Request) *refusal {
	if w.InDialog && w.dialog == nil {
		return &refusal{statusNoDialog, "dialog-ended", errors.New("the dialog has ended")}
	}
	senders := a.senders(request, w.dialog)
	if len(senders) == 0 {
		return &refusal{statusForbidden, string(sipua.Foreign),
			fmt.Errorf("no peer at %s may send this over %s", request.Source.Addr(), request.Peer.Transport)}
	}
	w.peer = senders[0]
	for _, p := range senders {
		w.Peers = append(w.Peers, p.name)
	}
	a.heardFrom(w.peer)
	return nil
}

func (a *Agent) mayUse(request sipua.Request) bool {
	d := a.dialogs[DialogID(request.Dialog)]
	return d == nil || len(a.senders(request, d)) > 0
}

// senders returns the peers that may have sent a request, the likeliest first. The dialog is nil outside one.
func (a *Agent) senders(request sipua.Request, d *dialog) []*peer {
	transport := request.Peer.Transport
	peers := a.peersAtSource(request.Source, request.Message)
	if a.clientsAreVerified && transport != sipua.TLS {
		peers = slices.DeleteFunc(peers, func(p *peer) bool { return p.onlyTLS() })
	}
	// The source is a peer's own address if it sends UDP from its port, and on a connection that we opened.
	peers = narrow(peers, func(_ *peer, address Address) bool {
		return address.Transport == string(transport) && address.Port == request.Source.Port() &&
			a.hosts.is(address.Host, request.Source.Addr())
	})
	if certificate := request.Certificate; certificate != nil {
		peers = narrow(peers, func(p *peer, address Address) bool {
			return certificate.VerifyHostname(cmp.Or(p.ServerName, address.Host)) == nil
		})
	}
	if d == nil {
		return peers
	}
	var owners []*peer
	for _, name := range d.owners {
		if p := a.peers[name]; slices.Contains(peers, p) {
			owners = append(owners, p)
		}
	}
	return owners
}

// narrow keeps the peers with an address that fits. Evidence that fits none says nothing, so then all stay.
func narrow(peers []*peer, fits func(*peer, Address) bool) []*peer {
	fitting := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool {
		return !slices.ContainsFunc(p.Addresses, func(address Address) bool { return fits(p, address) })
	})
	if len(fitting) == 0 {
		return peers
	}
	return fitting
}

func (p *peer) onlyTLS() bool {
	return !slices.ContainsFunc(p.Addresses, func(address Address) bool { return address.Transport != string(sipua.TLS) })
}

func (p Peer) hasIdentity(id string) bool {
	return id == NormaliseID(p.Controlling) || id == NormaliseID(p.Participating)
}

// peersAtSource returns the peers at the host of a request's source, the likeliest first.
func (a *Agent) peersAtSource(source netip.AddrPort, m *sipua.Message) []*peer {
	const sameIdentity, sameViaPort, samePort = 1, 2, 4
	var viaPort uint16
	if vias := m.Headers.List("Via"); len(vias) > 0 {
		sentBy := sipua.Bare(vias[0])
		_, _, viaPort = sipua.SplitURI("sip:" + sentBy[strings.LastIndexAny(sentBy, " \t")+1:])
	}
	asserted := assertedIdentity(m.Headers)
	scores := map[*peer]int{}
	for _, p := range a.peers {
		for _, address := range p.Addresses {
			if !a.hosts.is(address.Host, source.Addr()) {
				continue
			}
			score := 0
			if address.Port == source.Port() {
				score += samePort
			}
			if address.Port == cmp.Or(viaPort, 5060) {
				score += sameViaPort
			}
			if p.hasIdentity(asserted) {
				score += sameIdentity
			}
			scores[p] = max(scores[p], score)
		}
	}
	return slices.SortedFunc(maps.Keys(scores), func(p, q *peer) int {
		return cmp.Or(scores[q]-scores[p], strings.Compare(p.name, q.name))
	})
}
