package floor

import (
	"fmt"
	"strconv"
	"strings"
)

var typeNames = map[Type]string{
	Request:              "Floor Request",
	Granted:              "Floor Granted",
	Taken:                "Floor Taken",
	Deny:                 "Floor Deny",
	Release:              "Floor Release",
	Idle:                 "Floor Idle",
	Revoke:               "Floor Revoke",
	QueuePositionRequest: "Floor Queue Position Request",
	QueuePositionInfo:    "Floor Queue Position Info",
	Ack:                  "Floor Ack",
}

// indicatorNames runs from the top bit down.
var indicatorNames = []string{
	"normal", "broadcast", "system", "emergency", "imminent-peril", "queueing", "dual-floor", "temporary-group",
	"multi-talker",
}

var causeNames = map[Type]map[Cause]string{
	Deny: {
		1: "another has the floor", 2: "internal error", 3: "only one participant", 4: "retry timer running",
		5: "receive only", 6: "no resources", 7: "queue full",
	},
	Revoke: {
		1: "only one client", 2: "burst too long", 3: "no permission", 4: "pre-empted", 6: "no resources",
		7: "revoked by another client",
	},
}

// String returns the message's name in the standard.
func (t Type) String() string {
	if name, ok := typeNames[t]; ok {
		return name
	}
	return fmt.Sprintf("Floor subtype %d", uint8(t))
}

// String names the bits that are set, joined by plus signs.
func (i Indicator) String() string {
	var names []string
	for n, name := range indicatorNames {
		if bit := Indicator(0x8000) >> n; i&bit != 0 {
			names, i = append(names, name), i&^bit
		}
	}
	if i != 0 || names == nil {
		names = append(names, fmt.Sprintf("%#04x", uint16(i)))
	}
	return strings.Join(names, "+")
}

// String describes the message in one line.
func (m Message) String() string {
	line := m.Type.String()
	add := func(present bool, format string, values ...any) {
		if present {
			line += " " + fmt.Sprintf(format, values...)
		}
	}
	cause := causeNames[m.Type][m.Cause]
	add(m.User != "", "user=%s", quoteIfOdd(m.User))
	add(m.Type == QueuePositionInfo, "position=%d", m.Position)
	add(m.Priority != 0, "priority=%d", m.Priority)
	add(m.Duration != 0, "duration=%s", m.Duration)
	add(m.Cause != 0, "cause=%d", uint16(m.Cause))
	add(cause != "", "(%s)", cause)
	add(m.NoRequests, "no-requests")
	add(m.HasSequence, "sequence=%d", m.Sequence)
	add(m.TalkerSSRC != 0, "talker=%08x", m.TalkerSSRC)
	add(m.Type == Ack, "of %s", m.Acked)
	add(m.Indicator != 0, "[%s]", m.Indicator)
	add(m.WantAck, "ack-wanted")
	return line
}

// quoteIfOdd keeps a peer's text from breaking the line or driving a terminal.
func quoteIfOdd(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return strconv.Quote(text)
	}
	return text
}
