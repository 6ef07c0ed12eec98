package sipua

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// serverTx is a server transaction (RFC 3261 17.2).
type serverTx struct {
	id      RequestID
	key     string
	request *Message
	source  netip.AddrPort
	to      route
	call    string
	// tag is ours, for a request whose To has none.
	tag    string
	dialog *dialog
	opens  bool
	weight int
	// last is the latest response, for when the request is repeated.
	last           *Message
	repeat, expiry *Timer
}

// serverKey includes more than the branch, because some equipment reuses that.
func serverKey(request *Message, top via, method string) string {
	number, _ := request.cseq()
	return fmt.Sprint(top.branch, " ", request.callID(), " ", request.fromTag(), " ", number, " ", method)
}

// weightOf counts a transaction by the headers that its response repeats, since that is kept for half a minute.
// A bound on their number alone would let a flood hold gigabytes.
func weightOf(request *Message) int {
	const ordinary = 2048
	size := 0
	for _, header := range request.Headers {
		switch strings.ToLower(header.Name) {
		case "via", "record-route", "from", "to", "call-id", "cseq", "require":
			// Each item of a list becomes a header of its own.
			size += len(header.Value) + 32*strings.Count(header.Value, ",")
		}
	}
	return 1 + size/ordinary
}

// replyRoute follows RFC 3261 18.2.2 and RFC 3581, but never leaves the host that the request came from.
func (ua *UA) replyRoute(top via, from route) route {
	port := top.port
	if ua.options.Resolve != nil && port == 0 {
		if socket, ok := ua.options.Resolve(top.host); ok && socket.Addr() == from.socket.Addr() {
			port = socket.Port()
		}
	}
	if port != 0 && (!top.rport || from.transport != UDP) {
		from.socket = netip.AddrPortFrom(from.socket.Addr(), port)
	}
	return from
}

// receiveRequest takes a request that has a Via. If the door found fault with it, refusal is the answer.
func (ua *UA) receiveRequest(request *Message, top via, from route, refusal *Message) {
	if request.Method == "ACK" {
		if refusal == nil {
			ua.receiveAck(request, top, from)
		}
		return
	}
	key := serverKey(request, top, request.Method)
	if tx := ua.servers[key]; tx != nil {
		tx.to = ua.replyRoute(top, from)
		if tx.last != nil {
			_, _ = ua.write(tx.last, tx.to, tx.call)
		}
		return
	}
	tx := &serverTx{key: key, request: request, source: from.socket, to: ua.replyRoute(top, from), tag: token()}
	if refusal == nil && ua.options.full(ua.serverWeight, ua.options.MaxTransactions, request) {
		refusal = ua.overloaded(tx, "transactions")
	}
	if refusal != nil {
		_, _ = ua.write(ua.newResponse(tx, *refusal), tx.to, "")
		return
	}
	tx.weight = weightOf(request)
	ua.servers[key], ua.serverWeight = tx, ua.serverWeight+tx.weight
	if !ua.guard(func() { ua.dispatch(tx, top) }) {
		ua.respond(tx, Message{Status: 500})
	}
}

func (ua *UA) overloaded(tx *serverTx, what string) *Message {
	ua.drop(Overload, tx.source, "too many "+what)
	return &Message{Status: 500, Headers: Headers{{"Retry-After", "5"}}}
}

func (ua *UA) newResponse(tx *serverTx, content Message) *Message {
	request := tx.request
	response := &Message{Method: request.Method, Status: content.Status, Reason: content.Reason, Body: content.Body}
	for i, value := range request.Headers.List("Via") {
		if i == 0 {
			value = stampVia(request, value, tx.source)
		}
		response.Headers.Add("Via", value)
	}
	if tx.opens && content.Status > 100 && content.Status < 300 {
		for _, value := range request.Headers.List("Record-Route") {
			response.Headers.Add("Record-Route", value)
		}
	}
	for _, name := range []string{"From", "To", "Call-ID", "CSeq"} {
		value := request.Headers.Get(name)
		if name == "To" && value != "" && content.Status > 100 && request.toTag() == "" {
			value = withTag(value, tx.tag)
		}
		response.Headers.addMissing(name, value)
	}
	response.Headers = append(response.Headers, content.Headers.without("Via", "From", "To", "Call-ID", "CSeq")...)
	response.Headers.addMissing("Server", ua.options.UserAgent)
	return response
}

// stampVia notes where the request really came from.
func stampVia(request *Message, value string, source netip.AddrPort) string {
	top, _ := request.via()
	if ip, _ := parseIP(top.host); ip == source.Addr() && !top.rport {
		return value
	}
	pieces := slices.DeleteFunc(split(value, ';'), func(piece string) bool {
		key, _, _ := strings.Cut(strings.ToLower(piece), "=")
		return key == "rport" || key == "received"
	})
	pieces = append(pieces, "received="+source.Addr().WithZone("").String())
	if top.rport {
		pieces = append(pieces, "rport="+strconv.Itoa(int(source.Port())))
	}
	return strings.Join(pieces, ";")
}

func (tx *serverTx) isAnswered() bool { return tx.last != nil && tx.last.Status >= 200 }

// respond sends a response, and repeats the final one to an INVITE until its ACK.
func (ua *UA) respond(tx *serverTx, content Message) {
	if tx.isAnswered() {
		return
	}
	tx.repeat.Stop()
	tx.last = ua.newResponse(tx, content)
	if _, err := ua.write(tx.last, tx.to, tx.call); err != nil && ua.junk.drops.Allow() {
		ua.options.Log.Warn("cannot send a SIP response", "to", tx.to.socket, "error", err)
	}
	if content.Status < 200 {
		return
	}
	delete(ua.waiting, tx.id)
	if d := tx.dialog; d != nil {
		d.unanswered = slices.DeleteFunc(d.unanswered, func(other *serverTx) bool { return other == tx })
	}
	// A 2xx is repeated on TCP too: a proxy further on may use UDP.
	if tx.request.Method == "INVITE" && (tx.to.transport == UDP || content.Status < 300) {
		ua.repeatResponse(tx, ua.options.T1)
	}
	// The transaction outlives its answer by half a minute, but needs little of the request for that.
	tx.request = &Message{Method: tx.request.Method, Headers: Headers{{"CSeq", tx.request.Headers.Get("CSeq")}}}
	tx.expiry.Stop()
	tx.expiry = ua.After(ua.options.transactionLife(), func() {
		tx.repeat.Stop()
		delete(ua.servers, tx.key)
		ua.serverWeight -= tx.weight
		if d := tx.dialog; d != nil && d.unacked == tx {
			ua.lose(d, "no ACK came", true)
		}
	})
}

func (ua *UA) repeatResponse(tx *serverTx, pause time.Duration) {
	tx.repeat = ua.After(pause, func() {
		_, _ = ua.write(tx.last, tx.to, tx.call)
		ua.repeatResponse(tx, min(2*pause, ua.options.t2()))
	})
}

func (ua *UA) receiveAck(ack *Message, top via, from route) {
	// Some equipment acknowledges a 2xx under the INVITE's branch, so the branch alone does not decide.
	if tx := ua.servers[serverKey(ack, top, "INVITE")]; tx != nil && tx.isAnswered() && tx.last.Status >= 300 {
		tx.repeat.Stop()
		return
	}
	d := ua.findDialog(ack)
	if d == nil || d.unacked == nil || ua.intrudes(&serverTx{request: ack, source: from.socket, to: from}, d) {
		return
	}
	number, _ := ack.cseq()
	if invite, _ := d.unacked.request.cseq(); number == invite || ua.options.Lenient && number > invite {
		ua.acked(d, ack)
		ua.pump(d)
	}
}

func (ua *UA) acked(d *dialog, ack *Message) {
	tx := d.unacked
	d.unacked = nil
	tx.repeat.Stop()
	d.session.note(nil, ack)
	if !d.ending {
		ua.emit(Acked{ID: tx.id, Dialog: d.ID, Message: ack})
	}
}

// reply is the owner's Reply.
func (ua *UA) reply(reply Reply) {
	tx := ua.waiting[reply.ID]
	if tx == nil {
		return
	}
	response, request, d := reply.Message, tx.request, tx.dialog
	response.Headers = slices.Clone(response.Headers)
	if response.Status < 100 || response.Status > 699 {
		response = Message{Status: 500}
	}
	tx.call = cmp.Or(reply.Call, tx.call)
	if response.Status < 200 && response.Status > 100 && request.Headers.Lists("Require", "100rel") {
		// RFC 3262 3 lets us send none, in place of reliable ones.
		return
	}
	if d == nil {
		ua.respond(tx, response)
		return
	}
	d.call = cmp.Or(reply.Call, d.call)
	accepted := response.Status/100 == 2
	if request.Method != "INFO" && request.Method != "MESSAGE" && response.Status > 100 && response.Status < 300 {
		ua.addContact(&response, &d.Dialog, reply.Contact, tx.to)
	}
	if accepted && (request.Method == "INVITE" || request.Method == "SUBSCRIBE") {
		d.confirmed = true
		d.refreshTarget(request)
		if request.Method == "INVITE" {
			d.unacked = tx
			response.Headers.addMissing("Allow", ua.allowed())
			ua.answerSession(d, request, &response)
		} else {
			ua.grantSubscription(d, request, &response)
		}
		ua.save(d)
	}
	ua.respond(tx, response)
	if tx.opens && response.Status >= 300 {
		ua.remove(d)
	}
	ua.pump(d)
}
