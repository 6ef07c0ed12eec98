// TS 24.379 10.1.1.4.1, 10.1.3.4 and 6.3.8: the life of a group call at the controlling function.

package iwf

import (
	"cmp"
	"slices"
	"time"

	"crosspatch/mcptt"
)

const (
	// reinviteSpacing is how soon a member that dropped out of a call may be invited again.
	reinviteSpacing = 2 * time.Second
	// conferenceDelay gathers the changes of a call's participants into one NOTIFY.
	conferenceDelay = 200 * time.Millisecond
	// ringLimit is how long an invited member may take to answer.
	ringLimit = time.Minute
)

// session is a group call that we control.
type session struct {
	host      *host
	seated    map[*seat]*member
	broadcast bool
	// speaker is the member who began the call, or nil for a radio.
	speaker *member
	// tng3 is when the call ends at the latest, or zero.
	tng3 time.Time
	// dropouts are the members to invite again when someone next talks.
	dropouts []*member
	// invitedAt is when members were last invited, or zero once those who did not answer have been given up.
	invitedAt time.Time

	watchers []*dialog
	version  uint32
	notifyAt time.Time
}

// startCall begins the call that a screened petition asks for, and invites the members of a prearranged group.
func (g *controlling) startCall(r petition) verdict {
	g.beginCall(r.from, string(g.sessionType()))
	g.session = &session{
		host: newHost(&g.conversation, g.settings.TalkLimit), seated: map[*seat]*member{},
		broadcast: r.info.Broadcast, speaker: r.via,
	}
	g.session.host.priority, g.session.host.talkerOn = g.floorPriority, g.talkerOn
	r.opening = !g.settings.Chat
	wasPeril := g.inPeril()
	answer := g.raise(r)
	g.stateChanged()
	if !r.opening {
		return answer
	}
	news := g.ongoingCall()
	news.endsPeril = wasPeril && !g.inPeril()
	if alert := g.alerts[r.from.id]; alert != nil && r.info.Alert == mcptt.True {
		news = news.withAlert(r)
	}
	places := cmp.Or(g.settings.MaxParticipants, len(g.roster)+1)
	if r.via != nil {
		places--
	}
	for _, m := range g.roster {
		switch {
		case m == r.via || !m.reachable():
		case places > 0 || g.inEmergency():
			places--
			m.invite(news, false)
		case r.info.ImminentPeril == mcptt.True: // no place in the call, but it must still know
			m.notify(notice{about: r.from, info: mcptt.Info{ImminentPeril: mcptt.True}})
		}
	}
	if g.open() {
		g.saveOwed()
	}
	return answer
}

// ongoingCall returns what an INVITE says of the call. In an emergency it names a user who is in emergency.
func (g *controlling) ongoingCall() notice {
	news := notice{about: g.caller, info: mcptt.Info{SessionType: g.sessionType(), Broadcast: g.session.broadcast}}
	switch {
	case g.inEmergency():
		news.info.Emergency, news.info.Alert = mcptt.True, mcptt.False
		if g.declared[g.caller.id] == nil {
			news.about = inOrder(g.declared)[0].who
		}
	case g.inPeril():
		news.info.ImminentPeril = mcptt.True
	}
	return news
}

func (g *controlling) seat(m *member, id mcptt.DialogID, who user) *seat {
	listener := g.receiveOnly[m.id] || g.session.broadcast && who.id != g.caller.id
	s := g.session.host.newSeat(id, who, listener)
	s.dialog.request = func(request mcptt.Request) { g.requestOnSeat(m, s, request) }
	s.dialog.informing = m.mention
	s.dialog.ended = func(lost bool) {
		if m.seat == s {
			g.unseat(m, lost || m.isGateway())
		}
	}
	m.seat, g.session.seated[s] = s, m
	return s
}

// expel ends a member's leg.
func (g *controlling) expel(m *member, inviteAgain bool) {
	d := m.seat.dialog
	g.core.emit(ToPeer{Command: mcptt.End{Dialog: d.id}})
	g.unseat(m, inviteAgain)
	g.core.forget(d)
}

// unseat takes a member out of the call. One that did not choose to leave is invited again with the next turn.
func (g *controlling) unseat(m *member, inviteAgain bool) {
	s := m.seat
	m.seat = nil
	delete(g.core.dialogs, s.dialog.id)
	delete(g.session.seated, s)
	s.leave()
	if inviteAgain && !g.settings.Chat && !m.droppedOut {
		m.droppedOut, m.inviteAfter = true, g.core.now.Add(reinviteSpacing)
		g.session.dropouts = append(g.session.dropouts, m)
	}
	if s.up {
		g.session.changed(g)
	}
	g.touch()
}

// invite calls a member. What is said while it rings is kept for it, unless it enters late.
func (m *member) invite(news notice, late bool) {
	g := m.g
	s := g.seat(m, "", g.core.directory.mcpttUser(m.id))
	g.session.invitedAt = g.core.now
	if late {
		s.enteredDuring = g.session.host.current
	}
	content := news.content(g, m)
	content.Priority, content.Session, content.Floor = g.priority(), g.call, floorOffer(false)
	request := mcptt.Send{
		Method: mcptt.Invite, Dialog: s.dialog.id, Peer: m.peer, To: mcptt.Participating, Call: g.call, Content: content,
	}
	settle := m.promise(news)
	g.core.send(&g.task, request, final(func(response mcptt.Response) {
		settle(succeeded(response.Status), true)
		switch {
		case m.seat != s:
		case succeeded(response.Status):
			s.agree(response.Floor)
			s.establish()
			g.session.changed(g)
		default:
			g.core.emit(Note{
				Kind: RequestRefused, Call: g.call, Group: g.name, User: m.id, Detail: "invitation: " + describe(response),
			})
			g.unseat(m, g.worthInvitingAgain(response))
		}
	}))
	s.announce()
}

// worthInvitingAgain reports whether a failed invitation may succeed later. In an emergency that includes a member who
// was busy or out of reach, but never one who declined.
func (g *controlling) worthInvitingAgain(response mcptt.Response) bool {
	if response.Status == statusBusy || response.Status == statusUnavailable {
		return g.inEmergency() && response.Warning != warnDeclined
	}
	return response.Status == statusTimeout || response.Status/100 == 5
}

func (s *session) restartTNG3(g *controlling) {
	switch {
	case g.inEmergency():
		s.tng3 = time.Time{}
	case s.tng3.IsZero() && g.settings.MaxDuration > 0:
		s.tng3 = g.core.now.Add(g.settings.MaxDuration)
	}
}

func (g *controlling) settleSession() {
	s := g.session
	s.host.settle()
	if s.host.current != nil {
		g.inviteDropouts()
	}
	if !s.invitedAt.IsZero() && g.due(s.invitedAt.Add(ringLimit)) {
		g.giveUpRinging()
	}
	if g.expired(s.notifyAt) {
		s.tellWatchers(g, s.watchers)
	}
	idle := !s.host.busy() && len(g.talking) == 0
	switch {
	case g.expired(s.tng3):
		g.endCall(endTimeLimit)
	case idle && (len(s.host.seats) == 0 || s.broadcast && g.speakerLeft() && !s.anyBehind()):
		g.endCall(endCompleted)
	case idle && !g.settings.Chat && g.quietFor(g.settings.HangTime) && !s.anyBehind(): // T4
		g.endCall(endCompleted)
	}
}

// speakerLeft reports whether the member who began a broadcast has gone.
func (g *controlling) speakerLeft() bool { return g.session.speaker.seat == nil }

func (s *session) anyBehind() bool {
	for seat := range s.seated {
		if seat.behind() {
			return true
		}
	}
	return false
}

func (g *controlling) inviteDropouts() {
	// They are in order of inviteAfter, so the first that is not due ends the search.
	for s := g.session; len(s.dropouts) > 0; s.dropouts = s.dropouts[1:] {
		m := s.dropouts[0]
		if m.seat == nil && m.reachable() && m.settle != nil {
			if !g.due(m.inviteAfter) {
				return
			}
			m.invite(g.ongoingCall(), false)
		}
		m.droppedOut = false
	}
}

func (g *controlling) giveUpRinging() {
	g.session.invitedAt = time.Time{}
	for _, m := range g.roster {
		if m.seat != nil && !m.seat.up {
			g.expel(m, false)
		}
	}
}

// endCall releases the call. The group's emergency outlives it.
func (g *controlling) endCall(how ending) {
	s := g.session
	if s == nil {
		return
	}
	for _, m := range s.seated {
		m.seat = nil
	}
	for _, m := range s.dropouts {
		m.droppedOut = false
	}
	g.session = nil
	s.host.close()
	for _, d := range s.watchers {
		g.core.hangUp(d)
	}
	g.finishCall(how)
	if how != endTimeLimit {
		return
	}
	for _, t := range g.talking { // a radio that is still talking gets a new call
		if t.from != nil {
			g.offer(t)
		}
	}
}

func (s *session) participants() []string {
	var ids []string
	for seat, m := range s.seated {
		if seat.up {
			ids = append(ids, m.id)
		}
	}
	slices.Sort(ids)
	return ids
}

// changed schedules a conference notification.
func (s *session) changed(g *controlling) {
	if len(s.watchers) > 0 && s.notifyAt.IsZero() {
		s.notifyAt = g.core.now.Add(conferenceDelay)
	}
	g.touch()
}

func (g *controlling) subscribeToConference(request mcptt.Request) {
	request.Info.CallingUser = cmp.Or(request.Info.CallingUser, request.Asserted)
	_, answer := g.identify(request)
	if answer.ok() && (g.session == nil || request.Session != "" && request.Session != g.call) {
		answer = refusal(statusNotFound, 0)
	}
	if !answer.ok() {
		g.core.refuse(request, g.name, answer)
		return
	}
	d := g.acceptSubscription(request, &g.session.watchers)
	pending := g.session.notifyAt
	g.session.tellWatchers(g, []*dialog{d})
	g.session.notifyAt = pending
	g.endIfFetch(request, d)
}

func (s *session) tellWatchers(g *controlling, watchers []*dialog) {
	s.notifyAt = time.Time{}
	s.version++
	conference := &mcptt.Conference{Group: g.settings.ID, Version: s.version, Users: s.participants()}
	if g.caller.isRadio() {
		conference.Users = append(conference.Users, g.caller.id)
	}
	for _, d := range watchers {
		content := mcptt.Content{Event: mcptt.ConferenceEvents, Conference: conference}
		g.core.send(&g.task, mcptt.Send{Method: mcptt.Notify, Dialog: d.id, Call: g.call, Content: content}, nil)
	}
}
