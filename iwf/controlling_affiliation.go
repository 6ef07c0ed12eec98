// TS 24.379 9.2.2.3: affiliation at the controlling function, and 12.1.3.4: open alerts for a late affiliate.

package iwf

import (
	"cmp"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

// affiliationLife is the expiry that a NOTIFY reports: what the only Expires that affiliates comes to.
const affiliationLife = time.Duration(mcptt.Forever) * time.Second

// affiliateOf finds the member that a PUBLISH or a SUBSCRIBE is about.
func (g *controlling) affiliateOf(request mcptt.Request) (*member, verdict) {
	id := request.Info.CallingUser
	if id == "" && request.Presence != nil && len(request.Presence.Affiliations) > 0 {
		id = request.Presence.Affiliations[0].User
	}
	m := g.members[id]
	peer, ok := g.core.directory.speaksFor(request.Peers, id)
	switch {
	case request.Event != mcptt.PresenceEvents:
		return nil, refusal(statusBadEvent, 0)
	case m == nil:
		return nil, refusal(statusForbidden, warnNotMember)
	case !ok:
		return nil, refusal(statusForbidden, warnNotAllowed)
	}
	m.peer = peer
	return m, accepted
}

func (g *controlling) publish(request mcptt.Request) {
	m, answer := g.affiliateOf(request)
	if answer.ok() && (!request.HasExpires || request.Expires != 0 && request.Expires != mcptt.Forever) {
		answer = refusal(statusTooBrief, 0)
	}
	if !answer.ok() {
		g.core.refuse(request, g.name, answer)
		return
	}
	wasAffiliated, presence := m.affiliated(), request.Presence
	client, listed := request.Info.ClientID, presence == nil
	if presence != nil {
		for _, affiliation := range presence.Affiliations {
			if affiliation.User == m.id {
				client, listed = cmp.Or(affiliation.Client, client), true
			}
		}
	}
	switch {
	case presence != nil && presence.Group != "" && presence.Group != g.settings.ID: // about another group: ignored
	case request.Expires == 0:
		m.deaffiliate()
	case listed:
		m.affiliate(client)
	}
	g.core.reply(request, "", statusOK, mcptt.Content{Event: request.Event, Expires: request.Expires, HasExpires: true})
	pid := ""
	if presence != nil {
		pid = presence.PID
	}
	m.tellWatchers(pid)
	if m.affiliated() && !wasAffiliated {
		m.catchUp(petition{})
	}
}

func (m *member) affiliate(client string) {
	if m.published && client == m.client {
		return
	}
	m.published, m.client = true, client
	m.g.save(durable.Record{Kind: durable.Affiliation, User: m.id, Since: m.core.now, Peer: m.peer, Client: client})
	m.core.emit(Note{Kind: AffiliationChanged, Group: m.g.name, User: m.id, Detail: "affiliated"})
}

func (m *member) deaffiliate() {
	if m.published {
		m.published = false
		m.g.erase(durable.Affiliation, m.id)
		m.core.emit(Note{Kind: AffiliationChanged, Group: m.g.name, User: m.id, Detail: "de-affiliated"})
	}
	if m.seat != nil && (!m.affiliated() || m.g.members[m.id] != m) {
		m.g.expel(m, false)
	}
	m.touch()
}

// affiliateImplicitly follows an emergency call or alert from a member who had not affiliated.
func (m *member) affiliateImplicitly(r petition) {
	if !m.affiliated() {
		m.affiliate(r.info.ClientID)
		m.tellWatchers("")
		m.catchUp(r)
	}
}

// catchUp brings a new affiliate into the call, and tells it of all that is open but for what it has just raised.
func (m *member) catchUp(own petition) {
	m.bringIn(own)
	if len(m.owed) > 0 {
		m.g.saveOwed()
	}
}

func (m *member) bringIn(own petition) {
	g := m.g
	if g.session != nil && m.seat == nil && !g.settings.Chat {
		m.invite(g.ongoingCall(), true)
	} else if own.info.Emergency == mcptt.Absent {
		if g.inEmergency() {
			m.owe(emergencySubject)
		}
		if g.inPeril() && own.info.ImminentPeril == mcptt.Absent {
			m.owe(perilSubject)
		}
	}
	for id := range g.alerts {
		if id != own.from.id {
			m.owe(alertSubject(id))
		}
	}
	if len(m.owed) > 0 {
		m.retry, m.catchingUp = retry{}, true
		m.touch()
	}
}

func (g *controlling) subscribe(request mcptt.Request) {
	if request.Event == mcptt.ConferenceEvents {
		g.subscribeToConference(request)
		return
	}
	m, answer := g.affiliateOf(request)
	if !answer.ok() {
		g.core.refuse(request, g.name, answer)
		return
	}
	d := g.acceptSubscription(request, &m.watchers)
	m.tellWatcher(d, "")
	if m.returning && m.reachable() {
		m.restate()
	}
	m.returning = true
	g.endIfFetch(request, d)
}

// restate tells a member how the group stands. One that subscribes again has restarted, or is in doubt.
func (m *member) restate() {
	m.owe(emergencySubject).spoiled = true
	for id := range m.g.alerts {
		m.owe(alertSubject(id)).spoiled = true
	}
	m.g.saveOwed()
	m.touch()
}

// maxWatchers bounds the subscriptions to one member's affiliation. Past it the oldest is ended.
const maxWatchers = 8

func (g *controlling) acceptSubscription(request mcptt.Request, watchers *[]*dialog) *dialog {
	if request.Event == mcptt.PresenceEvents && len(*watchers) >= maxWatchers {
		g.core.hangUp((*watchers)[0])
		*watchers = (*watchers)[1:]
	}
	d := g.core.open(&dialog{id: request.Dialog, task: &g.task})
	d.ended = func(bool) { *watchers = without(*watchers, d) }
	*watchers = append(*watchers, d)
	granted := mcptt.Content{Event: request.Event, Expires: request.Expires, HasExpires: request.HasExpires}
	g.core.reply(request, "", statusOK, granted)
	return d
}

// endIfFetch ends a subscription that asked for one NOTIFY only.
func (g *controlling) endIfFetch(request mcptt.Request, d *dialog) {
	if request.HasExpires && request.Expires == 0 {
		g.core.hangUp(d)
		d.ended(false)
	}
}

func (m *member) tellWatchers(pid string) {
	for _, d := range m.watchers {
		m.tellWatcher(d, pid)
	}
}

func (m *member) tellWatcher(d *dialog, pid string) {
	presence := &mcptt.Presence{Group: m.g.settings.ID, PID: pid}
	if m.affiliated() {
		presence.Affiliations = []mcptt.Affiliation{{User: m.id, Client: m.client, Expires: m.core.now.Add(affiliationLife)}}
	}
	content := mcptt.Content{Event: mcptt.PresenceEvents, Presence: presence}
	m.core.send(&m.task, mcptt.Send{Method: mcptt.Notify, Dialog: d.id, Content: content}, nil)
}
