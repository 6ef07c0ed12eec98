// TS 29.379 6.6.3: the controlling role, in a group that we own.

package iwf

import (
	"time"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

// controlling is the MCPTT server of one group. The group is in emergency exactly while declared is not empty.
type controlling struct {
	*group
	members map[string]*member
	// roster holds the members in the order of the settings.
	roster []*member
	perils map[string]*incident
	// session is the call that is up, or nil.
	session *session
	// tng2 is when the emergency times out, or zero.
	tng2 time.Time
	// owedSaveAt is when to store which members have yet to confirm a notification, or zero.
	owedSaveAt time.Time
	owedStored bool
	// resume is the user as whom to set up again a call that was up before a restart.
	resume *user

	mayStart, mayJoin, receiveOnly map[string]bool
	// wasStatic is the Static setting as last applied.
	wasStatic bool
}

// petition is a request to the controlling function, from a radio user or an MCPTT user alike.
type petition struct {
	from     user
	info     mcptt.Info
	location *mcptt.Location
	priority mcptt.Priority
	reason   string
	// via is the member through whom it came: the sender, or their gateway. It is nil for a radio or an operator.
	via *member
	// opening says that it starts a prearranged call, whose INVITEs will tell the members.
	opening bool
}

// alertOwner returns whose alert a cancel is about.
func (r petition) alertOwner() string {
	if r.info.OriginatedBy != "" {
		return r.info.OriginatedBy
	}
	return r.from.id
}

func newControlling(g *group) *controlling {
	return &controlling{group: g, members: map[string]*member{}, perils: map[string]*incident{}}
}

func (g *controlling) inEmergency() bool { return len(g.declared) > 0 }
func (g *controlling) inPeril() bool     { return len(g.perils) > 0 }
func (g *controlling) open() bool        { return g.inEmergency() || g.inPeril() || len(g.alerts) > 0 }

func (g *controlling) urgent(id string) bool {
	if entry := g.declared[id]; entry != nil && !entry.withdrawn {
		return true
	}
	return g.raisedBy(id)
}

func (g *controlling) raisedBy(id string) bool {
	entry, alert := g.declared[id], g.alerts[id]
	return entry != nil && entry.who.isRadio() && !entry.withdrawn || alert != nil && alert.who.isRadio()
}

// authorised is 6.3.3.1.13.1, .2 and .5: both the user and the group must allow it.
func (g *controlling) authorised(who user, right Rights) bool {
	return who.may(right) && g.settings.Allow&right != 0
}

// mayCancelAlert is 6.3.3.1.13.3.
func mayCancelAlert(r petition) bool {
	return r.from.may(MayCancelAny) || r.from.may(MayCancelOwn) && r.alertOwner() == r.from.id
}

// priority is 6.3.3.1.19.
func (g *controlling) priority() mcptt.Priority {
	switch {
	case g.inEmergency():
		return mcptt.EmergencyPriority
	case g.inPeril():
		return mcptt.PerilPriority
	default:
		return mcptt.NormalPriority
	}
}

func (g *controlling) indicator() floor.Indicator {
	switch {
	case g.inEmergency():
		return floor.EmergencyCall
	case g.inPeril():
		return floor.PerilCall
	case g.session.broadcast:
		return floor.BroadcastCall
	default:
		return floor.NormalCall
	}
}

// floorPriority never gives more than the user's standing allows, whatever they ask for.
func (g *controlling) floorPriority(id string, asked uint8) uint8 {
	switch {
	case g.urgent(id):
		return floor.EmergencyPriority
	case g.perils[id] != nil:
		return perilPriority
	}
	return limitPriority(g.core.directory.mcpttUser(id), asked)
}

func limitPriority(who user, asked uint8) uint8 {
	if asked == 0 {
		return who.priority
	}
	return min(asked, who.priority)
}

// stateChanged tells the media plane, and swaps TNG2 and TNG3, which never run together.
func (g *controlling) stateChanged() {
	if g.session == nil {
		return
	}
	g.session.restartTNG3(g)
	g.session.host.reprioritise(g.indicator())
}

func (g *controlling) settleGroup() {
	if g.expired(g.tng2) {
		g.emergencyTimesOut()
	}
	g.settleRadios()
	if g.resume != nil {
		g.startCall(petition{from: *g.resume})
		g.resume = nil
	}
	if g.session != nil {
		g.settleSession()
	}
	if g.expired(g.owedSaveAt) {
		g.saveOwed()
	}
	g.expired(g.tng2)
}

func (g *controlling) request(request mcptt.Request) {
	switch request.Method {
	case mcptt.Invite:
		g.admitInvite(request)
	case mcptt.Message:
		g.receiveMessage(request)
	case mcptt.Publish:
		g.publish(request)
	case mcptt.Subscribe:
		g.subscribe(request)
	}
}

// identify finds who is asking, and through which member. A peer speaks only for its own users.
func (g *controlling) identify(request mcptt.Request) (petition, verdict) {
	r := petition{info: request.Info, location: request.Location, priority: request.Priority}
	r.from = g.core.directory.mcpttUser(request.Info.CallingUser)
	peer, ok := g.core.directory.speaksFor(request.Peers, r.from.id)
	if !ok && r.from.id != "" && g.members[r.from.id] != nil {
		return r, refusal(statusForbidden, warnNotAllowed)
	}
	own, gateway := g.members[r.from.id], g.gatewayOf(peer)
	switch {
	case !ok, own == nil && gateway == nil:
		return r, refusal(statusForbidden, warnNotMember)
	case own != nil && (own.affiliated() || gateway == nil):
		r.via = own
	default:
		r.via = gateway
	}
	r.via.peer = peer
	return r, accepted
}

// gatewayOf returns the member that stands for all of a peer's users, if there is one.
func (g *controlling) gatewayOf(peer string) *member {
	return g.members[g.core.settings.Peers[peer].Identity]
}

func (g *controlling) configure() {
	wanted := setOf(g.settings.Members)
	for _, m := range g.roster {
		if !wanted[m.id] {
			delete(g.members, m.id)
			m.deaffiliate()
			m.close()
		}
	}
	g.roster = nil
	var newcomers []*member
	for _, id := range g.settings.Members {
		if !wanted[id] {
			continue // listed twice
		}
		delete(wanted, id)
		m := g.members[id]
		wasReachable := m != nil && m.peer != "" && (m.published || g.wasStatic)
		if m == nil {
			m = newMember(g, id)
			g.members[id] = m
		}
		if peer := g.core.directory.peerOf(id); peer != "" {
			m.peer = peer
		}
		g.roster = append(g.roster, m)
		if m.reachable() && !wasReachable {
			newcomers = append(newcomers, m)
		}
	}
	g.mayStart, g.mayJoin = setOf(g.settings.MayStart), setOf(g.settings.MayJoin)
	g.receiveOnly, g.wasStatic = setOf(g.settings.ReceiveOnly), g.settings.Static
	for _, m := range newcomers {
		m.bringIn(petition{})
	}
	if len(newcomers) > 0 && g.open() {
		g.saveOwed()
	}
}

func (g *controlling) restore(record durable.Record) {
	switch record.Kind {
	case durable.State:
		g.tng2 = record.Deadline
	case durable.Peril:
		g.perils[record.User] = g.core.incidentOf(record)
	case durable.Affiliation:
		if m := g.members[record.User]; m != nil && record.Channel == "" {
			m.published, m.client, m.returning = true, record.Client, true
			if _, exists := g.core.settings.Peers[record.Peer]; exists {
				m.peer = record.Peer
			}
		}
	case durable.Owed:
		g.restoreOwed(record)
	case durable.Call:
		if !g.settings.Chat {
			caller := g.core.userOf(record)
			g.resume = &caller
		}
	}
}

func (g *controlling) close() {
	g.bequeath()
	for _, m := range g.roster {
		m.close()
	}
	g.endCall(endShutdown)
}

func (g *controlling) peerReturned(peer string) {
	for _, m := range g.roster {
		if m.peer == peer && len(m.owed) > 0 {
			m.retry = retry{}
			m.touch()
		}
	}
}

func (g *controlling) view(view *GroupView) {
	view.Role, view.Home, view.ImminentPeril = string(mcptt.Controlling), "local", g.inPeril()
	meg, mig := meg1, mig1
	if g.inEmergency() {
		meg = meg2
	}
	if g.inPeril() {
		mig = mig2
	}
	view.States = stateNames(meg, mig)
	if g.session != nil {
		view.Participants = len(g.session.participants())
		view.States = append(view.States, string(g.session.host.server.State()))
	}
	for _, m := range g.roster {
		if m.affiliated() {
			view.Affiliated++
		}
	}
	for _, entry := range inOrder(g.declared) {
		view.Emergencies = append(view.Emergencies, g.core.viewOf(entry, mesSet, megc3))
	}
	for _, alert := range inOrder(g.alerts) {
		view.Alerts = append(view.Alerts, g.core.viewOf(alert, mesSet, mea3))
	}
}

// noteShift records a change of the group's flag under the name that a client's machine would give it.
func (g *controlling) noteShift(from, to state) { g.move(&from, to, user{}) }
