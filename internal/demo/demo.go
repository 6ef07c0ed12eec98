// Package demo plays a short story through a real gateway, between a simulated P25 station and a simulated MCPTT
// server on loopback sockets.
package demo

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"

	"crosspatch/internal/config"
	"crosspatch/internal/service"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/lmr"
)

const (
	groupName = "fire"
	groupID   = "sip:fire@mcptt.example"
	radioID   = "sip:197@lmr.example"
	phoneID   = "sip:dispatch@mcptt.example"
	radioUnit = 197
	phoneUnit = 9000
	talkgroup = 819
)

const configuration = `
version: 1
mcptt:
  identity: sip:iwf@lmr.example
  peers:
    county: {address: [%s], controlling: sip:cf@mcptt.example, participating: sip:pf@mcptt.example}
channels:
  hilltop: {driver: dfsi, station: %s}
groups:
  fire: {id: sip:fire@mcptt.example, home: county, talkgroups: {hilltop: 819}}
users:
  sip:dispatch@mcptt.example: {name: Dispatch, unit: 9000}
`

// Options set up a demonstration.
type Options struct {
	Protocols []lmr.Protocol
	// Out is the folder for the WAV files.
	Out string
	// WAV, if set, is what both sides say.
	WAV string
	// Serve repeats the story until the context ends, with the console at Listen.
	Serve  bool
	Listen netip.AddrPort
	Output io.Writer
}

// stage is the gateway and the equipment on either side of it.
type stage struct {
	*narrator
	options Options
	script  script
	station *station.Station
	server  *server.Server
	service *service.Service
}

// Run plays the story.
func Run(ctx context.Context, options Options) error {
	dir, err := os.MkdirTemp("", "crosspatch-demo")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	s := &stage{options: options, narrator: newNarrator(options.Output)}
	if s.script, err = writeScript(ctx, options.WAV); err != nil {
		return err
	}
	if err := os.MkdirAll(options.Out, 0o755); err != nil {
		return err
	}
	if s.station, err = station.Start(station.Options{}); err != nil {
		return err
	}
	defer s.station.Close()
	if s.server, err = server.New(server.Options{Owns: []string{groupID}}); err != nil {
		return err
	}
	defer s.server.Close()
	if err := s.startGateway(dir); err != nil {
		// A gateway that got halfway may still report, and the output is the caller's again once Run returns.
		s.hush()
		return err
	}
	defer s.service.Close()
	defer s.hush()
	return s.perform(ctx)
}

func (s *stage) startGateway(dir string) error {
	yaml := fmt.Appendf(nil, configuration, s.server.Address(), s.station.Addr())
	cfg, err := config.Parse(filepath.Join(dir, "gateway.yaml"), yaml, s.options.Protocols)
	if err != nil {
		return err
	}
	// The system chooses the ports, so that the demo can run beside a real gateway.
	cfg.MCPTT.Listen[0].Port, cfg.Media.Ports = 0, config.PortRange{}
	cfg.Admin.Listen, cfg.Admin.Token = netip.AddrPortFrom(cfg.Admin.Listen.Addr(), 0), rand.Text()
	if s.options.Serve {
		if !s.options.Listen.Addr().IsLoopback() {
			return fmt.Errorf("the demo serves on loopback only, and %s is not", s.options.Listen.Addr())
		}
		cfg.Admin.Listen = s.options.Listen
	}
	cfg.Radios.List = []config.Radio{{Unit: radioUnit, Name: "Engine 7"}}
	s.service, err = service.Start(service.Options{Config: cfg, Log: slog.New(slog.DiscardHandler), Observe: s.observe})
	if err != nil {
		return err
	}
	s.server.SetGateway(s.service.Gateway.SIPAddresses()[0])
	s.say("P25 station %s  <-DFSI->  Crosspatch  <-SIP->  MCPTT server %s", s.station.Addr(), s.server.Address())
	if s.options.Serve {
		s.say("The console is at http://%s/ and its token is %s. Press Ctrl-C to stop.", s.service.Admin, cfg.Admin.Token)
	}
	return nil
}
