package sipua

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// dispatch deals with a new, well-formed request.
func (ua *UA) dispatch(tx *serverTx, top via) {
	request := tx.request
	method := request.Method
	if method == "CANCEL" {
		ua.receiveCancel(tx, top)
		return
	}
	if refusal := ua.inspect(request); refusal != nil {
		ua.respond(tx, *refusal)
		return
	}
	needsDialog := slices.Contains([]string{"BYE", "INFO", "NOTIFY", "PRACK", "UPDATE"}, method)
	switch {
	case needsDialog || request.toTag() != "" && method != "REGISTER":
		ua.receiveInDialog(tx)
	case method == "OPTIONS":
		ua.answerOptions(tx)
	case ua.closing:
		ua.respond(tx, Message{Status: 503})
	case method != "INVITE" && method != "SUBSCRIBE":
		ua.deliver(tx)
	case ua.options.full(len(ua.dialogs), ua.options.MaxDialogs, request):
		ua.respond(tx, *ua.overloaded(tx, "dialogs"))
	default:
		ua.openDialog(tx)
		ua.deliver(tx)
	}
}

// inspect makes the checks of RFC 3261 8.2 and RFC 4028 9, and returns the refusal if one fails.
func (ua *UA) inspect(request *Message) *Message {
	own := []string{"BYE", "OPTIONS", "PRACK", "UPDATE"}
	if !slices.Contains(own, request.Method) && !slices.Contains(ua.options.Methods, request.Method) {
		return &Message{Status: 405, Headers: Headers{{"Allow", ua.allowed()}}}
	}
	unsupported := slices.DeleteFunc(request.Headers.List("Require"), func(tag string) bool {
		tag = strings.ToLower(tag)
		return tag == "timer" || tag == "100rel" || slices.Contains(ua.options.Supported, tag)
	})
	if len(unsupported) > 0 {
		return &Message{Status: 420, Headers: Headers{{"Unsupported", strings.Join(unsupported, ", ")}}}
	}
	if interval, ok := request.Headers.seconds("Session-Expires"); ok && interval < ua.options.MinSE &&
		supportsTimer(request) && (request.Method == "INVITE" || request.Method == "UPDATE") {
		return &Message{Status: 422, Headers: Headers{{"Min-SE", inSeconds(ua.options.MinSE)}}}
	}
	return nil
}

func (ua *UA) answerOptions(tx *serverTx) {
	ua.respond(tx, Message{Status: 200, Headers: Headers{
		{"Allow", ua.allowed()},
		{"Accept", ua.options.Accept},
		{"Supported", strings.Join(append([]string{"timer"}, ua.options.Supported...), ", ")},
	}})
}

func (ua *UA) newID() string {
	ua.serial++
	return fmt.Sprintf("in-%s-%d", ua.instance, ua.serial)
}

func (ua *UA) openDialog(tx *serverTx) {
	request := tx.request
	from := request.Headers.Get("From")
	d := &dialog{link: tx.to.link, Dialog: Dialog{
		ID: DialogID(ua.newID()), Method: request.Method, CallID: request.callID(),
		Local: request.Headers.Get("To"), LocalTag: tx.tag, Remote: withoutTag(from), RemoteTag: tagOf(from),
		Target: URIOf(from), Routes: request.Headers.List("Record-Route"), Event: request.Headers.Get("Event"),
	}}
	d.RemoteSeq, _ = request.cseq()
	d.setPeer(tx.to.hop)
	d.refreshTarget(request)
	// This starts any DNS query now, so that its answer is there when we have something to send.
	ua.nextHop(&d.Dialog, nil)
	ua.dialogs[d.ID] = d
	ua.index(d)
	tx.dialog, tx.opens = d, true
}

// event describes a request to the owner. The dialog may be nil.
func (tx *serverTx) event(d *dialog) Request {
	event := Request{
		ID: tx.id, Source: tx.source, Peer: AddressOf(tx.to.transport, tx.to.socket), Certificate: tx.to.certificate,
		Message: tx.request,
	}
	if d != nil {
		event.Dialog, event.InDialog = d.ID, !tx.opens
	}
	return event
}

// intrudes reports whether a request is about a dialog that is not its sender's.
func (ua *UA) intrudes(tx *serverTx, d *dialog) bool {
	if d == nil || ua.options.MayUse == nil || ua.options.MayUse(tx.event(d)) {
		return false
	}
	ua.drop(Foreign, tx.source, "the dialog is another peer's")
	return true
}

// deliver hands a request to the owner, and answers it if the owner does not.
func (ua *UA) deliver(tx *serverTx) {
	tx.id = RequestID(ua.newID())
	ua.waiting[tx.id] = tx
	event := tx.event(tx.dialog)
	if d := tx.dialog; d != nil {
		d.unanswered = append(d.unanswered, tx)
	}
	patience, status := ua.options.transactionLife(), 500
	if tx.request.Method == "INVITE" {
		tx.repeat = ua.After(ua.options.T1*2/5, func() { ua.respond(tx, Message{Status: 100}) })
		if tx.opens {
			patience, status = ua.options.Ringing, 480
		}
	}
	tx.expiry = ua.After(patience, func() { ua.withdraw(tx, status, true, "we gave no answer in time") })
	if !ua.emit(event) {
		ua.withdraw(tx, 500, true, "the request could not be handled")
	}
}

// withdraw refuses a request that the owner has been given.
func (ua *UA) withdraw(tx *serverTx, status int, lost bool, reason string) {
	ua.respond(tx, Message{Status: status})
	if tx.opens {
		ua.ended(tx.dialog, lost, reason)
	} else if tx.dialog != nil {
		ua.pump(tx.dialog)
	}
}

func (ua *UA) receiveCancel(tx *serverTx, top via) {
	invite := ua.servers[serverKey(tx.request, top, "INVITE")]
	if invite == nil {
		ua.respond(tx, Message{Status: 481})
		return
	}
	if ua.intrudes(tx, invite.dialog) {
		ua.respond(tx, Message{Status: 403})
		return
	}
	tx.tag = invite.tag
	ua.respond(tx, Message{Status: 200})
	// A re-INVITE is left to run: the owner may have acted on it already, and will answer at once.
	if invite.opens && !invite.isAnswered() {
		ua.withdraw(invite, 487, false, "the peer cancelled")
	}
}

func (ua *UA) receiveInDialog(tx *serverTx) {
	request := tx.request
	d := ua.findDialog(request)
	if d == nil || !d.takes(request.Method) {
		ua.respond(tx, Message{Status: 481})
		return
	}
	if ua.intrudes(tx, d) {
		ua.respond(tx, Message{Status: 403})
		return
	}
	number, _ := request.cseq()
	if number <= d.RemoteSeq && d.RemoteSeq != 0 && !ua.options.Lenient {
		ua.respond(tx, Message{Status: 500, Reason: "Request Out Of Order"})
		return
	}
	d.RemoteSeq, tx.dialog, tx.call = number, d, d.call
	if tx.to.link != nil {
		d.link = tx.to.link
	}
	if d.unacked != nil {
		ua.acked(d, &Message{})
	}
	switch method := request.Method; {
	case method == "BYE":
		ua.respond(tx, Message{Status: 200})
		ua.ended(d, false, "the peer hung up")
	case method == "OPTIONS":
		ua.answerOptions(tx)
	case d.ending && (method == "NOTIFY" || method == "INFO"):
		ua.respond(tx, Message{Status: 200})
	case d.ending:
		ua.respond(tx, Message{Status: 481})
	case method == "UPDATE":
		ua.answerUpdate(d, tx)
	case method == "INVITE" && d.current != nil && d.current.Method == "INVITE":
		ua.respond(tx, Message{Status: 491})
	case method == "INVITE" && d.isInvited(), ua.options.full(len(d.unanswered), maxQueued, request):
		ua.respond(tx, Message{Status: 500, Headers: Headers{{"Retry-After", strconv.Itoa(rand.N(3))}}})
	case method == "NOTIFY":
		ua.receiveNotify(d, tx)
	default:
		ua.deliver(tx)
	}
	ua.pump(d)
}

// takes reports whether a peer's request has a place in this kind of dialog.
func (d *dialog) takes(method string) bool {
	switch method {
	case "INVITE", "BYE", "UPDATE", "INFO":
		return d.Method == "INVITE"
	case "NOTIFY":
		return d.Method == "SUBSCRIBE" && d.Caller
	case "SUBSCRIBE":
		return d.Method == "SUBSCRIBE" && !d.Caller
	}
	return method != "PRACK"
}
