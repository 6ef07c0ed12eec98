package doctor

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"crosspatch/internal/config"
	"crosspatch/lmr"
)

// parse completes a configuration from the keys of its admin and mcptt sections.
func parse(t *testing.T, admin, mcptt string) *config.Config {
	t.Helper()
	text := fmt.Sprintf("admin: {%s}\nmcptt: {identity: sip:a@b.example, listen: 'udp://127.0.0.1:0', %s}",
		admin, mcptt)
	c, err := config.Parse(filepath.Join(t.TempDir(), "g.yaml"), []byte(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func expect(t *testing.T, level Level, text string, findings ...Finding) {
	t.Helper()
	for _, finding := range findings {
		if finding.Level == level && strings.Contains(finding.String(), text) {
			return
		}
	}
	t.Errorf("no %s with %q among %v", level, text, findings)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestTakenPortIsAFaultUnlessTheGatewayHasIt(t *testing.T) {
	for status, want := range map[int]Finding{
		http.StatusOK:       {Level: Note, Message: "a gateway is running"},
		http.StatusNotFound: {Level: Fault, Message: "address already in use\n         cure: stop the program"},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
		c := parse(t, "listen: "+server.Listener.Addr().String(), "")
		expect(t, want.Level, want.Message, Examine(t.Context(), "g.yaml", c)...)
		server.Close()
	}
}

func TestMediaPortsTaken(t *testing.T) {
	socket := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer socket.Close()
	taken := netip.MustParseAddrPort(socket.LocalAddr().String())
	media := config.Media{Address: taken.Addr(), Ports: config.PortRange{First: taken.Port(), Last: taken.Port()}}
	expect(t, Fault, "only 0 are free", checkMediaPorts(media))
}

func TestStateDir(t *testing.T) {
	dir := t.TempDir()
	expect(t, OK, "can be written", checkStateDir(dir+"/new/state"))
	if entries := must(os.ReadDir(dir)); len(entries) > 0 {
		t.Errorf("the check made %v", entries)
	}
	must(os.Create(dir + "/file")).Close()
	expect(t, Fault, "not a folder", checkStateDir(dir+"/file"))
	expect(t, Fault, "not a directory", checkStateDir(dir+"/file/state"))
	must(0, os.Symlink("absent", dir+"/link"))
	expect(t, Fault, "a link to nothing", checkStateDir(dir+"/link"))
}

func TestSecretThatAllCanRead(t *testing.T) {
	dir, c := t.TempDir(), parse(t, "token: t", "")
	path := dir + "/g.yaml"
	must(os.Create(path)).Close()
	must(0, os.Chmod(dir, 0o755))
	must(0, os.Chmod(path, 0o644))
	expect(t, Warning, "chmod o-r", checkSecrets(path, c)...)
	must(0, os.Chmod(dir, 0o750))
	if findings := checkSecrets(path, c); findings != nil {
		t.Errorf("in a private folder: %v", findings)
	}
}

func TestShortTokenOffLoopback(t *testing.T) {
	absent := filepath.Join(t.TempDir(), "g.yaml")
	expect(t, Warning, "admin.token: it is short", checkSecrets(absent, parse(t, "listen: 0.0.0.0:9379, token: t", ""))...)
	if findings := checkSecrets(absent, parse(t, "listen: 0.0.0.0:9379, token: 0123456789abcdef", "")); findings != nil {
		t.Errorf("with a long token: %v", findings)
	}
}

func TestChannelThatNoGroupHas(t *testing.T) {
	findings := checkPatches(&config.Config{
		Channels: map[string]*config.Channel{"hilltop": {}, "valley": {}},
		Groups:   map[string]*config.Group{"fire": {Talkgroups: map[string]lmr.Talkgroup{"hilltop": 819}}},
	})
	expect(t, Warning, "channels.valley: no group has it", findings...)
	if len(findings) != 1 {
		t.Errorf("only valley has no group: %v", findings)
	}
}

func TestCluster(t *testing.T) {
	member := must(net.Listen("tcp", "127.0.0.1:0"))
	url := "https://" + member.Addr().String()
	c := parse(t, "listen: 127.0.0.1:0", "")
	c.Cluster = &config.Cluster{Etcd: []string{url}, TLS: &config.EtcdTLS{CA: filepath.Join(t.TempDir(), "absent.pem")}}
	findings := Examine(t.Context(), "g.yaml", c)
	expect(t, OK, url+" takes connections", findings...)
	expect(t, Fault, "cluster.tls.ca", findings...)
	must(0, member.Close())
	expect(t, Fault, "check that etcd is running", checkEtcd(t.Context(), url))
}

type diagnosed struct {
	lmr.Settings
	diagnose func() []lmr.Problem
}

func (d diagnosed) Diagnose(context.Context) []lmr.Problem { return d.diagnose() }

func TestChannelChecks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hung := diagnosed{diagnose: func() []lmr.Problem { <-t.Context().Done(); return nil }}
		expect(t, Fault, "did not finish", checkChannel(t.Context(), "a", hung, false)...)
		taken := diagnosed{diagnose: func() []lmr.Problem {
			return []lmr.Problem{{Key: "listen", Message: "bind: address already in use"}}
		}}
		expect(t, Fault, "channels.a.listen", checkChannel(t.Context(), "a", taken, false)...)
		expect(t, Note, "running gateway", checkChannel(t.Context(), "a", taken, true)...)
		expect(t, Note, "no checks", checkChannel(t.Context(), "a", struct{ lmr.Settings }{}, false)...)
	})
}
