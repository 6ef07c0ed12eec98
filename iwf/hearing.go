package iwf

import (
	"cmp"
	"slices"
	"time"

	"crosspatch/mcptt/floor"
)

const (
	// trailingMedia is how long after a turn RTP is put down to packets in flight.
	trailingMedia = 400 * time.Millisecond
	// nameWait is how long speech that came before its Floor Taken waits for the talker's name.
	nameWait = 200 * time.Millisecond
	// unannouncedEnd ends a turn that no Floor Taken began, and so perhaps no Floor Idle will end.
	unannouncedEnd = time.Second
)

// hearing is the receiving half of a client: it turns the server's speech into turns.
type hearing struct {
	heard     *turn
	lastMedia time.Time
	// announced says that a Floor Taken began the turn.
	announced bool
	// presumed is the talker of speech that comes without a Floor Taken.
	presumed string
	// deaf is set while the leg carries a copy: of our own radio's turn, or of one that another leg has.
	deaf      bool
	deafUntil time.Time
}

func (l *client) floorTaken(message floor.Message) {
	id := cmp.Or(message.User, l.presumed)
	l.presumed = id
	for _, other := range l.uplink.legs {
		if other.heard != nil && !other.announced && other != l && !l.isCopy(id) {
			other.name(id, message) // the speech got there before its Floor Taken did
		}
	}
	if l.deaf = l.isCopy(id); l.deaf {
		l.stopHearing()
		return
	}
	if l.heard != nil && l.announced && l.heard.talker.id != id {
		l.stopHearing()
	}
	if l.heard == nil {
		l.startHearing()
	}
	l.name(id, message)
}

func (l *client) name(id string, message floor.Message) {
	l.heard.talker, l.announced = l.uplink.conversation.core.directory.mcpttUser(id), true
	l.heard.flagged = message.Indicator&floor.EmergencyCall != 0
	l.heard.air()
}

func (l *client) floorIdle() {
	if l.heard != nil && !l.announced && l.now().Sub(l.heard.began) < nameWait {
		return // the Idle that greets a joiner, overtaken by the first speech
	}
	if l.heard != nil || l.deaf {
		l.deafUntil, l.presumed = l.now().Add(trailingMedia), ""
	}
	l.deaf = false
	l.stopHearing()
}

// isCopy reports whether a talker's speech reaches the radios already. An empty id is any talker.
func (l *client) isCopy(id string) bool {
	u := l.uplink
	if slices.ContainsFunc(u.queue, func(t *turn) bool { return t.talker.id == id }) {
		return true
	}
	return slices.ContainsFunc(u.legs, func(other *client) bool {
		if other.asked.User == id && id != "" || other.playing && id == "" {
			return true
		}
		return other != l && other.heard != nil && (id == "" || other.heard.talker.id == id)
	})
}

func (l *client) activity() {
	l.lastMedia = l.now()
	if l.heard == nil && !l.deaf && !l.now().Before(l.deafUntil) && !l.isCopy("") {
		l.startHearing()
	}
}

func (l *client) startHearing() {
	v := l.uplink.conversation
	for _, other := range l.uplink.legs {
		other.stopHearing() // one floor has one talker
	}
	l.heard = v.capture(l.dialog.id, v.core.directory.mcpttUser(l.presumed), true)
	l.lastMedia, l.announced = l.now(), false
}

func (l *client) stopHearing() {
	if l.heard != nil {
		l.heard.air()
		l.heard.end()
		l.heard = nil
	}
}

func (l *client) settleHearing() {
	if l.heard == nil {
		return
	}
	v := l.uplink.conversation
	if !l.heard.aired && v.due(l.heard.began.Add(nameWait)) {
		l.heard.air()
	}
	silence := unannouncedEnd
	if l.announced {
		silence = floor.EndOfMedia
	}
	if v.due(l.lastMedia.Add(silence)) {
		l.stopHearing()
	}
}
