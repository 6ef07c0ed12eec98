package doctor

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"crosspatch/internal/config"
)

const (
	answerTimeout = 4 * time.Second
	// resendAfter is SIP's T1.
	resendAfter = 500 * time.Millisecond
)

// checkPeer asks one address of a peer for a SIP answer, from the host that the gateway would use.
func checkPeer(ctx context.Context, c *config.Config, name string, address config.Address) Finding {
	subject, peer := "mcptt.peers."+name, c.MCPTT.Peers[name]
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	hosts, err := net.DefaultResolver.LookupNetIP(ctx, "ip", address.Host)
	if err != nil {
		return Finding{Fault, subject, err.Error(), "correct the name, or give the peer's IP address"}
	}
	host := hosts[max(slices.IndexFunc(hosts, func(host netip.Addr) bool { return host.Unmap().Is4() }), 0)].Unmap()
	if key := loopbackOnly(c); key != "" && !host.IsLoopback() {
		return Finding{Fault, subject, fmt.Sprintf("%v is on another machine, but %s is loopback", address, key),
			"set " + key + " to this machine's address on the peer's network"}
	}
	conn, err := dial(ctx, c, peer, address, host)
	if err != nil {
		return Finding{Fault, subject, fmt.Sprintf("%v: %v", address, err), peerCure(err)}
	}
	defer func() { _ = conn.Close() }()
	target := cmp.Or(peer.Controlling, peer.Participating, "sip:"+address.HostPort())
	request := optionsRequest(conn, address.Transport, c.MCPTT.Identity, target)
	status, err := exchange(ctx, conn, address.Transport, request)
	switch {
	case err != nil:
		return Finding{Fault, subject, fmt.Sprintf("%v: no answer to OPTIONS: %v", address, err), peerCure(err)}
	case status == "403" || status == "503":
		return Finding{Warning, subject, fmt.Sprintf("%v answers OPTIONS with %s", address, status),
			"ask its operator whether it is in service and admits this gateway's address and identity"}
	}
	return Finding{OK, subject, fmt.Sprintf("%v answers OPTIONS with %s", address, status), ""}
}

// loopbackOnly names a setting that keeps other machines from reaching the gateway.
func loopbackOnly(c *config.Config) string {
	if !slices.ContainsFunc(c.MCPTT.Listen, func(address config.Address) bool {
		host, _ := netip.ParseAddr(address.Host)
		return !host.IsLoopback() && address.Host != "localhost"
	}) {
		return "mcptt.listen"
	}
	if c.Media.Address.IsLoopback() {
		return "media.address"
	}
	return ""
}

func dial(
	ctx context.Context, c *config.Config, peer *config.Peer, address config.Address, host netip.Addr,
) (net.Conn, error) {
	var local netip.AddrPort
	for _, listen := range c.MCPTT.Listen {
		own, err := netip.ParseAddr(listen.Host)
		if err == nil && own.Is4() == host.Is4() && own.IsLoopback() == host.IsLoopback() {
			local = netip.AddrPortFrom(own, 0)
			break
		}
	}
	remote := netip.AddrPortFrom(host, address.Port).String()
	if address.Transport == "udp" {
		return (&net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(local)}).DialContext(ctx, "udp", remote)
	}
	dialer := &net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(local)}
	if address.Transport == "tcp" {
		return dialer.DialContext(ctx, "tcp", remote)
	}
	settings := &tls.Config{ServerName: cmp.Or(peer.ServerName, address.Host), InsecureSkipVerify: peer.SkipVerify}
	// checkCertificates reports files that do not load.
	if files := c.MCPTT.TLS; files != nil {
		settings.RootCAs, _ = loadAuthorities(files.CA)
		if pair, err := tls.LoadX509KeyPair(files.Cert, files.Key); err == nil {
			settings.Certificates = []tls.Certificate{pair}
		}
	}
	return (&tls.Dialer{NetDialer: dialer, Config: settings}).DialContext(ctx, "tcp", remote)
}

func optionsRequest(conn net.Conn, transport, from, to string) string {
	return strings.Join([]string{
		"OPTIONS " + to + " SIP/2.0",
		fmt.Sprintf("Via: SIP/2.0/%s %v;rport;branch=z9hG4bK%s", strings.ToUpper(transport), conn.LocalAddr(), rand.Text()),
		"Max-Forwards: 70",
		"From: <" + from + ">;tag=" + rand.Text(),
		"To: <" + to + ">",
		"Call-ID: " + rand.Text(),
		"CSeq: 1 OPTIONS",
		"Content-Length: 0",
		"", "",
	}, "\r\n")
}

var (
	statusLine = regexp.MustCompile(`^SIP/2\.0 (\d{3})\b`)
	errNotSIP  = errors.New("what came back is not SIP")
)

// exchange sends a request, again and again over UDP, and returns the status code of the first answer.
func exchange(ctx context.Context, conn net.Conn, transport, request string) (status string, err error) {
	end, _ := ctx.Deadline()
	for {
		deadline := end
		if transport == "udp" && time.Until(end) > resendAfter {
			deadline = time.Now().Add(resendAfter)
		}
		if err := conn.SetDeadline(deadline); err != nil {
			return "", err
		}
		if _, err = io.WriteString(conn, request); err == nil {
			status, err = readStatus(conn)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || deadline.Equal(end) {
			return status, err
		}
	}
}

// readStatus reads the first line of an answer, past the empty lines that keep a connection alive.
func readStatus(from io.Reader) (string, error) {
	lines := bufio.NewScanner(from)
	for lines.Scan() {
		if status := statusLine.FindSubmatch(lines.Bytes()); status != nil {
			return string(status[1]), nil
		} else if len(lines.Bytes()) > 0 {
			return "", errNotSIP
		}
	}
	return "", cmp.Or(lines.Err(), io.ErrUnexpectedEOF)
}

func peerCure(err error) string {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case untrusted:
		return "put its authority in mcptt.tls.ca, and the name in its certificate in the peer's server_name"
	case notTLS, errors.Is(err, errNotSIP), errors.Is(err, syscall.ECONNREFUSED):
		return "check the peer's port and transport, and that its server is running"
	case strings.Contains(err.Error(), "remote error: tls"):
		return "the peer refuses our TLS; give it a certificate that it trusts, in mcptt.tls.cert and mcptt.tls.key"
	default:
		return "check the address, the route and any firewall, and that the peer admits this gateway's address"
	}
}
