package media

import (
	"sort"
	"time"
)

// cursor is one listener's place in a track.
type cursor struct {
	spurt *spurt
	track *track
	// position is the next frame of the track, and source the first source frame not yet had.
	position, source int
	// monitor marks the console, whose listening delivers nothing.
	monitor bool
}

// attach moves to another track, or none, at the same point in the speech.
func (c *cursor) attach(t *track) {
	if c.track != nil {
		c.track.cursors--
	}
	if c.track = t; t == nil {
		return
	}
	t.cursors++
	c.position = t.frames.first + sort.Search(t.frames.end-t.frames.first, func(i int) bool {
		return t.frames.at(t.frames.first+i).source >= c.source
	})
}

// peek returns the frame to play at slot, or nil if there is none yet. A listener who is behind others cannot have
// the encoder compress time, and so catches up by stepping over the frames in pauses.
func (c *cursor) peek(slot time.Time) *codedFrame {
	t := c.track
	for c.position = max(c.position, t.frames.first); c.position < t.frames.end || t.extend(slot); c.advance() {
		f := t.frames.at(c.position)
		if f.untouched || !c.spurt.isBehind(slot, f.ready) || !t.source.isSpare(f.source) {
			return f
		}
		t.source.count.shed.Add(1)
	}
	return nil
}

// advance steps over the frame that peek returned.
func (c *cursor) advance() {
	frames, reached := &c.spurt.source.frames, c.track.frames.at(c.position).source+1
	for i := max(c.source, frames.first); i < reached && !c.monitor; i++ {
		frames.at(i).heard = true
	}
	c.position, c.source = c.position+1, max(c.source, reached)
}
