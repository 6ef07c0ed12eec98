package sipua

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// issue writes a self-signed certificate for 127.0.0.1 and its key, and returns options that use them.
func issue(t *testing.T, dir string) TLSOptions {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	equal(t, "the error", err, nil)
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	files := TLSOptions{Certificate: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem")}
	_ = os.WriteFile(files.Certificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600)
	_ = os.WriteFile(files.Key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)
	return files
}

func tlsServer(t *testing.T, files TLSOptions) *agent {
	return newAgent(t, func(o *Options) { o.Listen, o.TLS = []Address{{TLS, "127.0.0.1", 0}}, files })
}

// probe gives the status that a new client gets from the server.
func probe(t *testing.T, server *agent, files TLSOptions) int {
	client := newAgent(t, func(o *Options) { o.TLS = files })
	client.Send(Send{To: []Address{server.address(TLS)}, Message: first("OPTIONS")})
	return next[Response](client).Status
}

func TestTLSVerifiesAndRereadsItsFiles(t *testing.T) {
	dir := t.TempDir()
	files := issue(t, dir)
	server := tlsServer(t, files)
	trusting := TLSOptions{CA: files.Certificate}
	equal(t, "the status by default", probe(t, server, TLSOptions{}), 503)
	equal(t, "the status without verifying", probe(t, server, TLSOptions{SkipVerify: true}), 200)
	equal(t, "the status with the authority", probe(t, server, trusting), 200)
	otherName := trusting
	otherName.Server = func(netip.AddrPort, string) (string, bool) { return "other.example", false }
	equal(t, "the status under another name", probe(t, server, otherName), 503)

	issue(t, dir)
	equal(t, "the status when only the new certificate is trusted", probe(t, server, trusting), 200)
	_ = os.WriteFile(files.Key, []byte("half written"), 0o600)
	equal(t, "the status while the key is broken", probe(t, server, trusting), 200)
	_, err := files.load()
	equal(t, "whether the error names the file", strings.Contains(err.Error(), "key.pem"), true)
}

func TestClientCertificates(t *testing.T) {
	serverFiles, clientFiles, strangerFiles := issue(t, t.TempDir()), issue(t, t.TempDir()), issue(t, t.TempDir())
	serverFiles.CA, serverFiles.RequireClientCertificate = clientFiles.Certificate, true
	clientFiles.CA, strangerFiles.CA = serverFiles.Certificate, serverFiles.Certificate
	server := tlsServer(t, serverFiles)
	equal(t, "the status with none", probe(t, server, TLSOptions{CA: serverFiles.Certificate}), 503)
	equal(t, "the status with a stranger's", probe(t, server, strangerFiles), 503)

	client := newAgent(t, func(o *Options) { o.TLS = clientFiles })
	server.End(connect(t, client, server, TLS))
	equal(t, "Lost", next[Ended](client).Lost, false)
}

func TestAClientsCertificateFollowsItsRequestToASibling(t *testing.T) {
	serverFiles, clientFiles := issue(t, t.TempDir()), issue(t, t.TempDir())
	serverFiles.CA, serverFiles.RequireClientCertificate = clientFiles.Certificate, true
	clientFiles.CA = serverFiles.Certificate
	f := newFamily(t, "owner")
	f.setOwner("owner")
	door := newAgent(t, func(o *Options) {
		o.Listen, o.TLS, o.Siblings = []Address{{TLS, "127.0.0.1", 0}}, serverFiles, familyMember{f, "door"}
	})
	client := newAgent(t, func(o *Options) { o.TLS = clientFiles })
	client.Send(Send{To: []Address{door.address(TLS)}, Message: first("MESSAGE")})
	shown := f.members["owner"].wantRequest("MESSAGE").Certificate
	equal(t, "whether it is the client's", shown.Equal(client.certificates.current().Certificates[0].Leaf), true)
}
