// Package tap describes signalling messages as they cross the gateway's edges, for ladder diagrams and captures.
package tap

import (
	"net/netip"
	"time"
)

// Packet is one signalling message. Voice frames are not tapped.
type Packet struct {
	Time time.Time
	// Protocol is "sip", "floor", or a driver's name.
	Protocol string
	Outbound bool
	// Local and Remote are zero on a serial port.
	Local, Remote netip.AddrPort
	// Link is the channel's name for radio messages, and the SIP Call-ID for MCPTT ones.
	Link string
	// Call is the gateway's call ID, where the sender knows it. It then applies to all packets of an MCPTT Link.
	Call string
	// Summary is one short line, such as "INVITE" or "Floor Granted".
	Summary string
	// Data is the message as on the wire, without credentials. It is valid only during the call of a Func.
	Data []byte
}

// Func receives packets. It must not block, and may be called from any goroutine.
type Func func(Packet)
