package lmr

import (
	"math"
	"time"

	"crosspatch/media/voice"
)

// Event is something that happened on a channel.
type Event interface{ event() }

// Link reports that the path to the radio equipment came up or went down. A channel starts down.
type Link struct {
	Up bool
	// Reason says why the link is down.
	Reason string
}

// Talk reports that a radio is talking. It is reported again, whole, whenever a field changes during the spurt.
type Talk struct {
	Spurt     voice.SpurtID
	Unit      Unit
	Talkgroup Talkgroup
	// Target is the called unit of a private call, and otherwise zero.
	Target    Unit
	Emergency bool
	// Priority is on the protocol's own scale; higher is more urgent.
	Priority uint8
	// Encrypted speech is never written to the spurt.
	Encrypted bool
}

// TalkEnd reports that a spurt is over. Every spurt that was opened gets one, whether or not it had a Talk.
type TalkEnd struct {
	Spurt voice.SpurtID
}

// Alarm reports an emergency button, sensor or contact, or its cancel. Every repeat is reported.
type Alarm struct {
	Unit      Unit
	Talkgroup Talkgroup
	Cancel    bool
	// Call says that the alarm is an emergency call on Talkgroup that no Talk reports: the group is in emergency too.
	Call bool
	// Reason is a short word for people: "button", "man-down", "contact".
	Reason string
}

// Located reports where a radio is. A position that comes with an alarm is reported first.
// Unit zero is the channel's default unit.
type Located struct {
	Unit     Unit
	Position Position
	// Age is how old the fix was on arrival, as far as the protocol says.
	Age time.Duration
	// Site marks the channel's own fixed or NMEA position, which serves for a radio that has reported none.
	Site bool
}

// Position is in degrees, north and east being positive.
type Position struct {
	Latitude, Longitude float64
}

// Valid reports whether p is on the globe and is not the zero that radios send when they have no fix.
func (p Position) Valid() bool {
	return math.Abs(p.Latitude) <= 90 && math.Abs(p.Longitude) <= 180 && p != Position{}
}

// TransmitEnd reports that a Transmit is over and the transmitter idle. Every Transmit gets exactly one.
type TransmitEnd struct {
	ID TransmitID
	// Outcome says whether all the speech went out, and if not, why.
	Outcome Outcome
}

// Outcome is how a transmission ended.
type Outcome string

// The outcomes of a transmission.
const (
	Sent     Outcome = "sent"
	Stopped  Outcome = "stopped"
	Refused  Outcome = "refused" // the radio system denied or revoked the floor
	LinkDown Outcome = "link-down"
	TimedOut Outcome = "timed-out"
)

// Transmitting reports that the radio system has granted a Transmit. Where nothing grants, it is not reported.
type Transmitting struct {
	ID TransmitID
}

// Private is one step in the signalling of a private call. It is both an Event and a Command.
// Radio and User name the call, whichever of them began it.
type Private struct {
	Step PrivateStep
	// Radio is the radio's unit; User is the unit under which the MCPTT user is known.
	Radio, User Unit
	// Emergency is the call's priority in Offer and Change.
	Emergency bool
	// Manual asks, in an Offer, that the called party answer by hand.
	Manual bool
	// Cause is set in End.
	Cause Cause
}

// PrivateStep is a step of private call signalling.
type PrivateStep string

// The steps of a private call. End also refuses an Offer, and is not answered.
const (
	Offer   PrivateStep = "offer"
	Ringing PrivateStep = "ringing"
	Answer  PrivateStep = "answer"
	Change  PrivateStep = "change"
	End     PrivateStep = "end"
)

// Cause is why a private call ended or was refused.
type Cause string

// The causes that both systems can express.
const (
	HungUp      Cause = "hung-up"
	Busy        Cause = "busy"
	Declined    Cause = "declined"
	UnknownUser Cause = "unknown"
	NoAnswer    Cause = "no-answer"
	NotAllowed  Cause = "not-allowed"
	Failed      Cause = "failed"
)

func (Link) event()         {}
func (Talk) event()         {}
func (TalkEnd) event()      {}
func (Alarm) event()        {}
func (Located) event()      {}
func (TransmitEnd) event()  {}
func (Transmitting) event() {}
func (Private) event()      {}
