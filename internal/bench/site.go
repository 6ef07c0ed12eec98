package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"crosspatch/internal/sim/station"
)

// The media ports lie between a default gateway's and those that the system hands out.
const (
	firstMediaPort, lastMediaPort = 23000, 31999
	firstRadio                    = 100_001
)

const configuration = `version: 1
admin: {listen: "%s"}
limits: {calls: 100000}
media: {ports: %d-%d, catch_up: %t}
radios: {file: radios.csv}
mcptt:
  identity: sip:iwf@lmr.example
  listen: ["tcp://%s"]
  peers:
    county: {address: ["%s"], controlling: sip:cf@mcptt.example, participating: sip:pf@mcptt.example}
`

// layout describes a site. Group n has talkgroup n+1, on station n or else on the last.
type layout struct {
	stations, groups int
	// members is how many phones each group has. With none, the groups belong to the peer.
	members int
	radios  int
	catchUp bool
}

// site is a gateway process between its stations and its peer.
type site struct {
	*process
	dir, admin string
	stations   []*station.Station
	peer       *peer
	// startUp is the time from starting the process until it was ready.
	startUp time.Duration
}

// withSite starts a site, measures it and takes it down.
func withSite[T any](ctx context.Context, r *run, plan layout, measure func(*site) (T, error)) (result T, err error) {
	s := &site{}
	if s.dir, err = os.MkdirTemp(r.dir, "site"); err != nil {
		return result, err
	}
	if s.peer, err = startPeer(); err != nil {
		return result, err
	}
	defer s.peer.close()
	for range plan.stations {
		base, err := station.Start(station.Options{})
		if err != nil {
			return result, err
		}
		defer base.Close()
		s.stations = append(s.stations, base)
	}
	if err := s.writeFiles(plan); err != nil {
		return result, err
	}
	started := time.Now()
	if s.process, err = startProcess(s.dir, r.Executable, "run", "-c", "gateway.yaml"); err != nil {
		return result, err
	}
	defer s.stop()
	if err = s.awaitReady(ctx, started); err == nil {
		result, err = measure(s)
	}
	return result, s.peer.explain(errors.Join(err, s.fault()))
}

func (s *site) writeFiles(plan layout) error {
	free, err := freeAddresses(2)
	if err != nil {
		return err
	}
	s.admin = free[0]
	yaml := fmt.Appendf(nil, configuration,
		s.admin, firstMediaPort, lastMediaPort, plan.catchUp, free[1], s.peer.ua.Addresses()[0])
	yaml = append(yaml, "channels:\n"...)
	for n, base := range s.stations {
		yaml = fmt.Appendf(yaml, "  c%d: {driver: dfsi, station: %q}\n", n, base.Addr())
	}
	yaml = append(yaml, "groups:\n"...)
	for n := range max(plan.groups, plan.stations) {
		yaml = fmt.Appendf(yaml, "  g%d:\n    talkgroups: {c%d: %d}\n    hang_time: 10m\n", n, min(n, plan.stations-1), n+1)
		if plan.members == 0 {
			yaml = fmt.Appendf(yaml, "    id: sip:g%d@mcptt.example\n    home: county\n", n)
			continue
		}
		yaml = fmt.Appendf(yaml, "    id: sip:g%d@lmr.example\n    home: local\n", n)
		yaml = append(yaml, "    affiliation: static\n    talk_limit: 10m\n    members:\n"...)
		for member := range plan.members {
			yaml = fmt.Appendf(yaml, "      - sip:phone%d.%d@mcptt.example\n", n, member)
		}
	}
	list := []byte("unit,name\n")
	for n := range plan.radios {
		list = fmt.Appendf(list, "%d,Engine %d\n", firstRadio+n, n)
	}
	return errors.Join(
		os.WriteFile(filepath.Join(s.dir, "gateway.yaml"), yaml, 0o600),
		os.WriteFile(filepath.Join(s.dir, "radios.csv"), list, 0o600))
}

func (s *site) awaitReady(ctx context.Context, started time.Time) error {
	err := await(ctx, "the gateway to be ready", func() bool {
		_, err := s.get(ctx, "/readyz")
		return err == nil || s.fault() != nil
	})
	if s.startUp = time.Since(started); err != nil {
		return err
	}
	if s.fault() != nil {
		return errors.New("the gateway did not start")
	}
	return await(ctx, "the stations to be connected", func() bool {
		channels, _ := s.get(ctx, "/metrics")
		up := 0
		for line := range bytes.Lines(channels) {
			if bytes.HasPrefix(line, []byte("crosspatch_channel_up{")) && bytes.HasSuffix(line, []byte(" 1\n")) {
				up++
			}
		}
		return up == len(s.stations)
	})
}

func (s *site) get(ctx context.Context, path string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.admin+path, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the gateway answered %s with %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}

// counters are some of the gateway's own metrics.
type counters struct {
	allocations, encoded, dropped int
	// packets counts the RTP sent, and prompt those of them that left within lateAfter of their speech's arrival.
	packets, prompt int
}

func (s *site) scrape(ctx context.Context) (c counters, err error) {
	text, err := s.get(ctx, "/metrics")
	if err != nil {
		return c, err
	}
	for series, into := range map[string]*int{
		`go_memstats_mallocs_total`:                         &c.allocations,
		`crosspatch_voice_frames_total{event="encoded"}`:    &c.encoded,
		`crosspatch_voice_frames_total{event="dropped"}`:    &c.dropped,
		`crosspatch_voice_delay_seconds_count`:              &c.packets,
		`crosspatch_voice_delay_seconds_bucket{le="0.025"}`: &c.prompt,
	} {
		_, rest, _ := strings.Cut(string(text), "\n"+series+" ")
		number, _, _ := strings.Cut(rest, "\n")
		value, err := strconv.ParseFloat(number, 64)
		if err != nil {
			return c, fmt.Errorf("the gateway's metrics have no %s", series)
		}
		*into = int(value)
	}
	return c, nil
}
