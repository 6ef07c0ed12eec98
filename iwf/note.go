package iwf

import (
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// Note is something worth a log line, a metric or a journal entry.
type Note struct {
	Kind Kind
	// Call is the ID that follows one call through logs and traces.
	Call string
	// Group is the group's name. It is empty for a private call.
	Group string
	// User, Name, Channel and Unit say whom the note is about. Channel is set for a radio.
	User, Name, Channel string
	Unit                lmr.Unit
	// By is who cancelled or refused.
	By string
	// Detail is for people, except in CallEnded, where it is the outcome: one of a few fixed words.
	Detail string
	// Fault is whose fault a call's end was.
	Fault    Fault
	Position *lmr.Position
	// Duration is the length of a call or a turn, or the time that a grant or a delivery took.
	Duration time.Duration
	// Spurt is set in TalkStarted.
	Spurt voice.SpurtID
}

// Kind is what a Note reports.
type Kind string

// The kinds of note.
const (
	CallStarted        Kind = "call-started"
	CallEnded          Kind = "call-ended"
	TalkStarted        Kind = "talk-started"
	TalkEnded          Kind = "talk-ended"
	FloorGranted       Kind = "floor-granted"
	SpeechDropped      Kind = "speech-dropped"
	SpeechIgnored      Kind = "speech-ignored"
	Transmitted        Kind = "transmitted"
	EmergencyRaised    Kind = "emergency-raised"
	EmergencyDelivered Kind = "emergency-delivered"
	EmergencyRefused   Kind = "emergency-refused"
	EmergencyCancelled Kind = "emergency-cancelled"
	AlertRaised        Kind = "alert-raised"
	AlertDelivered     Kind = "alert-delivered"
	AlertMoved         Kind = "alert-moved"
	AlertRefused       Kind = "alert-refused"
	AlertCancelled     Kind = "alert-cancelled"
	PerilRaised        Kind = "peril-raised"
	PerilCancelled     Kind = "peril-cancelled"
	CancelRefused      Kind = "cancel-refused"
	RequestRefused     Kind = "request-refused"
	Retrying           Kind = "retrying"
	StateChanged       Kind = "state-changed"
	AffiliationChanged Kind = "affiliation-changed"
	TestRequested      Kind = "test-requested"
	RestoreFailed      Kind = "restore-failed"
)

// Fault says who is to blame for the end of a call.
type Fault string

// The parties at fault.
const (
	NobodysFault  Fault = "none"
	PeersFault    Fault = "peer"
	RadiosFault   Fault = "radio"
	GatewaysFault Fault = "gateway"
)

// ending is how a call ended.
type ending struct {
	outcome string
	fault   Fault
}

var (
	endCompleted   = ending{"completed", NobodysFault}
	endTimeLimit   = ending{"time-limit", NobodysFault}
	endUnanswered  = ending{"unanswered", NobodysFault}
	endDeclined    = ending{"declined", NobodysFault}
	endRefused     = ending{"refused", PeersFault}
	endUnreachable = ending{"unreachable", PeersFault}
	endLost        = ending{"lost", PeersFault}
	endRadioFailed = ending{"failed", RadiosFault}
	endOverload    = ending{"overload", GatewaysFault}
	endShutdown    = ending{"shutdown", NobodysFault}
)

// Endings returns a CallEnded note for each way in which a call can end.
func Endings() []Note {
	var notes []Note
	for _, how := range []ending{
		endCompleted, endTimeLimit, endUnanswered, endDeclined, endRefused,
		endUnreachable, endLost, endRadioFailed, endOverload, endShutdown,
	} {
		notes = append(notes, Note{Kind: CallEnded, Detail: how.outcome, Fault: how.fault})
	}
	return notes
}

// about returns a note on one user.
func about(kind Kind, who user) Note {
	return Note{Kind: kind, User: who.id, Name: who.name, Channel: who.channel, Unit: who.unit}
}

func (n Note) with(detail string) Note {
	n.Detail = detail
	return n
}

func (n Note) by(who string) Note {
	n.By = who
	return n
}

func (n Note) lasting(duration time.Duration) Note {
	n.Duration = duration
	return n
}

func (n Note) at(where fix) Note {
	if where.known() {
		n.Position = &where.Position
	}
	return n
}
