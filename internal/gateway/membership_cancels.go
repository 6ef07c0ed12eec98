package gateway

import (
	"cmp"
	"slices"
	"time"

	"crosspatch/internal/cluster"
	"crosspatch/internal/durable"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// maxCancels is how many of the latest cancels a node remembers.
const maxCancels = 1000

// seenCancel is a cancel that this node was given. During a partition it may be for something that only the other side
// has recorded. It is then put through the core again on reunion, where it needs the same rights as any other.
type seenCancel struct {
	at    time.Time
	event iwf.Event
	// Either radio is set, or group and what the request cancels in it.
	radio          durable.Record
	group, alertOf string
	emergency      bool
}

func (c seenCancel) covers(record durable.Record) bool {
	switch {
	case !record.IsIncident() || record.Withdrawn:
		return false
	case c.group == "":
		return record.Channel == c.radio.Channel && record.Unit == c.radio.Unit
	case record.IsAlert():
		return record.Group == c.group && record.User == c.alertOf
	}
	return record.Group == c.group && c.emergency
}

func isCancel(info mcptt.Info) bool {
	return info.Emergency == mcptt.False || info.ImminentPeril == mcptt.False ||
		info.Alert == mcptt.False && info.Emergency != mcptt.True
}

// admits sees each event before the core does, and reports whether the core is to have it.
func (m *membership) admits(event iwf.Event) bool {
	switch event := event.(type) {
	case iwf.FromPeer:
		if request, ok := event.Event.(mcptt.Request); ok {
			return m.admitsRequest(request)
		}
	case iwf.FromRadio:
		switch heard := event.Event.(type) {
		case lmr.Alarm:
			if !heard.Cancel {
				m.radioRaises(event.Channel, heard.Unit, heard.Talkgroup)
			} else if m.node.Waking() {
				return false // As in Route. Unacknowledged, a live one is repeated.
			} else {
				m.remember(seenCancel{event: event, radio: m.radioOn(event.Channel, heard.Unit)})
			}
		case lmr.Talk:
			if heard.Emergency {
				m.radioRaises(event.Channel, heard.Unit, heard.Talkgroup)
			}
		}
	}
	return true
}

func (m *membership) admitsRequest(request mcptt.Request) bool {
	id, info := m.routes.Load().groupOf(request), request.Info
	if id == "" {
		return true
	}
	if m.turnsAway(request, id) {
		return false
	}
	receipt := cmp.Or(info.AlertReceived, info.EmergencyReceived) != mcptt.Absent
	switch {
	case receipt, request.Method != mcptt.Message && request.Method != mcptt.Invite:
	case isCancel(info) && m.node.Waking():
		// It came in a dialog, past Route, and its age is unknown. It must not end what was raised during the pause.
	case isCancel(info):
		// The agent ignores a reply to a request that it does not know.
		again := mcptt.Request{ID: "replayed", Method: mcptt.Message, Peers: request.Peers}
		again.ServiceTag, again.FeatureTag, again.Info = true, true, info
		cancel := seenCancel{event: iwf.FromPeer{Event: again}, group: id}
		cancel.emergency = info.Emergency == mcptt.False || info.ImminentPeril == mcptt.False
		if info.Alert == mcptt.False {
			cancel.alertOf = cmp.Or(info.OriginatedBy, info.CallingUser)
		}
		m.remember(cancel)
	case (info.Alert == mcptt.True || info.Emergency == mcptt.True) && info.CallingUser != "":
		m.node.Reaffirm(id, durable.Record{User: info.CallingUser})
	}
	return true
}

func (m *membership) radioOn(channel string, unit lmr.Unit) durable.Record {
	if ch := m.Config().Channels[channel]; ch != nil {
		unit = cmp.Or(unit, ch.DefaultUnit)
	}
	return durable.Record{Channel: channel, Unit: unit}
}

// radioRaises notes that a radio asks for help. To the core, asking again changes nothing; between two sides of a
// partition it outdates any cancel before it.
func (m *membership) radioRaises(channel string, unit lmr.Unit, talkgroup lmr.Talkgroup) {
	radio := m.radioOn(channel, unit)
	m.cancels = slices.DeleteFunc(m.cancels, func(c seenCancel) bool {
		return c.radio.Channel == radio.Channel && c.radio.Unit == radio.Unit
	})
	for _, id := range m.routes.Load().groupsOn(channel, talkgroup) {
		m.node.Reaffirm(id, radio)
	}
}

func (m *membership) remember(cancel seenCancel) {
	cancel.at = time.Now()
	m.cancels = append(m.cancels[max(0, len(m.cancels)+1-maxCancels):], cancel)
}

// missedCancels returns the cancels that came after something which only another node knew of at the time.
// The core has judged the others already. One that would also end anything newer than itself is left out.
func (m *membership) missedCancels(facts []cluster.Fact) []seenCancel {
	if !slices.ContainsFunc(facts, func(fact cluster.Fact) bool { return fact.Unseen }) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(m.cancels), func(cancel seenCancel) bool {
		missed := false
		for _, fact := range facts {
			if fact.Gone || !cancel.covers(fact.Record) {
				continue
			}
			if !fact.Decided.Before(cancel.at) {
				return true
			}
			missed = missed || fact.Unseen
		}
		return !missed
	})
}
