package mcptt

import (
	"fmt"
	"strings"

	"crosspatch/internal/sipua"
	"crosspatch/mcptt/internal/sdp"
)

// Describe gives one readable line for a SIP message and what it means to MCPTT. It holds no credentials.
func Describe(message []byte) (string, error) {
	m, cut := sipua.Parse(message)
	if m == nil {
		return "", cut
	}
	words := []string{m.String() + " " + m.URI}
	add := func(when bool, format string, values ...any) {
		if when {
			words = append(words, fmt.Sprintf(format, values...))
		}
	}
	if m.Status != 0 {
		words[0] = m.String() + " (" + m.Headers.Get("CSeq") + ")"
	}
	b := parseBody(m)
	readHeaders(&b.Content, m, Priorities{})
	add(b.Info.Emergency == True, "EMERGENCY")
	add(b.Info.Alert == True, "ALERT")
	add(b.Info != Info{}, "%v", b.Info)
	add(b.Location != nil, "location %v", b.Location)
	add(len(b.Targets) > 0, "to %s", strings.Join(b.Targets, " "))
	priorities := m.Headers.List("Resource-Priority")
	add(len(priorities) > 0, "priority %s", strings.Join(priorities, " "))
	add(b.Manual, "manual answer")
	add(b.Warning != 0, "warning %v", b.Warning)
	add(b.Event != "", "event %s", b.Event)
	add(b.HasExpires, "expires %d", b.Expires)
	if p := b.Presence; p != nil {
		add(true, "%d affiliated to %s", len(p.Affiliations), p.Group)
	}
	if c := b.Conference; c != nil {
		add(true, "%d in the call of %s", len(c.Users), c.Group)
	}
	add(b.sdp != nil, "%s", describeSDP(b.sdp))
	for _, err := range []error{cut, b.fault, b.damage} {
		add(err != nil, "FAULT: %v", err)
	}
	return strings.Join(words, ", "), nil
}

func describeSDP(text []byte) string {
	description, err := sdp.Parse(text)
	if err != nil {
		return err.Error()
	}
	remote, err := (*sdp.Session)(nil).Consider(description)
	if err != nil {
		return err.Error()
	}
	line := fmt.Sprintf("%v at %v", remote.Format.Codec, remote.RTP)
	if floor := description.Floor; floor != nil {
		line += fmt.Sprintf(", floor control at %v", remote.Control)
		if floor.Implicit {
			line += ", implicit request"
		}
		if floor.Granted {
			line += ", granted"
		}
	}
	return line
}
