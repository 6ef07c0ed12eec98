// Package lmr is the boundary between the gateway and land mobile radio: the Driver interface, the events that a
// driver reports and the commands that it obeys. The packages below it implement one protocol each.
package lmr

import (
	"context"
	"log/slog"
	"net"
	"time"

	"crosspatch/media/voice"
	"crosspatch/tap"
)

// Unit is a radio's ID. Zero means unknown.
type Unit uint32

// Talkgroup is a radio group's ID. Zero means that the traffic names none, or names everybody.
type Talkgroup uint32

// Driver connects one channel.
type Driver interface {
	// Run serves the channel, reconnecting for ever, until ctx ends. It unkeys before it returns.
	// It is called once, and frees what Open took even if ctx has already ended.
	Run(ctx context.Context)
	// Command never blocks. Commands take effect in order; those that the protocol cannot express are ignored.
	Command(Command)
}

// Capabilities says what a channel can do, so that nobody needs to ask for its protocol.
type Capabilities struct {
	// Codec is the form in which the driver wants speech for transmission.
	Codec voice.Codec
	// Acknowledge: radios repeat an alarm until they get an Acknowledge.
	Acknowledge bool
	// Announce: the driver can tell the radios of an MCPTT user's alert.
	Announce bool
	// Location: the driver reports Located events.
	Location bool
	// Private: the driver carries speech between two units.
	Private bool
	// PrivateSignalling: private calls are offered and answered with Private. Otherwise they just begin with speech.
	PrivateSignalling bool
	// Revoke: a talker can be refused or stopped. Every Talk is then answered with a Floor command.
	Revoke bool
	// Trunked: talkgroups have a voice path each. Otherwise the channel carries one transmission at a time.
	Trunked bool
}

// Host is the gateway as a driver sees it. No method blocks, and all may be called from any goroutine.
type Host interface {
	// Report passes an event on. Events are handled in the order of the calls.
	Report(Event)
	// Receive opens a spurt. The driver writes speech to it from the first frame, even before it knows the talker;
	// it then reports Talk, and at the end closes the Writer and reports TalkEnd.
	Receive() (voice.SpurtID, voice.Writer)
	// Count adds one to a counter of the channel.
	Count(Counter)
	// Trace records a signalling message. The host fills in Time and Link.
	Trace(tap.Packet)
	// ListenUDP opens a socket on an even port of the gateway's media address and range.
	ListenUDP() (*net.UDPConn, error)
	// MayKey reports whether this gateway still owns the channel. It is asked just before keying and while keyed.
	MayKey() bool
}

// Counter names something that went wrong on a channel.
type Counter string

// The counters of a channel.
const (
	UnknownFrame    Counter = "unknown_frame"
	BadFrame        Counter = "bad_frame"
	ForeignPacket   Counter = "foreign_packet"
	Reconnect       Counter = "reconnect"
	AudioRestart    Counter = "audio_restart"
	DroppedWrite    Counter = "dropped_write"
	TransmitTimeout Counter = "transmit_timeout"
)

// Channel is what the gateway gives to every driver. Host and Log must be set.
type Channel struct {
	Host Host
	Log  *slog.Logger
	// Talkgroups lists those that are mapped to a group, in ascending order.
	Talkgroups []Talkgroup
	// TransmitLimit is the longest that a transmitter may stay keyed.
	TransmitLimit time.Duration
}
