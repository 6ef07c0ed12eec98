package mcptt

import (
	"cmp"
	"fmt"

	"crosspatch/internal/sipua"
	"crosspatch/mcptt/internal/sdp"
)

// sentRequest is a request of ours that waits for its final response.
type sentRequest struct {
	command Send
	peer    *peer
	dialog  *dialog
	// opening is set outside a dialog, and for the request that opens one.
	opening bool
	// heardBefore is the peer's count of messages when the request left.
	heardBefore uint64
	// done, if set, takes the place of the Response event for a request of the Agent's own.
	done func(answered bool)
	// conditional says that a PUBLISH bore SIP-If-Match.
	conditional bool
}

func (a *Agent) send(command Send) {
	request := &sentRequest{command: command, dialog: a.dialogs[command.Dialog]}
	switch {
	case request.dialog != nil:
		request.peer = request.dialog.peer
		request.dialog.noteEmergency(&command.Content)
	case command.Dialog != "" && (command.Peer == "" || command.Method != Invite && command.Method != Subscribe):
		a.notify(Response{ID: command.ID, Status: statusNoDialog})
		return
	default:
		if err := a.open(request); err != nil {
			a.complain("cannot send an MCPTT request", "call", command.Call, "method", command.Method, "error", err)
			a.notify(Response{ID: command.ID, Status: statusUnavailable})
			return
		}
	}
	a.transmit(a.compose(request), request)
}

// open finds the peer of a request outside a dialog, and makes the dialog if it opens one.
func (a *Agent) open(request *sentRequest) error {
	command := &request.command
	p := a.peers[command.Peer]
	if p == nil {
		return fmt.Errorf("no peer is named %q", command.Peer)
	}
	request.peer, request.opening = p, true
	switch {
	case command.Method != Invite && command.Method != Subscribe:
	case command.Dialog == "":
		return fmt.Errorf("a first %s needs a name for its dialog", command.Method)
	case command.Method == Subscribe:
		request.dialog = a.addDialog(command.Dialog, p, nil)
	default:
		request.dialog = a.addDialog(command.Dialog, p, &p.load.calls)
		request.dialog.noteEmergency(&command.Content)
		if err := a.openMedia(request.dialog); err != nil {
			a.forget(request.dialog)
			return err
		}
	}
	return nil
}

func (a *Agent) compose(request *sentRequest) sipua.Send {
	command, p, d := request.command, request.peer, request.dialog
	send := sipua.Send{
		Dialog: sipua.DialogID(command.Dialog), Call: command.Call, Timeout: requestPatience,
		Message: a.newRequest(command.Method, ""),
	}
	if request.opening {
		send.URI = p.identity(command.To)
		p.route(&send, requestPatience)
	}
	a.addRequestHeaders(&send.Headers, command, p, request.opening)
	var offer []byte
	switch info := command.Info; {
	case d == nil:
		// Requests about one user in one group go in turn, so that a repeated cancel cannot overtake a new alert.
		send.Sequence = fmt.Sprintln(p.name, command.Method, info.RequestURI, info.CallingGroup,
			cmp.Or(info.OriginatedBy, info.CallingUser))
		if command.Method == Publish {
			p.addCondition(request, &send.Headers)
		}
	case command.Method == Invite && d.media != nil:
		offer = d.media.session.Offer((*sdp.Floor)(command.Floor))
	case command.Method == Notify:
		command.Content = d.nextNotification(command.Content)
	}
	if d != nil {
		d.call, d.session = cmp.Or(command.Call, d.call), cmp.Or(command.Session, d.session)
		send.Contact = contactFor(d.session)
	}
	setBody(&send.Message, command.Content, offer, p.BareBooleans)
	return send
}

// transmit hands a request to the user agent, under a name that sorts by age.
func (a *Agent) transmit(send sipua.Send, request *sentRequest) {
	a.serial++
	send.ID, request.heardBefore = sipua.RequestID(fmt.Sprintf("%020d", a.serial)), request.peer.heard
	a.sent[send.ID] = request
	if request.dialog != nil {
		request.dialog.sent[send.ID] = request
	}
	a.ua.Send(send)
}

func (a *Agent) receiveResponse(response sipua.Response) {
	request := a.sent[response.ID]
	if request == nil {
		return
	}
	a.noteOutcome(request, response)
	d, event := request.dialog, Response{ID: request.command.ID, Status: response.Status}
	if response.Status < statusOK {
		if request.done == nil && response.Status == statusRinging {
			a.notify(event)
		}
		return
	}
	delete(a.sent, response.ID)
	if d != nil {
		delete(d.sent, response.ID)
		d.callID = cmp.Or(d.callID, response.Headers.Get("Call-ID"))
	}
	if request.done != nil {
		request.done(response.Err == nil)
		return
	}
	if d == nil && request.command.Method == Publish && request.peer.notePublished(request, response.Message) {
		a.send(request.command)
		return
	}
	event.Content = a.readResponse(request, response)
	var err error
	if response.Status < 300 && request.command.Method == Invite && d.media != nil {
		if event.Floor, err = a.takeAnswer(d, response.Part(sipua.SDP)); err != nil {
			event = Response{ID: event.ID, Status: statusNotAcceptableHere}
		}
	}
	a.notify(event)
	if event.Status >= 300 && request.opening && d != nil {
		a.abort(d)
	}
}

// readResponse takes what it can: the status matters more than anything that is wrong with the body.
func (a *Agent) readResponse(request *sentRequest, response sipua.Response) Content {
	body := parseBody(response.Message)
	if err := cmp.Or(body.fault, body.damage); err != nil {
		a.complain("part of an MCPTT response is unreadable", "call", request.command.Call, "peer", request.peer.name,
			"error", err)
	}
	if response.Err != nil {
		a.log.Debug("an MCPTT request failed", "call", request.command.Call, "peer", request.peer.name,
			"method", request.command.Method, "error", response.Err)
	}
	readHeaders(&body.Content, response.Message, a.settings.Priorities)
	return body.Content
}
