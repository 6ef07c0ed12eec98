// Package admin serves the gateway's HTTP side: health checks, metrics, the API and the console.
package admin

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/time/rate"

	"crosspatch/internal/config"
	"crosspatch/internal/gateway"
	"crosspatch/internal/trace"
)

// These limits keep HTTP clients from using up what calls need.
const (
	maxConnections = 512
	maxHeaderSize  = 16 << 10
	maxListeners   = 16
	// maxSearches is how many searches of the journal or the trace run at once.
	maxSearches = 2
	// answerLimit is how long a request waits for the gateway's core.
	answerLimit = 5 * time.Second
	// readLimit and writeLimit are how long a client may take to send a request, and to accept a piece of an answer.
	readLimit  = 10 * time.Second
	writeLimit = 30 * time.Second
	idleLimit  = time.Minute
)

// Options set up a Server.
type Options struct {
	Gateway *gateway.Gateway
	// Events and Recorder are fed by the gateway.
	Events   *Events
	Recorder *trace.Recorder
	Log      *slog.Logger
}

// Server is the running HTTP server.
type Server struct {
	gateway  *gateway.Gateway
	events   *Events
	recorder *trace.Recorder
	guard    *guard
	http     *http.Server
	stop     context.CancelFunc

	listeners, searches chan struct{}
	tests               *rate.Limiter
}

// Serve answers requests on a listener, which it takes over, until Close.
func Serve(listener net.Listener, options Options) (*Server, error) {
	s := &Server{
		gateway: options.Gateway, events: options.Events, recorder: options.Recorder,
		listeners: make(chan struct{}, maxListeners), searches: make(chan struct{}, maxSearches),
		tests: rate.NewLimiter(rate.Every(testInterval), testBurst),
	}
	s.guard = newGuard(func() config.Admin { return s.gateway.Config().Admin }, options.Log)
	listener = netutil.LimitListener(listener, maxConnections)
	if pair := s.guard.settings().TLS; pair != nil {
		certificate, err := loadCertificate(*pair, options.Log)
		if err != nil {
			_ = listener.Close()
			return nil, fmt.Errorf("admin.tls: %w", err)
		}
		listener = tls.NewListener(listener, &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: certificate.current})
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler: s.handler(), BaseContext: func(net.Listener) context.Context { return ctx },
		ReadTimeout: readLimit, WriteTimeout: writeLimit, IdleTimeout: idleLimit, MaxHeaderBytes: maxHeaderSize,
		// Anybody can cause a failed handshake, so it must not fill the log.
		ErrorLog: slog.NewLogLogger(options.Log.Handler(), slog.LevelDebug),
	}
	go s.events.publish(ctx, s.gateway)
	go func() { _ = s.http.Serve(listener) }()
	return s, nil
}

// Close ends every stream and connection.
func (s *Server) Close() {
	s.stop()
	_ = s.http.Close()
}

// route is one operation of openapi.yaml.
type route struct {
	pattern string
	access  access
	handle  handler
}

func (s *Server) routes() []route {
	return []route{
		{"GET /healthz", anybody, answer(s.alive)},
		{"GET /readyz", anybody, answer(s.alive)},
		{"GET /metrics", reader, s.metrics},
		{"GET /api/v1/openapi.yaml", reader, serveDescription},
		{"GET /api/v1/status", reader, answer(s.status)},
		{"GET /api/v1/events", reader, s.streamEvents},
		{"GET /api/v1/channels", reader, answer(s.channels)},
		{"GET /api/v1/peers", reader, answer(s.peers)},
		{"GET /api/v1/groups", reader, answer(s.groups)},
		{"GET /api/v1/groups/{name}", reader, answer(s.group)},
		{"POST /api/v1/groups/{name}/cancel", operator, s.cancel},
		{"POST /api/v1/groups/{name}/test", operator, s.transmitTest},
		{"GET /api/v1/groups/{name}/audio", operator, s.streamAudio},
		{"GET /api/v1/journal", reader, answer(s.journal)},
		{"GET /api/v1/journal.csv", reader, s.exportJournal},
		{"GET /api/v1/calls", reader, answer(s.calls)},
		{"GET /api/v1/calls/{id}", reader, answer(s.ladder)},
		{"GET /api/v1/calls/{id}/pcap", reader, s.capture},
	}
}

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	accessOf := map[string]access{}
	for _, r := range append(s.routes(), s.consoleRoutes()...) {
		mux.Handle(r.pattern, r.handle)
		accessOf[r.pattern] = r.access
	}
	return handler(func(w http.ResponseWriter, r *http.Request) error {
		setSafetyHeaders(w.Header())
		_, pattern := mux.Handler(r)
		if err := s.guard.check(r, accessOf[pattern]); err != nil {
			return err
		}
		if pattern == "" {
			return noRoute(mux, w, r)
		}
		mux.ServeHTTP(w, r)
		return nil
	})
}

// noRoute refuses a request in the form of every other error, where the mux would answer in plain text.
func noRoute(mux *http.ServeMux, w http.ResponseWriter, r *http.Request) error {
	other := r.Clone(r.Context())
	for _, other.Method = range []string{http.MethodGet, http.MethodPost} {
		if _, pattern := mux.Handler(other); pattern != "" {
			w.Header().Set("Allow", other.Method)
			return refusal{status: http.StatusMethodNotAllowed, reason: "this route takes " + other.Method}
		}
	}
	return refusal{status: http.StatusNotFound, reason: "no such route; /api/v1/openapi.yaml lists them"}
}
