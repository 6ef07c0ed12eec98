package iwf_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"crosspatch/internal/durable"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

// sentence is a line of output under construction.
type sentence []string

func (l *sentence) add(present bool, format string, values ...any) {
	if present {
		*l = append(*l, fmt.Sprintf(format, values...))
	}
}

func (l sentence) String() string { return strings.Join(l, " ") }

// describe returns an effect's line, or nothing for one that the scenario leaves out.
func (s *stage) describe(effect iwf.Effect) string {
	var line sentence
	switch effect := effect.(type) {
	case iwf.ToPeer:
		line = s.describeCommand(effect.Command)
		line.add(effect.AfterSave, "(once saved)")
	case iwf.ToRadio:
		line = s.describeRadio(effect)
		line.add(effect.AfterSave, "(once saved)")
	case iwf.Note:
		line = describeNote(effect)
	case iwf.Capture:
		line.add(s.media, "capture %s", s.parties[effect.Dialog])
		line.add(s.media && effect.Preroll, "with preroll")
	case iwf.Play:
		line.add(s.media, "play %s to %s", s.talkers[effect.Spurt], s.parties[effect.Dialog])
		line.add(s.media && !effect.FromStart, "from the live point")
	case iwf.Pause:
		line.add(s.media, "pause %s to %s", s.talkers[effect.Spurt], cmp.Or(s.parties[effect.Dialog], "a closed leg"))
	case iwf.Hold:
		line.add(s.media, "hold %s of %s", effect.Length, s.talkers[effect.Spurt])
	}
	return line.String()
}

func (s *stage) describeCommand(command mcptt.Command) (line sentence) {
	switch command := command.(type) {
	case mcptt.Send:
		method := string(command.Method)
		if command.Method == mcptt.Invite && command.Peer == "" {
			method = "re-INVITE"
		}
		line.add(true, "%s <- %s", s.addressee(command), method)
		describeContent(&line, command.Content)
	case mcptt.Reply:
		line.add(true, "%s <- %d", s.askers[command.ID], command.Status)
		describeContent(&line, command.Content)
	case mcptt.End:
		line.add(true, "%s <- end of dialog", s.parties[command.Dialog])
	case mcptt.FloorMessage:
		repeat := s.idle[command.Dialog] && command.Type == floor.Idle // T7 has its test in package floor
		s.idle[command.Dialog], command.HasSequence = command.Type == floor.Idle, false
		line.add(s.media && !repeat, "%s <- %s", s.parties[command.Dialog], command.Message)
	}
	return line
}

func describeContent(line *sentence, content mcptt.Content) {
	line.add(content.Warning != 0, "warning=%d", int(content.Warning))
	line.add(content.Priority != mcptt.NoPriority, "rp=%s", content.Priority)
	line.add(content.Info != mcptt.Info{}, "{%s}", content.Info)
	line.add(content.Location != nil, "location={%s}", content.Location)
	line.add(len(content.Targets) > 0, "resource-lists=%s", content.Targets)
	line.add(content.Manual, "manual")
	line.add(content.HasExpires, "expires=%d", content.Expires)
	line.add(content.RetryAfter > 0, "retry-after=%s", content.RetryAfter)
	if options := content.Floor; options != nil {
		line.add(options.Implicit, "mc_implicit_request")
		line.add(options.Granted, "mc_granted")
	}
	if presence := content.Presence; presence != nil {
		var users []string
		for _, affiliation := range presence.Affiliations {
			users = append(users, affiliation.User)
		}
		line.add(true, "affiliated=%s", users)
		line.add(presence.PID != "", "p-id=%s", presence.PID)
	}
	if conference := content.Conference; conference != nil {
		line.add(true, "version=%d users=%s", conference.Version, conference.Users)
	}
}

func (s *stage) describeRadio(effect iwf.ToRadio) sentence {
	line := sentence{effect.Channel, "<-"}
	switch command := effect.Command.(type) {
	case lmr.Transmit:
		line.add(true, "transmit %s as %d", s.talkers[effect.Spurt], command.Unit)
		line.add(command.Target == 0, "tg=%d", command.Talkgroup)
		line.add(command.Target != 0, "to=%d", command.Target)
		line.add(command.Emergency, "emergency")
		line.add(command.Preempt, "pre-empting")
	case lmr.Amend:
		line.add(true, "amend to %d emergency=%t", command.Unit, command.Emergency)
	case lmr.Stop:
		line.add(true, "stop %s", s.talkers[s.keyed[command.ID].spurt])
	case lmr.Floor:
		line.add(true, "%s %s", command.Decision, s.talkers[command.Spurt])
	case lmr.Acknowledge:
		line.add(true, "acknowledge %d", command.Alarm.Unit)
	case lmr.Announce:
		line.add(true, "announce %d cancel=%t", command.Unit, command.Cancel)
	case lmr.Priority:
		line.add(true, "tg=%d emergency=%t", command.Talkgroup, command.Emergency)
	case lmr.Resume:
		line.add(true, "resume tg=%d", command.Talkgroup)
	case lmr.Poll:
		line.add(true, "poll %d", command.Unit)
	case lmr.Private:
		line.add(true, "private %s radio=%d user=%d", command.Step, command.Radio, command.User)
		line.add(command.Emergency, "emergency")
		line.add(command.Manual, "manual")
		line.add(command.Cause != "", "cause=%s", command.Cause)
	}
	return line
}

func describeNote(note iwf.Note) (line sentence) {
	routine := []iwf.Kind{iwf.TalkStarted, iwf.TalkEnded, iwf.FloorGranted, iwf.Transmitted, iwf.CallStarted}
	if slices.Contains(routine, note.Kind) {
		return nil
	}
	line.add(true, " ")
	line.add(note.Kind != iwf.StateChanged, "%s", note.Kind)
	line.add(note.User != "", "%s", note.User)
	line.add(note.By != "", "by %s", note.By)
	line.add(note.Detail != "", "(%s)", note.Detail)
	return line
}

// state returns what the API and the disk show.
func (s *stage) state() []string {
	var lines []string
	incidents := func(line *sentence, kind string, views []iwf.IncidentView) {
		for _, view := range views {
			line.add(true, "%s:%s", kind, view.User)
			if view.Latitude != nil {
				line.add(true, "at=%g,%g", *view.Latitude, *view.Longitude)
			}
			line.add(!view.Delivered, "(undelivered)")
			line.add(view.Refused, "(refused)")
			line.add(view.Cancelling, "(cancelling)")
		}
	}
	for _, group := range s.core.Groups() {
		line := sentence{group.Name + ":", group.States[0] + ",", group.States[1]}
		line.add(group.Call != "", "participants=%d", group.Participants)
		line.add(group.Talker != "", "talker=%s", group.Talker)
		incidents(&line, "emergency", group.Emergencies)
		incidents(&line, "alert", group.Alerts)
		lines = append(lines, shorten(line.String()))
	}
	for _, call := range s.core.PrivateCalls() {
		line := sentence{call.Radio, "with", call.User + ":", strings.Join(call.States, ", ")}
		line.add(call.Talker != "", "talker=%s", call.Talker)
		incidents(&line, "emergency", call.Emergencies)
		lines = append(lines, shorten(line.String()))
	}
	var stored []string
	for _, key := range keysInOrder(s.disk) {
		record, err := durable.Decode(s.disk[key])
		if err != nil {
			s.failf("%s cannot be read: %v", key, err)
		}
		stored = append(stored, strings.TrimSuffix(record.Kind+":"+record.User, ":"))
	}
	return append(lines, shorten(fmt.Sprint("disk: ", stored)))
}
