package sipua

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// listener is one of our own addresses.
type listener struct {
	transport Transport
	local     netip.AddrPort
	packets   *net.UDPConn
	streams   *net.TCPListener
}

func (l *listener) close() {
	if l.packets != nil {
		_ = l.packets.Close()
	} else {
		_ = l.streams.Close()
	}
}

func (ua *UA) listen() error {
	config, err := ua.options.TLS.load()
	if err != nil {
		return err
	}
	ua.certificates = &certificates{options: ua.options.TLS, log: ua.options.Log, config: config}
	if len(ua.options.Listen) == 0 {
		return errors.New("no SIP address to listen on")
	}
	for _, address := range ua.options.Listen {
		if address.Transport == TLS && len(config.Certificates) == 0 {
			return fmt.Errorf("listening on %s needs a certificate and its key", address)
		}
		l, err := openListener(address)
		if err != nil {
			return fmt.Errorf("cannot listen on %s: %w", address, err)
		}
		ua.listeners = append(ua.listeners, l)
	}
	return nil
}

func openListener(address Address) (l *listener, err error) {
	ip, ok := parseIP(address.Host)
	if !ok {
		return nil, errors.New("the host must be an IP address")
	}
	family := "6"
	if ip.Is4() {
		family = "4"
	}
	socket := netip.AddrPortFrom(ip, address.Port)
	l = &listener{transport: address.Transport}
	if address.Transport == UDP {
		if l.packets, err = net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(socket)); err != nil {
			return nil, err
		}
		// Room for a burst, such as hundreds of groups registering at once.
		_ = l.packets.SetReadBuffer(4 << 20)
		l.local = socketOf(l.packets.LocalAddr())
		return l, nil
	}
	if l.streams, err = net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(socket)); err != nil {
		return nil, err
	}
	l.local = socketOf(l.streams.Addr())
	return l, nil
}

func socketOf(address net.Addr) netip.AddrPort {
	return unmapped(address.(interface{ AddrPort() netip.AddrPort }).AddrPort())
}

func (ua *UA) serve(l *listener) {
	if l.streams != nil {
		ua.acceptStreams(l)
		return
	}
	buffer := make([]byte, 65536)
	for {
		n, source, err := l.packets.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		source = unmapped(source)
		switch {
		case err != nil:
		case !ua.options.Allow(source.Addr()):
			ua.drop(Foreign, source, "the host is not a configured peer")
		case len(bytes.Trim(buffer[:n], "\r\n\x00 ")) > 0: // Anything else is a keep-alive.
			from := route{hop: hop{transport: UDP, socket: source}, listener: l}
			ua.guard(func() { ua.admit(bytes.Clone(buffer[:n]), n > ua.options.MaxMessage, from, l.local) })
		}
	}
}

// admit is the door: it parses and checks a message on its socket's goroutine, and queues it.
func (ua *UA) admit(data []byte, tooLarge bool, from route, local netip.AddrPort) {
	m, err := Parse(data)
	if m == nil {
		ua.drop(Malformed, from.socket, err.Error())
		return
	}
	top, ok := m.via()
	if !ok {
		ua.drop(Malformed, from.socket, "missing Via header")
		return
	}
	if err == nil {
		err = m.check()
	}
	var refusal *Message
	if tooLarge {
		ua.drop(TooLarge, from.socket, fmt.Sprintf("the limit is %d bytes", ua.options.MaxMessage))
		refusal = &Message{Status: 413}
	} else if err != nil {
		ua.drop(Malformed, from.socket, err.Error())
		refusal = &Message{Status: 400, Reason: "Bad Request: " + err.Error()}
	}
	ua.post(func() {
		ua.trace(m, data, false, local, from.socket, "")
		if from.link != nil {
			from.link.heard++
			from.link.suspect = false
		}
		switch {
		case m.Status == 0 && refusal == nil && ua.divert(m, top, from):
		case m.Status == 0:
			ua.receiveRequest(m, top, from, refusal)
		case refusal == nil:
			ua.receiveResponse(m, top)
		}
	})
}

// listenerFor finds our address of a transport, or of any if that is empty, in the family of a peer's.
func (ua *UA) listenerFor(transport Transport, peer netip.Addr) *listener {
	for _, l := range ua.listeners {
		if (transport == "" || l.transport == transport) && l.local.Addr().Is4() == peer.Is4() {
			return l
		}
	}
	return nil
}

// ownHost is our host and port as this peer should write them.
func (ua *UA) ownHost(to route) string {
	if ua.options.Host != "" {
		return ua.options.Host
	}
	l := to.listener
	for _, transport := range []Transport{to.transport, ""} {
		if l == nil {
			l = ua.listenerFor(transport, to.socket.Addr())
		}
	}
	if l == nil {
		l = ua.listeners[0]
	}
	ip := l.local.Addr()
	if ip.IsUnspecified() {
		// Connecting a UDP socket sends nothing, and shows which address the kernel would use.
		if probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to.socket)); err == nil {
			ip = socketOf(probe.LocalAddr()).Addr()
			_ = probe.Close()
		}
	}
	return netip.AddrPortFrom(ip.WithZone(""), l.local.Port()).String()
}

func (ua *UA) newVia(to route) Header {
	value := "SIP/2.0/" + strings.ToUpper(string(to.transport)) + " " + ua.ownHost(to) + ";branch=z9hG4bK" + token()
	if !ua.options.PlainVia {
		value += ";rport"
	}
	return Header{"Via", value}
}

func (ua *UA) contactHeader(contact Contact, to route) string {
	uri := ua.ownHost(to)
	if contact.User != "" {
		uri = contact.User + "@" + uri
	}
	if to.transport != UDP {
		uri += ";transport=" + string(to.transport)
	}
	return "<sip:" + uri + contact.URIParams + ">" + contact.Params
}

// write sends a message without waiting, and returns the connection that took it, if any.
func (ua *UA) write(m *Message, to route, call string) (*link, error) {
	data := m.Bytes()
	if to.relay != nil {
		ua.trace(m, data, true, netip.AddrPort{}, to.socket, call)
		ua.relay(to.relay.sibling, relayPacket{Key: to.relay.key, Data: data})
		return nil, nil
	}
	if to.transport != UDP {
		l := to.link
		if l == nil || !l.usable() {
			l = ua.linkTo(to.hop)
		}
		ua.trace(m, data, true, l.local, l.remote, call)
		return l, l.enqueue(data)
	}
	l := to.listener
	if l == nil {
		l = ua.listenerFor(UDP, to.socket.Addr())
	}
	if l == nil {
		return nil, fmt.Errorf("sending to %s needs a udp:// address of its family to listen on", to.socket)
	}
	ua.trace(m, data, true, l.local, to.socket, call)
	_, err := l.packets.WriteToUDPAddrPort(data, to.socket)
	return nil, err
}
