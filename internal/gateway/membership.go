package gateway

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"crosspatch/internal/cluster"
	"crosspatch/internal/config"
	"crosspatch/internal/durable"
	"crosspatch/internal/store"
	"crosspatch/iwf"
)

// membership is the gateway as one node of a cluster: it serves the part of the configuration that the node holds.
type membership struct {
	*Gateway
	node   *cluster.Node
	routes atomic.Pointer[routes]
	// searches bounds the searches for radios that are under way.
	searches chan struct{}
	// held is guarded by changing.
	held map[string]bool

	// The rest belongs to the core's goroutine.
	// adopted holds the groups that the core has, by ID.
	adopted map[string]adoption
	cancels []seenCancel
}

// adoption is what makes a group the same group to the core.
type adoption struct{ name, home string }

func (g *Gateway) openMembership(cfg *config.Config) (err error) {
	m := &membership{Gateway: g, searches: make(chan struct{}, maxSearches)}
	m.routes.Store(newRoutes(cfg))
	if m.node, err = cluster.Open(cluster.Options{Config: cfg, Store: g.store, Host: m, Log: g.log}); err == nil {
		g.cluster = m
	}
	return err
}

// HandOver gives each unit to another node of the cluster, at the next gap in its speech. Call it before Close.
func (g *Gateway) HandOver() {
	if g.cluster != nil {
		g.cluster.node.Leave()
	}
}

// served returns a configuration with only the channels and groups that this gateway serves.
func (g *Gateway) served(cfg *config.Config) *config.Config {
	if g.cluster == nil {
		return cfg
	}
	held, part := g.cluster.held, *cfg
	part.Channels, part.Groups = map[string]*config.Channel{}, map[string]*config.Group{}
	for name, ch := range cfg.Channels {
		if held[name] && cluster.MayRun(cfg.Cluster.Node, ch) {
			part.Channels[name] = ch
		}
	}
	for name, group := range cfg.Groups {
		if slices.ContainsFunc(cluster.PartsOf(name, group), func(part string) bool { return held[part] }) {
			part.Groups[name] = group
		}
	}
	return &part
}

// configureCore gives the core its groups, each new one with the cluster's records of it.
func (m *membership) configureCore(settings iwf.Settings) {
	var records []durable.Record
	var missed []seenCancel
	adopted := make(map[string]adoption, len(settings.Groups))
	for name, group := range settings.Groups {
		if adopted[group.ID] = (adoption{name, group.Home}); m.adopted[group.ID] == adopted[group.ID] {
			continue
		}
		facts := m.node.Adopt(group.ID)
		records, missed = appendRecords(records, facts, group), append(missed, m.missedCancels(facts)...)
	}
	m.step(func(now time.Time) []iwf.Effect { return m.core.Configure(now, settings, encodeAll(records)) })
	for id := range m.adopted {
		if _, kept := adopted[id]; !kept {
			m.node.Abandon(id)
		}
	}
	m.adopted = adopted
	for _, cancel := range missed {
		m.step(func(now time.Time) []iwf.Effect { return m.core.Step(now, cancel.event) })
	}
}

// appendRecords also has members told again of what they may have missed. Which of them another node had yet to tell
// is not known for sure after a partition.
func appendRecords(records []durable.Record, facts []cluster.Fact, group iwf.Group) []durable.Record {
	for _, fact := range facts {
		if !fact.Gone {
			records = append(records, fact.Record)
		}
		if group.Home == "" && fact.IsIncident() && (fact.Foreign || !fact.Delivered) {
			records = append(records, durable.Retell(fact.Record, group.Members))
		}
	}
	return records
}

// readopt makes the core take groups afresh from the records. Their calls end and are set up again.
func (m *membership) readopt(settings iwf.Settings, names []string) {
	if len(names) == 0 {
		return
	}
	fewer := settings
	fewer.Groups = maps.Clone(settings.Groups)
	for _, name := range names {
		delete(fewer.Groups, name)
		m.record(store.Entry{Kind: "cluster-merged", Group: name})
	}
	// The node is not told of this interlude, so that it still knows which records are news.
	m.step(func(now time.Time) []iwf.Effect { return m.core.Configure(now, fewer, nil) })
	for _, name := range names {
		delete(m.adopted, settings.Groups[name].ID)
	}
	m.configureCore(settings)
}

// Serve implements cluster.Host.
func (m *membership) Serve(parts map[string]bool) (unopened []string) {
	m.changing.Lock()
	defer m.changing.Unlock()
	if m.closed {
		return nil
	}
	kept := maps.Clone(m.held)
	maps.DeleteFunc(kept, func(part string, _ bool) bool { return !parts[part] })
	if len(kept) < len(m.held) {
		m.shrinkTo(kept, func() bool { return true })
	}
	former := m.held
	m.held = parts
	served := m.served(m.Config())
	var missing []string
	m.await(func() {
		missing = slices.DeleteFunc(slices.Sorted(maps.Keys(served.Channels)), func(name string) bool {
			return m.channels[name] != nil
		})
	})
	var opened []*channel
	talkgroups := talkgroupsOf(served)
	for _, name := range missing {
		ch, err := m.openChannel(name, served.Channels[name], talkgroups[name])
		if err == nil {
			opened = append(opened, ch)
			continue
		}
		if unopened = append(unopened, name); !former[name] {
			m.log.Error("a channel of this node cannot be opened, and is tried again each second", "error", err)
		}
	}
	if len(opened) > 0 || len(parts) > len(former) {
		m.await(func() {
			m.recordChanges("cluster-took", parts, former)
			m.configure(m.Config(), opened, nil)
		})
	}
	return unopened
}

// shrinkTo stops serving all but the kept parts, if ready agrees. No event comes between its word and the deed.
func (m *membership) shrinkTo(kept map[string]bool, ready func() bool) (done bool) {
	var leaving []*channel
	m.await(func() {
		if done = ready(); !done {
			return
		}
		former, before := m.held, m.served(m.Config())
		m.held = kept
		after := m.served(m.Config())
		// A cancel that only this node saw must reach the records before the node lets go.
		cancelled := slices.DeleteFunc(slices.Collect(maps.Keys(before.Groups)), func(name string) bool {
			return after.Groups[name] != nil || len(m.missedCancels(m.node.Peek(before.Groups[name].ID))) == 0
		})
		if len(cancelled) > 0 {
			m.readopt(coreSettings(before), cancelled)
		}
		m.configureCore(coreSettings(after))
		for name, ch := range m.channels {
			if after.Channels[name] == nil {
				leaving = append(leaving, ch)
				delete(m.channels, name)
			}
		}
		m.recordChanges("cluster-gave-up", former, kept)
	})
	stopChannels(leaving)
	return done
}

func (m *membership) recordChanges(kind string, parts, except map[string]bool) {
	for _, part := range slices.Sorted(maps.Keys(parts)) {
		if !except[part] {
			m.log.Info(kind, "channel", part)
			m.record(store.Entry{Kind: kind, Channel: part})
		}
	}
}

// Release implements cluster.Host.
func (m *membership) Release(unit cluster.Unit, when cluster.Moment) bool {
	m.changing.Lock()
	defer m.changing.Unlock()
	kept := maps.Clone(m.held)
	for _, part := range unit.Parts {
		delete(kept, part)
	}
	return !m.closed && m.shrinkTo(kept, func() bool { return when == cluster.AtOnce || m.isQuiet(unit, when) })
}

func (m *membership) isQuiet(unit cluster.Unit, when cluster.Moment) bool {
	if slices.ContainsFunc(unit.Parts, m.core.Speaking) {
		return false
	}
	idle := when == cluster.WhenIdle
	for _, call := range m.core.PrivateCalls() {
		if slices.Contains(unit.Parts, call.Channel) && (idle || call.Talker != "") {
			return false
		}
	}
	return !slices.ContainsFunc(unit.Groups, func(name string) bool {
		view, served := m.core.Group(name)
		if !served || !idle {
			return view.Talker != ""
		}
		// A chat group's call never ends.
		inCall := view.Call != "" && m.Config().Groups[name].Type != "chat"
		return inCall || view.Talker != "" || inEmergency(view) || len(view.Alerts) > 0
	})
}

// Refresh implements cluster.Host.
func (m *membership) Refresh(ids []string, when cluster.Moment) {
	m.changing.Lock()
	defer m.changing.Unlock()
	if m.closed {
		return
	}
	m.await(func() {
		var names []string
		for _, id := range ids {
			if view, served := m.core.Group(m.adopted[id].name); served &&
				(when == cluster.AtOnce || !m.isHeard(view)) {
				names = append(names, view.Name)
			}
		}
		if len(names) > 0 {
			m.readopt(coreSettings(m.served(m.Config())), names)
		}
	})
}

func (m *membership) isHeard(group iwf.GroupView) bool {
	for name := range group.Talkgroups {
		if ch := m.channels[name]; ch != nil && !ch.settings.Settings.Capabilities().Trunked && m.core.Speaking(name) {
			return true
		}
	}
	return group.Talker != ""
}

// EndDialogs implements cluster.Host.
func (m *membership) EndDialogs(saved map[string][]byte) { m.agent.EndSaved(saved) }

// Contact implements cluster.Host.
func (m *membership) Contact(fault error) {
	entry := store.Entry{Kind: "cluster-connected"}
	if fault != nil {
		entry = store.Entry{Kind: "cluster-fault", Detail: fault.Error()}
		m.log.Error(entry.Kind, "detail", fault)
	} else {
		m.log.Info(entry.Kind)
	}
	m.do(func() { m.record(entry) })
}

// Relayed implements cluster.Host.
func (m *membership) Relayed(from string, packet []byte) { m.agent.Relayed(from, packet) }

// Heard implements cluster.Host.
func (m *membership) Heard(radio string) time.Time { return m.whereabouts(radio).heard }

type whereabouts struct {
	listed string
	heard  time.Time
}

func (m *membership) whereabouts(radio string) whereabouts {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	found, _ := ask(ctx, m.Gateway, func() (w whereabouts) {
		w.listed, w.heard = m.core.Whereabouts(radio)
		return w
	})
	return found
}
