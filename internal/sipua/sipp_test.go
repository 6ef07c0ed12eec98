package sipua

import (
	"bytes"
	"context"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/testenv"
)

// sipp runs a scenario once on loopback. The returned function waits for it to pass.
func sipp(t *testing.T, scenario string, transport Transport, more ...string) (Address, func()) {
	t.Helper()
	own := closedPort(t)
	own.Transport = transport
	file, _ := filepath.Abs(filepath.Join("testdata", scenario))
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	command := exec.CommandContext(ctx, testenv.Tool(t, "sipp"), append(
		more,
		"-sf",
		file,
		"-m",
		"1",
		"-nostdin",
		"-t",
		string(transport[0])+"1",
		"-i",
		own.Host,
		"-bind_local",
		"-ci",
		own.Host,
		"-p",
		strconv.Itoa(int(own.Port)),
		"-mp",
		strconv.Itoa(int(closedPort(t).Port)),
		"-key",
		"padding",
		strings.Repeat("x", 4000),
	)...)
	var output bytes.Buffer
	command.Dir, command.Stdout, command.Stderr = t.TempDir(), &output, &output
	equal(t, "the error", command.Start(), nil)
	t.Cleanup(func() {
		cancel()
		if _ = command.Wait(); t.Failed() {
			t.Log(output.String())
		}
	})
	return own, func() { equal(t, "SIPp's verdict", command.Wait(), nil) }
}

func TestSIPpCallsUs(t *testing.T) {
	for _, transport := range []Transport{UDP, TCP} {
		t.Run(string(transport), func(t *testing.T) {
			t.Parallel()
			a := newAgent(t)
			_, passed := sipp(
				t,
				"caller.xml",
				transport,
				strings.TrimPrefix(a.address(transport).String(), string(transport)+"://"),
			)
			invite := a.wantRequest("INVITE")
			equal(t, "the large part", len(invite.Part("text/plain")), 4000)
			equal(t, "Accept-Contact", invite.Headers.Get("Accept-Contact"), "*;+g.3gpp.mcptt;require")
			a.accept(invite)
			next[Acked](a)
			upgrade := Message{Method: "INVITE"}
			upgrade.SetParts(
				Part{Type: SDP, Body: []byte(offer)},
				Part{Type: "text/plain", Body: bytes.Repeat([]byte("y"), 4000)},
			)
			a.Send(Send{ID: "upgrade", Dialog: invite.Dialog, Message: upgrade})
			a.wantResponse("upgrade", 200)
			a.Reply(Reply{ID: a.wantRequest("INFO").ID, Message: Message{Status: 200}})
			equal(t, "Lost", next[Ended](a).Lost, false)
			passed()
		})
	}
}

func TestWeCallSIPp(t *testing.T) {
	for _, transport := range []Transport{UDP, TCP} {
		t.Run(string(transport), func(t *testing.T) {
			t.Parallel()
			a := newAgent(t, func(o *Options) {
				o.SessionExpires = 90 * time.Second
				o.Credentials = func(_ Address, _, realm string) (string, string, bool) {
					return "iwf", "secret", realm == "mcptt.example"
				}
			})
			address, passed := sipp(t, "callee.xml", transport)
			a.invite(address)
			response := next[Response](a)
			for deadline := time.Now().Add(patience); response.Status == 503 && time.Now().Before(deadline); {
				// SIPp is not listening yet.
				a.After(20*time.Millisecond, func() { a.invite(address) })
				response = next[Response](a)
			}
			equal(t, "the status", response.Status, 180)
			a.wantResponse("invite", 200)
			a.accept(a.wantRequest("INVITE"))
			next[Acked](a)
			a.End("call")
			passed()
		})
	}
}
