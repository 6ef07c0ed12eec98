package trace

import (
	"bytes"
	"slices"
	"time"
)

// The protocols of the MCPTT side. Any other is a driver's.
const (
	protocolSIP   = "sip"
	protocolFloor = "floor"
)

// radioMargin is how far before and after a call its channels' messages are taken as its own. A stream starts
// before its talker is known, and a transmitter is unkeyed after the talker has finished.
const radioMargin = 2 * time.Second

// Trace is one call with its messages and notes.
type Trace struct {
	Call
	// Truncated says that the call's beginning has been forgotten.
	Truncated bool
	records   []*record
}

// Find returns a remembered call. channelsOf gives the channels that carry a group.
//
// SIP and floor messages are matched exactly, by Call-ID. Radio protocols name no call of ours, so the radio messages
// are all those of the call's channels while it lasted.
func (r *Recorder) Find(id string, channelsOf func(group string) []string) (Trace, bool) {
	trace, all, found := r.snapshot(id)
	if !found {
		return Trace{}, false
	}
	dialogs, channels := map[string]bool{}, map[string]bool{}
	for _, name := range channelsOf(trace.Group) {
		channels[name] = true
	}
	for _, kept := range all {
		switch {
		case kept.Call != id:
		case kept.note != nil:
			channels[kept.note.Channel] = true
		case !kept.isRadio():
			dialogs[kept.Link] = true
		}
	}
	from, to := trace.Started.Add(-radioMargin), trace.Updated.Add(radioMargin)
	for _, kept := range all {
		wanted := kept.Call == id
		switch {
		case wanted, kept.note != nil:
		case kept.isRadio():
			wanted = channels[kept.Link] && !kept.Time.Before(from) && (trace.Active || !kept.Time.After(to))
		default:
			wanted = dialogs[kept.Link]
		}
		if wanted {
			trace.records = append(trace.records, kept)
		}
	}
	slices.SortStableFunc(trace.records, func(a, b *record) int { return a.Time.Compare(b.Time) })
	return trace, true
}

// isRadio tells a driver's packets from MCPTT's. The ISSI speaks SIP too, but its link is a channel, not a Call-ID.
func (r *record) isRadio() bool {
	if r.Protocol == protocolSIP {
		return r.Link != string(sipHeader(r.Data, "Call-ID", "i"))
	}
	return r.Protocol != protocolFloor
}

// sipMethod returns the method of a request, or of the request that a response answers.
func sipMethod(message []byte) string {
	sequence := sipHeader(message, "CSeq", "CSeq")
	return string(sequence[bytes.LastIndexAny(sequence, " \t")+1:])
}

// sipHeader returns a header's first value, without the cost of parsing the message.
func sipHeader(message []byte, name, compactName string) []byte {
	for line := range bytes.Lines(message) {
		key, value, _ := bytes.Cut(line, []byte(":"))
		key = bytes.TrimSpace(key)
		if len(key) == 0 {
			break
		}
		if bytes.EqualFold(key, []byte(name)) || bytes.EqualFold(key, []byte(compactName)) {
			return bytes.TrimSpace(value)
		}
	}
	return nil
}
