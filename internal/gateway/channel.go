package gateway

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"crosspatch/hw"
	"crosspatch/internal/config"
	"crosspatch/lmr"
	"crosspatch/media/voice"
	"crosspatch/tap"
)

// stopLimit is how long a driver may take to unkey and return.
const stopLimit = 5 * time.Second

// channel is one running driver, and its lmr.Host.
type channel struct {
	gateway  *Gateway
	name     string
	settings *config.Channel
	codec    voice.Codec
	driver   lmr.Driver
	cancel   context.CancelFunc
	done     chan struct{}
	// lastSpurt is the speech that was last received or transmitted, for the level meter.
	lastSpurt atomic.Uint64

	// The rest belongs to the core's goroutine.
	talkgroups []lmr.Talkgroup
	link       lmr.Link
	since      time.Time
}

// openChannels opens the drivers of a configuration, but for those to keep. On an error none is left open.
func (g *Gateway) openChannels(cfg *config.Config, keep map[string]bool) ([]*channel, error) {
	var opened []*channel
	talkgroups := talkgroupsOf(cfg)
	for _, name := range slices.Sorted(maps.Keys(cfg.Channels)) {
		if keep[name] {
			continue
		}
		ch, err := g.openChannel(name, cfg.Channels[name], talkgroups[name])
		if err != nil {
			discard(opened)
			return nil, err
		}
		opened = append(opened, ch)
	}
	return opened, nil
}

func (g *Gateway) openChannel(name string, settings *config.Channel, talkgroups []lmr.Talkgroup) (*channel, error) {
	ch := &channel{
		gateway: g, name: name, settings: settings, codec: settings.Settings.Capabilities().Codec,
		talkgroups: talkgroups, link: connecting, since: time.Now(), done: make(chan struct{}),
	}
	var err error
	ch.driver, err = settings.Settings.Open(lmr.Channel{
		Host: ch, Log: g.log.With("channel", name),
		Talkgroups: ch.talkgroups, TransmitLimit: settings.TransmitLimit,
	})
	if err != nil {
		return nil, fmt.Errorf("channel %s: %w", name, err)
	}
	return ch, nil
}

func talkgroupsOf(cfg *config.Config) map[string][]lmr.Talkgroup {
	talkgroups := map[string][]lmr.Talkgroup{}
	for _, group := range cfg.Groups {
		for name, talkgroup := range group.Talkgroups {
			talkgroups[name] = append(talkgroups[name], talkgroup)
		}
	}
	for _, list := range talkgroups {
		slices.Sort(list)
	}
	return talkgroups
}

// discard frees drivers that were never started. Only Run closes what Open has bound.
func discard(channels []*channel) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	for _, ch := range channels {
		ch.driver.Run(ctx)
	}
}

func (ch *channel) start() {
	var ctx context.Context
	ctx, ch.cancel = context.WithCancel(context.Background())
	ch.gateway.metrics.AddChannel(ch.name)
	go func() {
		defer hw.UnkeyOnPanic()
		defer close(ch.done)
		ch.driver.Run(ctx)
	}()
}

// stopChannels stops drivers together, and waits until each has unkeyed.
func stopChannels(channels []*channel) {
	var stopping sync.WaitGroup
	for _, ch := range channels {
		ch.cancel()
		stopping.Go(func() {
			select {
			case <-ch.done:
			case <-time.After(stopLimit):
				ch.gateway.log.Error("the driver did not stop; all transmitters were unkeyed", "channel", ch.name)
				hw.UnkeyAll()
			}
		})
	}
	stopping.Wait()
}

func (ch *channel) Report(event lmr.Event)           { ch.gateway.fromChannel(ch, event) }
func (ch *channel) Count(counter lmr.Counter)        { ch.gateway.metrics.ChannelFault(ch.name, counter) }
func (ch *channel) ListenUDP() (*net.UDPConn, error) { return ch.gateway.bridge.ListenUDP() }

// MayKey is always true for a gateway that shares its channels with no other.
func (ch *channel) MayKey() bool {
	return ch.gateway.cluster == nil || ch.gateway.cluster.node.MayKey()
}

func (ch *channel) Receive() (voice.SpurtID, voice.Writer) {
	spurt, writer := ch.gateway.bridge.NewSpurt()
	ch.lastSpurt.Store(uint64(spurt))
	return spurt, writer
}

func (ch *channel) Trace(packet tap.Packet) {
	if trace := ch.gateway.options.Trace; trace != nil {
		packet.Time, packet.Link = time.Now(), ch.name
		trace(packet)
	}
}
