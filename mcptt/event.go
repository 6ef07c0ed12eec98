package mcptt

import "crosspatch/mcptt/floor"

// Method is a SIP method.
type Method string

// The methods that reach, or come from, the Agent's user.
const (
	Invite    Method = "INVITE"
	Message   Method = "MESSAGE"
	InfoNote  Method = "INFO"
	Publish   Method = "PUBLISH"
	Subscribe Method = "SUBSCRIBE"
	Notify    Method = "NOTIFY"
)

// RequestID names a request until its final response. Those that the Agent makes up begin with "in".
type RequestID string

// DialogID names a call leg or a subscription. Those that the Agent makes up begin with "in".
// A call leg's media has the same name in the bridge.
type DialogID string

// Event is something that a peer did, or failed to do.
type Event interface{ event() }

// Request is a request from a peer. INVITE, MESSAGE, PUBLISH and a first SUBSCRIBE wait for a Reply.
// INFO and NOTIFY have been answered already. So has an INVITE without a usable codec: it never gets here.
type Request struct {
	ID     RequestID
	Method Method
	// Dialog is set within a dialog, and for the INVITE or SUBSCRIBE that opens one.
	Dialog   DialogID
	InDialog bool
	// Peers names the peers that may have sent it, the best match first. It is never empty.
	Peers []string
	// Asserted is the P-Asserted-Identity, or else the From URI.
	Asserted string
	// Focus says that the Contact has isfocus: the sender has the controlling role.
	Focus bool
	// FeatureTag and ServiceTag say that Accept-Contact holds +g.3gpp.mcptt and the MCPTT ICSI.
	FeatureTag, ServiceTag bool
	Content
}

// Response answers a Send: perhaps with 180, then with exactly one final status.
// No answer from any address is reported as 408, a transport failure as 503, and an unknown dialog as 481.
// A dialog whose first request fails is gone, with no Ended.
type Response struct {
	ID     RequestID
	Status int
	Content
}

// Acked reports the ACK of our 2xx to the INVITE with this ID. A later request in the dialog counts as one.
type Acked struct {
	ID     RequestID
	Dialog DialogID
}

// Ended reports that a dialog is over, other than by our End. Requests that waited for a Reply in it need none now.
type Ended struct {
	Dialog DialogID
	// Lost is false for a peer's BYE, CANCEL or end of subscription, and true for 481, time-outs and the like.
	Lost bool
}

// FloorMessage is a floor control message on a call leg. It is both an Event and a Command.
// On sending, the Agent fills in the SSRC. It repeats a Floor Taken by itself, and keeps the Ack of that to itself.
type FloorMessage struct {
	Dialog DialogID
	floor.Message
}

// PeerState reports that a peer began or ceased to answer on any of its addresses.
type PeerState struct {
	Peer string
	Up   bool
	// Address is the one in use while the peer is up.
	Address string
}

// Command is something to send to a peer.
type Command interface{ command() }

// Role is one of the two functions of an MCPTT server.
type Role string

// The roles.
const (
	Controlling   Role = "controlling"
	Participating Role = "participating"
)

// Send sends a request. With a Dialog that the Agent knows it goes within that dialog, after those before it.
type Send struct {
	ID     RequestID
	Method Method
	// Dialog names the dialog to use, or the one that this INVITE or SUBSCRIBE opens.
	Dialog DialogID
	// Peer and To choose the public service identity to address. They are empty within a dialog.
	Peer string
	To   Role
	// Call is the gateway's call ID, for logs and traces.
	Call string
	Content
}

// Reply answers a Request, with 180 or a final status.
type Reply struct {
	ID     RequestID
	Status int
	// Call is the gateway's call ID, for logs and traces.
	Call string
	Content
}

// End ends a dialog in whichever way its state requires, and frees its media. Its requests get no Response.
type End struct {
	Dialog DialogID
}

func (Request) event()      {}
func (Response) event()     {}
func (Acked) event()        {}
func (Ended) event()        {}
func (FloorMessage) event() {}
func (PeerState) event()    {}

func (Send) command()         {}
func (Reply) command()        {}
func (End) command()          {}
func (FloorMessage) command() {}
