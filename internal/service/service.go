// Package service is a whole gateway process: the gateway with its HTTP side, its log, signals and systemd.
package service

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"time"

	"crosspatch/internal/admin"
	"crosspatch/internal/config"
	"crosspatch/internal/gateway"
	"crosspatch/internal/store"
	"crosspatch/internal/trace"
)

// closeLimit is how long a stopping gateway waits for its peers' answers.
const closeLimit = 2 * time.Second

// Options set up a Service.
type Options struct {
	Config *config.Config
	Log    *slog.Logger
	// Observe is as in gateway.Options.
	Observe func(store.Entry)
}

// Service is a running gateway and its HTTP server.
type Service struct {
	Gateway *gateway.Gateway
	// Admin is the HTTP server's real address.
	Admin  net.Addr
	server *admin.Server
}

// Start returns once the gateway is listening with its state restored.
func Start(options Options) (*Service, error) {
	events, recorder := admin.NewEvents(), &trace.Recorder{}
	observe := func(entry store.Entry) {
		recorder.Note(entry)
		events.Observe(entry)
		if options.Observe != nil {
			options.Observe(entry)
		}
	}
	g, err := gateway.Start(gateway.Options{
		Config: options.Config, Log: options.Log, Trace: recorder.Packet, Observe: observe,
	})
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", options.Config.Admin.Listen.String())
	if err != nil {
		closeGateway(g)
		return nil, fmt.Errorf("admin.listen: %w", err)
	}
	server, err := admin.Serve(listener, admin.Options{Gateway: g, Events: events, Recorder: recorder, Log: options.Log})
	if err != nil {
		closeGateway(g)
		return nil, err
	}
	return &Service{Gateway: g, Admin: listener.Addr(), server: server}, nil
}

// Close unkeys, ends every call and stops serving.
func (s *Service) Close() {
	closeGateway(s.Gateway)
	s.server.Close()
}

func closeGateway(g *gateway.Gateway) {
	g.HandOver()
	ctx, cancel := context.WithTimeout(context.Background(), closeLimit)
	defer cancel()
	g.Close(ctx)
}
