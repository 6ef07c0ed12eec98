package sipua

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
)

// Dialog is all that is needed to send a request in a dialog. It is plain data, to be saved as JSON.
type Dialog struct {
	ID DialogID `json:"id"`
	// Method opened the dialog: INVITE or SUBSCRIBE. Caller says that we sent it.
	Method string `json:"method"`
	Caller bool   `json:"caller"`
	CallID string `json:"call_id"`
	// Local and Remote are the From and To of our requests, without their tags.
	Local     string `json:"local"`
	Remote    string `json:"remote"`
	LocalTag  string `json:"local_tag"`
	RemoteTag string `json:"remote_tag"`
	LocalSeq  uint32 `json:"local_seq"`
	RemoteSeq uint32 `json:"remote_seq"`
	// Target is the URI of the peer's Contact. Contact is our own header.
	Target  string   `json:"target"`
	Contact string   `json:"contact"`
	Routes  []string `json:"routes,omitempty"`
	// Event is a subscription's Event header.
	Event string `json:"event,omitempty"`
	// Peer is the IP address with which the dialog began. PeerName is the name under which we called it, if any.
	Peer     Address `json:"peer"`
	PeerName string  `json:"peer_name,omitempty"`
}

func (d *Dialog) setPeer(peer hop) {
	d.Peer, d.PeerName = AddressOf(peer.transport, peer.socket), peer.name
}

func (d *Dialog) refreshTarget(m *Message) {
	if contacts := m.Headers.List("Contact"); len(contacts) > 0 {
		d.Target = cmp.Or(URIOf(contacts[0]), d.Target)
	}
}

// dialog is a live Dialog.
type dialog struct {
	Dialog
	call string
	// link is the connection on which the peer was last heard.
	link *link
	// confirmed is set by the first 2xx or NOTIFY, ending by End, and gone once nothing more will be sent.
	confirmed, ending, gone bool

	// current is our request under way; queue holds those behind it.
	current *outgoing
	queue   []*outgoing
	backOff *Timer
	// unanswered holds the peer's requests that wait for a Reply, and unacked its INVITE that waits for an ACK.
	unanswered []*serverTx
	unacked    *serverTx

	session      session
	subscription subscription
	// refresh and expiry are the timers of the session or subscription.
	refresh, expiry *Timer
}

func (ua *UA) index(d *dialog) { ua.calls[d.CallID] = append(ua.calls[d.CallID], d) }

func (ua *UA) unindex(d *dialog) {
	if ua.calls[d.CallID] = slices.DeleteFunc(ua.calls[d.CallID], func(other *dialog) bool {
		return other == d
	}); len(ua.calls[d.CallID]) == 0 {
		delete(ua.calls, d.CallID)
	}
}

func (ua *UA) findDialog(request *Message) *dialog {
	from, to := request.fromTag(), request.toTag()
	candidates := ua.calls[request.callID()]
	for _, d := range candidates {
		if d.LocalTag == to && (d.RemoteTag == from || d.Caller && !d.confirmed) {
			return d
		}
	}
	for _, d := range slices.Backward(candidates) {
		if ua.options.Lenient && d.RemoteTag == from {
			return d
		}
	}
	return nil
}

// nextHop says where a request in a dialog goes: to the first route or the target, where that can be found and is
// allowed, and otherwise to the address with which the dialog began.
func (ua *UA) nextHop(state *Dialog, over *link) route {
	ip, _ := parseIP(state.Peer.Host)
	to := route{hop: hop{state.Peer.Transport, netip.AddrPortFrom(ip, state.Peer.Port), state.PeerName}, link: over}
	uri := state.Target
	if len(state.Routes) > 0 {
		uri = URIOf(state.Routes[0])
	}
	_, host, port := SplitURI(uri)
	socket, ok := ua.known(host, port)
	if !ok || !ua.options.Allow(socket.Addr()) {
		return to
	}
	transport := to.transport
	// A dialog that began on TLS stays on it.
	if named, _ := Param(uri, "transport"); transport != TLS {
		switch named := Transport(strings.ToLower(named)); {
		case named == TLS || strings.HasPrefix(uri, "sips:"):
			transport = TLS
		case named == TCP || named == UDP && ua.listenerFor(UDP, socket.Addr()) != nil:
			transport = named
		}
	}
	if socket.Addr() != ip || transport != to.transport {
		to = route{}
	}
	to.transport, to.socket = transport, socket
	if _, literal := parseIP(host); !literal && to.name == "" && transport == TLS {
		to.name = host
	}
	return to
}

func (ua *UA) save(d *dialog) {
	if ua.options.Save != nil && d.confirmed && !d.gone {
		ua.options.Save(d.Dialog)
	}
}

func (ua *UA) enqueue(d *dialog, o *outgoing) {
	o.Dialog, o.dialog, o.state, o.within, o.Call = d.ID, d, &d.Dialog, true, d.call
	d.queue = append(d.queue, o)
	ua.pump(d)
}

// pump sends the dialog's next request, if its turn has come.
func (ua *UA) pump(d *dialog) {
	if d.gone || !d.confirmed || d.current != nil {
		return
	}
	if len(d.queue) == 0 {
		// RFC 3261 15: no BYE before the ACK.
		if d.ending && (d.unacked == nil || !d.unacked.opens) {
			ua.sayGoodbye(d.Dialog, d.link, d.call)
			ua.remove(d)
		}
		return
	}
	o := d.queue[0]
	if o.Method == "INVITE" && (d.backOff != nil || d.unacked != nil || d.isInvited()) {
		return
	}
	d.current, d.queue = o, d.queue[1:]
	o.to = ua.nextHop(&d.Dialog, d.link)
	ua.transmit(o)
}

func (d *dialog) isInvited() bool {
	return slices.ContainsFunc(d.unanswered, func(tx *serverTx) bool { return tx.request.Method == "INVITE" })
}

func (ua *UA) finishInDialog(o *outgoing, response *Message, cause error) {
	d := o.dialog
	d.current = nil
	accepted := response.Status < 300
	if accepted {
		if !d.confirmed {
			after := o.tx.dialogAfter(response)
			d.RemoteTag, d.Routes, d.confirmed = after.RemoteTag, after.Routes, true
		}
		d.link = o.tx.link
		switch o.Method {
		case "INVITE":
			d.refreshTarget(response)
			ua.sessionAccepted(d, o.tx.request, response)
		case "SUBSCRIBE":
			d.refreshTarget(response)
			ua.subscribed(d, o.tx.request, response)
		}
		ua.save(d)
	}
	ua.report(o, response, cause)
	switch {
	case !accepted && !o.within:
		ua.remove(d)
	case response.Status == 481 || response.Status == 408 || cause != nil:
		ua.lose(d, o.Method+" met "+response.String(), response.Status != 481)
	case o.Method == "NOTIFY" && isTerminated(o.tx.request):
		ua.ended(d, false, "the subscription is over")
	default:
		ua.pump(d)
	}
}

// end is the owner's End.
func (ua *UA) end(d *dialog) {
	d.ending = true
	delete(ua.dialogs, d.ID)
	if !d.confirmed {
		ua.refuseUnanswered(d, 480)
		ua.remove(d)
		return
	}
	ua.refuseUnanswered(d, 487)
	d.refresh.Stop()
	d.expiry.Stop()
	d.expiry = ua.After(4*ua.options.T1, func() {
		ua.dropRequests(d)
		ua.pump(d)
	})
	ua.pump(d)
}

// lose ends a dialog that has failed, and tells the peer if it may still be there.
func (ua *UA) lose(d *dialog, reason string, tellPeer bool) {
	if tellPeer && d.confirmed {
		ua.sayGoodbye(d.Dialog, d.link, d.call)
	}
	ua.ended(d, true, reason)
}

func (ua *UA) ended(d *dialog, lost bool, reason string) {
	if d.gone {
		return
	}
	// The failure of our first request says it all.
	opening := d.current != nil && !d.current.within
	ua.remove(d)
	if !d.ending && !opening {
		ua.emit(Ended{Dialog: d.ID, Lost: lost, Reason: reason})
	}
}

func (ua *UA) remove(d *dialog) {
	if d.gone {
		return
	}
	d.gone = true
	for _, timer := range []*Timer{d.refresh, d.expiry, d.backOff} {
		timer.Stop()
	}
	if d.unacked != nil {
		d.unacked.repeat.Stop()
		d.unacked = nil
	}
	if ua.dialogs[d.ID] == d {
		delete(ua.dialogs, d.ID)
	}
	if d.ending && d.confirmed && d.Caller && d.Method == "SUBSCRIBE" {
		// The last NOTIFY is still to come.
		ua.After(ua.options.transactionLife(), func() { ua.unindex(d) })
	} else {
		ua.unindex(d)
	}
	ua.refuseUnanswered(d, 487)
	ua.dropRequests(d)
	if ua.options.Forget != nil && d.confirmed {
		ua.options.Forget(d.ID)
	}
}

func (ua *UA) refuseUnanswered(d *dialog, status int) {
	unanswered := d.unanswered
	d.unanswered = nil
	for _, tx := range unanswered {
		if tx.request.Method == "NOTIFY" {
			ua.respond(tx, Message{Status: 200})
		} else {
			ua.respond(tx, Message{Status: status})
		}
	}
}

func (ua *UA) dropRequests(d *dialog) {
	requests := d.queue
	if d.current != nil {
		requests = slices.Insert(requests, 0, d.current)
	}
	d.current, d.queue = nil, nil
	for _, o := range requests {
		o.over = true
		o.timer.Stop()
		ua.abandon(o.tx)
		ua.report(o, &Message{Status: 481}, errNoDialog)
	}
}

// sayGoodbye sends the request that ends a confirmed dialog.
func (ua *UA) sayGoodbye(state Dialog, over *link, call string) {
	request := Message{Method: "BYE"}
	switch {
	case state.Method == "SUBSCRIBE" && state.Caller:
		request = Message{Method: "SUBSCRIBE", Headers: Headers{{"Event", state.Event}, {"Expires", "0"}}}
	case state.Method == "SUBSCRIBE":
		request = Message{Method: "NOTIFY", Headers: Headers{
			{"Event", state.Event}, {"Subscription-State", "terminated;reason=deactivated"},
		}}
	}
	ua.sendDetached(state, over, call, request)
}
