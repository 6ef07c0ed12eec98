package doctor

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"

	"crosspatch/internal/config"
)

// answer replies to an OPTIONS request that another SIP stack accepts.
func answer(request []byte, status int) []byte {
	message, _ := sip.ParseMessage(request)
	if options, ok := message.(*sip.Request); ok && options.Method == sip.OPTIONS && options.Via() != nil {
		return []byte(sip.NewResponseFromRequest(options, status, "Reason", nil).String())
	}
	return []byte("HTTP/1.1 400 Bad Request\r\n\r\n")
}

func serve(t *testing.T, listener net.Listener, reply func(request []byte) []byte) string {
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			request := make([]byte, 4096)
			n, _ := conn.Read(request)
			_, _ = conn.Write(reply(request[:n]))
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

func probe(t *testing.T, address, mcptt string) Finding {
	c := parse(t, "", fmt.Sprintf("peers: {p: {address: '%s', server_name: mcptt.example}}, %s", address, mcptt))
	return checkPeer(t.Context(), c, "p", c.MCPTT.Peers["p"].Address[0])
}

func TestPeerOverUDPThatLosesTheFirstRequest(t *testing.T) {
	socket := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer socket.Close()
	go func() {
		request := make([]byte, 4096)
		_, _, _ = socket.ReadFrom(request)
		if n, from, err := socket.ReadFrom(request); err == nil {
			_, _ = socket.WriteTo(answer(request[:n], 200), from)
		}
	}()
	expect(t, OK, "answers OPTIONS with 200", probe(t, "udp://"+socket.LocalAddr().String(), ""))
}

func TestPeerOverTCP(t *testing.T) {
	at := func(reply func([]byte) []byte) string {
		return "tcp://" + serve(t, must(net.Listen("tcp", "127.0.0.1:0")), reply)
	}
	expect(t, OK, "with 405", probe(t, at(func(request []byte) []byte { return answer(request, 405) }), ""))
	expect(t, Warning, "with 403", probe(t, at(func(request []byte) []byte { return answer(request, 403) }), ""))
	expect(t, Fault, "not SIP", probe(t, at(func([]byte) []byte { return answer(nil, 0) }), ""))
	expect(t, Fault, "no answer", probe(t, at(func([]byte) []byte { return nil }), ""))
}

func TestSilentPeerIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		defer ours.Close()
		go func() { _, _ = io.Copy(io.Discard, theirs) }()
		ctx, cancel := context.WithTimeout(t.Context(), answerTimeout)
		defer cancel()
		if _, err := exchange(ctx, ours, "udp", "request"); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}

func TestLoopbackOnly(t *testing.T) {
	c := parse(t, "", "")
	first := loopbackOnly(c)
	c.MCPTT.Listen[0].Host = "0.0.0.0"
	second := loopbackOnly(c)
	c.Media.Address = netip.IPv4Unspecified()
	if third := loopbackOnly(c); first != "mcptt.listen" || second != "media.address" || third != "" {
		t.Errorf("got %q, %q and %q", first, second, third)
	}
}

// selfSigned writes a certificate for mcptt.example that is valid for a year from an hour ago.
func selfSigned(t *testing.T) config.KeyPair {
	key := ed25519.NewKeyFromSeed([]byte(rand.Text() + rand.Text())[:ed25519.SeedSize])
	template := &x509.Certificate{
		DNSNames: []string{"mcptt.example"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0),
	}
	write := func(kind string, der []byte) string {
		path := t.TempDir() + "/file.pem"
		must(0, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return config.KeyPair{
		Cert: write("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))),
		Key:  write("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))),
	}
}

func TestPeerOverTLS(t *testing.T) {
	files := selfSigned(t)
	settings := &tls.Config{Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(files.Cert, files.Key))}}
	address := "tls://" + serve(t, must(tls.Listen("tcp", "127.0.0.1:0", settings)),
		func(request []byte) []byte { return answer(request, 200) })
	expect(t, OK, "with 200", probe(t, address, "tls: {ca: "+files.Cert+"}"))
	expect(t, Fault, "put its authority in mcptt.tls.ca", probe(t, address, "tls: {ca: "+selfSigned(t).Cert+"}"))
}

func TestCertificates(t *testing.T) {
	files, now := selfSigned(t), time.Now()
	c := parse(t, "", fmt.Sprintf("tls: {cert: %s, key: %s, ca: %[2]s}", files.Cert, files.Key))
	expect(t, OK, "valid until", checkCertificates(c, now)...)
	expect(t, Fault, "holds no certificate", checkCertificates(c, now)...)
	expect(t, Warning, "expires on", checkCertificates(c, now.AddDate(1, 0, -7))...)
	expect(t, Fault, "expired on", checkCertificates(c, now.AddDate(1, 0, 7))...)
	expect(t, Fault, "clock", checkCertificates(c, now.AddDate(0, 0, -1))...)
	c.MCPTT.TLS.Key = selfSigned(t).Key
	expect(t, Fault, "does not match", checkCertificates(c, now)...)
}

func FuzzReadStatus(f *testing.F) {
	f.Add("\r\nSIP/2.0 200 OK\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		if status, err := readStatus(strings.NewReader(text)); err == nil && !strings.Contains(text, "SIP/2.0 "+status) {
			t.Errorf("read %q from %q", status, text)
		}
	})
}
