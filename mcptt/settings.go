package mcptt

import (
	"log/slog"
	"net/netip"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/media"
	"crosspatch/tap"
)

// Options set up an Agent. Bridge and Notify are needed. No callback may block; any may call the Agent, but not Close.
type Options struct {
	Settings
	Bridge *media.Bridge
	// Notify gets the events, one at a time and in order.
	Notify func(Event)
	Log    *slog.Logger
	// Trace gets every SIP and floor control message.
	Trace tap.Func
	// Refused is told, from any goroutine, of each message that the Agent turns away by itself. The reason is one of a
	// few fixed words. The peer is empty where the message was not read far enough to tell.
	Refused func(peer, reason string)
	// SaveDialog is given what EndSaved needs to end a dialog after a restart, and nil once the dialog is over.
	SaveDialog func(id string, data []byte)
	// Siblings is nil outside a cluster.
	Siblings Siblings
}

// Settings are the operator's choices. Listen, TLS and SessionExpires are read only at the start.
type Settings struct {
	// Identity is our public service identity, in both roles.
	Identity string
	Listen   []Address
	TLS      TLS
	// SessionExpires is the session timer that we ask for. With zero we only follow a peer's.
	SessionExpires time.Duration
	// ProbeInterval is how often each peer is sent OPTIONS. Zero turns that off.
	ProbeInterval time.Duration
	Priorities    Priorities
	Peers         map[string]Peer
	Limits        Limits
}

// Address is a SIP transport address. Transport is udp, tcp or tls.
type Address struct {
	Transport string
	Host      string
	Port      uint16
}

// String gives the form udp://host:port.
func (a Address) String() string { return a.forUA().String() }

func (a Address) forUA() sipua.Address {
	return sipua.Address{Transport: sipua.Transport(a.Transport), Host: a.Host, Port: a.Port}
}

// TLS names PEM files. Without CA the system's authorities are trusted.
type TLS struct {
	Cert, Key, CA     string
	RequireClientCert bool
}

// Priorities are the Resource-Priority values of the MCPTT system, such as mcpttp.15.
type Priorities struct {
	Normal, ImminentPeril, Emergency string
}

// Peer is one MCPTT server.
type Peer struct {
	// Addresses are tried in order. Requests are taken from their hosts only.
	Addresses []Address
	// Controlling and Participating are its public service identities.
	Controlling, Participating string
	// MediaNetworks may be named in its SDP, besides the hosts of its addresses.
	MediaNetworks []netip.Prefix
	// ResourcePriority sends it that header. BareBooleans sends it indicators without mcpttBoolean.
	ResourcePriority, BareBooleans bool
	// ServerName is the name in its TLS certificate, if not the host of its address.
	ServerName string
	SkipVerify bool
	// Username and Password answer a digest challenge.
	Username, Password string
}

// Limits say where overload begins, for each peer. Zero is no limit.
// Emergencies, alerts and requests within a dialog are admitted past them.
type Limits struct {
	Dialogs, Subscriptions int
	// MessageSize counts the octets of a body, and XMLDepth its levels of nesting.
	MessageSize, XMLDepth int
	// Rate is in requests a second.
	Rate int
}
