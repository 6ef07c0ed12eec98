// Package gateway runs the pure core against the real world: it feeds it the events of the drivers, the MCPTT agent
// and the media bridge on one goroutine, and carries out its effects.
package gateway

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"crosspatch/hw"
	"crosspatch/internal/config"
	"crosspatch/internal/durable"
	"crosspatch/internal/metrics"
	"crosspatch/internal/store"
	"crosspatch/iwf"
	"crosspatch/mcptt"
	"crosspatch/media"
	"crosspatch/tap"
)

// Options set up a Gateway.
type Options struct {
	Config *config.Config
	Log    *slog.Logger
	// Trace gets every signalling message, and may be nil.
	Trace tap.Func
	// Observe gets every note of the core and every change of a link, on the core's goroutine. It may be nil.
	Observe func(store.Entry)
}

// Gateway is a running gateway. Its methods may be called from any goroutine.
type Gateway struct {
	options Options
	log     *slog.Logger
	metrics *metrics.Metrics
	store   *store.Store
	bridge  *media.Bridge
	agent   *mcptt.Agent
	// cluster is nil for a gateway that stands alone.
	cluster *membership
	started time.Time
	config  atomic.Pointer[config.Config]

	inbox inbox
	// changing lets one reload or shutdown run at a time.
	changing    sync.Mutex
	closed      bool
	reloadFault atomic.Pointer[string]

	// The rest belongs to the core's goroutine.
	core     *iwf.Core
	channels map[string]*channel
	peers    map[string]PeerView
}

// Start opens the state, listens, restores what was stored and connects the channels.
func Start(options Options) (*Gateway, error) {
	cfg := options.Config
	g := &Gateway{
		options: options, log: options.Log, started: time.Now(),
		core: iwf.New(strings.ToLower(rand.Text()[:5])), channels: map[string]*channel{}, peers: map[string]PeerView{},
	}
	g.inbox.wake = make(chan struct{}, 1)
	g.metrics = metrics.New(g.sample)
	g.config.Store(cfg)
	if err := g.open(cfg); err != nil {
		g.release(context.Background())
		return nil, err
	}
	opened, err := g.openChannels(g.served(cfg), nil)
	if err != nil {
		g.release(context.Background())
		return nil, err
	}
	records, dialogs := g.stored()
	g.reportOrphans(cfg, records)
	g.agent.EndSaved(dialogs)
	g.configure(cfg, opened, records)
	go g.run()
	if g.cluster != nil {
		if err := g.cluster.node.Start(); err != nil {
			g.Close(context.Background())
			return nil, err
		}
	}
	return g, nil
}

func (g *Gateway) open(cfg *config.Config) (err error) {
	g.bridge, err = media.New(media.Options{
		Address: cfg.Media.Address, FirstPort: cfg.Media.Ports.First, LastPort: cfg.Media.Ports.Last,
		Hold: cfg.Media.Hold, Rate: cfg.Media.AMRWBRate, GainControl: cfg.Media.GainControl, CatchUp: cfg.Media.CatchUp,
		Log: g.log, Notify: g.fromBridge, ObserveDelay: g.metrics.VoiceDelay,
	})
	if err != nil {
		return err
	}
	g.store, err = store.Open(cfg.StateDir, store.Options{
		Log: g.log, Retention: cfg.Journal.Retention, MaxEntries: cfg.Journal.MaxEntries, OnHealth: g.storeHealth,
	})
	if err != nil {
		return err
	}
	var siblings mcptt.Siblings
	if cfg.Cluster != nil {
		if err := g.openMembership(cfg); err != nil {
			return err
		}
		siblings = g.cluster
	}
	g.agent, err = mcptt.NewAgent(mcptt.Options{
		Settings: agentSettings(cfg), Bridge: g.bridge, Log: g.log, Notify: g.fromAgent,
		Trace: g.options.Trace, Refused: g.metrics.Refused, SaveDialog: g.saveDialog, Siblings: siblings,
	})
	if err != nil {
		return fmt.Errorf("mcptt: %w", err)
	}
	return nil
}

// configure gives the core a configuration, and starts the drivers that were opened for it. It runs on the core's goroutine.
func (g *Gateway) configure(cfg *config.Config, opened []*channel, records []durable.Record) {
	for _, ch := range opened {
		g.channels[ch.name] = ch
		ch.start()
	}
	g.config.Store(cfg)
	settings := coreSettings(g.served(cfg))
	if g.cluster != nil {
		g.cluster.configureCore(settings)
		return
	}
	g.step(func(now time.Time) []iwf.Effect { return g.core.Configure(now, settings, encodeAll(records)) })
}

// Close unkeys, ends every call and frees everything. It waits for peers' answers until ctx ends at most.
func (g *Gateway) Close(ctx context.Context) {
	g.changing.Lock()
	closed := g.closed
	g.closed = true
	g.changing.Unlock()
	if closed {
		return
	}
	var running []*channel
	if g.within(ctx, func() {
		g.step(g.core.Shutdown)
		for _, ch := range g.channels {
			running = append(running, ch)
		}
	}) {
		stopChannels(running)
	} else {
		hw.UnkeyAll()
	}
	g.release(ctx)
	g.inbox.close()
}

func (g *Gateway) release(ctx context.Context) {
	if g.agent != nil {
		g.agent.Close(ctx)
	}
	if g.cluster != nil {
		g.cluster.node.Close()
	}
	if g.bridge != nil {
		g.bridge.Close()
	}
	if g.store != nil {
		if err := g.store.Close(); err != nil {
			g.log.Error("the state could not be saved", "error", err)
		}
	}
}

// Config returns the configuration in force. It must not be changed.
func (g *Gateway) Config() *config.Config { return g.config.Load() }

// Metrics returns the gateway's metrics.
func (g *Gateway) Metrics() *metrics.Metrics { return g.metrics }

// SIPAddresses returns the MCPTT side's listening addresses with their real ports.
func (g *Gateway) SIPAddresses() []mcptt.Address { return g.agent.Addresses() }
