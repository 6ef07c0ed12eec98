package gateway

import (
	"context"
	"log/slog"
	"time"

	"crosspatch/internal/store"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// treatment is what becomes of a kind of note.
type treatment struct {
	level     slog.Level
	journaled bool
}

// treatments lists the kinds that are not simply logged as information and kept in the journal.
var treatments = map[iwf.Kind]treatment{
	iwf.TalkStarted:        {slog.LevelInfo, false},
	iwf.FloorGranted:       {slog.LevelDebug, false},
	iwf.Transmitted:        {slog.LevelDebug, false},
	iwf.SpeechIgnored:      {slog.LevelInfo, false},
	iwf.StateChanged:       {slog.LevelInfo, false},
	iwf.AffiliationChanged: {slog.LevelInfo, false},
	iwf.Retrying:           {slog.LevelWarn, false},
	iwf.RequestRefused:     {slog.LevelWarn, false},
	iwf.SpeechDropped:      {slog.LevelWarn, true},
	iwf.EmergencyRaised:    {slog.LevelWarn, true},
	iwf.AlertRaised:        {slog.LevelWarn, true},
	iwf.CancelRefused:      {slog.LevelWarn, true},
	iwf.RestoreFailed:      {level: slog.LevelError},
	iwf.EmergencyRefused:   {slog.LevelError, true},
	iwf.AlertRefused:       {slog.LevelError, true},
}

// report passes a note of the core to the metrics, the log, the journal and the observer.
func (g *Gateway) report(now time.Time, note iwf.Note) {
	g.metrics.Note(note)
	entry := store.Entry{
		Time: now, Kind: string(note.Kind), Call: note.Call, Group: note.Group, User: note.User, Name: note.Name,
		Channel: note.Channel, Unit: uint32(note.Unit), By: note.By, Detail: note.Detail, Duration: note.Duration,
	}
	if note.Position != nil {
		entry.Latitude, entry.Longitude = &note.Position.Latitude, &note.Position.Longitude
	}
	how, special := treatments[note.Kind]
	if !special {
		how = treatment{slog.LevelInfo, true}
	}
	if g.log.Enabled(context.Background(), how.level) {
		g.log.LogAttrs(context.Background(), how.level, entry.Kind, attributes(note)...)
	}
	if how.journaled {
		g.store.Append(entry)
	}
	g.observe(entry)
}

func attributes(note iwf.Note) []slog.Attr {
	attrs := make([]slog.Attr, 0, 8)
	for _, field := range [...][2]string{
		{"call", note.Call}, {"group", note.Group}, {"user", note.User}, {"name", note.Name}, {"channel", note.Channel},
		{"by", note.By}, {"detail", note.Detail}, {"fault", string(note.Fault)},
	} {
		if field[1] != "" {
			attrs = append(attrs, slog.String(field[0], field[1]))
		}
	}
	if note.Unit != 0 {
		attrs = append(attrs, slog.Uint64("unit", uint64(note.Unit)))
	}
	if note.Position != nil {
		attrs = append(attrs, slog.Float64("latitude", note.Position.Latitude), slog.Float64("longitude", note.Position.Longitude))
	}
	if note.Duration != 0 {
		attrs = append(attrs, slog.Duration("duration", note.Duration.Round(100*time.Microsecond)))
	}
	return attrs
}

// record puts an event of the gateway's own in the journal.
func (g *Gateway) record(entry store.Entry) {
	entry.Time = time.Now()
	g.store.Append(entry)
	g.observe(entry)
}

func (g *Gateway) observe(entry store.Entry) {
	if g.options.Observe != nil {
		g.options.Observe(entry)
	}
}

// connecting is a channel's link until its driver says more.
var connecting = lmr.Link{Reason: "connecting"}

func (g *Gateway) linkChanged(ch *channel, link lmr.Link) {
	changed := link.Up != ch.link.Up
	// A link that never comes up makes no change, but its first reason is what an installer looks for.
	if link.Up && changed {
		g.log.Info("channel-up", "channel", ch.name)
	} else if !link.Up && (changed || ch.link == connecting && link != connecting) {
		g.log.Warn("channel-down", "channel", ch.name, "detail", link.Reason)
	}
	ch.link = link
	if !changed {
		return
	}
	ch.since = time.Now()
	entry := store.Entry{Kind: "channel-up", Channel: ch.name}
	if !link.Up {
		entry.Kind, entry.Detail = "channel-down", link.Reason
	}
	g.record(entry)
}

func (g *Gateway) peerChanged(state mcptt.PeerState) {
	view := PeerView{State: "up", Up: true, Address: state.Address, Since: time.Now()}
	if !state.Up {
		view = PeerView{State: "down", Since: view.Since}
	}
	g.peers[state.Peer] = view
	g.record(store.Entry{Kind: "peer-" + view.State, Name: state.Peer, Detail: state.Address})
}
