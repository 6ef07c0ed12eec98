package admin_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/config"
	"crosspatch/internal/drivers"
	"crosspatch/internal/service"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
)

const (
	token     = "correct-horse-battery"
	withToken = "token: " + token
	// hostileName is a formula and markup at once.
	hostileName = `=1+1<img src=x onerror=alert(1)>`
	engine      = lmr.Unit(1234)
	hostile     = lmr.Unit(666)
	engineID    = "sip:1234@lmr.example"
	fire        = lmr.Talkgroup(819)
	fireID      = "sip:fire@mcptt.example"
	rescue      = lmr.Talkgroup(820)
	rescueID    = "sip:rescue@lmr.example"
	medicID     = "sip:medic1@mcptt.example"
	// patience only ends a test that has failed.
	patience = 5 * time.Minute
)

const siteYAML = `version: 1
state_dir: state
admin: {listen: "127.0.0.1:0", %s}
mcptt:
  identity: sip:iwf@lmr.example
  listen: [udp://127.0.0.1:0]
  peers:
    county: {address: [%s], controlling: "sip:cf@mcptt.example", participating: "sip:pf@mcptt.example"}
media: {address: 127.0.0.1, catch_up: false}
channels:
  hilltop: {driver: dfsi, station: "%s"}
radios: {id: "sip:{unit}@lmr.example", file: radios.csv}
users:
  sip:medic1@mcptt.example: {peer: county, unit: 9001, rights: [emergency, alert, cancel-own]}
groups:
  fire: {id: "sip:fire@mcptt.example", home: county, talkgroups: {hilltop: 819}}
  rescue:
    id: sip:rescue@lmr.example
    home: local
    talkgroups: {hilltop: 820}
    members: [sip:medic1@mcptt.example]
    affiliation: static
`

// site is a real service between a simulated station and a simulated MCPTT server.
type site struct {
	t       *testing.T
	ctx     context.Context
	folder  string
	url     string
	service *service.Service
	station *station.Station
	server  *server.Server
	log     lockedBuffer
}

// newSite takes further keys of the admin section.
func newSite(t *testing.T, adminKeys string) *site {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	s := &site{t: t, ctx: ctx, folder: t.TempDir()}
	radios := fmt.Sprintf("unit,name\n%d,Engine 7\n%d,%s\n", engine, hostile, hostileName)
	s.must(os.WriteFile(filepath.Join(s.folder, "radios.csv"), []byte(radios), 0o600))
	var err error
	s.station, err = station.Start(station.Options{})
	s.must(err)
	t.Cleanup(s.station.Close)
	s.server, err = server.New(server.Options{Owns: []string{fireID}})
	s.must(err)
	t.Cleanup(s.server.Close)
	cfg, err := s.config(adminKeys, "")
	s.must(err)
	log := slog.New(slog.NewTextHandler(&s.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s.service, err = service.Start(service.Options{Config: cfg, Log: log})
	s.must(err)
	t.Cleanup(s.service.Close)
	s.url = "http://" + s.service.Admin.String()
	s.server.SetGateway(s.service.Gateway.SIPAddresses()[0])
	s.eventually("the channel is up", func() bool {
		status, _ := s.service.Gateway.Status(ctx)
		return len(status.Channels) == 1 && status.Channels[0].Up
	})
	return s
}

func (s *site) config(adminKeys, moreGroups string) (*config.Config, error) {
	return s.parse(s.yaml(adminKeys, moreGroups))
}

func (s *site) yaml(adminKeys, moreGroups string) string {
	return fmt.Sprintf(siteYAML, adminKeys, s.server.Address(), s.station.Addr()) + moreGroups
}

func (s *site) parse(text string) (*config.Config, error) {
	return config.Parse(filepath.Join(s.folder, "gateway.yaml"), []byte(text), drivers.All())
}

func (s *site) reload(adminKeys, moreGroups string) {
	s.t.Helper()
	s.must(s.service.Gateway.Reload(func() (*config.Config, error) { return s.config(adminKeys, moreGroups) }))
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) eventually(what string, condition func() bool) {
	s.t.Helper()
	if !testenv.HoldsSoon(condition) {
		s.t.Fatalf("never true: %s\n%s", what, s.log.String())
	}
}

func (s *site) awaitGroup(name string, condition func(iwf.GroupView) bool) {
	s.t.Helper()
	s.eventually("the state of "+name, func() bool {
		group, err := s.service.Gateway.Group(s.ctx, name)
		return err == nil && condition(group)
	})
}

func (s *site) alarm(unit lmr.Unit, talkgroup lmr.Talkgroup) {
	s.t.Helper()
	s.must(s.station.Alarm(s.ctx, lmr.Alarm{Unit: unit, Talkgroup: talkgroup}))
}

// request makes a request with headers given as names and values in turn.
func (s *site) request(method, path, body string, headers ...string) *http.Request {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.ctx, method, s.url+path, strings.NewReader(body))
	s.must(err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	return request
}

// reply is a response whose body may be a stream. It is closed at the end of the test.
type reply struct {
	status int
	header http.Header
	body   io.ReadCloser
}

func (s *site) open(method, path, body string, headers ...string) reply {
	s.t.Helper()
	response, err := http.DefaultClient.Do(s.request(method, path, body, headers...))
	s.must(err)
	s.t.Cleanup(func() { _ = response.Body.Close() })
	return reply{response.StatusCode, response.Header, response.Body}
}

// expect returns the body of an answer, which must have this status.
func (s *site) expect(status int, method, path, body string, headers ...string) string {
	s.t.Helper()
	got := s.open(method, path, body, headers...)
	text, err := io.ReadAll(got.body)
	s.must(err)
	if got.status != status {
		s.t.Fatalf("%s %s %v gave %d, want %d: %s", method, path, headers, got.status, status, text)
	}
	return string(text)
}

// act sends an order with the token.
func (s *site) act(status int, path, body string) string {
	s.t.Helper()
	return s.expect(status, http.MethodPost, path, body, "Authorization", "Bearer "+token)
}

func get[T any](s *site, path string) (value T) {
	s.t.Helper()
	s.must(json.Unmarshal([]byte(s.expect(http.StatusOK, http.MethodGet, path, "")), &value))
	return value
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

type lockedBuffer struct {
	mutex  sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.buffer.String()
}
