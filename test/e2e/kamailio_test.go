package e2e

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/testenv"
	"crosspatch/mcptt"
)

// startKamailio runs testdata/kamailio.cfg with these definitions, and returns its log once it listens.
func startKamailio(t *testing.T, definitions ...string) *logBuffer {
	t.Helper()
	args := []string{"-f", "testdata/kamailio.cfg", "-DD", "-E", "-Y", t.TempDir(), "-m", "32"}
	for _, definition := range definitions {
		args = append(args, "-A", definition)
	}
	log, command := new(logBuffer), exec.Command(testenv.Server(t, "kamailio"), args...)
	command.Stderr = log
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	must(t, command.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-command.Process.Pid, syscall.SIGKILL)
		_ = command.Wait()
		if t.Failed() {
			t.Logf("Kamailio's log:\n%s", log)
		}
	})
	testenv.Eventually(t, "Kamailio listens", func() bool { return strings.Contains(log.String(), "listening") })
	return log
}

// The server is on a host that the gateway takes no SIP from, so every request has to follow the route.
func TestCallsAndEmergenciesThroughKamailio(t *testing.T) {
	t.Parallel()
	const password, token = "correct-horse-battery", "staple-0123456789abcdef"
	for _, name := range []string{"udp", "tcp", "tls", "udp-digest"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			transport, _, digest := strings.Cut(name, "-")
			g, port := newGateway(t), freePort(t)
			peer := startServer(t, g, server.Options{Listen: mcptt.Address{Transport: "udp", Host: "127.0.0.2"}})
			peer.SetGateway(mcptt.Address{Transport: "udp", Host: "127.0.0.1", Port: uint16(port + 1)})
			definitions := []string{
				"NEAR=" + transport + ":" + loopback(port), "FAR=udp:" + loopback(port+1),
				fmt.Sprintf(`GATEWAY="sip:%s;transport=%s"`, loopback(g.sipPort), transport),
				fmt.Sprintf(`SERVER="sip:127.0.0.2:%d"`, peer.Address().Port),
			}
			edits := []string{"[udp://SIP, tcp://SIP]", "[" + transport + "://SIP]"}
			if transport == "tls" {
				trusted := newAuthority(t)
				files := trusted.issue("proxy")
				definitions = append(definitions, `CERT="`+files.Cert+`"`, `KEY="`+files.Key+`"`, `CA="`+files.CA+`"`)
				edits = overTLS(trusted.issue("gateway"))
			}
			edits = append(edits, "county: {", "county: {media_networks: [127.0.0.2/32], ")
			if digest {
				definitions = append(definitions, `PASSWORD="`+password+`"`)
				edits = append(edits, "county: {", "county: {username: iwf, password: "+password+", ",
					"groups:", "log: {level: debug}\nadmin: {listen: ADMIN, token: "+token+"}\ngroups:")
			}
			proxyLog := startKamailio(t, definitions...)
			s := newTwoRoles(t, g, peer)
			yaml := s.yaml(transport+"://"+loopback(port), edits...)
			s.run(yaml)
			must(t, peer.WaitAffiliated(soon(t), fireID))
			must(t, s.workOutBoth(t, 0))

			routed := []string{
				"routed INVITE from 127.0.0.1 over " + transport, "routed BYE from 127.0.0.2", "routed NOTIFY",
			}
			if digest {
				routed = append(routed, "challenged INVITE", "challenged MESSAGE", "challenged PUBLISH")
			}
			for _, line := range routed {
				testenv.Eventually(t, "Kamailio has "+line, func() bool { return strings.Contains(proxyLog.String(), line) })
			}
			if foreign := g.refusals("", "foreign"); foreign != 0 {
				t.Errorf("%v messages went round the proxy", foreign)
			}
			if digest {
				expectNoSecrets(t, g, yaml, password, token)
			}
		})
	}
}

// expectNoSecrets looks in all that the gateway shows, also after a mistake in the file next to each secret.
func expectNoSecrets(t *testing.T, g *process, yaml string, secrets ...string) {
	t.Helper()
	check := func() string {
		output, _ := exec.CommandContext(soon(t), binary, "check", "--json", "-c", g.configFile()).CombinedOutput()
		return string(output)
	}
	shown := check() + g.get("/metrics") + g.get("/api/v1/peers")
	// A digest is as good as the password to anyone with a word list.
	var calls []struct{ ID string }
	must(t, json.Unmarshal([]byte(g.get("/api/v1/calls")), &calls))
	traces := ""
	for _, call := range calls {
		traces += g.get("/api/v1/calls/"+call.ID) + g.get("/api/v1/calls/"+call.ID+"/pcap")
	}
	if !strings.Contains(traces, "Proxy-Authenticate") || strings.Contains(traces+g.log.String(), "response=") {
		t.Error("the traces lack the challenges, or an answer to one shows")
	}
	for _, secret := range secrets {
		for _, mistake := range []string{"[" + secret + "]", `"` + secret, "*" + secret, "!" + secret + " {}"} {
			if g.reload(strings.Replace(yaml, secret, mistake, 1)) {
				t.Errorf("%s was taken as a secret", mistake)
			}
			shown += check()
		}
	}
	shown += traces + g.get("/api/v1/status") + g.get("/api/v1/journal?limit=1000")
	if shown += g.log.String(); !strings.Contains(shown, `"username"`) || !strings.Contains(shown, "level=DEBUG") {
		t.Fatalf("the configuration or the debug log is missing from %s", shown)
	}
	for line := range strings.Lines(shown) {
		for _, secret := range secrets {
			if strings.Contains(line, secret) {
				t.Errorf("a secret shows in %s", line)
			}
		}
	}
}
