// TS 24.380 6.2.4: the floor participant.

package floor

import "time"

// ParticipantState is a state of 6.2.4.
type ParticipantState string

// The states of a participant.
const (
	NoPermission   ParticipantState = "U: has no permission"
	PendingRequest ParticipantState = "U: pending Request"
	HasPermission  ParticipantState = "U: has permission"
	PendingRelease ParticipantState = "U: pending Release"
	Queued         ParticipantState = "U: queued"
)

// staleWindow is how far back a sequence number may lie and still be a late packet rather than a restarted count.
const staleWindow = 16

// Participant is one participant's machine. It does no I/O: each method returns the messages to send.
type Participant struct {
	state    ParticipantState
	request  Message
	deadline time.Time
	tries    int

	sequence    uint16
	hasSequence bool
}

// NewParticipant returns a participant without permission.
func NewParticipant() *Participant {
	return &Participant{state: NoPermission}
}

// State returns the present state.
func (p *Participant) State() ParticipantState { return p.state }

// Deadline returns when Tick is next needed, or zero.
func (p *Participant) Deadline() time.Time { return p.deadline }

// Request asks for the floor. Asking again while waiting replaces the request, as a rise in priority needs.
func (p *Participant) Request(now time.Time, request Message) []Message {
	p.Implicit(now, request, false)
	return []Message{p.request}
}

// Implicit records that the INVITE was the request, and whether its answer granted it.
func (p *Participant) Implicit(now time.Time, request Message, granted bool) {
	request.Type = Request
	p.request = request
	if granted {
		p.rest(HasPermission)
		return
	}
	p.await(PendingRequest, now.Add(t101))
}

// Release gives up the floor, or the request for it.
func (p *Participant) Release(now time.Time) []Message {
	if p.state == NoPermission || p.state == PendingRelease {
		return nil
	}
	p.await(PendingRelease, now.Add(t100))
	return []Message{p.release()}
}

// Receive takes a message from the server. It is not fresh if a later Taken or Idle has overtaken it.
func (p *Participant) Receive(now time.Time, message Message) (replies []Message, fresh bool) {
	if message.WantAck {
		replies = append(replies, Message{Type: Ack, Source: FromParticipant, Acked: message.Type})
	}
	if p.overtaken(message) {
		return replies, false
	}
	switch message.Type {
	case Granted:
		// A grant that comes after we gave up is taken too: the server holds the floor for us until a Release.
		if p.state != PendingRelease {
			p.rest(HasPermission)
		}
	case Deny:
		if p.state != HasPermission {
			p.rest(NoPermission)
		}
	case Revoke:
		p.await(PendingRelease, now.Add(t100))
		replies = append(replies, p.release())
	case Taken:
		p.taken(message)
	case Idle:
		if p.state != PendingRequest {
			p.rest(NoPermission)
		}
	case QueuePositionInfo:
		p.queued(now, message)
	}
	return replies, true
}

// Tick repeats an unanswered message, or gives it up.
func (p *Participant) Tick(now time.Time) []Message {
	if !expired(now, p.deadline) {
		return nil
	}
	if p.tries >= participantTries {
		p.rest(NoPermission)
		return nil
	}
	p.tries++
	switch p.state {
	case PendingRequest:
		p.deadline = now.Add(t101)
		return []Message{p.request}
	case PendingRelease:
		p.deadline = now.Add(t100)
		return []Message{p.release()}
	default:
		p.deadline = now.Add(t104)
		return []Message{{Type: QueuePositionRequest}}
	}
}

func (p *Participant) taken(message Message) {
	if message.User == p.request.User && p.state != PendingRelease {
		return // some servers tell the talker as well
	}
	mayYetSucceed := p.request.Indicator&(Queueing|EmergencyCall) != 0
	if p.state == Queued || p.state == PendingRequest && mayYetSucceed {
		return
	}
	p.rest(NoPermission)
}

func (p *Participant) queued(now time.Time, message Message) {
	switch {
	case p.state == HasPermission || p.state == PendingRelease:
	case message.Position != NotQueued:
		p.await(Queued, now.Add(t104))
	case p.state == Queued:
		p.rest(NoPermission)
	}
}

func (p *Participant) overtaken(message Message) bool {
	if !message.HasSequence || message.Type != Taken && message.Type != Idle {
		return false
	}
	if behind := p.sequence - message.Sequence; p.hasSequence && behind > 0 && behind <= staleWindow {
		return true
	}
	p.sequence, p.hasSequence = message.Sequence, true
	return false
}

func (p *Participant) release() Message {
	return Message{Type: Release, User: p.request.User, Indicator: p.request.Indicator}
}

func (p *Participant) await(state ParticipantState, deadline time.Time) {
	p.state, p.deadline, p.tries = state, deadline, 1
}

func (p *Participant) rest(state ParticipantState) {
	p.state, p.deadline = state, time.Time{}
}
