package trace

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"crosspatch/internal/store"
	"crosspatch/mcptt/floor"
)

// maxSteps bounds a ladder diagram. The capture file has no such limit.
const maxSteps = 2000

// Ladder is a call as a diagram.
type Ladder struct {
	Call Call `json:"call"`
	// Truncated says that the earliest steps are missing.
	Truncated bool   `json:"truncated"`
	Steps     []Step `json:"steps"`
}

// Step is a message or a note of the core.
type Step struct {
	Time time.Time `json:"time"`
	// Offset is the time since the first step, in milliseconds.
	Offset float64 `json:"offset_ms"`
	// Side is "radio" or "mcptt" for a message, and "gateway" for a note.
	Side     string `json:"side"`
	Outbound bool   `json:"outbound"`
	Protocol string `json:"protocol"`
	// Party is the channel's name, or the address of the MCPTT end.
	Party   string `json:"party"`
	Summary string `json:"summary"`
	// Detail is the message as text, or else in hex.
	Detail string `json:"detail"`
}

// Ladder returns the call's steps, oldest first.
func (t Trace) Ladder() Ladder {
	shown := t.records[max(0, len(t.records)-maxSteps):]
	ladder := Ladder{Call: t.Call, Truncated: t.Truncated || len(shown) < len(t.records), Steps: make([]Step, len(shown))}
	for i, kept := range shown {
		step := kept.step()
		step.Time, step.Offset = kept.Time, float64(kept.Time.Sub(shown[0].Time).Microseconds())/1000
		ladder.Steps[i] = step
	}
	return ladder
}

func (r *record) step() Step {
	if r.note != nil {
		return Step{Side: "gateway", Summary: r.note.Kind, Detail: describeNote(r.note)}
	}
	step := Step{
		Side: "mcptt", Outbound: r.Outbound, Protocol: r.Protocol, Party: r.Remote.String(),
		Summary: r.Summary, Detail: r.describe(),
	}
	if r.isRadio() {
		step.Side, step.Party = "radio", r.Link
	}
	if r.Protocol == protocolSIP && bytes.HasPrefix(r.Data, []byte("SIP/")) {
		step.Summary += " (" + sipMethod(r.Data) + ")"
	}
	return step
}

func (r *record) describe() string {
	if r.Protocol == protocolSIP || isText(r.Data) {
		return string(r.Data)
	}
	var text strings.Builder
	if r.Protocol == protocolFloor {
		messages, _ := floor.Parse(r.Data) // the hex shows whatever does not parse
		for _, message := range messages {
			text.WriteString(message.String() + "\n")
		}
	}
	return text.String() + hex.Dump(r.Data)
}

func isText(data []byte) bool {
	return utf8.Valid(data) && !bytes.ContainsFunc(data, func(c rune) bool {
		return unicode.IsControl(c) && c != '\r' && c != '\n'
	})
}

func describeNote(note *store.Entry) string {
	var parts []string
	add := func(prefix, text string) {
		if text != "" {
			parts = append(parts, prefix+text)
		}
	}
	add("", cmp.Or(note.Name, note.User))
	add("", note.Detail)
	add("by ", note.By)
	if note.Duration != 0 {
		add("", note.Duration.Round(100*time.Microsecond).String())
	}
	return strings.Join(parts, ", ")
}
