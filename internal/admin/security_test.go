package admin_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/admin"
	"crosspatch/internal/config"
)

func TestActionsAreOffWithoutAToken(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	wantText(t, s.act(403, "/api/v1/groups/fire/test", ""), "set admin.token")
	s.reload(withToken, "")
	s.act(202, "/api/v1/groups/fire/test", "")
}

func TestOnlyHealthIsOpenToStrangers(t *testing.T) {
	t.Parallel()
	s := newSite(t, withToken)
	for _, path := range []string{"/healthz", "/readyz"} {
		s.expect(200, "GET", path, "", "Host", "gateway.example")
	}
	for _, path := range []string{"/", "/console/main.js", "/metrics", "/api/v1/events", "/healthz/../metrics", "/none"} {
		s.expect(401, "GET", path, "", "Host", "gateway.example")
	}
	page := s.open("GET", "/", "")
	wantText(t, page.header.Get("Content-Security-Policy"),
		"default-src 'none'", "script-src 'self';", "frame-ancestors 'none'")
}

func TestReloadWithdrawsTheOldToken(t *testing.T) {
	t.Parallel()
	s := newSite(t, withToken)
	old := []string{"Host", "gateway.example", "Authorization", "Bearer " + token}
	streams := []reply{s.open("GET", "/api/v1/events", "", old...), s.open("GET", "/api/v1/groups/fire/audio", "", old...)}
	s.reload("token: another-secret", "")
	for _, stream := range streams {
		if _, err := io.Copy(io.Discard, stream.body); err != nil || stream.status != http.StatusOK {
			t.Errorf("a stream with status %d did not end cleanly: %v", stream.status, err)
		}
	}
	s.act(401, "/api/v1/groups/fire/test", "")
	s.expect(202, "POST", "/api/v1/groups/fire/test", "", "Authorization", "Bearer another-secret")
	log := s.log.String()
	wantText(t, log, "a wrong admin token was refused")
	if strings.Contains(log, token) || strings.Contains(log, "another-secret") {
		t.Errorf("a token is in the log:\n%s", log)
	}
}

// writeCertificate writes a new self-signed pair and returns a pool that trusts it alone.
func writeCertificate(t *testing.T, certPath, keyPath string) *x509.CertPool {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	chain := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	key = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	for path, data := range map[string][]byte{certPath: chain, keyPath: key} {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(chain)
	return pool
}

func TestCertificateIsReadAgain(t *testing.T) {
	t.Parallel()
	certPath, keyPath := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	first := writeCertificate(t, certPath, keyPath)
	s := newSite(t, fmt.Sprintf("tls: {cert: %q, key: %q}", certPath, keyPath))
	connect := func(trusted *x509.CertPool) error {
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}, DisableKeepAlives: true}
		client := http.Client{Transport: transport}
		response, err := client.Get("https://" + s.service.Admin.String() + "/healthz")
		if err != nil {
			return err
		}
		return response.Body.Close()
	}
	s.must(connect(first))
	second := writeCertificate(t, certPath, keyPath)
	s.must(connect(second))
	if connect(first) == nil {
		t.Error("the old certificate is still shown")
	}
	settings := s.service.Gateway.Config().Admin
	settings.Listen = netip.MustParseAddrPort(s.service.Admin.String())
	_, err := admin.Ask(s.ctx, settings, "/healthz")
	s.must(err)
	settings.TLS = &config.KeyPair{Cert: keyPath}
	_, err = admin.Ask(s.ctx, settings, "/healthz")
	wantText(t, fmt.Sprint(err), "its certificate is not the one in")

	s.must(os.WriteFile(keyPath, []byte("half written"), 0o600))
	s.must(connect(second))
	wantText(t, s.log.String(), "keeping the last good admin certificate")
}
