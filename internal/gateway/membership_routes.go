package gateway

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"crosspatch/internal/cluster"
	"crosspatch/internal/config"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

const (
	maxSearches       = 256
	statusUnavailable = 503
)

// routes says, for the whole configuration, which parts a request or an alarm belongs to.
type routes struct {
	// parts is keyed by group ID.
	parts map[string][]string
	// groups gives the ID of the group that each talkgroup of each channel leads to.
	groups map[string]map[lmr.Talkgroup]string
	// private lists the channels that carry private calls.
	private []string
}

func newRoutes(cfg *config.Config) *routes {
	r := &routes{parts: map[string][]string{}, groups: map[string]map[lmr.Talkgroup]string{}}
	for name, group := range cfg.Groups {
		r.parts[group.ID] = cluster.PartsOf(name, group)
		for channel, talkgroup := range group.Talkgroups {
			if r.groups[channel] == nil {
				r.groups[channel] = map[lmr.Talkgroup]string{}
			}
			r.groups[channel][talkgroup] = group.ID
		}
	}
	for name, ch := range cfg.Channels {
		if ch.Settings.Capabilities().Private {
			r.private = append(r.private, name)
		}
	}
	return r
}

// groupOf returns the ID of the configured group that a request is about, or "".
func (r *routes) groupOf(request mcptt.Request) string {
	for _, id := range iwf.GroupCandidates(request) {
		if r.parts[id] != nil {
			return id
		}
	}
	return ""
}

// groupsOn returns the IDs of the groups in which the core may put an emergency on a talkgroup.
func (r *routes) groupsOn(channel string, talkgroup lmr.Talkgroup) []string {
	if id := r.groups[channel][talkgroup]; id != "" {
		return []string{id}
	}
	return slices.Collect(maps.Values(r.groups[channel]))
}

// Relay implements mcptt.Siblings.
func (m *membership) Relay(sibling string, packet []byte) { m.node.Relay(sibling, packet) }

// Route implements mcptt.Siblings.
func (m *membership) Route(request mcptt.Request, relayed bool) func() (string, bool) {
	if isCancel(request.Info) && m.node.Waking() {
		return nil // It may be older than an emergency that was raised during the pause. A live one is repeated.
	}
	r, info := m.routes.Load(), request.Info
	if id := r.groupOf(request); id != "" {
		return func() (string, bool) { return m.ownerOf(r.parts[id]) }
	}
	private := request.Method == mcptt.Invite && info.SessionType == mcptt.Private
	if relayed || !private && cmp.Or(info.AlertReceived, info.EmergencyReceived) == mcptt.Absent {
		return here
	}
	radio := cmp.Or(info.RequestURI, info.CalledParty)
	if len(request.Targets) > 0 {
		radio = request.Targets[0]
	}
	select {
	case m.searches <- struct{}{}:
	default:
		return here
	}
	var found atomic.Pointer[func() (string, bool)]
	go func() {
		server := m.findRadio(r, radio)
		found.Store(&server)
		<-m.searches
	}()
	return func() (string, bool) {
		if server := found.Load(); server != nil {
			return (*server)()
		}
		return "", false
	}
}

func here() (string, bool) { return "", true }

func (m *membership) ownerOf(parts []string) (sibling string, known bool) {
	owner := m.node.Owner(parts)
	if owner == m.node.Name() {
		return "", m.node.MayKey() || !m.node.Waking()
	}
	return owner, owner != ""
}

// findRadio looks where the core would: the radio's listed channel, where it was last heard, the only one that fits.
func (m *membership) findRadio(r *routes, radio string) func() (string, bool) {
	if listed := m.whereabouts(radio).listed; m.Config().Channels[listed] != nil {
		return func() (string, bool) { return m.ownerOf([]string{listed}) }
	}
	switch node := m.node.FindRadio(radio); {
	case node == "" && len(r.private) == 1:
		return func() (string, bool) { return m.ownerOf(r.private) }
	case node == "" || node == m.node.Name():
		return here
	default:
		return func() (string, bool) { return node, true }
	}
}

// turnsAway answers a request whose group left this node while the request waited in the inbox.
func (m *membership) turnsAway(request mcptt.Request, id string) bool {
	if _, served := m.adopted[id]; served || request.InDialog {
		return false
	}
	m.agent.Command(
		mcptt.Reply{ID: request.ID, Status: statusUnavailable, Content: mcptt.Content{RetryAfter: time.Second}})
	return true
}

// noGroup is ErrNoGroup, with the node to ask where the group is another's.
func (g *Gateway) noGroup(name string) error {
	group := g.Config().Groups[name]
	if g.cluster == nil || group == nil {
		return ErrNoGroup
	}
	if owner := g.cluster.node.Owner(cluster.PartsOf(name, group)); owner != "" {
		return fmt.Errorf("%w on this node: node %s serves it", ErrNoGroup, owner)
	}
	return fmt.Errorf("%w on this node: it is between owners", ErrNoGroup)
}
