package media

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
)

const (
	// expeditedForwarding is DSCP 46 in the traffic class octet.
	expeditedForwarding = 46 << 2
	maxDatagram         = 2048
)

// socket is one UDP port of a leg.
type socket interface {
	local() netip.AddrPort
	// serve passes each datagram, valid for that call only, to receive until the socket is closed.
	serve(receive func(datagram []byte, from netip.Addr))
	// send never waits: if the system's queue is full, it fails. Calls must not overlap.
	send(datagram []byte, to netip.AddrPort) error
	close()
}

func listenVoice(address netip.Addr, port int) (*net.UDPConn, error) {
	network := "udp"
	if address.Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, uint16(port))))
	if err != nil {
		return nil, err
	}
	// Unmarked voice is better than none, so a refusal is not an error.
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IP, syscall.IP_TOS, expeditedForwarding)
			_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS, expeditedForwarding)
		})
	}
	return conn, nil
}

type udpSocket struct {
	conn    *net.UDPConn
	raw     syscall.RawConn
	address netip.AddrPort
	closed  func()

	// The state of a send lives here, so that it allocates nothing.
	sendOnce    func(fd uintptr) bool
	datagram    []byte
	to          netip.AddrPort
	destination syscall.Sockaddr
	err         error
}

func newUDPSocket(conn *net.UDPConn, closed func()) *udpSocket {
	s := &udpSocket{conn: conn, address: conn.LocalAddr().(*net.UDPAddr).AddrPort(), closed: closed}
	s.address = netip.AddrPortFrom(s.address.Addr().Unmap(), s.address.Port())
	s.raw, _ = conn.SyscallConn() // fails only for a nil connection
	s.sendOnce = func(fd uintptr) bool {
		s.err = syscall.Sendto(int(fd), s.datagram, 0, s.destination)
		return true
	}
	return s
}

func (s *udpSocket) local() netip.AddrPort { return s.address }

func (s *udpSocket) serve(receive func([]byte, netip.Addr)) {
	buffer := make([]byte, maxDatagram)
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			receive(buffer[:n], from.Addr())
		}
	}
}

func (s *udpSocket) send(datagram []byte, to netip.AddrPort) error {
	if to != s.to {
		s.to = to
		if host := to.Addr().Unmap(); host.Is4() && s.address.Addr().Is4() {
			s.destination = &syscall.SockaddrInet4{Port: int(to.Port()), Addr: host.As4()}
		} else {
			s.destination = &syscall.SockaddrInet6{Port: int(to.Port()), Addr: host.As16()}
		}
	}
	s.datagram = datagram
	if err := s.raw.Write(s.sendOnce); err != nil {
		return err
	}
	return s.err
}

func (s *udpSocket) close() {
	_ = s.conn.Close()
	s.closed()
}
