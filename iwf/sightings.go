package iwf

import (
	"slices"
	"time"

	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// maxSightings bounds the radios remembered. Past it, the tenth heard longest ago is forgotten.
const maxSightings = 200_000

// fix is a position and when it was taken. The zero fix is no position.
type fix struct {
	lmr.Position
	taken time.Time
}

func (f fix) known() bool { return f.Valid() }

// report returns the fix as a location body, which is empty when there is no position.
func (f fix) report(emergency bool) *mcptt.Location {
	return &mcptt.Location{Emergency: emergency, Known: f.known(), Latitude: f.Latitude, Longitude: f.Longitude, Time: f.taken}
}

// routineReport returns the location body of a request without an alert: none unless the position is known.
func (f fix) routineReport() *mcptt.Location {
	if !f.known() {
		return nil
	}
	return f.report(false)
}

// fixOf reads a peer's location body.
func fixOf(location *mcptt.Location, now time.Time) fix {
	if location == nil || !location.Known {
		return fix{}
	}
	read := fix{Position: lmr.Position{Latitude: location.Latitude, Longitude: location.Longitude}, taken: location.Time}
	if !read.known() {
		return fix{}
	}
	if read.taken.IsZero() || read.taken.After(now) {
		read.taken = now
	}
	return read
}

// sighting is what was last heard of a radio.
type sighting struct {
	heard, refused time.Time
	channel, group string
	fix            fix
}

// sightings is keyed by MCPTT ID.
type sightings map[string]*sighting

func (s sightings) heard(radio user, now time.Time) *sighting {
	seen := s[radio.id]
	if seen == nil {
		s.makeRoom()
		seen = &sighting{}
		s[radio.id] = seen
	}
	seen.heard, seen.channel = now, radio.channel
	return seen
}

// newlyRefused reports whether a refusal of the radio's alarm is the first for a while.
func (s sightings) newlyRefused(radio user, now time.Time) bool {
	seen := s.heard(radio, now)
	if now.Sub(seen.refused) < newPressGap {
		return false
	}
	seen.refused = now
	return true
}

func (s sightings) makeRoom() {
	if len(s) < maxSightings {
		return
	}
	times := make([]time.Time, 0, len(s))
	for _, seen := range s {
		times = append(times, seen.heard)
	}
	slices.SortFunc(times, time.Time.Compare)
	cutoff := times[len(times)/10]
	for id, seen := range s {
		if !seen.heard.After(cutoff) {
			delete(s, id)
		}
	}
}

// whereIs returns a radio's newest position, or failing that its channel's.
func (c *Core) whereIs(radio user) fix {
	if seen := c.sightings[radio.id]; seen != nil && seen.fix.known() {
		return seen.fix
	}
	if channel := c.channels[radio.channel]; channel != nil {
		return channel.site
	}
	return fix{}
}

// locate records a position, unless a newer one is known.
func (c *Core) locate(radio user, where fix) {
	seen := c.sightings.heard(radio, c.now)
	if where.known() && !where.taken.Before(seen.fix.taken) {
		seen.fix = where
	}
}
