package donor

import (
	"maps"
	"slices"

	"crosspatch/lmr"
)

// link is the state of a radio's devices, all of which must work for the channel to be up.
type link struct {
	// down holds the reason for each device that is down. It is empty for one that has yet to be tried.
	down map[string]string
	// arrivals counts the times that a device came up, and idled those after which the idle level has been written.
	arrivals, idled int
	// idleFault is why the idle level could not be written.
	idleFault string
	reported  lmr.Link
}

func (l *link) up() bool { return len(l.down) == 0 && l.idled == l.arrivals }

// change returns the event to report, if there is one.
func (l *link) change() (lmr.Link, bool) {
	event := lmr.Link{Up: l.up()}
	if len(l.down) == 0 && !event.Up {
		event.Reason = l.idleFault
	}
	for _, device := range slices.Sorted(maps.Keys(l.down)) {
		if event.Reason == "" {
			event.Reason = l.down[device]
		}
	}
	if event == l.reported || !event.Up && event.Reason == "" {
		return event, false
	}
	l.reported = event
	return event, true
}
