package iwf

import (
	"time"

	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media/voice"
)

// capturedSpurts marks the spurt IDs that the core makes up, apart from the bridge's own.
const capturedSpurts voice.SpurtID = 1 << 63

// turn is one talker's speech in a conversation. Each channel, and the MCPTT side, plays it when it can.
type turn struct {
	conversation *conversation
	spurt        voice.SpurtID
	talker       user
	order        uint64
	began, ended time.Time
	// from is the voice path of a radio's turn, and nil for an MCPTT user's.
	from *path
	// flagged says that the turn came with an emergency flag: on the air, or in the Floor Indicator.
	flagged bool
	// decision is what a revocable radio was last told.
	decision lmr.Decision
	// floorWon and floorLost are the MCPTT floor's answer to a radio's turn.
	floorWon, floorLost bool
	aired, longHold     bool
}

// startTurn begins a turn, which uses its spurt until it ends.
func (v *conversation) startTurn(spurt voice.SpurtID, talker user, from *path) *turn {
	t := &turn{conversation: v, spurt: spurt, talker: talker, from: from, began: v.core.now, order: v.core.next()}
	t.keep()
	v.talking = append(v.talking, t)
	note := about(TalkStarted, talker)
	note.Spurt = spurt
	v.note(note)
	v.touch()
	return t
}

// capture begins an MCPTT user's turn with the RTP of a leg.
func (v *conversation) capture(leg mcptt.DialogID, talker user, preroll bool) *turn {
	spurt := capturedSpurts | voice.SpurtID(v.core.next())
	v.core.emit(Capture{Spurt: spurt, Dialog: leg, Preroll: preroll})
	return v.startTurn(spurt, talker, nil)
}

func (t *turn) core() *Core { return t.conversation.core }
func (t *turn) over() bool  { return !t.ended.IsZero() }

// keep and letGo bracket each use of the spurt.
func (t *turn) keep()  { t.core().keepSpurt(t.spurt) }
func (t *turn) letGo() { t.core().letSpurtGo(t.spurt) }

func (c *Core) keepSpurt(spurt voice.SpurtID) { c.spurtUsers[spurt]++ }

func (c *Core) letSpurtGo(spurt voice.SpurtID) {
	c.spurtUsers[spurt]--
	if c.spurtUsers[spurt] <= 0 {
		delete(c.spurtUsers, spurt)
		c.emit(Release{Spurt: spurt})
	}
}

// urgent reports whether the talker is in emergency, and so goes before others.
func (t *turn) urgent() bool {
	return t.from != nil && t.flagged && t.talker.may(MayEmergency) || t.conversation.side.urgent(t.talker.id)
}

// emergencyOnAir reports whether the turn is transmitted with the emergency flag.
func (t *turn) emergencyOnAir() bool {
	return t.urgent() || t.conversation.side.inEmergency() || t.from == nil && t.flagged
}

func (t *turn) rank() rank {
	switch {
	case t.urgent():
		return rankUrgent
	case t.conversation.side.inEmergency():
		return rankEmergencyGroup
	default:
		return rankRoutine
	}
}

func (t *turn) revocable() bool { return t.from != nil && t.from.channel.Revoke }

func (t *turn) extendHold() {
	if !t.longHold && t.urgent() {
		t.longHold = true
		t.core().emit(Hold{Spurt: t.spurt, Length: t.core().settings.EmergencyHold})
	}
}

// stale reports whether the turn has waited too long to be worth playing, and has the task woken for it.
func (t *turn) stale(waiter *task) bool {
	hold := t.core().settings.Hold
	if t.longHold {
		hold = t.core().settings.EmergencyHold
	}
	return t.over() && waiter.due(t.ended.Add(hold))
}

// air queues the turn on every channel of its conversation but its own.
func (t *turn) air() {
	if t.aired {
		return
	}
	t.aired = true
	for _, o := range t.conversation.outlets {
		if o.path != t.from {
			o.path.enqueue(t, o)
		}
	}
}

// end marks the end of the speech. What is queued is still played.
func (t *turn) end() {
	if t.over() {
		return
	}
	v := t.conversation
	t.extendHold()
	t.ended, v.lastSpeech = v.core.now, v.core.now
	v.talking = without(v.talking, t)
	if t.spurt&capturedSpurts != 0 {
		v.core.emit(EndCapture{Spurt: t.spurt})
	}
	v.note(about(TalkEnded, t.talker).lasting(t.ended.Sub(t.began)))
	t.letGo()
	v.touch()
}

// abandon ends a radio's turn and takes it back from all who have it.
func (t *turn) abandon() {
	t.conversation.side.withdraw(t)
	for _, o := range t.conversation.outlets {
		o.path.withdraw(t)
	}
	t.aired = true
	t.end()
}

func (t *turn) decide(decision lmr.Decision) {
	if decision == t.decision {
		return
	}
	t.decision = decision
	t.from.channel.command(lmr.Floor{Spurt: t.spurt, Decision: decision})
	t.from.touch()
	switch decision {
	case lmr.Grant:
		t.air()
	case lmr.Deny:
		t.abandon()
	}
}

// wonFloor records the MCPTT floor's grant to a radio's turn.
func (t *turn) wonFloor() {
	if !t.floorWon {
		t.floorWon = true
		t.conversation.note(about(FloorGranted, t.talker).lasting(t.core().now.Sub(t.began)))
	}
}

func (t *turn) noteDropped(why string) {
	t.conversation.note(about(SpeechDropped, t.talker).with(why))
}
