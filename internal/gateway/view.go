package gateway

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"crosspatch/internal/cluster"
	"crosspatch/internal/metrics"
	"crosspatch/internal/store"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// The errors of a Gateway's questions and orders.
var (
	ErrUnavailable = errors.New("the gateway is stopping or not answering")
	ErrNoGroup     = errors.New("no such group")
)

// sampleLimit is how long a scrape waits for the core.
const sampleLimit = 3 * time.Second

// ChannelView is a channel's state at one moment.
type ChannelView struct {
	Name   string `json:"name"`
	Driver string `json:"driver"`
	Up     bool   `json:"up"`
	// Reason says why the link is down.
	Reason     string          `json:"reason"`
	Since      time.Time       `json:"since"`
	Talkgroups []lmr.Talkgroup `json:"talkgroups"`
	Busy       bool            `json:"busy"`
	// Level is the present talker's level in dBFS, or null.
	Level *float64 `json:"level"`
}

// PeerView is a peer's state at one moment.
type PeerView struct {
	Name string `json:"name"`
	// State is "up", "down", or "unknown" until the first answer or probe.
	State   string    `json:"state"`
	Up      bool      `json:"up"`
	Address string    `json:"address"`
	Since   time.Time `json:"since"`
}

// Status is the whole gateway at one moment, but for its quiet groups.
type Status struct {
	Started   time.Time `json:"started"`
	Calls     int       `json:"calls"`
	CallLimit int       `json:"call_limit"`
	// StoreFault and ReloadFault are empty while all is well.
	StoreFault  string `json:"store_fault"`
	ReloadFault string `json:"reload_fault"`
	// Troubled holds the groups with an open emergency, alert or imminent peril.
	Troubled     []iwf.GroupView       `json:"troubled"`
	PrivateCalls []iwf.PrivateCallView `json:"private_calls"`
	Channels     []ChannelView         `json:"channels"`
	Peers        []PeerView            `json:"peers"`
	// Cluster is nil for a gateway that stands alone. In a cluster all else is about what this node serves.
	Cluster *cluster.View `json:"cluster"`
}

// Alive returns an error if the core's goroutine does not answer before ctx ends.
func (g *Gateway) Alive(ctx context.Context) error {
	if !g.within(ctx, func() {}) {
		return ErrUnavailable
	}
	return nil
}

// Groups returns every group, by name.
func (g *Gateway) Groups(ctx context.Context) ([]iwf.GroupView, error) {
	return ask(ctx, g, g.core.Groups)
}

// Group returns one group.
func (g *Gateway) Group(ctx context.Context, name string) (iwf.GroupView, error) {
	view, err := ask(ctx, g, func() iwf.GroupView {
		view, _ := g.core.Group(name)
		return view
	})
	if err == nil && view.Name == "" {
		err = g.noGroup(name)
	}
	return view, err
}

// Status returns the gateway's state.
func (g *Gateway) Status(ctx context.Context) (Status, error) {
	status, err := ask(ctx, g, func() Status {
		return Status{
			Started: g.started, Calls: g.core.Calls(), CallLimit: callLimit(g.Config()),
			Troubled: g.core.Troubled(), PrivateCalls: g.core.PrivateCalls(), Channels: g.channelViews(), Peers: g.peerViews(),
		}
	})
	if fault := g.store.Health(); fault != nil {
		status.StoreFault = fault.Error()
	}
	if fault := g.reloadFault.Load(); fault != nil {
		status.ReloadFault = *fault
	}
	if g.cluster != nil {
		status.Cluster = g.cluster.node.View()
	}
	return status, err
}

// Journal returns a page of the journal. It may wait for the disk.
func (g *Gateway) Journal(query store.Query) ([]store.Entry, error) { return g.store.Search(query) }

func (g *Gateway) channelViews() []ChannelView {
	views := []ChannelView{}
	for _, name := range slices.Sorted(maps.Keys(g.channels)) {
		ch := g.channels[name]
		view := ChannelView{
			Name: name, Driver: ch.settings.Driver, Up: ch.link.Up, Reason: ch.link.Reason, Since: ch.since,
			Talkgroups: append([]lmr.Talkgroup{}, ch.talkgroups...), Busy: g.core.Speaking(name),
		}
		if level, ok := g.bridge.Level(voice.SpurtID(ch.lastSpurt.Load())); ok && view.Busy {
			view.Level = &level
		}
		views = append(views, view)
	}
	return views
}

func (g *Gateway) peerViews() []PeerView {
	views := []PeerView{}
	for _, name := range slices.Sorted(maps.Keys(g.Config().MCPTT.Peers)) {
		view := cmp.Or(g.peers[name], PeerView{State: "unknown", Since: g.started})
		view.Name = name
		views = append(views, view)
	}
	return views
}

// sample gives the metrics their gauges.
func (g *Gateway) sample() (metrics.Sample, error) {
	ctx, cancel := context.WithTimeout(context.Background(), sampleLimit)
	defer cancel()
	status, err := g.Status(ctx)
	sample := metrics.Sample{
		Calls: status.Calls, CallLimit: status.CallLimit, Troubled: status.Troubled, PrivateCalls: status.PrivateCalls,
		StoreHealthy: status.StoreFault == "", ReloadGood: status.ReloadFault == "",
		Channels: map[string]bool{}, Peers: map[string]bool{}, Media: g.bridge.Stats(),
	}
	for _, ch := range status.Channels {
		sample.Channels[ch.Name] = ch.Up
	}
	for _, peer := range status.Peers {
		sample.Peers[peer.Name] = peer.Up
	}
	if view := status.Cluster; view != nil {
		sample.Cluster = &metrics.Cluster{Connected: view.Connected, Unsent: view.Unsent, Owned: map[string]bool{}}
		for _, unit := range view.Units {
			sample.Cluster.Owned[unit.Name] = unit.Owner == view.Node
		}
	}
	return sample, err
}
