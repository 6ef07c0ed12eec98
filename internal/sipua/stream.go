package sipua

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// linkQueue is how many messages may wait for a peer that does not read, before its connection is given up.
	linkQueue = 4096
	// streamPatience is how long a handshake, a write, or the rest of a message that has begun may take.
	streamPatience = 20 * time.Second
)

// link is a TCP or TLS connection, from the moment that it is wanted.
type link struct {
	ctx   context.Context
	close context.CancelCauseFunc
	queue chan []byte
	// accepted says that the peer opened the connection. active is when it last sent anything.
	accepted bool
	active   atomic.Pointer[time.Time]

	// The rest belongs to the UA's goroutine.
	local, remote netip.AddrPort
	// heard counts the messages received.
	heard uint64
	// suspect is set when a request met total silence. New requests then take a new connection.
	suspect bool
}

func (ua *UA) newLink(remote netip.AddrPort) *link {
	l := &link{remote: remote, queue: make(chan []byte, linkQueue)}
	l.active.Store(new(time.Now()))
	l.ctx, l.close = context.WithCancelCause(ua.ctx)
	return l
}

func (l *link) usable() bool { return l.ctx.Err() == nil && !l.suspect }

func (l *link) enqueue(data []byte) error {
	select {
	case l.queue <- data:
	default:
		l.close(errors.New("the peer has stopped reading its connection"))
	}
	return context.Cause(l.ctx)
}

// distrust stops using a silent connection, but keeps it long enough for a late answer.
func (ua *UA) distrust(l *link) {
	l.suspect = true
	ua.After(ua.options.transactionLife(), func() {
		if l.suspect {
			l.close(errors.New("the peer has gone silent"))
		}
	})
}

func (ua *UA) linkTo(to hop) *link {
	if l := ua.links[to]; l != nil && l.usable() {
		return l
	}
	l := ua.newLink(to.socket)
	ua.links[to] = l
	dialer := net.Dialer{Timeout: streamPatience}
	// Peers filter by source address, so leave from the one that they know.
	for _, transport := range []Transport{"", to.transport} {
		if own := ua.listenerFor(transport, to.socket.Addr()); own != nil {
			l.local = own.local
			dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(own.local.Addr(), 0))
		}
	}
	ua.workers.Go(func() {
		conn, err := dialer.DialContext(l.ctx, "tcp", to.socket.String())
		if err != nil {
			l.close(err)
		} else {
			if to.transport == TLS {
				conn = tls.Client(conn, ua.certificates.client(to))
			}
			ua.runLink(l, conn, to)
		}
		ua.post(func() { ua.linkClosed(l, to) })
	})
	return l
}

func (ua *UA) runLink(l *link, conn net.Conn, peer hop) {
	socket := conn
	secure, isTLS := conn.(*tls.Conn)
	if isTLS {
		socket = secure.NetConn()
	}
	// Closing the socket itself cannot wait on a peer, as closing the TLS layer can.
	context.AfterFunc(l.ctx, func() { _ = socket.Close() })
	from := route{hop: peer, link: l}
	if isTLS {
		_ = conn.SetDeadline(time.Now().Add(streamPatience))
		if err := secure.Handshake(); err != nil {
			ua.drop(Malformed, peer.socket, "TLS handshake: "+err.Error())
			l.close(err)
			return
		}
		if chains := secure.ConnectionState().VerifiedChains; l.accepted && len(chains) > 0 {
			from.certificate = chains[0][0]
		}
	}
	ua.workers.Go(func() { l.writeAll(conn) })
	ua.guard(func() { l.close(ua.readAll(conn, from)) })
	l.close(errors.New("the connection carried a message that could not be handled"))
}

func (l *link) writeAll(conn net.Conn) {
	for {
		select {
		case <-l.ctx.Done():
			return
		case data := <-l.queue:
			_ = conn.SetWriteDeadline(time.Now().Add(streamPatience))
			if _, err := conn.Write(data); err != nil {
				l.close(err)
			}
		}
	}
}

func (ua *UA) readAll(conn net.Conn, from route) error {
	l, peer, reader := from.link, from.hop, bufio.NewReader(conn)
	for blank := 0; ; {
		_ = conn.SetReadDeadline(time.Time{})
		first, err := reader.ReadByte()
		if err != nil {
			return fmt.Errorf("the connection closed: %w", err)
		}
		l.active.Store(new(time.Now()))
		if first == '\r' || first == '\n' {
			// RFC 5626 4.4.1: two empty lines are a ping.
			if blank++; blank%4 == 0 {
				_ = l.enqueue([]byte("\r\n"))
			}
			continue
		}
		blank = 0
		_ = reader.UnreadByte()
		if !ua.options.Allow(peer.socket.Addr()) {
			ua.drop(Foreign, peer.socket, "the host is not a configured peer")
			return errors.New("the host is not a configured peer")
		}
		_ = conn.SetReadDeadline(time.Now().Add(streamPatience))
		data, excess, err := readFrame(reader, ua.options.MaxMessage)
		if err != nil {
			ua.drop(Malformed, peer.socket, err.Error())
			return err
		}
		ua.admit(data, excess > 0, from, socketOf(conn.LocalAddr()))
		if _, err := io.CopyN(io.Discard, reader, excess); err != nil {
			return err
		}
	}
}

// readFrame reads one message. Of one that is over the limit it reads the headers only, and says how much is left.
func readFrame(reader *bufio.Reader, limit int) (data []byte, excess int64, err error) {
	for !bytes.HasSuffix(data, []byte("\r\n\r\n")) {
		line, err := reader.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, 0, fmt.Errorf("the headers were cut short: %w", err)
		}
		if data = append(data, line...); len(data) > limit {
			return nil, 0, fmt.Errorf("the headers are longer than %d bytes", limit)
		}
	}
	head, _, err := parseHead(data)
	if err != nil {
		return nil, 0, err
	}
	length, _ := head.Headers.Number("Content-Length")
	if int64(length) > int64(limit-len(data)) {
		return data, int64(length), nil
	}
	body := make([]byte, length)
	if _, err := io.ReadFull(reader, body); err != nil {
		return nil, 0, fmt.Errorf("the body was cut short: %w", err)
	}
	return append(data, body...), 0, nil
}
