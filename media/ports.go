package media

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

const (
	// portRest keeps the late packets of one call out of the next.
	portRest = 5 * time.Second
	// ephemeralTries bounds the search for an even port among those that the system picks.
	ephemeralTries = 64
)

// portPool hands out the even ports of a range in rotation, each with the odd port above it.
type portPool struct {
	address     netip.Addr
	first, last int // first is even, or zero if the system chooses

	mu    sync.Mutex
	pairs []portPair
	next  int
}

type portPair struct {
	// inLeg is not set for a driver's port, whose closing is not seen: a failed bind shows that it is in use.
	inLeg     bool
	restUntil time.Time
}

func newPortPool(address netip.Addr, first, last uint16) (*portPool, error) {
	p := &portPool{address: address, first: int(first) + int(first)%2, last: int(last)}
	if first != 0 || last != 0 {
		if first == 0 || p.last <= p.first {
			return nil, fmt.Errorf("the media ports %d-%d hold no even port with an odd one above it", first, last)
		}
		p.pairs = make([]portPair, (p.last-p.first+1)/2)
	}
	probe, err := listenVoice(address, 0)
	if err != nil {
		return nil, fmt.Errorf("the media address %v cannot be used: %w", address, err)
	}
	return p, probe.Close()
}

func (p *portPool) openPair() (rtp, control socket, err error) {
	conns, err := p.open(2)
	if err != nil {
		return nil, nil, err
	}
	port := portOf(conns[0])
	return newUDPSocket(conns[0], func() { p.rest(port) }), newUDPSocket(conns[1], func() {}), nil
}

// open binds an even port and, if count is 2, the one above it.
func (p *portPool) open(count int) ([]*net.UDPConn, error) {
	if p.pairs == nil {
		return p.openEphemeral(count)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	// A port that has not rested is better than a refused call.
	for _, mustBeRested := range []bool{true, false} {
		for range p.pairs {
			pair, port := &p.pairs[p.next], p.first+2*p.next
			p.next = (p.next + 1) % len(p.pairs)
			if pair.inLeg || mustBeRested && now.Before(pair.restUntil) {
				continue
			}
			conns, err := p.bind(nil, port, count)
			if !errors.Is(err, syscall.EADDRINUSE) {
				pair.inLeg = err == nil && count == 2
				return conns, err
			}
		}
	}
	return nil, fmt.Errorf("all media ports in %d-%d are in use; widen the range", p.first, p.last)
}

func (p *portPool) openEphemeral(count int) ([]*net.UDPConn, error) {
	for range ephemeralTries {
		conn, err := listenVoice(p.address, 0)
		if err != nil {
			return nil, err
		}
		if portOf(conn)%2 != 0 {
			_ = conn.Close()
			continue
		}
		if conns, err := p.bind([]*net.UDPConn{conn}, portOf(conn), count); !errors.Is(err, syscall.EADDRINUSE) {
			return conns, err
		}
	}
	return nil, errors.New("the system offers no free even UDP port")
}

// bind extends conns to count sockets on consecutive ports, or closes them all.
func (p *portPool) bind(conns []*net.UDPConn, port, count int) ([]*net.UDPConn, error) {
	for len(conns) < count {
		conn, err := listenVoice(p.address, port+len(conns))
		if err != nil {
			for _, open := range conns {
				_ = open.Close()
			}
			return nil, err
		}
		conns = append(conns, conn)
	}
	return conns, nil
}

func (p *portPool) rest(port int) {
	if p.pairs == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pairs[(port-p.first)/2] = portPair{restUntil: time.Now().Add(portRest)}
}

func portOf(conn *net.UDPConn) int { return conn.LocalAddr().(*net.UDPAddr).Port }
