package iwf

import (
	"cmp"
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// channel is the core's side of one driver.
type channel struct {
	Channel
	core *Core
	name string
	up   bool
	site fix

	groups map[lmr.Talkgroup]*group
	// paths is keyed by talkgroup on a trunked channel. A conventional one has only key zero.
	paths        map[lmr.Talkgroup]*path
	receptions   map[voice.SpurtID]*reception
	transmitting map[lmr.TransmitID]*path
	// announced holds when we last sent an alarm under each unit, to know its echo.
	announced map[lmr.Unit]time.Time
	// interrupted holds the talkgroups whose calls are to be resumed once the link is up.
	interrupted map[lmr.Talkgroup]bool
}

func newChannel(core *Core, name string) *channel {
	return &channel{
		core: core, name: name,
		paths:        map[lmr.Talkgroup]*path{},
		receptions:   map[voice.SpurtID]*reception{},
		transmitting: map[lmr.TransmitID]*path{},
		announced:    map[lmr.Unit]time.Time{},
		interrupted:  map[lmr.Talkgroup]bool{},
	}
}

func (ch *channel) command(command lmr.Command) {
	ch.core.emit(ToRadio{Channel: ch.name, Command: command})
}

// pathFor returns the path of a mapped talkgroup. Zero gives a conventional channel's only path.
func (ch *channel) pathFor(talkgroup lmr.Talkgroup) *path {
	if !ch.Trunked {
		talkgroup = 0
	}
	if ch.paths[talkgroup] == nil {
		ch.paths[talkgroup] = newPath(ch)
	}
	return ch.paths[talkgroup]
}

// sparePath returns a path for what is not a mapped talkgroup: a private call, or traffic that we do not carry.
func (ch *channel) sparePath() *path {
	if ch.Trunked {
		return newPath(ch)
	}
	return ch.pathFor(0)
}

func (ch *channel) radio(unit lmr.Unit) user {
	return ch.core.directory.radio(ch.name, cmp.Or(unit, ch.DefaultUnit))
}

func (ch *channel) handle(event lmr.Event) {
	switch event := event.(type) {
	case lmr.Link:
		ch.link(event.Up)
	case lmr.Talk:
		ch.talk(event)
	case lmr.TalkEnd:
		ch.talkEnd(event.Spurt)
	case lmr.Alarm:
		ch.alarm(event)
	case lmr.Located:
		ch.located(event)
	case lmr.Transmitting:
		if p := ch.transmitting[event.ID]; p != nil {
			p.sending.granted = true
		}
	case lmr.TransmitEnd:
		if p := ch.transmitting[event.ID]; p != nil {
			p.transmitted(event.Outcome)
		}
	case lmr.Private:
		ch.private(event)
	}
}

func (ch *channel) link(up bool) {
	ch.up = up
	if !up {
		return
	}
	for _, p := range inOrder(ch.paths) {
		p.touch()
	}
	for _, talkgroup := range keysOf(ch.groups) {
		if ch.groups[talkgroup].onAirEmergency {
			ch.command(lmr.Priority{Talkgroup: talkgroup, Emergency: true})
		}
		if ch.interrupted[talkgroup] {
			ch.command(lmr.Resume{Talkgroup: talkgroup})
		}
	}
	clear(ch.interrupted)
	for _, call := range inOrder(ch.core.privateCalls) {
		call.touch()
	}
}

// reset ends what a driver that has gone can no longer end.
func (ch *channel) reset() {
	ch.up = false
	for _, spurt := range keysOf(ch.receptions) {
		ch.talkEnd(spurt)
	}
	for _, p := range inOrder(ch.transmitting) {
		p.transmitted(lmr.LinkDown)
	}
	for _, call := range inOrder(ch.core.privateCalls) {
		if call.channel == ch {
			call.endCall(endRadioFailed)
		}
	}
}

// groupFor returns the group of a talkgroup, or nil if we do not carry it.
func (ch *channel) groupFor(talkgroup lmr.Talkgroup) *group {
	if g := ch.groups[talkgroup]; g != nil || talkgroup != 0 {
		return g
	}
	if g := ch.core.groups[ch.DefaultGroup]; g != nil {
		return g
	}
	if len(ch.groups) == 1 {
		return inOrder(ch.groups)[0]
	}
	return nil
}

// groupForEmergency finds somewhere for an emergency to go, whatever talkgroup it names.
func (ch *channel) groupForEmergency(radio user, talkgroup lmr.Talkgroup) *group {
	if g := ch.groups[talkgroup]; g != nil || talkgroup != 0 && ch.IgnoreUnmapped {
		return g
	}
	if seen := ch.core.sightings[radio.id]; seen != nil {
		if g := ch.core.groups[seen.group]; g != nil {
			return g
		}
	}
	if g := ch.groupFor(0); g != nil || len(ch.groups) == 0 {
		return g
	}
	return inOrder(ch.groups)[0]
}

func (ch *channel) located(event lmr.Located) {
	if !event.Position.Valid() {
		return
	}
	where := fix{Position: event.Position, taken: ch.core.now.Add(-event.Age)}
	if event.Site {
		ch.site = where
	} else {
		ch.core.locate(ch.radio(event.Unit), where)
	}
	for _, g := range inOrder(ch.core.troubled) {
		g.touch()
	}
}
