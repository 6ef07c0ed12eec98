package sipua

import (
	"context"
	"slices"
	"strconv"
	"time"
)

// clientTx is a client transaction (RFC 3261 17.1).
type clientTx struct {
	key     string
	request *Message
	to      route
	call    string
	// state is the dialog as it was when the request left.
	state Dialog
	// owner is told of responses. Without one, an INVITE is wound up by the transaction alone.
	owner *outgoing

	// link is the connection that took the request, and heard its count of messages at that time.
	link  *link
	heard uint64

	proceeding, finished, cancelled bool
	// silent means that we have given up on the address and no longer repeat the request.
	silent bool
	// acks holds the ACK of each final response to an INVITE, by To tag, for when that is repeated.
	acks           map[string]sentAck
	repeat, expiry *Timer
}

type sentAck struct {
	request *Message
	to      route
}

// maxForks bounds the answers to one INVITE that are acknowledged.
const maxForks = 16

func (ua *UA) startClient(request *Message, to route, call string, owner *outgoing) (*clientTx, error) {
	top, _ := request.via()
	tx := &clientTx{key: top.branch + request.Method, request: request, to: to, call: call, owner: owner}
	if err := ua.writeClient(tx); err != nil {
		return nil, err
	}
	ua.clients[tx.key] = tx
	if to.transport == UDP {
		ua.repeatRequest(tx, ua.options.T1)
	}
	if owner == nil {
		ua.linger(tx)
	}
	return tx, nil
}

func (ua *UA) writeClient(tx *clientTx) (err error) {
	if tx.link, err = ua.write(tx.request, tx.to, tx.call); tx.link != nil {
		tx.heard = tx.link.heard
	}
	return err
}

func (ua *UA) repeatRequest(tx *clientTx, pause time.Duration) {
	tx.repeat = ua.After(pause, func() {
		_ = ua.writeClient(tx)
		ua.repeatRequest(tx, min(2*pause, ua.options.t2()))
	})
}

// linger keeps a transaction for as long as a response may still come.
func (ua *UA) linger(tx *clientTx) {
	tx.expiry.Stop()
	tx.expiry = ua.After(ua.options.transactionLife(), func() { ua.forgetClient(tx) })
}

func (ua *UA) forgetClient(tx *clientTx) {
	tx.repeat.Stop()
	tx.expiry.Stop()
	delete(ua.clients, tx.key)
}

// abandon parts a transaction from its owner. A first INVITE is cancelled as soon as RFC 3261 9.1 allows.
func (ua *UA) abandon(tx *clientTx) {
	if tx == nil || tx.finished {
		return
	}
	tx.owner = nil
	ua.linger(tx)
	if tx.request.Method == "INVITE" && tx.request.toTag() == "" && tx.proceeding && !tx.cancelled {
		tx.cancelled = true
		_, _ = ua.startClient(tx.sibling("CANCEL", tx.request.Headers.Get("To")), tx.to, tx.call, nil)
	}
}

// sibling makes the CANCEL of an INVITE, or the ACK of its refusal.
func (tx *clientTx) sibling(method, to string) *Message {
	number, _ := tx.request.cseq()
	m := &Message{Method: method, URI: tx.request.URI}
	for _, header := range tx.request.Headers {
		if slices.Contains([]string{"Via", "Max-Forwards", "Route", "From", "Call-ID"}, header.Name) {
			m.Headers = append(m.Headers, header)
		}
	}
	m.Headers.Add("To", to)
	m.Headers.Add("CSeq", strconv.FormatUint(uint64(number), 10)+" "+method)
	return m
}

// receiveResponse matches by branch and method alone: some equipment answers with the wrong CSeq number.
func (ua *UA) receiveResponse(response *Message, top via) {
	tx := ua.clients[top.branch+response.Method]
	if tx == nil {
		return
	}
	invite := tx.request.Method == "INVITE"
	if response.Status < 200 {
		if tx.finished {
			return
		}
		tx.proceeding = true
		if invite {
			tx.repeat.Stop()
		}
		if tx.owner != nil {
			ua.provisional(tx.owner, response)
		} else if !tx.cancelled {
			ua.abandon(tx)
		}
		return
	}
	owner := tx.owner
	tx.owner, tx.finished = nil, true
	tx.repeat.Stop()
	if invite {
		ua.acknowledge(tx, response, owner)
	} else {
		ua.forgetClient(tx)
	}
	if owner != nil {
		ua.final(owner, response)
	}
}

// acknowledge sends the ACK for each copy of a final response, and ends a call that nobody wants any more.
func (ua *UA) acknowledge(tx *clientTx, response *Message, owner *outgoing) {
	ack, repeated := tx.acks[response.toTag()]
	if !repeated {
		if len(tx.acks) == maxForks {
			return
		}
		if tx.acks == nil {
			tx.acks = map[string]sentAck{}
			ua.linger(tx)
		}
		ack = sentAck{tx.sibling("ACK", response.Headers.Get("To")), tx.to}
		if response.Status < 300 {
			state := tx.dialogAfter(response)
			ack.to = ua.nextHop(&state, tx.link)
			ack.request = ua.newRequest(&state, "ACK", ack.to)
			for _, name := range []string{"Authorization", "Proxy-Authorization"} {
				ack.request.Headers.addMissing(name, tx.request.Headers.Get(name))
			}
			if owner == nil && tx.request.toTag() == "" {
				state.LocalSeq += maxReliable // Any PRACKs took numbers too.
				defer ua.sayGoodbye(state, tx.link, tx.call)
			}
		}
		tx.acks[response.toTag()] = ack
	}
	_, _ = ua.write(ack.request, ack.to, tx.call)
}

// dialogAfter gives the dialog as this request and a response to it leave it.
func (tx *clientTx) dialogAfter(response *Message) Dialog {
	state := tx.state
	if state.RemoteTag == "" {
		state.RemoteTag, state.Routes = response.toTag(), response.Headers.List("Record-Route")
		slices.Reverse(state.Routes)
	}
	state.refreshTarget(response)
	return state
}

func (ua *UA) linkClosed(l *link, peer hop) {
	if ua.links[peer] == l {
		delete(ua.links, peer)
	}
	var orphans []*clientTx
	for _, tx := range ua.clients {
		// After a provisional response the peer can still answer on a connection of its own.
		if tx.link == l && !tx.finished && !tx.proceeding {
			orphans = append(orphans, tx)
		}
	}
	slices.SortFunc(orphans, func(a, b *clientTx) int { return a.order() - b.order() })
	for _, tx := range orphans {
		// A connection that once worked may merely have outlived the peer's restart.
		if tx.heard > 0 && !tx.silent && ua.writeClient(tx) == nil {
			continue
		}
		ua.forgetClient(tx)
		if tx.owner != nil {
			tx.finished = true
			ua.attemptFailed(tx.owner, 503, context.Cause(l.ctx))
		}
	}
}

// order ranks transactions as their requests were given.
func (tx *clientTx) order() int {
	if tx.owner == nil {
		return 0
	}
	return int(tx.owner.serial)
}
