package tetra

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"crosspatch/lmr"
	"crosspatch/tap"
)

// starting is why a channel is down before anything has gone wrong.
const starting = "the terminal is being set up"

// surroundings is what the machine acts on, besides its Host. No method blocks.
type surroundings interface {
	write(text string)
	reopen(reason error)
	log(level slog.Level, message string, details ...any)
}

// machine is all that is known of a terminal. It has no goroutine and no clock: step gives it each input and the time.
//
// It keeps no queue of AT commands. Whenever the terminal is free, the next command is chosen from the state as it
// then is, so a key-up that is no longer wanted can never be sent late.
type machine struct {
	settings   *settings
	host       lmr.Host
	talkgroups []lmr.Talkgroup
	out        surroundings
	now        time.Time

	decoder decoder
	session session
	// portDown and audioDown give the reason, and are empty while the device works.
	portDown, audioDown string
	link                lmr.Link

	call *call
	// waiting is a call that was announced during another. The terminal decides whether to move to it.
	waiting *call
	// turn is our transmission, from the wish to talk until the unkey.
	turn     *turn
	verdicts verdicts
	receiver receiver
	outbox   outbox
}

func newMachine(s *settings, channel lmr.Channel, out surroundings) *machine {
	m := &machine{
		settings: s, host: channel.Host, talkgroups: channel.Talkgroups, out: out,
		portDown: starting, audioDown: starting,
		receiver: receiver{host: channel.Host, tail: s.Tail},
	}
	m.decoder.emit = m.onLine
	return m
}

// step applies one input, if there is one, then whatever has fallen due.
func (m *machine) step(now time.Time, input func()) {
	m.now = now
	if input != nil {
		input()
	}
	m.receiver.expire(now)
	m.expireCommand()
	m.planTurn()
	m.planCall()
	m.sendNext()
	m.reportLink()
}

func (m *machine) onPort(up bool, reason string) {
	if m.portDown = reason; up {
		m.portDown = ""
	}
	m.decoder = decoder{emit: m.onLine}
	m.restart()
}

func (m *machine) onAudio(up bool, reason string) {
	if m.audioDown = reason; up {
		m.audioDown = ""
	}
}

func (m *machine) reportLink() {
	link := lmr.Link{Reason: m.trouble()}
	link.Up = link.Reason == ""
	if link != m.link && (link.Up || m.link.Up || link.Reason != starting) {
		m.link = link
		m.host.Report(link)
	}
}

// trouble says why the channel cannot carry speech, or is empty.
func (m *machine) trouble() string {
	switch {
	case m.portDown != "":
		return m.portDown
	case m.session.missed >= maxMissed:
		return errSilent.Error() + "; check its power, the cable and the baud rate"
	case !m.session.ready:
		return starting
	case m.session.noService != "" && m.settings.Mode == trunked:
		return m.session.noService
	}
	return m.audioDown
}

func (m *machine) onLine(line string, message any, err error) {
	if err != nil {
		counter := lmr.BadFrame
		if errors.Is(err, errUnknown) {
			counter = lmr.UnknownFrame
		}
		m.host.Count(counter)
		m.out.log(slog.LevelInfo, "line from the terminal ignored", "reason", err, "line", line[:min(len(line), 200)])
		return
	}
	if _, routine := message.(registration); !routine && line != "OK" {
		m.trace(line, false)
	}
	switch message := message.(type) {
	case result:
		m.onResult(message)
	case echo:
		m.onEcho()
	case registration:
		m.session.noService = message.trouble()
	case ownIdentity:
		m.session.own = message.ssi
	case selectedGroup:
		m.session.selected = message.gssi
	case incomingCall:
		m.onIncoming(message)
	case connected:
		m.onConnected(message)
	case grant:
		m.onGrant(message)
	case ceased:
		m.onCeased(message)
	case interrupted:
		m.onInterrupted()
	case released:
		m.onReleased(message)
	case sendResult:
		m.onSendResult(message)
	case status:
		m.onStatus(message)
	case location:
		m.onLocation(message)
	case textMessage:
		m.out.log(slog.LevelInfo, "text message, not passed on", "from", message.caller, "text", message.text)
	}
}

func (m *machine) trace(text string, outbound bool) {
	summary, _, _ := strings.Cut(text, "\r")
	m.host.Trace(tap.Packet{
		Protocol: protocolName, Outbound: outbound, Summary: summary[:min(len(summary), 80)], Data: []byte(text),
	})
}

// onCommand takes the commands that involve no speech. Floor and Acknowledge have no form in the PEI.
func (m *machine) onCommand(command lmr.Command) {
	switch command := command.(type) {
	case lmr.Private:
		m.onPrivate(command)
	case lmr.Priority:
		if c := m.call; c != nil && c.ours && !c.private && c.group == command.Talkgroup {
			c.spent = c.emergency && !command.Emergency
		}
	case lmr.Announce:
		m.announce(command)
	case lmr.Poll:
		m.poll(command.Unit)
	case lmr.Retune:
		m.talkgroups = command.Talkgroups
	}
}

// home is the talkgroup that the terminal rests on.
func (m *machine) home() lmr.Talkgroup {
	if len(m.talkgroups) == 0 {
		return 0
	}
	return m.talkgroups[0]
}

func (m *machine) isOwn(unit lmr.Unit) bool { return unit != 0 && unit == m.session.own }

// alarm puts an emergency that was sent to the terminal itself, or to a group that is not mapped, on the home group.
func (m *machine) alarm(called lmr.Unit, alarm lmr.Alarm) {
	if m.isOwn(alarm.Unit) {
		return
	}
	if alarm.Talkgroup = lmr.Talkgroup(called); !slices.Contains(m.talkgroups, alarm.Talkgroup) {
		alarm.Talkgroup, alarm.Call = m.home(), false
	}
	m.host.Report(alarm)
}

func (m *machine) onStatus(s status) {
	if s.value == emergencyStatus || s.value == m.settings.CancelStatus {
		m.alarm(s.called, lmr.Alarm{Unit: s.caller, Reason: "status", Cancel: s.value != emergencyStatus})
	}
}

func (m *machine) onLocation(l location) {
	if l.position.Valid() {
		m.host.Report(lmr.Located{Unit: l.caller, Position: l.position, Age: l.age(m.now)})
	}
	if l.emergency() {
		m.alarm(l.called, lmr.Alarm{Unit: l.caller, Reason: "location"})
	}
}
