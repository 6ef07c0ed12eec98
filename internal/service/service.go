// Package service is a whole gateway process: the gateway with its HTTP side, its log, signals and systemd.
package service

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"crosspatch/internal/admin"
	"crosspatch/internal/config"
	"crosspatch/internal/gateway"
	"crosspatch/internal/store"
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
	server *http.Server
}

// Start returns once the gateway is listening with its state restored.
func Start(options Options) (*Service, error) {
	g, err := gateway.Start(gateway.Options{Config: options.Config, Log: options.Log, Observe: options.Observe})
	if err != nil {
		return nil, err
	}
	s := &Service{Gateway: g, server: &http.Server{Handler: admin.Handler(g), ReadHeaderTimeout: 10 * time.Second}}
	listener, err := net.Listen("tcp", options.Config.Admin.Listen.String())
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("admin.listen: %w", err)
	}
	s.Admin = listener.Addr()
	go func() { _ = s.server.Serve(listener) }()
	return s, nil
}

// Close unkeys, ends every call and stops serving.
func (s *Service) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeLimit)
	defer cancel()
	s.Gateway.Close(ctx)
	_ = s.server.Close()
}
