package mcptt

import (
	"encoding/json"
	"maps"
	"slices"

	"crosspatch/internal/sipua"
)

// dialog is a call leg or a subscription.
type dialog struct {
	id   DialogID
	peer *peer
	// owners names the peers that may be at the other end: several only if they cannot be told apart, and they called.
	owners []string
	// serial orders dialogs by age. count is the peer's count that this dialog is part of, or nil.
	serial uint64
	count  *int
	// call is the gateway's call ID, and callID that of SIP.
	call, callID string
	// session is the token of our session identity, where we are the focus.
	session string
	// emergency says that the dialog has carried an emergency or an alert, and no cancel since.
	emergency bool
	// sent holds our requests that wait for a final response.
	sent map[sipua.RequestID]*sentRequest
	// waiting holds the peer's requests that wait for a Reply.
	waiting []*waitingRequest
	// awaitedAck is the INVITE whose ACK is to be reported.
	awaitedAck RequestID
	gone       bool

	// media is nil in a subscription.
	media *callMedia
	// notified is the content of our last NOTIFY.
	notified *Content
}

func (a *Agent) addDialog(id DialogID, p *peer, count *int) *dialog {
	a.serial++
	d := &dialog{id: id, peer: p, serial: a.serial, count: count, sent: map[sipua.RequestID]*sentRequest{}}
	d.owners = []string{p.name}
	if count != nil {
		*count++
	}
	a.dialogs[id] = d
	return d
}

func (d *dialog) noteEmergency(content *Content) {
	if urgent := content.urgent() || content.Priority == EmergencyPriority; urgent || content.Info.Emergency == False {
		d.emergency = urgent
	}
}

// forget drops a dialog that the user agent has finished with, or has been told to end.
func (a *Agent) forget(d *dialog) {
	if d.gone {
		return
	}
	d.gone = true
	delete(a.dialogs, d.id)
	if d.count != nil {
		*d.count--
	}
	for id := range d.sent {
		delete(a.sent, id)
	}
	for len(d.waiting) > 0 {
		a.stopWaiting(d.waiting[0])
	}
	if d.media != nil && d.media.established && !a.closing {
		// Floor messages that were commanded before this still wait their turn.
		a.ua.Do(d.closeMedia)
	} else {
		d.closeMedia()
	}
}

func (a *Agent) end(d *dialog) {
	a.ua.End(sipua.DialogID(d.id))
	a.forget(d)
}

// abort ends a dialog that the Agent's user did not ask to end, and fails the requests that wait in it.
func (a *Agent) abort(d *dialog) {
	a.end(d)
	for _, id := range slices.Sorted(maps.Keys(d.sent)) {
		a.notify(Response{ID: d.sent[id].command.ID, Status: statusNoDialog})
	}
}

func (a *Agent) save(state sipua.Dialog) {
	if data, err := json.Marshal(state); err == nil {
		a.saveDialog(string(state.ID), data)
	}
}

// EndSaved ends the dialogs that a former run gave to SaveDialog, and has their records deleted. It never blocks.
func (a *Agent) EndSaved(saved map[string][]byte) {
	saved = maps.Clone(saved)
	a.ua.Do(func() {
		for id, data := range saved {
			var state sipua.Dialog
			if err := json.Unmarshal(data, &state); err != nil {
				a.log.Warn("a saved MCPTT dialog is unreadable", "dialog", id, "error", err)
			} else {
				a.ua.EndSaved(state)
			}
			if a.saveDialog != nil && a.dialogs[DialogID(id)] == nil {
				a.saveDialog(id, nil)
			}
		}
	})
}
