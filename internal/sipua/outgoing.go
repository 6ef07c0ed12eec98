package sipua

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// maxQueued bounds the requests that wait their turn in one dialog or sequence.
	maxQueued = 256
	// maxRetries bounds how often one request is sent again for 401, 407, 422 and 491 together.
	maxRetries = 8
	// maxReliable bounds the reliable provisional responses to one INVITE.
	maxReliable = 32
)

var (
	errNoDialog  = errors.New("the dialog is unknown or has ended")
	errQueueFull = errors.New("too many requests are waiting already")
)

// outgoing is a request of ours, through all its attempts.
type outgoing struct {
	Send
	serial uint64
	dialog *dialog
	// state gives the request its identity: the dialog's, or one of its own.
	state *Dialog
	// within is set if the request belongs to a dialog that it does not open.
	within bool
	// done, if set, takes the place of the Response event for a request of the UA's own.
	done func(*Message)

	attempt, retries int
	to               route
	tx               *clientTx
	timer            *Timer
	challenges       map[string]*challenge
	// reliable holds the last RSeq by To tag, and early the last provisional response that had SDP.
	reliable map[string]uint32
	pracks   int
	early    *Message
	over     bool
}

func (ua *UA) send(o *outgoing) {
	ua.serial++
	o.serial = ua.serial
	opens := o.Method == "INVITE" || o.Method == "SUBSCRIBE"
	switch d := ua.dialogs[o.Dialog]; {
	case d != nil && ua.options.full(len(d.queue), maxQueued, &o.Message):
		ua.report(o, &Message{Status: 503}, errQueueFull)
	case d != nil:
		d.call = cmp.Or(o.Call, d.call)
		ua.enqueue(d, o)
	case o.Dialog != "" && (len(o.To) == 0 || !opens):
		ua.report(o, &Message{Status: 481}, errNoDialog)
	case len(o.To) == 0:
		ua.report(o, &Message{Status: 503}, errors.New("the request has no address to go to"))
	case o.Method == "" || o.URI == "" || o.Headers.Get("From") == "" || opens && o.Dialog == "":
		ua.report(o, &Message{Status: 400}, errors.New("the request lacks its method, URI, From header or dialog name"))
	case opens:
		d := &dialog{Dialog: Dialog{ID: o.Dialog, Method: o.Method, Caller: true}, current: o, call: o.Call}
		d.session.interval = ua.options.SessionExpires
		ua.dialogs[d.ID] = d
		o.dialog, o.state, o.Sequence = d, &d.Dialog, ""
		ua.tryAddress(o)
	case o.Sequence == "":
		ua.tryAddress(o)
	case ua.options.full(len(ua.sequences[o.Sequence]), maxQueued, &o.Message):
		ua.report(o, &Message{Status: 503}, errQueueFull)
	default:
		ua.sequences[o.Sequence] = append(ua.sequences[o.Sequence], o)
		if len(ua.sequences[o.Sequence]) == 1 {
			ua.tryAddress(o)
		}
	}
}

// tryAddress sends a request outside a dialog to its next address. Each attempt has an identity of its own, so that
// a late answer to one cannot be taken for part of the next.
func (ua *UA) tryAddress(o *outgoing) {
	ua.resolve(o.To[o.attempt], func(to hop, err error) {
		if o.over {
			return
		}
		if err != nil {
			ua.attemptFailed(o, 503, err)
			return
		}
		state := Dialog{
			ID:     o.Dialog,
			Method: o.Method,
			Caller: true,
			CallID: cmp.Or(o.Headers.Get("Call-ID"), token()+token()),
			Local: withoutTag(
				o.Headers.Get("From"),
			),
			LocalTag: token(),
			Remote:   cmp.Or(o.Headers.Get("To"), "<"+o.URI+">"),
			Target:   o.URI,
			Routes:   o.Headers.List("Route"),
			Event:    o.Headers.Get("Event"),
		}
		state.setPeer(to)
		if number, _ := o.Headers.Number("CSeq"); number > 0 {
			state.LocalSeq = number - 1
		}
		o.to, o.challenges = route{hop: to}, nil
		if d := o.dialog; d != nil {
			ua.unindex(d)
			d.Dialog = state
			ua.index(d)
		} else {
			o.state = &state
		}
		ua.transmit(o)
	})
}

// transmit sends the request in a new transaction.
func (ua *UA) transmit(o *outgoing) {
	o.state.LocalSeq++
	request := ua.newRequest(o.state, o.Method, o.to)
	request.Headers = append(request.Headers, o.Headers.without("Via", "From", "To", "Call-ID", "CSeq", "Route")...)
	request.Body = o.Body
	if slices.Contains([]string{"INVITE", "SUBSCRIBE", "NOTIFY", "REGISTER"}, o.Method) {
		ua.addContact(request, o.state, o.Contact, o.to)
	}
	request.Headers.addMissing("User-Agent", ua.options.UserAgent)
	if d := o.dialog; d != nil {
		switch o.Method {
		case "INVITE":
			request.Headers.addMissing("Allow", ua.allowed())
			ua.offerSession(d, request)
		case "SUBSCRIBE", "NOTIFY":
			d.describeSubscription(request)
		}
		ua.save(d)
	}
	o.authorise(request)
	o.reliable, o.early = nil, nil
	var err error
	if o.tx, err = ua.startClient(request, o.to, o.Call, o); err != nil {
		ua.attemptFailed(o, 503, err)
		return
	}
	o.tx.state = *o.state
	patience := ua.options.Attempt
	if o.within {
		patience *= 3
	}
	patience = cmp.Or(o.Timeout, patience)
	if o.within || o.attempt == len(o.To)-1 {
		patience = cmp.Or(o.LastTimeout, patience)
	}
	ua.await(o, patience)
}

func (ua *UA) addContact(m *Message, state *Dialog, contact Contact, to route) {
	if given := m.Headers.Get("Contact"); given != "" {
		state.Contact = given
	} else if contact != (Contact{}) || state.Contact == "" {
		state.Contact = ua.contactHeader(contact, to)
	}
	m.Headers.addMissing("Contact", state.Contact)
}

func (ua *UA) await(o *outgoing, patience time.Duration) {
	o.timer.Stop()
	o.timer = ua.After(patience, func() {
		tx := o.tx
		tx.silent = true
		tx.repeat.Stop()
		if tx.link != nil && tx.link.heard == tx.heard {
			ua.distrust(tx.link)
		}
		ua.abandon(tx)
		if tx.proceeding && o.Method == "INVITE" {
			// The address works; it is the called party who does not answer.
			o.To = o.To[:min(len(o.To), o.attempt+1)]
		}
		ua.attemptFailed(o, 408, fmt.Errorf("no answer from %s in %s", tx.to.socket, patience))
	})
}

func (ua *UA) attemptFailed(o *outgoing, status int, cause error) {
	if !ua.tryNext(o) {
		ua.finish(o, &Message{Status: status}, cause)
	}
}

func (ua *UA) tryNext(o *outgoing) bool {
	o.timer.Stop()
	if o.within || o.attempt+1 >= len(o.To) || o.dialog != nil && o.dialog.confirmed {
		return false
	}
	o.attempt++
	ua.tryAddress(o)
	return true
}

func (ua *UA) provisional(o *outgoing, response *Message) {
	if o.reliable == nil {
		o.reliable = map[string]uint32{}
		if o.Method == "INVITE" && !o.within {
			ua.await(o, ua.options.Ringing)
		} else {
			ua.await(o, ua.options.transactionLife())
		}
	}
	if response.Status == 100 || o.Method != "INVITE" {
		return
	}
	if rseq, ok := response.Headers.Number("RSeq"); ok && response.Headers.Lists("Require", "100rel") {
		last, seen := o.reliable[response.toTag()]
		if seen && rseq != last+1 || o.pracks == maxReliable {
			return
		}
		o.reliable[response.toTag()] = rseq
		o.pracks++
		// RFC 3262 4: the PRACK goes within the early dialog.
		early := o.tx.dialogAfter(response)
		rack := fmt.Sprintf("%d %d INVITE", rseq, early.LocalSeq)
		early.LocalSeq = o.state.LocalSeq
		o.state.LocalSeq++
		ua.sendDetached(early, o.tx.link, o.Call, Message{Method: "PRACK", Headers: Headers{{"RAck", rack}}})
	}
	if response.Part(SDP) != nil {
		o.early = response
	}
	ua.report(o, response, nil)
}

func (ua *UA) final(o *outgoing, response *Message) {
	o.timer.Stop()
	o.retries++
	mayRetry, invite := o.retries <= maxRetries, o.Method == "INVITE"
	switch status := response.Status; {
	case mayRetry && (status == 401 || status == 407) && ua.takeChallenge(o, response),
		mayRetry && status == 422 && invite && o.dialog.session.raise(response):
		ua.transmit(o)
	case mayRetry && status == 491 && invite && o.within:
		ua.backOff(o)
	case status == 503 && ua.tryNext(o):
	default:
		if status < 300 && o.early != nil && response.Part(SDP) == nil {
			// The answer came early, and need not be repeated.
			parts, _ := response.Parts()
			whole := *response
			whole.SetParts(append(parts, Part{Type: SDP, Body: o.early.Part(SDP)})...)
			response = &whole
		}
		ua.finish(o, response, nil)
	}
}

// backOff waits as RFC 3261 14.1 asks after crossed INVITEs: 2.1 to 4 s for the caller, up to 2 s for the other.
func (ua *UA) backOff(o *outgoing) {
	d, t1 := o.dialog, ua.options.T1
	pause := rand.N(4 * t1)
	if d.Caller {
		pause = t1*42/10 + rand.N(t1*38/10)
	}
	d.current, d.queue = nil, slices.Insert(d.queue, 0, o)
	d.backOff = ua.After(pause, func() {
		d.backOff = nil
		ua.pump(d)
	})
}

// finish reports the final response, and lets the next request go.
func (ua *UA) finish(o *outgoing, response *Message, cause error) {
	o.over = true
	o.timer.Stop()
	if o.dialog != nil {
		ua.finishInDialog(o, response, cause)
		return
	}
	ua.report(o, response, cause)
	if o.Sequence == "" {
		return
	}
	if rest := ua.sequences[o.Sequence][1:]; len(rest) > 0 {
		ua.sequences[o.Sequence] = rest
		ua.tryAddress(rest[0])
	} else {
		delete(ua.sequences, o.Sequence)
	}
}

func (ua *UA) report(o *outgoing, response *Message, cause error) {
	switch {
	case o.dialog != nil && o.dialog.ending:
	case o.done == nil:
		response.Method = o.Method
		ua.emit(Response{ID: o.ID, Peer: o.peer(), Err: cause, Message: response})
	case response.Status >= 200:
		o.done(response)
	}
}

func (o *outgoing) peer() Address {
	switch {
	case o.within:
		return o.state.Peer
	case len(o.To) > 0:
		return o.To[o.attempt]
	}
	return Address{}
}

// sendDetached sends a request in a dialog that we do not keep, and ignores the outcome.
func (ua *UA) sendDetached(state Dialog, over *link, call string, request Message) {
	ua.transmit(&outgoing{
		Send: Send{Call: call, Message: request}, state: &state, within: true, to: ua.nextHop(&state, over),
		done: func(*Message) {},
	})
}

// newRequest writes the headers that place a request in its dialog (RFC 3261 12.2.1.1).
func (ua *UA) newRequest(state *Dialog, method string, to route) *Message {
	m := &Message{Method: method, URI: state.Target, Headers: Headers{ua.newVia(to), {"Max-Forwards", "70"}}}
	routes := state.Routes
	if len(routes) > 0 && state.RemoteTag != "" && !isLoose(URIOf(routes[0])) {
		m.URI, routes = URIOf(routes[0]), append(slices.Clone(routes[1:]), "<"+state.Target+">")
	}
	for _, route := range routes {
		m.Headers.Add("Route", route)
	}
	m.Headers.Add("From", withTag(state.Local, state.LocalTag))
	m.Headers.Add("To", withTag(state.Remote, state.RemoteTag))
	m.Headers.Add("Call-ID", state.CallID)
	m.Headers.Add("CSeq", strconv.FormatUint(uint64(state.LocalSeq), 10)+" "+method)
	return m
}

func isLoose(uri string) bool {
	_, loose := Param(uri, "lr")
	return loose
}

func (ua *UA) allowed() string {
	return strings.Join(append(slices.Clone(ua.options.Methods), "ACK", "BYE", "CANCEL", "OPTIONS", "UPDATE"), ", ")
}
