package tetra

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"crosspatch/lmr"
)

const (
	replyLimit = 2 * time.Second
	// unkeyPatience is how long an unkey waits for the reply to an earlier command.
	unkeyPatience = 300 * time.Millisecond
	maxMissed     = 3
	probeInterval = 5 * time.Second
	setUpRetry    = 30 * time.Second

	hangUpCommand = "ATH"
	probeCommand  = "AT+CREG?"
)

var errSilent = errors.New("the terminal does not answer")

// session is the exchange of commands with a terminal, from when it was last set up.
type session struct {
	pending  *command
	lastSent time.Time
	// missed counts the commands in a row that had no reply. doubtful says that one of those may yet come.
	missed   int
	doubtful bool

	// toSetUp is the start-up commands still to send; refused is those to try again at retryAt.
	toSetUp, refused []string
	retryAt          time.Time
	ready, echoOff   bool

	// hangUps is how many more times ATH may be refused. It is zero when none is owed.
	hangUps int
	// releases holds the calls, by instance, whose floor must be given up.
	releases map[int]*release
	// left is the call that we last hung up, whose +CTCR may still come.
	left *call
	// prepared is the +CTSDC or +CTSDS that the terminal has just taken. It serves the next command only.
	prepared string

	own      lmr.Unit
	selected lmr.Talkgroup
	// selectAt holds back the return to the home group after a refusal.
	selectAt  time.Time
	noService string
}

// release is a floor to give up. If we hold it and the terminal will not let go, the call is hung up.
type release struct{ held bool }

// command is one AT command. Only one is outstanding at a time.
type command struct {
	text string
	// unkeys marks the commands that end a transmission.
	unkeys bool
	// done gets the reply, or nil if there was none.
	done func(*result)
}

// restart forgets everything that the terminal may have forgotten. The first command is then a hang-up, in case the
// terminal was left keyed.
func (m *machine) restart() {
	m.endTurn(lmr.LinkDown)
	m.waiting = nil
	m.dropCall(lmr.Failed)
	setUp := slices.Clone(m.settings.Startup)
	if m.settings.Mode == direct {
		setUp = append(setUp, "AT+CTOM=1")
	} else {
		setUp = append(setUp, "AT+CTOM=0")
	}
	m.session = session{
		toSetUp: append(setUp, "AT+CNUMF?", probeCommand), releases: map[int]*release{}, own: m.session.own,
		hangUps: 1, doubtful: true, // so it goes twice: the line may hold half a command, or an old reply
	}
}

// unkeyed reports whether the terminal has confirmed the end of every transmission.
func (m *machine) unkeyed() bool {
	s := &m.session
	return m.turn == nil && !s.owesUnkey() && (s.pending == nil || !s.pending.unkeys)
}

func (s *session) owesUnkey() bool { return s.hangUps > 0 || len(s.releases) > 0 }

func (m *machine) onResult(r result) {
	m.session.missed = 0
	m.finishCommand(&r)
}

func (m *machine) finishCommand(r *result) {
	if c := m.session.pending; c != nil {
		m.session.pending = nil
		if c.done != nil {
			c.done(r)
		}
	}
}

// onEcho notices a terminal that has rebooted, and so no longer reports calls and messages.
func (m *machine) onEcho() {
	if m.session.echoOff && m.session.ready {
		m.out.log(slog.LevelWarn, "the terminal has restarted; setting it up again")
		m.restart()
		m.session.pending, m.session.lastSent = &command{}, m.now // the reply to the echoed command is still to come
	}
}

func (m *machine) expireCommand() {
	s := &m.session
	if s.pending == nil {
		return
	}
	waited := m.now.Sub(s.lastSent)
	if waited < replyLimit && (waited < unkeyPatience || s.pending.unkeys || !s.owesUnkey()) {
		return
	}
	s.doubtful = true
	m.finishCommand(nil)
	if waited < replyLimit {
		return
	}
	if s.missed++; s.missed == maxMissed {
		if s.ready {
			m.out.log(slog.LevelWarn, errSilent.Error())
			m.out.reopen(errSilent)
		}
		m.restart()
		m.session.missed = maxMissed
	}
}

func (m *machine) sendNext() {
	s := &m.session
	if m.portDown != "" || s.pending != nil {
		return
	}
	for _, choose := range [...]func(*machine) *command{
		(*machine).nextUnkey, (*machine).nextSetUp, (*machine).nextForCall, (*machine).nextForTurn,
		(*machine).nextMessage, (*machine).nextChore,
	} {
		if c := choose(m); c != nil {
			s.pending, s.lastSent, s.prepared = c, m.now, ""
			if c.text != probeCommand {
				m.trace(c.text, true)
			}
			if strings.HasSuffix(c.text, endOfData) {
				m.out.write(c.text)
			} else {
				m.out.write(c.text + "\r")
			}
			return
		}
	}
}

func (m *machine) nextUnkey() *command {
	s := &m.session
	if c := m.call; c != nil && !c.ours && c.connected {
		s.hangUps = 0 // the terminal has since moved to a radio's call, which ATH would end instead
	}
	if s.hangUps > 0 {
		tries := s.hangUps
		s.hangUps = 0
		return &command{text: hangUpCommand, unkeys: true, done: func(r *result) {
			switch {
			case r == nil || s.wasDoubtful():
				s.hangUps = max(s.hangUps, tries)
			case !r.ok:
				// With no call up a refusal is in order, but the first may have been for junk before the command.
				s.hangUps = max(s.hangUps, tries-1)
			}
		}}
	}
	if len(s.releases) == 0 {
		return nil
	}
	instance := slices.Min(slices.Collect(maps.Keys(s.releases)))
	owed := s.releases[instance]
	return &command{text: fmt.Sprintf("AT+CUTXC=%d", instance), unkeys: true, done: func(r *result) {
		if r == nil || s.wasDoubtful() || s.releases[instance] != owed {
			return
		}
		delete(s.releases, instance)
		if !r.ok && owed.held {
			m.hangUp(lmr.Failed)
		}
	}}
}

// floorMoved notes that we no longer hold a call's floor, so that a refusal to give it up is no cause for alarm.
func (s *session) floorMoved(instance int) {
	if owed := s.releases[instance]; owed != nil {
		owed.held = false
	}
}

// wasDoubtful reports, once, that the last reply may have been the late one to an earlier command.
func (s *session) wasDoubtful() bool {
	doubtful := s.doubtful
	s.doubtful = false
	return doubtful
}

func (m *machine) nextSetUp() *command {
	s := &m.session
	if s.ready {
		return nil
	}
	if len(s.toSetUp) > 0 {
		text := s.toSetUp[0]
		s.toSetUp = s.toSetUp[1:]
		return m.setUp(text)
	}
	if c := m.returnHome(); c != nil {
		return c
	}
	s.ready, s.retryAt = true, m.now.Add(setUpRetry)
	return nil
}

func (m *machine) setUp(text string) *command {
	s := &m.session
	return &command{text: text, done: func(r *result) {
		if r != nil && r.ok {
			s.echoOff = strings.EqualFold(text, "ATE0") || (s.echoOff && !strings.EqualFold(text, "ATE1"))
			return
		}
		s.refused = append(s.refused, text)
		if !s.ready {
			m.logRefusal(text, r)
		}
	}}
}

func (m *machine) logRefusal(text string, r *result) {
	reply := "none"
	if r != nil {
		reply = r.String()
	}
	m.out.log(slog.LevelWarn, "the terminal refused a command", "command", text, "reply", reply)
}

func (m *machine) returnHome() *command {
	s := &m.session
	if m.home() == 0 || s.selected == m.home() || m.now.Before(s.selectAt) {
		return nil
	}
	return m.selectGroup(m.home(), func() { s.selectAt = m.now.Add(setUpRetry) })
}

func (m *machine) selectGroup(group lmr.Talkgroup, refused func()) *command {
	text := fmt.Sprintf("AT+CTGS=1,%d", group)
	return &command{text: text, done: func(r *result) {
		if r != nil && r.ok {
			m.session.selected = group
			return
		}
		m.logRefusal(text, r)
		refused()
	}}
}

// prepare returns the command that sets the terminal's defaults for the next call or message, or nil once it has them.
func (m *machine) prepare(text string, refused func()) *command {
	s := &m.session
	if s.prepared == text {
		return nil
	}
	return &command{text: text, done: func(r *result) {
		if r != nil && r.ok {
			s.prepared = text
			return
		}
		m.logRefusal(text, r)
		refused()
	}}
}

// nextChore is what a terminal with nothing better to do is asked.
func (m *machine) nextChore() *command {
	s := &m.session
	if m.call == nil && m.turn == nil {
		if c := m.returnHome(); c != nil {
			return c
		}
		if len(s.refused) > 0 && !m.now.Before(s.retryAt) {
			text := s.refused[0]
			s.refused, s.retryAt = s.refused[1:], m.now.Add(setUpRetry/time.Duration(len(s.refused)))
			return m.setUp(text)
		}
	}
	if s.missed > 0 || m.now.Sub(s.lastSent) >= probeInterval {
		return &command{text: probeCommand, done: func(r *result) { s.doubtful = r == nil }}
	}
	return nil
}
