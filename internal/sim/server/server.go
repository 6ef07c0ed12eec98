// Package server simulates an MCPTT server and its phones, for the demo, the benchmark and tests. It is the
// controlling function of the groups that it owns, and the phones' participating function for all others.
// It checks no rights, and its only timer repeats a phone's floor request.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"crosspatch/mcptt"
	"crosspatch/media"
	"crosspatch/tap"
)

const gatewayPeer = "gateway"

// Options set up a Server. The zero value works, once SetGateway has been called.
type Options struct {
	// Listen defaults to a free UDP port on 127.0.0.1. Its host is an IP address, which media uses too.
	Listen mcptt.Address
	// Media is the address for speech and floor control, if not that host.
	Media netip.Addr
	TLS   mcptt.TLS
	// Identity defaults to sip:cf@mcptt.example, and GatewayIdentity to sip:iwf@lmr.example.
	Identity, GatewayIdentity string
	// Gateway is the gateway's SIP address, if that is known already.
	Gateway mcptt.Address
	// Owns lists the groups that this server controls, and the radios whose private calls from its phones it controls.
	Owns []string
	// GrantDelay is how long a floor request waits for its grant.
	GrantDelay time.Duration
	// Intercept may answer a request in the server's place, by returning a Reply with a Status.
	// It must not call the Server.
	Intercept func(mcptt.Request) mcptt.Reply
	Log       *slog.Logger
	Trace     tap.Func
}

// Server is the simulated server. Its methods may be called from any goroutine.
type Server struct {
	options Options
	agent   *mcptt.Agent
	bridge  *media.Bridge

	mu sync.Mutex
	// changed is closed and replaced whenever mu is released after a change.
	changed       chan struct{}
	serial        int
	requests      []mcptt.Request
	floorMessages []mcptt.FloorMessage
	turns         []*Turn
	awaited       map[mcptt.RequestID]func(mcptt.Response)
	calls         map[callKey]*call
	legs          map[mcptt.DialogID]*leg
	affiliations  map[string][]mcptt.Affiliation
	subscriptions map[mcptt.DialogID]mcptt.Info
}

// New starts a server.
func New(options Options) (*Server, error) {
	options.Listen = cmp.Or(options.Listen, mcptt.Address{Transport: "udp", Host: "127.0.0.1"})
	options.Identity = cmp.Or(options.Identity, "sip:cf@mcptt.example")
	options.GatewayIdentity = cmp.Or(options.GatewayIdentity, "sip:iwf@lmr.example")
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	host, err := netip.ParseAddr(options.Listen.Host)
	if err != nil {
		return nil, fmt.Errorf("simulated server: %w", err)
	}
	s := &Server{
		options: options, changed: make(chan struct{}),
		awaited: map[mcptt.RequestID]func(mcptt.Response){},
		calls:   map[callKey]*call{}, legs: map[mcptt.DialogID]*leg{},
		affiliations: map[string][]mcptt.Affiliation{}, subscriptions: map[mcptt.DialogID]mcptt.Info{},
	}
	s.lock() // No event may be handled before s.agent is set.
	defer s.unlock()
	s.bridge, err = media.New(media.Options{Address: cmp.Or(options.Media, host), Log: options.Log, Notify: s.onMedia})
	if err != nil {
		return nil, fmt.Errorf("simulated server: %w", err)
	}
	s.agent, err = mcptt.NewAgent(mcptt.Options{
		Settings: s.settings(options.Gateway), Bridge: s.bridge, Notify: s.onEvent, Log: options.Log,
		Trace: options.Trace,
	})
	if err != nil {
		s.bridge.Close()
		return nil, fmt.Errorf("simulated server: %w", err)
	}
	return s, nil
}

func (s *Server) settings(gateway ...mcptt.Address) mcptt.Settings {
	settings := mcptt.Settings{
		Identity:   s.options.Identity,
		Listen:     []mcptt.Address{s.options.Listen},
		TLS:        s.options.TLS,
		Priorities: mcptt.Priorities{Normal: "mcpttp.0", ImminentPeril: "mcpttp.10", Emergency: "mcpttp.15"},
	}
	if len(gateway) > 0 && gateway[0] != (mcptt.Address{}) {
		settings.Peers = map[string]mcptt.Peer{gatewayPeer: {
			Addresses: gateway, ResourcePriority: true,
			Controlling: s.options.GatewayIdentity, Participating: s.options.GatewayIdentity,
		}}
	}
	return settings
}

// Address is where the server listens.
func (s *Server) Address() mcptt.Address { return s.agent.Addresses()[0] }

// SetGateway tells the server the gateway's SIP address, or those of a cluster in the order to try them.
// Until it has one it refuses every request.
func (s *Server) SetGateway(addresses ...mcptt.Address) {
	s.agent.Reconfigure(s.settings(addresses...))
}

// Close ends every call and stops the server.
func (s *Server) Close() { s.closeWithin(time.Second) }

// Crash stops the server without a word to the gateway.
func (s *Server) Crash() { s.closeWithin(0) }

func (s *Server) closeWithin(limit time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	s.agent.Close(ctx)
	s.bridge.Close()
}

func (s *Server) lock() { s.mu.Lock() }

func (s *Server) unlock() {
	close(s.changed)
	s.changed = make(chan struct{})
	s.mu.Unlock()
}

// wait returns once done, which runs under the lock, is true.
func (s *Server) wait(ctx context.Context, what string, done func() bool) error {
	for {
		s.mu.Lock()
		ok, changed := done(), s.changed
		s.mu.Unlock()
		if ok {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, context.Cause(ctx))
		}
	}
}

func (s *Server) newName(prefix string) string {
	s.serial++
	return fmt.Sprint(prefix, s.serial)
}

// send sends a request under the lock. Its final response goes to answered, under the lock too.
func (s *Server) send(request mcptt.Send, answered func(mcptt.Response)) {
	request.ID = mcptt.RequestID(s.newName("request"))
	if answered != nil {
		s.awaited[request.ID] = answered
	}
	s.agent.Command(request)
}

// RefusedError is a final response other than 2xx.
type RefusedError struct{ mcptt.Response }

func (e *RefusedError) Error() string {
	if e.Warning != 0 {
		return fmt.Sprintf("the gateway answered %d (%s)", e.Status, e.Warning)
	}
	return fmt.Sprintf("the gateway answered %d", e.Status)
}

// exchange sends the requests that build makes under the lock, and waits for every final response.
// It returns the last, with a *RefusedError for each one that was not 2xx.
func (s *Server) exchange(ctx context.Context, build func() []mcptt.Send) (mcptt.Response, error) {
	var last mcptt.Response
	var refusals error
	s.lock()
	requests := build()
	open := len(requests)
	for _, request := range requests {
		s.send(request, func(response mcptt.Response) {
			open, last = open-1, response
			l := s.legs[request.Dialog]
			if response.Status >= 300 {
				refusals = errors.Join(refusals, &RefusedError{response})
				if l != nil && request.Peer != "" {
					s.dropLeg(l)
				}
			} else if l != nil && request.Peer != "" {
				s.connect(l)
			}
		})
	}
	s.unlock()
	if err := s.wait(ctx, "the gateway's response", func() bool { return open == 0 }); err != nil {
		return mcptt.Response{}, err
	}
	return last, refusals
}

// Send sends the gateway a request outside any dialog, for what a Phone has no method for.
func (s *Server) Send(ctx context.Context, method mcptt.Method, content mcptt.Content) (mcptt.Response, error) {
	return s.exchange(ctx, func() []mcptt.Send {
		return []mcptt.Send{{Method: method, Peer: gatewayPeer, To: mcptt.Controlling, Content: content}}
	})
}

func (s *Server) onEvent(event mcptt.Event) {
	s.lock()
	defer s.unlock()
	switch event := event.(type) {
	case mcptt.Request:
		s.requests = append(s.requests, event)
		s.onRequest(event)
	case mcptt.Response:
		if answered := s.awaited[event.ID]; answered != nil && event.Status >= 200 {
			delete(s.awaited, event.ID)
			answered(event)
		}
	case mcptt.FloorMessage:
		s.floorMessages = append(s.floorMessages, event)
		if l := s.legs[event.Dialog]; l != nil {
			s.onFloor(l, event.Message)
		}
	case mcptt.Ended:
		delete(s.subscriptions, event.Dialog)
		if l := s.legs[event.Dialog]; l != nil {
			s.dropLeg(l)
		}
	}
}
