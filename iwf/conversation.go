package iwf

import (
	"slices"
	"time"

	"crosspatch/lmr"
)

const (
	// floorPatience is how long a radio that can be told to wait does so for the MCPTT floor. After that it talks,
	// and its speech is held: radios must be able to talk to each other while the server is slow or dead.
	floorPatience = time.Second
	// callIDLife is how long an ID made for an alert stays in use for the call that may follow.
	callIDLife = time.Minute
)

// conversation is the people who hear each other: a group, or the two ends of a private call.
// It passes each turn to the channels; its side passes the radios' turns to MCPTT.
type conversation struct {
	task
	// name is the group's, or empty.
	name    string
	side    side
	outlets []*outlet
	// talking holds the turns that have not ended, oldest first.
	talking    []*turn
	lastSpeech time.Time

	call      string
	callUsed  time.Time
	callBegan time.Time
	caller    user
	// onAirEmergency is what the channels were last told.
	onAirEmergency bool
}

// side is the MCPTT half of a conversation.
type side interface {
	// offer hands over a radio's turn; withdraw takes it back.
	offer(*turn)
	withdraw(*turn)
	// refusedOnAir says that a radio system would not carry an MCPTT user's turn.
	refusedOnAir(*turn)
	// urgent reports whether a user is in emergency, and inEmergency whether the conversation is.
	urgent(id string) bool
	inEmergency() bool
	endCall(ending)
}

// outlet is where a conversation is on the air.
type outlet struct {
	path      *path
	talkgroup lmr.Talkgroup
	// target is the radio of a private call.
	target lmr.Unit
}

func (v *conversation) callID() string {
	if v.call == "" || !v.inCall() && v.core.now.Sub(v.callUsed) > callIDLife {
		v.call = v.core.newName(v.core.run + "-")
	}
	v.callUsed = v.core.now
	return v.call
}

func (v *conversation) note(note Note) {
	note.Call, note.Group = v.callID(), v.name
	v.core.emit(note)
}

func (v *conversation) inCall() bool { return !v.callBegan.IsZero() }

// admit decides whether a new call may begin. An emergency always may, at the cost of the oldest routine call.
func (c *Core) admit(emergency bool) bool {
	if c.settings.MaxCalls == 0 || len(c.calls) < c.settings.MaxCalls {
		return true
	}
	if !emergency {
		return false
	}
	if at := slices.IndexFunc(c.calls, func(v *conversation) bool { return !v.side.inEmergency() }); at >= 0 {
		victim := c.calls[at]
		victim.side.endCall(endOverload)
		victim.touch()
	}
	return true
}

// congested reports whether emergencies have pushed the gateway past its limit.
func (c *Core) congested() bool {
	return c.settings.MaxCalls > 0 && len(c.calls) > c.settings.MaxCalls
}

func (v *conversation) beginCall(caller user, detail string) {
	if v.inCall() {
		return
	}
	v.note(about(CallStarted, caller).with(detail))
	v.callBegan, v.lastSpeech, v.caller = v.core.now, v.core.now, caller
	v.core.calls = append(v.core.calls, v)
}

func (v *conversation) finishCall(how ending) {
	if !v.inCall() {
		return
	}
	note := about(CallEnded, v.caller).with(how.outcome).lasting(v.core.now.Sub(v.callBegan))
	note.Fault = how.fault
	v.note(note)
	v.call, v.callBegan = "", time.Time{}
	v.core.calls = without(v.core.calls, v)
}

// noteOverload records a call that was never begun.
func (v *conversation) noteOverload(caller user) {
	note := about(CallEnded, caller).with(endOverload.outcome)
	note.Fault = endOverload.fault
	v.note(note)
}

// quietFor reports whether nobody has talked for the hang time.
func (v *conversation) quietFor(hangTime time.Duration) bool {
	return len(v.talking) == 0 && v.due(v.lastSpeech.Add(hangTime))
}

// talker returns the turn to show as the one being heard.
func (v *conversation) talker() *turn {
	var best *turn
	for _, t := range v.talking {
		if best == nil || t.urgent() && !best.urgent() {
			best = t
		}
	}
	return best
}

// settleAir is the part of settling that all conversations share.
func (v *conversation) settleAir() {
	emergency := v.side.inEmergency()
	if emergency != v.onAirEmergency {
		v.onAirEmergency = emergency
		for _, o := range v.outlets {
			if o.target == 0 {
				o.path.channel.command(lmr.Priority{Talkgroup: o.talkgroup, Emergency: emergency})
			}
		}
	}
	for _, t := range v.talking {
		t.extendHold()
		if t.revocable() {
			v.arbitrate(t)
		}
	}
	for _, o := range v.outlets {
		o.path.touch()
	}
}

// arbitrate answers a radio that can be refused or stopped.
func (v *conversation) arbitrate(t *turn) {
	urgent := t.urgent()
	outranked, behind := false, false
	for _, other := range v.talking {
		if other == t {
			continue
		}
		outranked = outranked || other.urgent() && !urgent
		ahead := other.order < t.order || other.from == nil
		behind = behind || ahead && other.urgent() == urgent
	}
	switch {
	case outranked, !urgent && t.floorLost:
		t.decide(lmr.Deny)
	case t.decision == lmr.Grant:
	case behind && !urgent:
		t.decide(lmr.Deny)
	case behind, !urgent && t.from.sending != nil:
		t.decide(lmr.Wait)
	case urgent, t.floorWon, v.due(t.began.Add(floorPatience)):
		t.decide(lmr.Grant)
	default:
		t.decide(lmr.Wait)
	}
}
