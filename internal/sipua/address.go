package sipua

import (
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// Transport is "udp", "tcp" or "tls".
type Transport string

// The transports.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
	TLS Transport = "tls"
)

// Address is where a SIP entity listens. As text it is udp://host:port.
type Address struct {
	Transport Transport
	// Host is a name, or an IP address without brackets.
	Host string
	Port uint16
}

// AddressOf returns the Address of a socket.
func AddressOf(transport Transport, socket netip.AddrPort) Address {
	return Address{transport, socket.Addr().Unmap().String(), socket.Port()}
}

// ParseAddress reads transport://host:port. The port defaults to 5060, or 5061 for TLS.
func ParseAddress(text string) (Address, error) {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Hostname() == "" || parsed.User != nil ||
		parsed.Path+parsed.RawQuery+parsed.Fragment != "" {
		return Address{}, fmt.Errorf("%q is not a SIP address such as udp://192.0.2.1:5060", text)
	}
	address := Address{Transport: Transport(parsed.Scheme), Host: parsed.Hostname(), Port: 5060}
	switch address.Transport {
	case UDP, TCP:
	case TLS:
		address.Port = 5061
	default:
		return Address{}, fmt.Errorf("%q: the transport must be udp, tcp or tls", text)
	}
	if parsed.Port() != "" {
		port, err := strconv.ParseUint(parsed.Port(), 10, 16)
		if err != nil {
			return Address{}, fmt.Errorf("%q: the port must be at most 65535", text)
		}
		address.Port = uint16(port)
	}
	return address, nil
}

func (a Address) String() string {
	return string(a.Transport) + "://" + net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port)))
}

// MarshalText gives the form that ParseAddress reads.
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText is ParseAddress.
func (a *Address) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAddress(string(text))
	return err
}

// hop is a resolved Address.
type hop struct {
	transport Transport
	socket    netip.AddrPort
	// name is what a TLS peer's certificate must show, where that is not its IP address.
	name string
}

// route is the way to a peer.
type route struct {
	hop
	// link is a connection to use for as long as it lives, and listener the UDP socket to send from. Either may be nil.
	link     *link
	listener *listener
	// relay is set where the request came through a sibling.
	relay *relay
	// certificate is the verified one that a TLS client showed, or nil.
	certificate *x509.Certificate
}

func parseIP(host string) (netip.Addr, bool) {
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return ip.Unmap(), err == nil
}

func unmapped(socket netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(socket.Addr().Unmap(), socket.Port())
}
