package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"crosspatch/internal/sim/server"
	"crosspatch/mcptt"
)

// authority issues certificates for 127.0.0.1.
type authority struct {
	t           *testing.T
	dir         string
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

func newAuthority(t *testing.T) *authority {
	a := &authority{t: t, dir: t.TempDir()}
	a.certificate, a.key = a.sign("ca", &x509.Certificate{
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	return a
}

func (a *authority) sign(name string, template *x509.Certificate) (*x509.Certificate, *ecdsa.PrivateKey) {
	a.t.Helper()
	key := got(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)).orFail(a.t)
	template.Subject = pkix.Name{CommonName: name}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	parent, signer := a.certificate, a.key
	if parent == nil {
		parent, signer = template, key
	}
	signed := got(x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)).orFail(a.t)
	for file, block := range map[string]*pem.Block{
		name + ".pem": {Type: "CERTIFICATE", Bytes: signed},
		name + ".key": {Type: "PRIVATE KEY", Bytes: got(x509.MarshalPKCS8PrivateKey(key)).orFail(a.t)},
	} {
		must(a.t, os.WriteFile(filepath.Join(a.dir, file), pem.EncodeToMemory(block), 0o600))
	}
	return got(x509.ParseCertificate(signed)).orFail(a.t), key
}

// issue writes a new certificate and key, over any of that name.
func (a *authority) issue(name string) mcptt.TLS {
	a.t.Helper()
	a.sign(name, &x509.Certificate{
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, KeyUsage: x509.KeyUsageDigitalSignature,
	})
	stem := filepath.Join(a.dir, name)
	return mcptt.TLS{Cert: stem + ".pem", Key: stem + ".key", CA: filepath.Join(a.dir, "ca.pem")}
}

// overTLS is the edit that makes the gateway listen on TLS alone, and ask for client certificates.
func overTLS(files mcptt.TLS) []string {
	return []string{"[udp://SIP, tcp://SIP]", fmt.Sprintf(
		"[tls://SIP]\n  tls: {cert: %s, key: %s, ca: %s, require_client_cert: true}", files.Cert, files.Key, files.CA)}
}

func TestTLSVerifiesBothWaysAndTakesRenewedCertificates(t *testing.T) {
	t.Parallel()
	trusted, other := newAuthority(t), newAuthority(t)
	peerFiles, forged := trusted.issue("county"), other.issue("county")
	peerFiles.RequireClientCert = true
	genuine := got(tls.LoadX509KeyPair(peerFiles.Cert, peerFiles.Key)).orFail(t)
	must(t, os.WriteFile(peerFiles.Cert, got(os.ReadFile(forged.Cert)).orFail(t), 0o600))
	must(t, os.WriteFile(peerFiles.Key, got(os.ReadFile(forged.Key)).orFail(t), 0o600))

	g := newGateway(t)
	peer := startServer(t, g, server.Options{
		Listen: mcptt.Address{Transport: "tls", Host: "127.0.0.1"}, TLS: peerFiles,
	})
	peer.SetGateway(mcptt.Address{Transport: "tls", Host: "127.0.0.1", Port: uint16(g.sipPort)})
	s := newTwoRoles(t, g, peer)
	s.run(s.yaml(peer.Address().String(), append(overTLS(trusted.issue("gateway")), "mcptt:", quickProbes)...))
	must(t, s.fire.alarm(soon(t), 197))
	g.awaitLog("unknown authority")
	if requests := peer.Requests(); len(requests) != 0 {
		t.Errorf("a server with a forged certificate was sent %v", requests)
	}
	trusted.issue("county")
	must(t, s.fire.awaitAlert(197))

	roots := x509.NewCertPool()
	roots.AddCert(trusted.certificate)
	connect := func(client tls.Certificate) (*x509.Certificate, error) {
		conn := tls.Client(dialFrom(t, "tcp", "127.0.0.1", g.sipPort), &tls.Config{
			RootCAs: roots, ServerName: "127.0.0.1",
			GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &client, nil },
		})
		if _, err := bareExchange(conn, "OPTIONS", ""); err != nil {
			return nil, err
		}
		return conn.ConnectionState().PeerCertificates[0], nil
	}
	for name, client := range map[string]tls.Certificate{
		"no": {}, "a forged": got(tls.LoadX509KeyPair(forged.Cert, forged.Key)).orFail(t),
	} {
		if _, err := connect(client); err == nil {
			t.Errorf("a client with %s certificate was answered", name)
		}
	}
	before := got(connect(genuine)).orFail(t)
	trusted.issue("gateway")
	if got(connect(genuine)).orFail(t).Equal(before) {
		t.Error("the renewed certificate is not in use")
	}
}
