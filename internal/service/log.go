package service

import (
	"bytes"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"crosspatch/internal/config"
)

const (
	// logBacklog bounds the lines that wait for a slow reader. Past it lines are dropped, and counted in the log.
	logBacklog = 8192
	// flushLimit is how long the last lines may take at exit.
	flushLimit = time.Second
)

// logger writes from a goroutine of its own, so that a full pipe or a stopped terminal holds up no call.
type logger struct {
	*slog.Logger
	level   slog.LevelVar
	lines   chan []byte
	dropped atomic.Int64
	flushed chan struct{}
}

func newLog(settings config.Log, out io.Writer) *logger {
	l := &logger{lines: make(chan []byte, logBacklog), flushed: make(chan struct{})}
	l.setLevel(settings.Level)
	options := &slog.HandlerOptions{Level: &l.level}
	if settings.Format == "json" {
		l.Logger = slog.New(slog.NewJSONHandler(l, options))
	} else {
		l.Logger = slog.New(slog.NewTextHandler(l, options))
	}
	go l.drain(out)
	return l
}

func (l *logger) setLevel(name string) {
	if l.level.UnmarshalText([]byte(name)) != nil {
		l.level.Set(slog.LevelInfo)
	}
}

func (l *logger) Write(line []byte) (int, error) {
	select {
	case l.lines <- bytes.Clone(line):
	default:
		l.dropped.Add(1)
	}
	return len(line), nil
}

func (l *logger) drain(out io.Writer) {
	defer close(l.flushed)
	for line := range l.lines {
		if line == nil {
			return
		}
		_, _ = out.Write(line)
		if len(l.lines) == 0 {
			if dropped := l.dropped.Swap(0); dropped > 0 {
				l.Warn("log lines were dropped because nothing was reading them", "lines", dropped)
			}
		}
	}
}

func (l *logger) close() {
	limit := time.After(flushLimit)
	select {
	case l.lines <- nil:
	case <-limit:
		return
	}
	select {
	case <-l.flushed:
	case <-limit:
	}
}
