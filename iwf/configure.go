package iwf

import (
	"slices"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/lmr"
)

// Configure applies settings, at the start or later. Groups that stay keep their calls and their state.
// A group that is new takes its state from stored, the values of earlier Saves. One that goes ends its calls, but
// leaves its records as they are, for another node or a later configuration.
func (c *Core) Configure(now time.Time, settings Settings, stored [][]byte) []Effect {
	c.begin(now)
	for _, g := range c.leaving(settings) {
		c.removeGroup(g)
	}
	c.settings, c.directory = settings, newDirectory(settings)
	c.configureChannels()

	records := map[string][]durable.Record{}
	for _, value := range stored {
		record, err := durable.Decode(value)
		if err != nil {
			c.emit(Note{Kind: RestoreFailed, Detail: err.Error()})
			continue
		}
		records[record.Group] = append(records[record.Group], record)
	}
	for _, name := range keysOf(settings.Groups) {
		wanted := settings.Groups[name]
		g := c.groups[name]
		isNew := g == nil
		if isNew {
			g = newGroup(c, name, wanted)
			c.groups[name], c.groupsByID[wanted.ID] = g, g
		}
		g.settings = wanted
		g.connect()
		g.role.configure()
		if isNew {
			g.restoreAll(records[wanted.ID])
		}
		g.touch()
	}
	return c.finish()
}

// Endangered names the groups whose open emergencies or alerts the settings would take out of service.
func (c *Core) Endangered(settings Settings) []string {
	var names []string
	for _, g := range c.leaving(settings) {
		if g.role.open() {
			names = append(names, g.name)
		}
	}
	return names
}

// Shutdown stops every transmission and ends every call. Emergencies stay stored.
func (c *Core) Shutdown(now time.Time) []Effect {
	c.begin(now)
	for _, call := range inOrder(c.privateCalls) {
		call.endCall(endShutdown)
	}
	for _, g := range inOrder(c.groups) {
		c.removeGroup(g)
		if !g.role.inEmergency() {
			g.saveCall()
		}
	}
	for _, ch := range inOrder(c.channels) {
		ch.groups = nil
		for _, p := range inOrder(ch.transmitting) {
			p.stop()
		}
	}
	return c.finish()
}

// leaving returns the groups that the settings drop, or change into another group.
func (c *Core) leaving(settings Settings) []*group {
	return slices.DeleteFunc(inOrder(c.groups), func(g *group) bool {
		wanted, ok := settings.Groups[g.name]
		return ok && wanted.ID == g.settings.ID && wanted.Home == g.settings.Home
	})
}

func (c *Core) removeGroup(g *group) {
	g.retire()
	for _, t := range g.talking {
		t.abandon()
	}
	for _, o := range g.outlets {
		o.path.clear(&g.conversation)
	}
	g.role.close()
	g.outlets = nil
	delete(c.groups, g.name)
	delete(c.groupsByID, g.settings.ID)
	delete(c.troubled, g.name)
}

func (c *Core) configureChannels() {
	for _, ch := range inOrder(c.channels) {
		if wanted, ok := c.settings.Channels[ch.name]; !ok || wanted.Trunked != ch.Trunked {
			ch.reset()
			delete(c.channels, ch.name)
		}
	}
	for name, wanted := range c.settings.Channels {
		if c.channels[name] == nil {
			c.channels[name] = newChannel(c, name)
		}
		c.channels[name].Channel = wanted
		c.channels[name].groups = map[lmr.Talkgroup]*group{}
	}
	c.groupsOn = map[string]int{}
	for _, wanted := range c.settings.Groups {
		for name := range wanted.Talkgroups {
			c.groupsOn[name]++
		}
	}
}

// connect gives the group an outlet for each of its talkgroups.
func (g *group) connect() {
	former := g.outlets
	g.outlets = nil
	for _, name := range keysOf(g.settings.Talkgroups) {
		ch, talkgroup := g.core.channels[name], g.settings.Talkgroups[name]
		if ch != nil {
			ch.groups[talkgroup] = g
			g.outlets = append(g.outlets, &outlet{path: ch.pathFor(talkgroup), talkgroup: talkgroup})
		}
	}
	for _, old := range former {
		if !slices.ContainsFunc(g.outlets, func(o *outlet) bool { return *o == *old }) {
			old.path.clear(&g.conversation)
		}
	}
}
