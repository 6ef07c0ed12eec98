package main

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"crosspatch/internal/config"
	"crosspatch/internal/drivers"
	"crosspatch/internal/service"
)

// statusYAML has no peer and no channel, so its gateway sends nothing.
const statusYAML = `version: 1
admin: {%s}
mcptt: {identity: "sip:iwf@lmr.example", listen: [udp://127.0.0.1:0]}
media: {address: 127.0.0.1}
`

func statusFile(t *testing.T, adminKeys, more string) string {
	t.Helper()
	return tempFile(t, "gateway.yaml", fmt.Sprintf(statusYAML, adminKeys)+more)
}

func TestStatusOfARunningGateway(t *testing.T) {
	c, err := config.Load(statusFile(t, `listen: "127.0.0.1:0"`, ""), drivers.All())
	if err != nil {
		t.Fatal(err)
	}
	s, err := service.Start(service.Options{Config: c, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	listen := fmt.Sprintf("listen: %q", s.Admin)
	path := statusFile(t, listen, "")
	invoke(t, "status", "-c", path).expect(t, 0, "No open emergency", "Calls up: 0")
	invoke(t, "status", "-c", path, "--json").expect(t, 0, `"troubled": []`)

	mistaken := statusFile(t, listen, "gruops: {}\n")
	if s.Gateway.Reload(func() (*config.Config, error) { return config.Load(mistaken, drivers.All()) }) == nil {
		t.Fatal("the mistaken file was accepted")
	}
	invoke(t, "status", "-c", mistaken).expect(t, 0, "configuration was refused", "gruops")
	if got := invoke(t, "status", "-c", mistaken, "--health"); got != (outcome{}) {
		t.Errorf("--health gave %+v, want silence and 0", got)
	}
}

func TestStatusWithoutAGateway(t *testing.T) {
	invoke(t, "status", "-c", statusFile(t, `listen: "127.0.0.1:0"`, "")).expect(t, 1, "no fixed port")
	invoke(t, "status", "-c", tempFile(t, "gateway.yaml", "admin: [")).expect(t, 1, "gateway.yaml")

	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/healthz" {
			panic(http.ErrAbortHandler)
		}
	}))
	defer other.Close()
	path := statusFile(t, fmt.Sprintf("listen: %q", other.Listener.Addr()), "")
	invoke(t, "status", "-c", path).expect(t, 1, "is not Crosspatch")
	invoke(t, "status", "-c", path, "--health").expect(t, 1, "no gateway answers")
}

func TestStatusKnowsTheDefaultAddress(t *testing.T) {
	good, goodErr := adminSettings(statusFile(t, "", ""), drivers.All())
	mistaken, mistakenErr := adminSettings(statusFile(t, "", "gruops: {}\n"), drivers.All())
	if goodErr != nil || mistakenErr != nil || good != mistaken {
		t.Errorf("a good file gives %v (%v), and a mistaken one %v (%v)", good, goodErr, mistaken, mistakenErr)
	}
}
