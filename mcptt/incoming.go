package mcptt

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/mcptt/internal/sdp"
)

const (
	// replyPatience outlasts the user agent's own, so by then the request has been answered without us.
	replyPatience = 4 * time.Minute
	retryAfter    = 5 * time.Second
)

// waitingRequest is a peer's request that waits for a Reply.
type waitingRequest struct {
	Request
	peer   *peer
	dialog *dialog
	// offer is nil unless the request is an INVITE with SDP.
	offer  *proposal
	expiry *sipua.Timer
}

func (a *Agent) receiveRequest(request sipua.Request) {
	w := &waitingRequest{dialog: a.dialogs[DialogID(request.Dialog)], Request: Request{
		ID: RequestID(request.ID), Method: Method(request.Method), Dialog: DialogID(request.Dialog),
		InDialog: request.InDialog,
	}}
	body := parseBody(request.Message)
	w.Content = body.Content
	readHeaders(&w.Content, request.Message, a.settings.Priorities)
	describeSender(&w.Request, request.Headers)
	refused := a.identify(w, request)
	if refused == nil {
		refused = a.accept(w, request, &body)
	}
	if refused != nil {
		a.refuse(w, refused)
		return
	}
	if body.damage != nil {
		a.complain("part of an MCPTT request is unreadable", "peer", w.peer.name, "method", w.Method, "error",
			body.damage)
	}
	switch {
	case w.Method == InfoNote || w.Method == Notify:
		a.answer(w, Reply{Status: statusOK})
		if body.hasInfo || w.Method == Notify {
			a.notify(w.Request)
		}
	case w.InDialog && w.Method == Subscribe:
		a.renewSubscription(w)
	case w.InDialog && w.Method == Invite && !body.hasInfo && w.Priority == NoPriority:
		a.answer(w, Reply{Status: statusOK})
	default:
		a.startWaiting(w)
		a.notify(w.Request)
	}
}

func (a *Agent) startWaiting(w *waitingRequest) {
	a.waiting[w.ID] = w
	w.expiry = a.ua.After(replyPatience, func() { a.stopWaiting(w) })
	if d := w.dialog; d != nil {
		d.waiting = append(d.waiting, w)
	}
}

func (a *Agent) stopWaiting(w *waitingRequest) {
	delete(a.waiting, w.ID)
	w.expiry.Stop()
	if d := w.dialog; d != nil {
		d.waiting = slices.DeleteFunc(d.waiting, func(other *waitingRequest) bool { return other == w })
	}
}

// accept makes the checks that need no knowledge of groups and users, and opens the request's dialog and media.
func (a *Agent) accept(w *waitingRequest, request sipua.Request, body *bodies) *refusal {
	p := w.peer
	if refused := p.load.admit(a.settings.Limits, request, body); refused != nil {
		return refused
	}
	switch {
	case errors.Is(body.fault, errEncrypted):
		return &refusal{statusForbidden, "encrypted", body.fault}
	case body.fault != nil:
		return &refusal{statusBadRequest, string(sipua.Malformed), body.fault}
	case w.Method == Invite:
		return a.acceptInvite(w, request.Headers.Get("Call-ID"), body.sdp)
	case w.InDialog:
	case w.Method == Publish:
		return p.accepted.complete(w, request.Message, body)
	case w.Method == Subscribe && w.Event != PresenceEvents && w.Event != ConferenceEvents:
		return unknownEvent(w.Event)
	case w.Method == Subscribe:
		w.dialog = a.addDialog(w.Dialog, p, &p.load.subscriptions)
		w.dialog.owners = w.Peers
	}
	return nil
}

func unknownEvent(event Package) *refusal {
	return &refusal{statusBadEvent, "event", fmt.Errorf("the event package %.40q is not served", event)}
}

func (a *Agent) acceptInvite(w *waitingRequest, callID string, offer []byte) *refusal {
	var present *callMedia
	var session *sdp.Session
	if w.InDialog {
		present, session = w.dialog.media, w.dialog.media.session
	}
	if offer != nil {
		var refused *refusal
		if w.offer, refused = a.examine(w.peer, present, offer, session.Consider); refused != nil {
			return refused
		}
		w.Floor = w.offer.floorOptions()
	}
	if w.InDialog {
		// A cancel counts only once it has been accepted.
		w.dialog.emergency = w.dialog.emergency || w.urgent()
		return nil
	}
	d := a.addDialog(w.Dialog, w.peer, &w.peer.load.calls)
	d.callID, d.owners = callID, w.Peers
	d.noteEmergency(&w.Content)
	if err := a.openMedia(d); err != nil {
		a.forget(d)
		return &refusal{statusServerError, "ports", err}
	}
	if w.dialog = d; w.offer != nil {
		d.media.connect(w.offer)
	}
	return nil
}

func (a *Agent) refuse(w *waitingRequest, refused *refusal) {
	var content Content
	if refused.status == statusServerError {
		content.RetryAfter = retryAfter
	}
	cause := strings.ToValidUTF8(fmt.Sprintf("%.160s", refused.cause), "?")
	response := a.newResponse(refused.status, content)
	if errors.Is(refused.cause, errEncrypted) {
		a.addWarning(&response.Headers, warningCannotDecrypt.String())
	} else {
		// The text must not begin with a number, which would read as an MCPTT warning code.
		a.addWarning(&response.Headers, "refused: "+cause)
	}
	a.ua.Reply(sipua.Reply{ID: sipua.RequestID(w.ID), Message: response})
	name := ""
	if w.peer != nil {
		name = w.peer.name
	}
	a.refused(name, refused.reason)
	a.complain("refused an MCPTT request", "peer", name, "method", w.Method, "status", refused.status,
		"emergency", w.urgent(), "user", w.Info.CallingUser, "error", cause)
}

func (a *Agent) reply(reply Reply) {
	w := a.waiting[reply.ID]
	if w == nil {
		return
	}
	if reply.Status >= statusOK {
		a.stopWaiting(w)
	}
	if w.Method == Invite && reply.Status/100 == 2 {
		w.dialog.awaitedAck = w.ID
		w.dialog.noteEmergency(&w.Content)
	}
	a.answer(w, reply)
}

// answer sends a response, with the SDP and the headers that its request calls for.
func (a *Agent) answer(w *waitingRequest, reply Reply) {
	d, accepted := w.dialog, reply.Status/100 == 2
	if accepted && w.Method == Publish && !reply.HasExpires {
		reply.Expires, reply.HasExpires = w.Expires, w.HasExpires
	}
	response := sipua.Reply{ID: sipua.RequestID(w.ID), Call: reply.Call}
	response.Message = a.newResponse(reply.Status, reply.Content)
	var description []byte
	switch {
	case accepted && w.Method == Invite:
		addCallHeaders(&response.Headers)
		description = d.media.answerOrOffer(w.offer, reply.Floor)
	case accepted && w.Method == Publish:
		response.Headers.Add("SIP-ETag", w.peer.accepted.remember(w.Content))
	}
	if d != nil {
		d.call, d.session = cmp.Or(reply.Call, d.call), cmp.Or(reply.Session, d.session)
		response.Contact = contactFor(d.session)
	}
	setBody(&response.Message, reply.Content, description, w.peer.BareBooleans)
	a.ua.Reply(response)
	switch {
	case accepted && w.offer != nil:
		a.establish(d)
	case reply.Status >= 300 && d != nil && !w.InDialog:
		a.abort(d)
	}
}

// answerOrOffer gives the SDP of a 2xx: the answer to the INVITE's offer, or our own offer if it had none.
func (m *callMedia) answerOrOffer(offer *proposal, options *FloorOptions) []byte {
	if m.answerInAck = offer == nil; m.answerInAck {
		return m.session.Offer((*sdp.Floor)(options))
	}
	if m.established {
		m.connect(offer)
	}
	return m.session.Answer(offer.Description, offer.remote.Format, (*sdp.Floor)(options))
}

func (a *Agent) receiveAck(ack sipua.Acked) {
	d := a.dialogs[DialogID(ack.Dialog)]
	if d == nil {
		return
	}
	if d.media.answerInAck {
		d.media.answerInAck = false
		if _, err := a.takeAnswer(d, ack.Part(sipua.SDP)); err != nil {
			a.abort(d)
			a.notify(Ended{Dialog: d.id, Lost: true})
			return
		}
	}
	if d.awaitedAck == RequestID(ack.ID) {
		a.notify(Acked{ID: d.awaitedAck, Dialog: d.id})
	}
}
