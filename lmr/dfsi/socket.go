package dfsi

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"crosspatch/lmr"
	"crosspatch/tap"
)

const (
	maxDatagram = 2048

	dscpControl = 34 // AF41
	dscpVoice   = 46 // EF
)

// socket is one of the two UDP ports that face the station.
type socket struct {
	conn  *net.UDPConn
	local netip.AddrPort
	host  lmr.Host
}

func listen(address netip.AddrPort, dscp int, host lmr.Host) (*socket, error) {
	network := "udp6"
	if address.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	// The marking is a courtesy to the network; the link works without it.
	if address.Addr().Is4() {
		_ = ipv4.NewConn(conn).SetTOS(dscp << 2)
	} else {
		_ = ipv6.NewConn(conn).SetTrafficClass(dscp << 2)
	}
	port := conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	return &socket{conn: conn, local: netip.AddrPortFrom(address.Addr(), port), host: host}, nil
}

// serve passes on the datagrams of one host until the socket is closed.
func (s *socket) serve(station netip.Addr, handle func(datagram []byte, from netip.AddrPort)) {
	buffer := make([]byte, maxDatagram)
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			s.host.Count(lmr.BadFrame)
		case from.Addr().Unmap().WithZone("") != station.WithZone(""):
			s.host.Count(lmr.ForeignPacket)
		default:
			handle(buffer[:n], from)
		}
	}
}

// send treats a failure as one more lost packet: the link's timers decide when the station is gone.
func (s *socket) send(datagram []byte, to netip.AddrPort) {
	if _, err := s.conn.WriteToUDPAddrPort(datagram, to); err != nil {
		s.host.Count(lmr.DroppedWrite)
	}
}

func (s *socket) trace(outbound bool, remote netip.AddrPort, summary string, datagram []byte) {
	s.host.Trace(tap.Packet{
		Protocol: "dfsi", Outbound: outbound, Local: s.local, Remote: remote, Summary: summary, Data: datagram,
	})
}
