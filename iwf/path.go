package iwf

import (
	"slices"
	"time"

	"crosspatch/lmr"
)

// rank orders those who want a voice path. A higher rank displaces a lower one.
type rank int

const (
	rankNobody rank = iota
	rankRoutine
	rankEmergencyGroup
	rankUrgent
)

const (
	// maxWaiting bounds each queue of turns. Past it the oldest routine turn is dropped.
	maxWaiting = 32
	// transmitRetry spaces the tries of a transmission that failed.
	transmitRetry = 500 * time.Millisecond
)

// path carries one transmission at a time: a conventional channel, or one talkgroup or private call of a trunked one.
type path struct {
	task
	channel   *channel
	receiving []*reception
	sending   *transmission
	waiting   []*transmission
	retryAt   time.Time
	echo      echoMemory
}

// transmission is a turn on its way to one outlet.
type transmission struct {
	turn   *turn
	outlet *outlet
	id     lmr.TransmitID
	began  time.Time
	// unit and emergency are what the driver was last told.
	unit      lmr.Unit
	emergency bool
	// granted says that the radio system gave its floor; interrupted that an emergency took the path.
	granted, stopping, interrupted bool
}

func newPath(channel *channel) *path {
	p := &path{channel: channel}
	p.task = task{core: channel.core, settle: p.settlePath}
	return p
}

func (p *path) enqueue(t *turn, o *outlet) {
	if len(p.waiting) >= maxWaiting {
		oldest := p.waiting[max(0, slices.IndexFunc(p.waiting, func(w *transmission) bool { return !w.turn.urgent() }))]
		p.drop(oldest, "too many turns are waiting for channel "+p.channel.name)
	}
	t.keep()
	p.waiting = append(p.waiting, &transmission{turn: t, outlet: o})
	p.touch()
}

func (p *path) withdraw(t *turn) {
	for _, w := range p.waiting {
		if w.turn == t {
			p.drop(w, "")
		}
	}
	if p.sending != nil && p.sending.turn == t {
		p.stop()
		p.sending.interrupted = false
	}
}

// clear takes all of a conversation's turns off the path.
func (p *path) clear(v *conversation) {
	for _, w := range p.waiting {
		if w.turn.conversation == v {
			p.withdraw(w.turn)
		}
	}
	if p.sending != nil && p.sending.turn.conversation == v {
		p.withdraw(p.sending.turn)
	}
}

func (p *path) drop(w *transmission, why string) {
	p.waiting = without(p.waiting, w)
	if why != "" {
		w.turn.noteDropped(why)
	}
	w.turn.letGo()
}

func (p *path) stop() {
	if !p.sending.stopping {
		p.sending.stopping = true
		p.channel.command(lmr.Stop{ID: p.sending.id})
	}
}

func (p *path) settlePath() {
	p.resolveEchoes()
	next := p.bestWaiting()
	heard := rankNobody
	for _, r := range p.receiving {
		heard = max(heard, r.rank())
	}
	switch sending := p.sending; {
	case sending == nil:
		if next != nil && next.turn.rank() > heard && p.channel.up && p.due(p.retryAt) {
			p.transmit(next)
		}
	case sending.stopping:
	case heard > sending.turn.rank(), next != nil && next.turn.rank() > sending.turn.rank():
		p.stop()
		sending.interrupted = true
	case sending.unit != sending.turn.talker.unit, sending.emergency != sending.turn.emergencyOnAir():
		p.label(sending)
		p.channel.command(lmr.Amend{ID: sending.id, Unit: sending.unit, Emergency: sending.emergency})
	}
}

// bestWaiting drops what has waited too long, and returns the first turn of the highest rank.
func (p *path) bestWaiting() *transmission {
	var best *transmission
	for _, w := range p.waiting {
		switch {
		case w.interrupted && w.turn.over():
			p.drop(w, "an emergency took channel "+p.channel.name)
		case w.turn.stale(&p.task):
			p.drop(w, "channel "+p.channel.name+" stayed busy or down")
		case best == nil || w.turn.rank() > best.turn.rank():
			best = w
		}
	}
	return best
}

func (p *path) transmit(w *transmission) {
	p.waiting = without(p.waiting, w)
	*w = transmission{turn: w.turn, outlet: w.outlet, id: lmr.TransmitID(p.core.next()), began: p.core.now}
	p.sending = w
	p.channel.transmitting[w.id] = p
	p.label(w)
	p.core.emit(ToRadio{Channel: p.channel.name, Spurt: w.turn.spurt, Command: lmr.Transmit{
		ID: w.id, Unit: w.unit, Talkgroup: w.outlet.talkgroup, Target: w.outlet.target,
		Emergency: w.emergency, Preempt: w.turn.urgent(),
	}})
}

func (p *path) label(w *transmission) {
	w.unit, w.emergency = w.turn.talker.unit, w.turn.emergencyOnAir()
	p.echo.sending(w, p.core.now)
}

// transmitted handles the end of the transmission under way.
func (p *path) transmitted(outcome lmr.Outcome) {
	w, now := p.sending, p.core.now
	t := w.turn
	p.sending = nil
	delete(p.channel.transmitting, w.id)
	p.echo.sent(now)
	note := about(Transmitted, t.talker).with(string(outcome)).lasting(now.Sub(w.began))
	note.Channel = p.channel.name
	t.conversation.note(note)

	refused := outcome == lmr.Refused && !w.stopping
	if refused && t.from == nil && !t.urgent() {
		t.conversation.side.refusedOnAir(t)
	}
	// A repeat starts from the oldest held frame, so only an emergency is worth one after speech has gone out.
	failed := refused || outcome == lmr.LinkDown && !w.stopping
	switch {
	case w.interrupted, failed && (t.urgent() || refused && !w.granted):
		p.waiting = slices.Insert(p.waiting, 0, w)
		if failed {
			p.retryAt = now.Add(transmitRetry)
		}
	case failed, outcome == lmr.TimedOut:
		t.noteDropped("channel " + p.channel.name + ": " + string(outcome))
		t.letGo()
	default:
		t.letGo()
	}
	p.touch()
	t.conversation.touch()
	for _, r := range p.receiving {
		if r.turn != nil {
			r.turn.conversation.touch()
		}
	}
}

// carries reports whether the path is sending, or has yet to send, anything of a conversation.
func (p *path) carries(v *conversation) bool {
	ours := func(w *transmission) bool { return w != nil && w.turn.conversation == v }
	return ours(p.sending) || slices.ContainsFunc(p.waiting, ours)
}
