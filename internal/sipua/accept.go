package sipua

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// maxAccepted bounds the connections that one host holds open to one listener.
const maxAccepted = 512

// acceptedLinks holds a listener's connections by host, so that no peer can use up another's.
type acceptedLinks struct {
	mu     sync.Mutex
	byHost map[netip.Addr][]*link
}

// add makes room, because the new connection may bring an emergency. It returns the link that must go, or nil.
func (a *acceptedLinks) add(l *link) (quietest *link) {
	a.mu.Lock()
	defer a.mu.Unlock()
	links := a.byHost[l.remote.Addr()]
	if len(links) == maxAccepted {
		quietest = slices.MinFunc(links, func(a, b *link) int { return a.active.Load().Compare(*b.active.Load()) })
	}
	a.byHost[l.remote.Addr()] = append(slices.DeleteFunc(links, func(other *link) bool { return other == quietest }), l)
	return quietest
}

func (a *acceptedLinks) remove(l *link) {
	a.mu.Lock()
	defer a.mu.Unlock()
	host := l.remote.Addr()
	a.byHost[host] = slices.DeleteFunc(a.byHost[host], func(other *link) bool { return other == l })
	if len(a.byHost[host]) == 0 {
		delete(a.byHost, host)
	}
}

func (ua *UA) acceptStreams(own *listener) {
	accepted := &acceptedLinks{byHost: map[netip.Addr][]*link{}}
	for {
		conn, err := own.streams.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			ua.drop(Overload, own.local, err.Error())
			time.Sleep(100 * time.Millisecond) // Out of descriptors: spinning would not free any.
			continue
		}
		from := hop{transport: own.transport, socket: socketOf(conn.RemoteAddr())}
		if !ua.options.Allow(from.socket.Addr()) {
			ua.drop(Foreign, from.socket, "the host is not a configured peer")
			_ = conn.Close()
			continue
		}
		l := ua.newLink(from.socket)
		l.local, l.accepted = socketOf(conn.LocalAddr()), true
		if quietest := accepted.add(l); quietest != nil {
			cause := fmt.Errorf("the host has %d connections open, and this one was silent longest", maxAccepted)
			ua.drop(Overload, quietest.remote, cause.Error())
			quietest.close(cause)
		}
		ua.workers.Go(func() {
			if from.transport == TLS {
				conn = tls.Server(conn, ua.certificates.current())
			}
			ua.runLink(l, conn, from)
			accepted.remove(l)
			ua.post(func() { ua.linkClosed(l, from) })
		})
	}
}
