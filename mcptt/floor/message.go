// Package floor is the floor control of TS 24.380: its messages, and the participant and server machines.
package floor

import "time"

// Type is a message's RTCP subtype without the acknowledgement bit.
type Type uint8

// The messages of on-network floor control.
const (
	Request              Type = 0
	Granted              Type = 1
	Taken                Type = 2
	Deny                 Type = 3
	Release              Type = 4
	Idle                 Type = 5
	Revoke               Type = 6
	QueuePositionRequest Type = 8
	QueuePositionInfo    Type = 9
	Ack                  Type = 10
)

// Indicator is the Floor Indicator field, a bit mask. Zero means that the field is absent.
type Indicator uint16

// The bits of an Indicator.
const (
	NormalCall    Indicator = 0x8000
	BroadcastCall Indicator = 0x4000
	EmergencyCall Indicator = 0x1000
	PerilCall     Indicator = 0x0800
	Queueing      Indicator = 0x0400
)

// Cause is the Reject Cause field. Deny and Revoke number their causes separately.
type Cause uint16

// Causes of a Deny.
const (
	DenyTaken       Cause = 1
	DenyAlone       Cause = 3
	DenyReceiveOnly Cause = 5
	DenyQueueFull   Cause = 7
	DenyOther       Cause = 255
)

// Causes of a Revoke.
const (
	RevokeTooLong      Cause = 2
	RevokeNoPermission Cause = 3
	RevokePreempted    Cause = 4
)

// Source is the Source field of an Ack.
type Source uint16

// The senders of an Ack.
const (
	FromParticipant Source = 0
	FromControlling Source = 2
)

// NotQueued is the queue position of a participant who is not in the queue.
const NotQueued = 254

// Message is one floor control message. Which fields are sent follows from its Type.
type Message struct {
	Type    Type
	WantAck bool
	// SSRC is the sender's, from the RTCP header.
	SSRC uint32
	// User is the User ID of a Request or Release, or the Granted Party's Identity of a Taken. Empty means absent.
	User string
	// Priority belongs to Request, Granted and QueuePositionInfo. In a Request, zero means absent.
	Priority  uint8
	Indicator Indicator
	// Duration is how long a Granted lets its receiver talk.
	Duration time.Duration
	Cause    Cause
	// Position is the place in the queue, from 1, in a QueuePositionInfo.
	Position uint8
	// NoRequests says in a Taken that its receiver may not ask for the floor.
	NoRequests bool
	// Sequence numbers Taken and Idle.
	Sequence    uint16
	HasSequence bool
	// TalkerSSRC is the granted talker's RTP source in Granted and Taken. Zero means absent.
	TalkerSSRC uint32
	// Source and Acked belong to an Ack.
	Source Source
	Acked  Type
	// TrackInfo is the raw Track Info field, which a server returns unchanged. Empty means absent.
	TrackInfo string
}
