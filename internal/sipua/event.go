package sipua

import (
	"crypto/x509"
	"net/netip"
	"time"
)

// RequestID names a request until its final response. Those that the UA makes up begin with "in".
type RequestID string

// DialogID names a call or a subscription. Those that the UA makes up begin with "in", and differ between runs.
type DialogID string

// Event is something that a peer did, or failed to do: Request, Response, Acked, Refreshed or Ended.
type Event interface{ event() }

// Request is a peer's request. Every one needs a Reply.
type Request struct {
	ID RequestID
	// Dialog is set within a dialog, and for the INVITE or SUBSCRIBE that opens one.
	Dialog   DialogID
	InDialog bool
	// Source is where the message came from. Peer is where its sender listens, as far as Via says.
	Source netip.AddrPort
	Peer   Address
	// Certificate is the verified one that a TLS client showed, or nil.
	Certificate *x509.Certificate
	*Message
}

// Response answers a Send: perhaps with statuses above 100, then with exactly one final status.
// Challenges, 422, 491 and a move to the next address come first and are not reported.
// A dialog whose first request fails is gone, with no Ended.
type Response struct {
	ID RequestID
	// Peer is the address that answered or was tried last: one of Send.To, or the dialog's.
	Peer Address
	// Err is set where the UA made the status up: 408 for silence, 503 for a transport failure or a full queue,
	// 481 for a dialog that is unknown or has ended, 400 for a request that cannot be sent.
	Err error
	*Message
}

// Acked reports the ACK of our 2xx to the INVITE with this ID. A later request in the dialog counts as one.
type Acked struct {
	ID     RequestID
	Dialog DialogID
	// Message is the ACK, which may hold an SDP answer. It is empty where a later request stood in for it.
	*Message
}

// Refreshed gives the 2xx to a re-INVITE that the UA sent for the session timer. Its SDP may differ from the last.
type Refreshed struct {
	Dialog DialogID
	*Message
}

// Ended reports that a dialog is over, other than by End. Its Requests need no Reply now; its Sends have had 481.
type Ended struct {
	Dialog DialogID
	// Lost is false for a peer's BYE, CANCEL or end of subscription, and true for 481, time-outs and the like.
	Lost bool
	// Reason is a few words for the log.
	Reason string
}

func (Request) event()   {}
func (Response) event()  {}
func (Acked) event()     {}
func (Refreshed) event() {}
func (Ended) event()     {}

// Send is a request for a peer.
type Send struct {
	ID RequestID
	// Dialog names the dialog to use, or the one that this INVITE or SUBSCRIBE opens.
	// Within a dialog, requests go one at a time, in order.
	Dialog DialogID
	// To lists the addresses to try in turn, after silence, a transport failure or 503. It is empty within a dialog.
	To []Address
	// Sequence, if set, makes a request outside a dialog wait for the final answer to the one before it with the
	// same Sequence. A lost datagram then cannot let a cancel overtake its alert.
	Sequence string
	// Timeout replaces Options.Attempt, and LastTimeout replaces both for the last address.
	Timeout, LastTimeout time.Duration
	Contact              Contact
	// Call is the gateway's call ID, for traces.
	Call string
	// Message needs its Method, and outside a dialog its URI and a From header without a tag. To defaults to the URI.
	// The UA writes Via, Call-ID, CSeq, Contact and the session timer's headers, but keeps a Call-ID, CSeq or Contact
	// that is given. A NOTIFY gets Event and Subscription-State where it lacks them. Subscriptions are renewed.
	Message
}

// Reply answers a Request.
type Reply struct {
	ID      RequestID
	Contact Contact
	// Call is the gateway's call ID, for traces.
	Call string
	// Message needs its Status. The Expires of a 2xx to SUBSCRIBE, by default the request's, sets the subscription's
	// life; when that runs out the UA sends the last NOTIFY.
	Message
}

// Contact is what the owner adds to our address in the Contact header. It lasts for the rest of the dialog.
type Contact struct {
	// User is the URI's user part, already escaped.
	User string
	// URIParams go inside the angle brackets and Params after them. Each begins with a semicolon.
	URIParams, Params string
}
