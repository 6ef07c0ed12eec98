package service

import (
	"context"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"crosspatch/hw"
	"crosspatch/internal/config"
)

// Run serves the configuration that load returns until SIGTERM, SIGINT or the end of ctx. SIGHUP loads it again.
func Run(ctx context.Context, load func() (*config.Config, error), version string, stderr io.Writer) error {
	defer hw.UnkeyOnPanic()
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM, os.Interrupt)
	defer stop()
	reloads := make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	defer signal.Stop(reloads)
	signal.Ignore(syscall.SIGPIPE) // a log reader that has gone must not end the gateway

	cfg, err := load()
	if err != nil {
		return err
	}
	log := newLog(cfg.Log, stderr)
	defer log.close()
	s, err := Start(Options{Config: cfg, Log: log.Logger})
	if err != nil {
		return err
	}
	log.Info("ready", "version", version, "admin", s.Admin.String(), "channels", len(cfg.Channels), "groups", len(cfg.Groups))
	notify(daemon.SdNotifyReady)
	go s.feedWatchdog(ctx)
	go s.reloadOn(ctx, reloads, load, log)

	<-ctx.Done()
	notify(daemon.SdNotifyStopping)
	log.Info("stopping")
	s.Close()
	return nil
}

func (s *Service) reloadOn(ctx context.Context, reloads <-chan os.Signal, load func() (*config.Config, error), log *logger) {
	defer hw.UnkeyOnPanic()
	for {
		select {
		case <-ctx.Done():
			return
		case <-reloads:
			if s.Gateway.Reload(load) == nil {
				log.setLevel(s.Gateway.Config().Log.Level)
			}
		}
	}
}

// feedWatchdog tells systemd that the core is answering, so that a stuck gateway is restarted and unkeyed.
func (s *Service) feedWatchdog(ctx context.Context) {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil || limit == 0 {
		return
	}
	ticker := time.NewTicker(limit / 3)
	defer ticker.Stop()
	for s.Gateway.Alive(ctx) == nil {
		notify(daemon.SdNotifyWatchdog)
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		slog.Warn("systemd could not be notified", "error", err)
	}
}
