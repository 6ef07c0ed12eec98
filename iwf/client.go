package iwf

import (
	"cmp"
	"time"

	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
	"crosspatch/media/voice"
)

const (
	// floorRetry spaces our requests after a Deny or a Revoke, unless Floor Idle comes first.
	floorRetry = time.Second
	// floorSilence is how long requests may go unanswered before the dialog is checked with a re-INVITE.
	// A server that has never answered on this leg gets floorSilenceAtFirst: it may just be slow.
	floorSilence        = 1500 * time.Millisecond
	floorSilenceAtFirst = 10 * time.Second
)

// client is a call leg on which we are a floor participant. This file is its sending half.
type client struct {
	hearing
	uplink *uplink
	dialog *dialog
	// user is the identity that made the call or was invited to it.
	user string
	// up says that the call is established, and ours that we made it.
	up, ours bool
	// options is nil on a call without floor control, where talking needs no permission.
	options *mcptt.FloorOptions
	machine *floor.Participant

	sending *turn
	asked   floor.Message
	playing bool
	retryAt time.Time
	// denied holds a routine turn back until the floor is idle.
	denied bool

	unansweredSince time.Time
	everAnswered    bool
	// check asks the owner to find out whether the dialog still stands.
	check func()
}

func (u *uplink) newClient(id mcptt.DialogID, user string) *client {
	v := u.conversation
	leg := &client{uplink: u, user: user, machine: floor.NewParticipant()}
	leg.dialog = v.core.open(&dialog{id: id, task: &v.task, media: leg})
	u.legs = append(u.legs, leg)
	return leg
}

func (l *client) now() time.Time { return l.uplink.conversation.core.now }

// floorOffer returns our SDP offer's floor parameters. It asks for the highest priority, which an emergency will need.
func floorOffer(implicit bool) *mcptt.FloorOptions {
	return &mcptt.FloorOptions{Queueing: true, Priority: floor.EmergencyPriority, Implicit: implicit, Granted: implicit}
}

// established takes the answer to our INVITE, which was also the request for a turn's floor if that is not nil.
func (l *client) established(answer *mcptt.FloorOptions, implicit *turn) {
	l.up, l.options = true, answer
	if implicit == nil || answer == nil || !answer.Implicit && !answer.Granted {
		return
	}
	// The turn may be over already: settle then releases the floor.
	l.sending, l.asked = implicit, l.requestFor(implicit)
	if l.machine.State() == floor.NoPermission && !l.denied {
		l.machine.Implicit(l.now(), l.asked, answer.Granted)
	}
}

// accept takes a server's INVITE and returns the floor parameters of our answer.
func (l *client) accept(request mcptt.Request) *mcptt.FloorOptions {
	l.up, l.options, l.presumed = true, request.Floor, request.Info.CallingUser
	if request.Floor == nil {
		return nil
	}
	return &mcptt.FloorOptions{Queueing: request.Floor.Queueing, Priority: request.Floor.Priority}
}

func (l *client) requestFor(t *turn) floor.Message {
	priority, indicator := l.uplink.claim(t)
	if l.options != nil {
		priority = min(priority, cmp.Or(l.options.Priority, priority))
		if l.options.Queueing {
			indicator |= floor.Queueing
		}
	}
	return floor.Message{Type: floor.Request, User: t.talker.id, Priority: priority, Indicator: indicator}
}

// settle works towards playing a turn, or towards holding no floor if it is nil.
func (l *client) settle(t *turn) {
	if !l.up {
		return
	}
	v := l.uplink.conversation
	if v.expired(l.machine.Deadline()) {
		l.send(l.machine.Tick(l.now()))
	}
	if t == nil || l.sending != nil && (l.sending != t || l.asked.User != t.talker.id) {
		l.yield()
	}
	if t != nil {
		l.pursue(t)
	}
	l.settleHearing()
	v.expired(l.machine.Deadline())
}

func (l *client) pursue(t *turn) {
	v := l.uplink.conversation
	request := l.requestFor(t)
	if l.sending == nil {
		l.sending, l.asked = t, request
		l.askAgain()
	}
	if l.options == nil || l.machine.State() == floor.HasPermission {
		if !l.playing {
			l.playing = true
			t.wonFloor()
			v.core.emit(Play{Spurt: t.spurt, Dialog: l.dialog.id, FromStart: true})
		}
		return
	}
	l.pause()
	if request.Priority > l.asked.Priority {
		l.askAgain()
	}
	waiting := l.machine.State() == floor.PendingRequest || l.machine.State() == floor.Queued
	heldBack := l.denied && l.heard != nil && !t.urgent()
	if l.retryAt.IsZero() && waiting || heldBack || !v.due(l.retryAt) {
		l.watchSilence()
		return
	}
	l.asked, l.retryAt, l.denied = request, time.Time{}, false
	l.send(l.machine.Request(l.now(), request))
	if l.unansweredSince.IsZero() {
		l.unansweredSince = l.now()
	}
	l.watchSilence()
}

// askAgain has the request sent at once, even while one is pending or queued: its standing has changed.
func (l *client) askAgain() {
	l.retryAt, l.denied = l.now(), false
}

func (l *client) watchSilence() {
	patience := floorSilenceAtFirst
	if l.everAnswered {
		patience = floorSilence
	}
	if !l.unansweredSince.IsZero() && l.check != nil && l.uplink.conversation.due(l.unansweredSince.Add(patience)) {
		l.unansweredSince, l.everAnswered = time.Time{}, false
		l.check()
	}
}

func (l *client) pause() {
	if l.playing {
		l.playing = false
		l.uplink.conversation.core.emit(Pause{Spurt: l.sending.spurt, Dialog: l.dialog.id})
	}
}

// yield stops sending and gives up the floor.
func (l *client) yield() {
	if l.playing {
		l.deafUntil = l.now().Add(trailingMedia)
	}
	l.pause()
	l.sending, l.unansweredSince = nil, time.Time{}
	l.send(l.machine.Release(l.now()))
}

func (l *client) send(messages []floor.Message) {
	for _, message := range messages {
		l.uplink.conversation.core.emit(ToPeer{Command: mcptt.FloorMessage{Dialog: l.dialog.id, Message: message}})
	}
}

func (l *client) drained(spurt voice.SpurtID) {
	if l.playing && l.sending.spurt == spurt {
		l.playing, l.deafUntil = false, l.now().Add(trailingMedia)
		l.uplink.withdraw(l.sending)
	}
}

func (l *client) floorMessage(message floor.Message) {
	l.unansweredSince, l.everAnswered = time.Time{}, true
	replies, fresh := l.machine.Receive(l.now(), message)
	if message.Type == floor.Revoke {
		l.pause()
	}
	l.send(replies)
	if !fresh {
		return
	}
	switch message.Type {
	case floor.Granted:
		l.retryAt = time.Time{}
		l.stopHearing()
	case floor.Deny, floor.Revoke:
		l.retryAt, l.denied = l.now().Add(floorRetry), true
		// A radio is not refused merely because no phone is listening.
		if l.sending != nil && (message.Type == floor.Revoke || message.Cause != floor.DenyAlone) {
			l.sending.floorLost = true
		}
	case floor.Idle:
		if l.heard != nil || l.playing {
			l.retryAt = time.Time{}
		}
		l.denied = false
		l.floorIdle()
	case floor.Taken:
		if l.sending != nil && l.machine.State() == floor.NoPermission {
			l.denied = true
		}
		l.floorTaken(message)
	}
}
