package sipua

import (
	"context"
	"fmt"
	"net/netip"
	"time"
)

const (
	nameLife = 30 * time.Second
	// maxNames bounds the names that peers can make us look up through their Contacts.
	maxNames = 1024
)

// name is what DNS last said about a host. An old answer serves while a new one is fetched, or cannot be.
type name struct {
	ip      netip.Addr
	asked   time.Time
	pending bool
	waiters []func(netip.Addr, error)
}

// resolve finds an address that the owner gave. Calls for one host finish in order.
func (ua *UA) resolve(address Address, done func(hop, error)) {
	if ip, ok := parseIP(address.Host); ok {
		done(hop{transport: address.Transport, socket: netip.AddrPortFrom(ip, address.Port)}, nil)
		return
	}
	if ua.options.Resolve != nil {
		if socket, ok := ua.options.Resolve(address.Host); ok {
			done(hop{transport: address.Transport, socket: socket}, nil)
		} else {
			done(hop{}, fmt.Errorf("no address is configured for %q", address.Host))
		}
		return
	}
	found := func(ip netip.Addr, err error) {
		done(hop{address.Transport, netip.AddrPortFrom(ip, address.Port), address.Host}, err)
	}
	if n := ua.lookUp(address.Host, true); n.ip.IsValid() {
		found(n.ip, nil)
	} else {
		n.waiters = append(n.waiters, found)
	}
}

// known finds a host and port that a peer named, without waiting: a name counts once DNS has answered for it.
func (ua *UA) known(host string, port uint16) (netip.AddrPort, bool) {
	if ip, ok := parseIP(host); ok {
		return netip.AddrPortFrom(ip, port), port != 0
	}
	if ua.options.Resolve != nil {
		return ua.options.Resolve(host)
	}
	if port == 0 {
		return netip.AddrPort{}, false
	}
	if ua.names[host] == nil && len(ua.names) >= maxNames {
		for other, n := range ua.names {
			if !n.pending && time.Since(n.asked) > nameLife {
				delete(ua.names, other)
			}
		}
		return netip.AddrPort{}, false
	}
	ip := ua.lookUp(host, false).ip
	return netip.AddrPortFrom(ip, port), ip.IsValid()
}

func (ua *UA) lookUp(host string, insist bool) *name {
	n := ua.names[host]
	if n == nil {
		n = &name{}
		ua.names[host] = n
	}
	due := time.Since(n.asked) > nameLife || insist && !n.ip.IsValid()
	if n.pending || !due {
		return n
	}
	n.pending, n.asked = true, time.Now()
	ua.workers.Go(func() {
		ctx, cancel := context.WithTimeout(ua.ctx, ua.options.Attempt)
		defer cancel()
		ips, err := ua.options.Lookup(ctx, host)
		ua.Do(func() { ua.lookedUp(n, host, ips, err) })
	})
	return n
}

func (ua *UA) lookedUp(n *name, host string, ips []netip.Addr, err error) {
	n.pending = false
	if err == nil {
		err = fmt.Errorf("%q has no address of the family that we listen on", host)
	}
	for _, ip := range ips {
		if ip = ip.Unmap(); ua.listenerFor("", ip) != nil {
			n.ip, err = ip, nil
			break
		}
	}
	waiters := n.waiters
	n.waiters = nil
	for _, waiter := range waiters {
		waiter(n.ip, err)
	}
}
