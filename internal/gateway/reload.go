package gateway

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"crosspatch/internal/config"
	"crosspatch/internal/store"
	"crosspatch/iwf"
	"crosspatch/lmr"
)

// Reload applies the configuration that load returns. Channels and groups that it leaves alone keep their calls,
// and no emergency is dropped. On any error the configuration in force stays, and the operator is told.
func (g *Gateway) Reload(load func() (*config.Config, error)) error {
	g.changing.Lock()
	defer g.changing.Unlock()
	if g.closed {
		return ErrUnavailable
	}
	cfg, err := load()
	if err == nil {
		err = g.apply(g.withoutRestartKeys(cfg))
	}
	entry := store.Entry{Kind: "reloaded"}
	if err != nil {
		entry = store.Entry{Kind: "reload-failed", Detail: err.Error()}
		g.log.Error("the new configuration was refused; the last good one stays in force", "error", err)
		g.reloadFault.Store(&entry.Detail)
	} else {
		g.log.Info("the configuration was reloaded")
		g.reloadFault.Store(nil)
	}
	g.do(func() { g.record(entry) })
	return err
}

// withoutRestartKeys keeps the present values of what is bound at start, and names those that have changed.
func (g *Gateway) withoutRestartKeys(cfg *config.Config) *config.Config {
	old := g.Config()
	var changed []string
	emergencyHold := cfg.Media.EmergencyHold
	cfg.Media.EmergencyHold = old.Media.EmergencyHold
	keep(&changed, "state_dir", &cfg.StateDir, old.StateDir)
	keep(&changed, "log.format", &cfg.Log.Format, old.Log.Format)
	keep(&changed, "admin.listen", &cfg.Admin.Listen, old.Admin.Listen)
	keep(&changed, "admin.tls", &cfg.Admin.TLS, old.Admin.TLS)
	keep(&changed, "cluster", &cfg.Cluster, old.Cluster)
	keep(&changed, "journal", &cfg.Journal, old.Journal)
	keep(&changed, "mcptt.listen", &cfg.MCPTT.Listen, old.MCPTT.Listen)
	keep(&changed, "mcptt.tls", &cfg.MCPTT.TLS, old.MCPTT.TLS)
	keep(&changed, "mcptt.session_expires", &cfg.MCPTT.SessionExpires, old.MCPTT.SessionExpires)
	keep(&changed, "media", &cfg.Media, old.Media)
	cfg.Media.EmergencyHold = emergencyHold
	if cfg.Admin.Token == "" && !cfg.Admin.Listen.Addr().IsLoopback() {
		keep(&changed, "admin.token", &cfg.Admin.Token, old.Admin.Token) // the open port must not lose its guard
	}
	if len(changed) > 0 {
		g.log.Warn("these settings take effect only after a restart", "keys", strings.Join(changed, ", "))
	}
	return cfg
}

func keep[T any](changed *[]string, key string, value *T, old T) {
	if !reflect.DeepEqual(*value, old) {
		*changed, *value = append(*changed, key), old
	}
}

func (g *Gateway) apply(cfg *config.Config) error {
	old := g.Config()
	var endangered []string
	var leaving []*channel
	kept := map[string]bool{}
	settings, served := coreSettings(cfg), g.served(cfg)
	g.await(func() {
		endangered = g.core.Endangered(settings)
		for name, ch := range g.channels {
			if kept[name] = sameDriver(ch.settings, served.Channels[name]); !kept[name] {
				leaving = append(leaving, ch)
			}
		}
	})
	if len(endangered) > 0 {
		return fmt.Errorf("it would drop the open emergency or alert of group %s; cancel that first, or keep the group's name, id and home",
			strings.Join(endangered, ", "))
	}
	g.retire(leaving)
	opened, err := g.openChannels(served, kept)
	if err != nil {
		var restoreErr error
		cfg = old
		opened, restoreErr = g.openChannels(g.served(cfg), kept)
		err = errors.Join(err, restoreErr)
	}
	g.agent.Reconfigure(agentSettings(cfg))
	records, _ := g.stored()
	g.await(func() {
		g.configure(cfg, opened, records)
		g.retune(cfg)
	})
	if g.cluster != nil {
		g.cluster.routes.Store(newRoutes(cfg))
		g.cluster.node.Reconfigure(cfg)
	}
	return err
}

// await runs a function on the core's goroutine and waits for it.
func (g *Gateway) await(run func()) { g.within(context.Background(), run) }

// sameDriver reports whether a running driver can go on as it is. The other keys of a channel are the core's.
func sameDriver(running, wanted *config.Channel) bool {
	return wanted != nil && running.Driver == wanted.Driver && running.TransmitLimit == wanted.TransmitLimit &&
		reflect.DeepEqual(running.Settings, wanted.Settings)
}

// retire stops drivers, and tells the core that they are gone.
func (g *Gateway) retire(channels []*channel) {
	stopChannels(channels)
	g.await(func() {
		for _, ch := range channels {
			delete(g.channels, ch.name)
			g.handle(iwf.DriverStopped{Channel: ch.name})
		}
	})
}

// retune tells the drivers that go on running of any change in their talkgroups.
func (g *Gateway) retune(cfg *config.Config) {
	talkgroups := talkgroupsOf(cfg)
	for name, ch := range g.channels {
		if !slices.Equal(ch.talkgroups, talkgroups[name]) {
			ch.talkgroups = talkgroups[name]
			ch.driver.Command(lmr.Retune{Talkgroups: ch.talkgroups})
		}
	}
}
