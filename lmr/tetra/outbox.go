package tetra

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"crosspatch/lmr"
)

const (
	endOfData = "\x1a"

	maxPolls = 32
	// A status is tried for five minutes of a working link, then given up.
	statusRetry    = 5 * time.Second
	statusAttempts = 60
	// resultWait keeps one message in the air at a time, because +CMGS does not say which one failed.
	resultWait = time.Second
)

// outbox holds the statuses and position requests that wait for the terminal. It outlives a session.
type outbox struct {
	// statuses has at most an emergency and a cancel for each talkgroup.
	statuses []*outgoingStatus
	polls    []lmr.Unit
	// alerting is the users with an open alert. All statuses bear the terminal's ISSI, so only the last may cancel.
	alerting map[lmr.Talkgroup]map[lmr.Unit]bool
	lastSent *outgoingStatus
	quietTo  time.Time
}

type outgoingStatus struct {
	group    lmr.Talkgroup
	value    uint16
	attempts int
	retryAt  time.Time
}

func (m *machine) announce(a lmr.Announce) {
	o, group := &m.outbox, cmp.Or(a.Talkgroup, m.home())
	if !slices.Contains(m.talkgroups, group) {
		return
	}
	if o.alerting == nil {
		o.alerting = map[lmr.Talkgroup]map[lmr.Unit]bool{}
	}
	if o.alerting[group] == nil {
		o.alerting[group] = map[lmr.Unit]bool{}
	}
	value := uint16(emergencyStatus)
	if a.Cancel {
		delete(o.alerting[group], a.Unit)
		if value = m.settings.CancelStatus; value == emergencyStatus || len(o.alerting[group]) > 0 {
			return
		}
	} else {
		o.alerting[group][a.Unit] = true
	}
	// A new emergency supersedes all that waits for its group. A cancel still goes after its emergency.
	o.statuses = slices.DeleteFunc(o.statuses, func(s *outgoingStatus) bool {
		return s.group == group && (s.value == value || !a.Cancel)
	})
	o.statuses = append(o.statuses, &outgoingStatus{group: group, value: value})
	if o.lastSent != nil && o.lastSent.group == group && !a.Cancel {
		o.lastSent = nil
	}
}

func (m *machine) poll(unit lmr.Unit) {
	o := &m.outbox
	if unit == 0 || unit > maxSSI || slices.Contains(o.polls, unit) {
		return
	}
	if len(o.polls) == maxPolls {
		m.host.Count(lmr.DroppedWrite)
		o.polls = o.polls[1:]
	}
	o.polls = append(o.polls, unit)
}

func (m *machine) nextMessage() *command {
	o := &m.outbox
	if m.now.Before(o.quietTo) || (m.session.noService != "" && m.settings.Mode == trunked) {
		return nil
	}
	for i, s := range o.statuses {
		behindAnother := slices.ContainsFunc(o.statuses[:i], func(e *outgoingStatus) bool { return e.group == s.group })
		if !behindAnother && !m.now.Before(s.retryAt) {
			return m.sendStatus(s)
		}
	}
	if len(o.polls) == 0 {
		return nil
	}
	unit := o.polls[0]
	forget := func() { o.polls = slices.DeleteFunc(o.polls, func(u lmr.Unit) bool { return u == unit }) }
	if setUp := m.prepare("AT+CTSDS=12,0,0,0,1", forget); setUp != nil {
		return setUp
	}
	forget()
	o.lastSent, o.quietTo = nil, m.now.Add(resultWait)
	return m.callCommand(sendData(uint32(unit), lipRequest), func() {})
}

func sendData(to uint32, digits string) string {
	return fmt.Sprintf("AT+CMGS=%d,%d\r\n%s%s", to, 4*len(digits), digits, endOfData)
}

// sendStatus leaves the status in the outbox until the terminal has taken it.
func (m *machine) sendStatus(s *outgoingStatus) *command {
	o := &m.outbox
	if setUp := m.prepare("AT+CTSDS=13,0", func() { m.statusFailed(s) }); setUp != nil {
		return setUp
	}
	text := sendData(uint32(s.group), fmt.Sprintf("%04X", s.value))
	o.lastSent, o.quietTo = s, m.now.Add(resultWait)
	return &command{text: text, done: func(r *result) {
		if r == nil || !r.ok {
			m.logRefusal(text, r)
			m.statusFailed(s)
		} else if !m.now.Before(s.retryAt) { // unless +CMGS has already told of a failure
			o.remove(s)
		}
	}}
}

func (o *outbox) remove(s *outgoingStatus) {
	o.statuses = slices.DeleteFunc(o.statuses, func(other *outgoingStatus) bool { return other == s })
}

func (m *machine) statusFailed(s *outgoingStatus) {
	s.retryAt = m.now.Add(statusRetry)
	if s.attempts++; s.attempts >= statusAttempts {
		m.outbox.remove(s)
		m.host.Count(lmr.DroppedWrite)
		m.out.log(slog.LevelError, "gave up sending a status", "talkgroup", s.group, "status", s.value)
	}
}

func (m *machine) onSendResult(r sendResult) {
	o := &m.outbox
	if r.status == absent {
		return
	}
	if s := o.lastSent; s != nil && r.status == sendingFailed {
		if !slices.Contains(o.statuses, s) {
			o.statuses = slices.Insert(o.statuses, 0, s)
		}
		m.statusFailed(s)
	}
	o.lastSent, o.quietTo = nil, time.Time{}
}
