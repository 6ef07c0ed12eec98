package e2e

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

// gatewayInNamespace is a gateway alone in a network namespace, which has siteHost beside loopback.
func gatewayInNamespace(t *testing.T) *process {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("making a network namespace needs root")
	}
	ip, name := testenv.Tool(t, "ip"), "crosspatch-"+rand.Text()[:8]
	if output, err := exec.Command(ip, "netns", "add", name).CombinedOutput(); err != nil {
		t.Skipf("cannot make a network namespace: %s", output)
	}
	t.Cleanup(func() { must(t, exec.Command(ip, "netns", "delete", name).Run()) })
	must(t, exec.Command(ip, "-n", name, "link", "set", "dev", "lo", "up").Run())
	must(t, exec.Command(ip, "-n", name, "address", "add", siteHost+"/32", "dev", "lo").Run())
	g := newGateway(t)
	g.wrap = []string{ip, "netns", "exec", name}
	g.dial = func(_ context.Context, network, address string) (net.Conn, error) {
		return inNamespace(name, func() (net.Conn, error) { return net.Dial(network, address) })
	}
	return g
}

// request returns the status and body of an answer. A request that gets none has the status 0.
func (g *process) request(secure *tls.Config, method, url, token string) (int, string) {
	g.t.Helper()
	request := got(http.NewRequestWithContext(soon(g.t), method, url, nil)).orFail(g.t)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	transport := &http.Transport{DisableKeepAlives: true, DialContext: g.dial, TLSClientConfig: secure}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	return response.StatusCode, string(got(io.ReadAll(response.Body)).orFail(g.t))
}

func TestTheAdminPortIsOnLoopbackByDefault(t *testing.T) {
	t.Parallel()
	g := gatewayInNamespace(t)
	g.start(county("udp://127.0.0.1:5070") + "admin: {}")
	for host, want := range map[string]int{"127.0.0.1": 200, siteHost: 0} {
		if status, body := g.request(nil, "GET", "http://"+host+":9379/api/v1/groups", ""); status != want {
			t.Errorf("at %s: want %d; got %d, %s", host, want, status, body)
		}
	}
}

func TestAnAdminPortOffLoopbackIsRefusedWithoutAToken(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.configure(county("udp://"+loopback(freePort(t))) + "admin: {listen: " + siteHost + ":9379}")
	expectRefusalToStart(t, g, "token")
}

func TestAnAdminPortOffLoopbackNeedsItsTokenAndCanUseTLS(t *testing.T) {
	t.Parallel()
	const token, site = "staple-0123456789abcdef", "https://" + siteHost + ":9379"
	g, trusted := gatewayInNamespace(t), newAuthority(t)
	files := trusted.issue("gateway")
	yaml := county("udp://127.0.0.1:5070") + localGroup("") + "log: {level: debug}\n" +
		fmt.Sprintf("admin: {listen: 0.0.0.0:9379, token: %s, tls: {cert: %s, key: %s}}", token, files.Cert, files.Key)
	g.start(yaml)
	var shown *x509.Certificate
	secure := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
	secure.RootCAs.AddCert(trusted.certificate)
	secure.VerifyConnection = func(state tls.ConnectionState) error { shown = state.PeerCertificates[0]; return nil }
	expect := func(method, url, offered string, want int) {
		t.Helper()
		if status, body := g.request(secure, method, url, offered); status != want || strings.Contains(body, token) {
			t.Errorf("%s %s with %q: want %d; got %d, %.200s", method, url, offered, want, status, body)
		}
	}
	for _, path := range strings.Fields("/ /metrics /api/v1/status /api/v1/groups/rescue /api/v1/journal /api/v1/calls") {
		expect("GET", site+path, "", 401)
		expect("GET", site+path, token+"x", 401)
		expect("GET", "https://127.0.0.1:9379"+path, "", 401)
		expect("GET", site+path, token, 200)
	}
	expect("POST", site+"/api/v1/groups/rescue/cancel", "", 401)
	expect("GET", site+"/healthz", "", 200)
	expect("GET", "http://"+siteHost+":9379/api/v1/status", token, 400)

	status := append(g.wrap[1:], binary, "status", "-c", g.configFile())
	if output, err := exec.CommandContext(soon(t), g.wrap[0], status...).CombinedOutput(); err != nil {
		t.Errorf("crosspatch status: %v: %s", err, output)
	}
	before := shown
	trusted.issue("gateway")
	if expect("GET", site+"/healthz", "", 200); shown.Equal(before) {
		t.Error("the renewed certificate is not in use")
	}
	if strings.Contains(g.log.String(), token) {
		t.Error("the token is in the log")
	}
}
