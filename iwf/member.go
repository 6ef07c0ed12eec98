package iwf

import (
	"maps"
	"strings"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

// closedDebtLife is how long we keep trying to tell an absent member that something has ended.
const closedDebtLife = 24 * time.Hour

// subject is one part of a group's state: its emergency, its imminent peril, or one user's alert.
type subject string

const (
	emergencySubject subject = durable.EmergencySubject
	perilSubject     subject = durable.PerilSubject
	alertPrefix              = durable.AlertSubjectPrefix
)

func alertSubject(owner string) subject { return subject(alertPrefix + owner) }
func (s subject) alertOwner() string    { return strings.TrimPrefix(string(s), alertPrefix) }

// debt is a subject on which a member's view may differ from ours. It is paid when the member confirms a notice
// that nothing contradicted on the way. Until then the truth is sent again, so that every member ends up agreeing.
type debt struct {
	inFlight int
	// told is what the notices in flight say; spoiled that their success would not prove agreement.
	told, spoiled bool
	since, sent   time.Time
	// strayUntil is until when a failed notice that contradicts told may still arrive.
	// The truth is then sent once more, at notBefore.
	strayUntil, notBefore time.Time
	// inherited is as strayUntil, for the notices of whoever had the group before. They may say anything.
	inherited time.Time
}

// stray is a notice that failed, and may yet arrive even after its debt has been paid.
type stray struct {
	told  bool
	until time.Time
}

// member is an MCPTT user, or another gateway, that belongs to a group of ours.
type member struct {
	task
	g        *controlling
	id, peer string
	// published says that it has affiliated, by PUBLISH or by an emergency, and client as which client.
	published bool
	client    string
	watchers  []*dialog
	// catchingUp holds its first notices until its affiliation is stored, or a crash would leave them never cancelled.
	catchingUp bool
	// returning says that it has subscribed before, or may have.
	returning bool

	// seat is its leg in the call, from the INVITE on.
	seat *seat
	// droppedOut says that it is to be invited to the call again, from inviteAfter on.
	droppedOut  bool
	inviteAfter time.Time

	owed   map[subject]*debt
	strays map[subject]stray
	retry  retry
}

func newMember(g *controlling, id string) *member {
	m := &member{g: g, id: id}
	m.task = task{core: g.core, settle: m.repay}
	return m
}

func (m *member) affiliated() bool { return m.published || m.g.settings.Static }
func (m *member) reachable() bool  { return m.affiliated() && m.peer != "" }
func (m *member) isGateway() bool  { return m.g.gatewayOf(m.peer) == m }

func (m *member) close() {
	m.retire()
	for _, d := range m.watchers {
		m.core.hangUp(d)
	}
}

// notify is 6.3.3.1.11.
func (m *member) notify(news notice) {
	request := mcptt.Send{
		Method: mcptt.Message, Peer: m.peer, To: mcptt.Participating, Call: m.g.callID(), Content: news.content(m.g, m),
	}
	settle := m.promise(news)
	m.core.sendWhen(m.catchingUp, &m.task, request, final(func(response mcptt.Response) {
		settle(succeeded(response.Status), worthRetrying(response))
	}))
}

// reinvite is 106.3.3.1.6. The Agent repeats the SDP as it stands.
func (m *member) reinvite(news notice) {
	s := m.seat
	content := news.content(m.g, m)
	content.Info.SessionType, content.Priority = m.g.sessionType(), m.g.priority()
	settle := m.promise(news)
	request := mcptt.Send{Method: mcptt.Invite, Dialog: s.dialog.id, Call: m.g.callID(), Content: content}
	m.core.send(&m.task, request, final(func(response mcptt.Response) {
		if dialogLost(response) && m.seat == s {
			m.g.expel(m, true)
			// Its server has restarted. After reinviteSpacing a short call for help would be over, and unheard.
			if g := m.g; response.Status == statusNoDialog && m.droppedOut && g.inEmergency() &&
				g.session.host.current != nil {
				m.invite(g.ongoingCall(), false)
			}
		}
		settle(succeeded(response.Status), true)
	}))
}

// promise records that a notice is on its way, and returns the function that takes its outcome.
func (m *member) promise(news notice) func(confirmed, tryAgain bool) {
	subjects := news.subjects()
	m.crossed(subjects)
	told := make([]bool, len(subjects))
	for i, s := range subjects {
		told[i] = m.g.holds(s)
		d := m.owe(s)
		d.spoiled = d.spoiled && d.inFlight > 0
		if d.told != told[i] {
			d.strayUntil, d.notBefore = time.Time{}, time.Time{}
		}
		if failed, ok := m.strays[s]; ok && failed.told != told[i] {
			d.strayUntil = failed.until
		}
		d.told, d.since, d.sent = told[i], m.core.now, m.core.now
		d.inFlight++
	}
	return func(confirmed, tryAgain bool) {
		if m.settle == nil {
			return
		}
		if confirmed {
			m.g.delivered(news, m)
		} else if tryAgain && !m.core.now.Before(m.retry.at) && len(subjects) > 0 {
			m.retry.later(m.core.now, 0, m.patience())
		}
		for i, s := range subjects {
			m.account(s, told[i], !confirmed && tryAgain)
		}
		if len(m.owed) == 0 { // not before: one notice that gets through must not hurry the repeats of another
			m.retry = retry{}
		}
		m.touch()
	}
}

// patience is the longest wait between tries: short while something is open that the member should know of.
func (m *member) patience() time.Duration {
	if m.g.open() {
		return emergencyRetry
	}
	return routineRetry
}

func (m *member) owe(s subject) *debt {
	if m.owed == nil {
		m.owed = map[subject]*debt{}
	}
	if m.owed[s] == nil {
		m.owed[s] = &debt{since: m.core.now}
	}
	return m.owed[s]
}

func (m *member) account(s subject, told, failed bool) {
	d := m.owed[s]
	d.inFlight--
	if failed {
		m.noteStray(s, d, told)
	}
	d.spoiled = d.spoiled || failed
	if until := latest(d.strayUntil, d.inherited); d.inFlight == 0 && !failed && d.sent.Before(until) {
		d.spoiled, d.notBefore = true, until
	}
	if d.inFlight == 0 && !d.spoiled {
		delete(m.owed, s)
		m.g.owedChanged()
	}
}

func (m *member) noteStray(s subject, d *debt, told bool) {
	now := m.core.now
	maps.DeleteFunc(m.strays, func(_ subject, old stray) bool { return !now.Before(old.until) })
	if m.strays == nil {
		m.strays = map[subject]stray{}
	}
	m.strays[s] = stray{told: told, until: now.Add(strayLife)}
	if d.spoiled || told != m.g.holds(s) {
		d.strayUntil = m.strays[s].until
	}
}

// crossed marks the subjects that have changed while an older notice is still on its way, and may arrive last.
func (m *member) crossed(subjects []subject) {
	for _, s := range subjects {
		if d := m.owed[s]; d != nil && d.inFlight > 0 && d.told != m.g.holds(s) {
			d.spoiled = true
		}
	}
}

// caused takes a change that the member itself asked for. It needs no notice, unless an older one may yet mislead it.
func (m *member) caused(subjects []subject) {
	m.crossed(subjects)
	for _, s := range subjects {
		if failed, ok := m.strays[s]; ok && failed.told != m.g.holds(s) && m.core.now.Before(failed.until) {
			d := m.owe(s)
			d.spoiled, d.notBefore = true, failed.until
			m.touch()
		}
	}
}

// mention is promise for a receipt or an INFO, which may mislead like a notice, but pays no debt.
func (m *member) mention(info mcptt.Info) func(mcptt.Response) {
	if info.Emergency == mcptt.Absent {
		return func(mcptt.Response) {}
	}
	former := m.owed[emergencySubject]
	unpaid := former != nil && former.inFlight == 0
	settle := m.promise(notice{info: mcptt.Info{Emergency: info.Emergency}})
	if unpaid || (info.Emergency == mcptt.True) != m.g.inEmergency() {
		m.owed[emergencySubject].spoiled = true
	}
	return final(func(response mcptt.Response) { settle(succeeded(response.Status), worthRetrying(response)) })
}

// repay sends the truth on each subject whose last notice failed or was crossed.
func (m *member) repay() {
	defer func() { m.catchingUp = false }()
	var unpaid []subject
	for _, s := range keysOf(m.owed) {
		switch d := m.owed[s]; {
		case d.inFlight > 0, !m.due(d.notBefore):
		case !m.reachable(), !m.g.holds(s) && m.core.now.Sub(d.since) > closedDebtLife:
			delete(m.owed, s)
			m.g.owedChanged()
		default:
			unpaid = append(unpaid, s)
		}
	}
	if len(unpaid) == 0 || !m.due(m.retry.at) {
		return
	}
	for _, s := range unpaid {
		since := m.owed[s].since
		for _, news := range m.g.truth(s) {
			m.notify(news)
		}
		if !m.g.holds(s) {
			m.owed[s].since = since
		}
	}
}
