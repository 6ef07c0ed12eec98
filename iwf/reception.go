package iwf

import (
	"strconv"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// reception is a spurt coming in from a channel, whether or not it becomes a turn.
type reception struct {
	channel   *channel
	path      *path
	talk      lmr.Talk
	suspicion suspicion
	// handled is the Talk that was last routed.
	handled lmr.Talk
	routed  bool
	turn    *turn
}

func (ch *channel) talk(talk lmr.Talk) {
	r := ch.receptions[talk.Spurt]
	fresh := r == nil
	if fresh {
		r = &reception{channel: ch}
		ch.receptions[talk.Spurt] = r
		ch.core.keepSpurt(talk.Spurt)
	}
	newTalker := fresh || talk.Unit != r.talk.Unit
	r.talk = talk
	r.occupy(r.naturalPath())
	if newTalker || r.suspicion == likelyEcho && talk.Emergency {
		r.judge(r.path.suspect(talk))
	}
	if r.suspicion == genuine {
		r.route()
	}
}

func (ch *channel) talkEnd(spurt voice.SpurtID) {
	r := ch.receptions[spurt]
	if r != nil {
		delete(ch.receptions, spurt)
		r.occupy(nil)
		if r.turn != nil {
			r.turn.air() // a radio that was told to wait may have talked all the same
			r.turn.end()
		}
	}
	ch.core.letSpurtGo(spurt)
}

func (r *reception) naturalPath() *path {
	ch := r.channel
	if r.talk.Target != 0 {
		if call := ch.core.privateCalls[ch.radio(r.talk.Unit).id]; call != nil && call.channel == ch {
			return call.outlets[0].path
		}
	} else if g := ch.groupFor(r.talk.Talkgroup); g != nil {
		return ch.pathFor(g.settings.Talkgroups[ch.name])
	}
	return ch.sparePath()
}

func (r *reception) occupy(p *path) {
	if r.path == p {
		return
	}
	if r.path != nil {
		r.path.receiving = without(r.path.receiving, r)
		r.path.touch()
	}
	if r.path = p; p != nil {
		p.receiving = append(p.receiving, r)
		p.touch()
	}
}

func (r *reception) judge(verdict suspicion) {
	ch := r.channel
	switch {
	case verdict == genuine:
		r.believe()
	case r.suspicion == genuine:
		r.dropTurn()
		r.routed = false
		ch.core.emit(Hold{Spurt: r.talk.Spurt, Length: r.path.echoLife(r.talk)})
		ch.core.emit(about(SpeechIgnored, ch.radio(r.talk.Unit)).with("an echo of our own transmission"))
		if ch.Revoke {
			ch.command(lmr.Floor{Spurt: r.talk.Spurt, Decision: lmr.Deny})
		}
	}
	r.suspicion = verdict
}

func (r *reception) believe() {
	if r.suspicion != genuine {
		r.suspicion = genuine
		r.channel.core.emit(Hold{Spurt: r.talk.Spurt, Length: r.channel.core.settings.Hold})
	}
}

// rank is the claim that the reception has on its path.
func (r *reception) rank() rank {
	switch {
	case r.suspicion != genuine, r.turn != nil && r.turn.revocable() && r.turn.decision != lmr.Grant:
		return rankNobody
	case r.turn != nil:
		return r.turn.rank()
	case r.talk.Emergency:
		return rankUrgent
	default:
		return rankRoutine
	}
}

// route passes the talker's signalling to its group or private call, and makes the speech a turn there.
func (r *reception) route() {
	ch, talk, before := r.channel, r.talk, r.handled
	radio := ch.radio(talk.Unit)
	seen := ch.core.sightings.heard(radio, ch.core.now)
	first := !r.routed || talk.Unit != before.Unit || talk.Talkgroup != before.Talkgroup || talk.Target != before.Target
	r.handled, r.routed = talk, true
	// Only a rise counts: a flag that stays on must not undo a dispatcher's cancel in mid-spurt.
	news := first || talk.Emergency && !before.Emergency || talk.Priority > before.Priority

	var v *conversation
	if talk.Target != 0 {
		v = ch.privateTalk(radio, talk, news)
	} else if g := ch.groupFor(talk.Talkgroup); g != nil {
		v, seen.group = &g.conversation, g.name
		if news {
			ch.signal(g, radio, talk, first)
		}
	}
	if v == nil && news && talk.Emergency {
		ch.raiseAlert(radio, talk.Talkgroup, "emergency call that no group carries")
	}
	switch {
	case v == nil && first:
		r.ignore(radio, "talkgroup "+strconv.Itoa(int(talk.Talkgroup))+" or its called unit is not configured")
	case talk.Encrypted && (first || !before.Encrypted):
		r.ignore(radio, "encrypted")
	case v != nil && !talk.Encrypted:
		r.speak(v, radio)
	}
}

func (ch *channel) signal(g *group, radio user, talk lmr.Talk, first bool) {
	if first && !talk.Emergency && ch.RoutineCancels {
		ch.core.radioCancels(radio)
	}
	g.role.radioTalks(radio, callKind{
		flagged:   talk.Emergency,
		emergency: talk.Emergency || ch.core.emergencyStateSet(radio),
		peril:     ch.PerilPriority > 0 && talk.Priority >= ch.PerilPriority,
	})
	g.touch()
}

func (r *reception) ignore(radio user, why string) {
	if r.turn != nil && r.talk.Encrypted {
		r.turn.end() // what was clear is still worth hearing
		r.turn = nil
	}
	r.dropTurn()
	r.channel.core.emit(about(SpeechIgnored, radio).with(why))
	if r.channel.Revoke {
		// The radios may still hear each other.
		r.channel.command(lmr.Floor{Spurt: r.talk.Spurt, Decision: lmr.Grant})
	}
}

func (r *reception) speak(v *conversation, radio user) {
	if r.turn != nil && r.turn.conversation != v {
		r.dropTurn()
	}
	if t := r.turn; t != nil {
		t.talker, t.flagged = radio, r.talk.Emergency
		v.touch()
		return
	}
	r.occupy(r.naturalPath())
	t := v.startTurn(r.talk.Spurt, radio, r.path)
	t.flagged, r.turn = r.talk.Emergency, t
	if t.revocable() {
		v.arbitrate(t)
	} else {
		t.air()
	}
	if !t.over() {
		v.side.offer(t)
	}
}

func (r *reception) dropTurn() {
	if r.turn != nil {
		r.turn.abandon()
		r.turn = nil
	}
}
