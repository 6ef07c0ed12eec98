package world

import (
	"maps"
	"strconv"
	"time"

	"crosspatch/iwf"
	"crosspatch/mcptt"
)

// gateway runs one real core, and carries out its effects on the models.
type gateway struct {
	*world
	host
	settings iwf.Settings
	channels []*channel
	store    store
	// core and bridge are nil while the gateway is down.
	core   *iwf.Core
	bridge *bridge
	// former holds the dialogs of the last run, which the next one ends.
	former          []*leg
	tickAt          time.Time
	crashAtNextSave bool
	// missesOwner says that the core has been told that the owner is down.
	missesOwner bool
}

func newGateway(w *world, name string) *gateway {
	return &gateway{world: w, host: host{name: name}, store: store{world: w, disk: map[string][]byte{}}}
}

func (g *gateway) start() {
	g.say(g.name, "starts")
	g.missesOwner = false
	g.newAgent(&g.host, g.fromPeer, func(leg mcptt.DialogID) { g.step(iwf.Activity{Dialog: leg}) })
	g.core, g.bridge, g.tickAt = iwf.New(g.name+strconv.Itoa(g.next())), newBridge(g), time.Time{}
	for _, l := range g.former {
		if l.confirmed && !l.gone && g.chance(0.8) {
			g.agent.sayGoodbye(l.far)
		}
	}
	g.apply(g.core.Configure(g.clock(), g.settings, g.store.load()))
	for _, ch := range g.channels {
		ch.connect()
	}
}

func (g *gateway) fromPeer(event mcptt.Event) {
	if state, ok := event.(mcptt.PeerState); ok && state.Peer == ownerName {
		g.missesOwner = !state.Up
	}
	request, ok := event.(mcptt.Request)
	if ok && g.Plant == DropNotices && g == g.guest && request.Method == mcptt.Message && g.storming {
		g.agent.reply(mcptt.Reply{ID: request.ID, Status: 200})
		return
	}
	g.step(iwf.FromPeer{Event: event})
	if ok && g == g.owner {
		g.ledger.judged(request)
	}
}

// crash is kill -9. What had not reached the disk is lost, with the effects that waited for it.
func (g *gateway) crash(downtime time.Duration) {
	if g.core == nil {
		return
	}
	g.say(g.name, "stops")
	g.tally["restarts"]++
	g.ledger.lostWith(g, g.store.crash())
	g.former, g.agent, g.core, g.bridge = g.agent.allLegs, nil, nil, nil
	for _, ch := range g.channels {
		ch.disconnect()
	}
	g.after(downtime, g.start)
}

// shutDown is SIGTERM.
func (g *gateway) shutDown(downtime time.Duration) {
	if g.core != nil {
		g.apply(g.core.Shutdown(g.clock()))
		g.store.flush()
		g.crash(downtime)
	}
}

// reload is SIGHUP with another hang time, and perhaps other settings for a channel.
func (g *gateway) reload() {
	if g.core == nil {
		return
	}
	g.say(g.name, "reloads")
	g.tally["reloads"]++
	if g.chance(0.5) {
		pick(g.world, g.channels...).replaceDriver()
	}
	g.settings.Groups = maps.Clone(g.settings.Groups)
	// The guest's is never the shorter: it would leave calls that go on without it.
	hangTime := pick(g.world, g.plan.HangTime, g.plan.HangTime/2)
	if g == g.guest {
		hangTime += g.plan.HangTime / 2
	}
	for name, group := range g.settings.Groups {
		group.HangTime = hangTime
		g.settings.Groups[name] = group
	}
	g.apply(g.core.Configure(g.clock(), g.settings, g.store.load()))
}

// readopt has the core give up its groups and take them again from their records, as a cluster's node does.
func (g *gateway) readopt() {
	if g.core == nil {
		return
	}
	g.say(g.name, "takes its groups afresh")
	g.tally["groups taken afresh"]++
	none := g.settings
	none.Groups = nil
	g.apply(g.core.Configure(g.clock(), none, nil))
	g.store.flush()
	g.apply(g.core.Configure(g.clock(), g.settings, g.store.load()))
}

func (g *gateway) step(event iwf.Event) {
	if g.core != nil {
		g.traceEvent(g.name, event)
		g.apply(g.core.Step(g.clock(), event))
	}
}

func (g *gateway) apply(effects []iwf.Effect) {
	for _, effect := range effects {
		g.traceEffect(g.name, effect)
		switch effect := effect.(type) {
		case iwf.ToRadio:
			g.whenSaved(effect.AfterSave, func() { g.channelNamed(effect.Channel).command(effect) })
		case iwf.ToPeer:
			g.ledger.sent(g, effect.Command)
			g.whenSaved(effect.AfterSave, func() { g.agent.command(effect.Command) })
		case iwf.Save:
			g.save(effect)
		case iwf.Note:
			g.ledger.noted(g, effect)
		default:
			g.bridge.apply(effect)
		}
	}
	g.armTimer()
}

func (g *gateway) whenSaved(wait bool, do func()) {
	if wait && g.Plant != AcknowledgeBeforeSave {
		g.store.afterSave(do)
	} else {
		do()
	}
}

func (g *gateway) save(save iwf.Save) {
	if save.Value == nil && g.Plant == KeepErasedRecords {
		return
	}
	g.store.save(save)
	if g.crashAtNextSave && g.storming {
		g.crashAtNextSave = false
		g.after(g.between(0, g.plan.SlowestSave), func() { g.crash(g.between(200*time.Millisecond, 3*time.Second)) })
	}
}

func (g *gateway) armTimer() {
	deadline := g.core.Deadline()
	if deadline.IsZero() || !g.tickAt.IsZero() && !deadline.Before(g.tickAt) {
		return
	}
	g.tickAt = deadline
	g.agent.later(deadline.Sub(g.clock()), func() {
		if g.tickAt.Equal(deadline) {
			g.tickAt = time.Time{}
			g.apply(g.core.Tick(g.clock()))
		}
	})
}

func (g *gateway) channelNamed(name string) *channel {
	for _, ch := range g.channels {
		if ch.name == name {
			return ch
		}
	}
	g.fail(Sound, "%s has no channel %q", g.name, name)
	return nil
}

func (g *gateway) view(group string) iwf.GroupView {
	view, _ := g.core.Group(group)
	return view
}
