package mcptt

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// selfSigned writes a certificate for one name, and its key, to one file.
func selfSigned(t *testing.T, name string) string {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	path := filepath.Join(t.TempDir(), "server.pem")
	if err := errors.Join(certificateErr, keyErr, os.WriteFile(path, text, 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestEachPeerSaysHowItsCertificateIsChecked(t *testing.T) {
	certificate := selfSigned(t, "mc.example")
	for name, c := range map[string]struct {
		peer   Peer
		status int
	}{
		"by its address": {Peer{}, 503},
		"by a name":      {Peer{ServerName: "mc.example"}, 200},
		"not at all":     {Peer{SkipVerify: true}, 200},
	} {
		t.Run(name, func(t *testing.T) {
			client := newRig(t, func(r *rig) { r.options.TLS.CA = certificate })
			server := &rig{t: t, far: newFarEnd(t, "127.0.0.1"), events: newInbox[Event](), options: client.options}
			server.options.Listen, server.options.Notify = []Address{{"tls", "127.0.0.1", 0}}, server.events.put
			server.options.TLS = TLS{Cert: certificate, Key: certificate}
			server.start()

			c.peer.Addresses, c.peer.Controlling = server.Addresses(), "sip:cf@mc.example"
			client.options.Peers = map[string]Peer{"county": c.peer}
			client.Reconfigure(client.options.Settings)
			client.Command(Send{Method: Message, Peer: "county"})
			if c.status == 200 {
				server.Command(Reply{ID: next[Request](server).ID, Status: 200})
			}
			if got := next[Response](client); got.Status != c.status {
				t.Errorf("got %+v", got)
			}
		})
	}
}
