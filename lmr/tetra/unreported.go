package tetra

import (
	"log/slog"
	"time"

	"crosspatch/media/voice"
)

// This file saves speech for which the terminal sends no +CTXG.
const (
	// presumedGrantWait allows for a call's set-up on a terminal that is known to give no verdicts.
	presumedGrantWait = time.Second
	// unannouncedFrames is how long sound waits for its +CTXG: nearly all of the preroll.
	unannouncedFrames = int(preroll/voice.FrameTime) - 3
	// unannouncedLoud is how many of those frames make speech, and not a click.
	unannouncedLoud = 3
)

// verdicts is what we know of whether the terminal answers our requests for the floor.
type verdicts uint8

const (
	verdictsUntried verdicts = iota
	verdictsGiven
	verdictsMissing
)

// grantPresumed reports whether a request has run out of time on a terminal that took it, but has never given a
// verdict on any. The speech would be dropped otherwise, so sending it costs nothing.
func (m *machine) grantPresumed(t *turn) bool {
	return m.verdicts != verdictsGiven && m.now.After(t.deadline) && (t.phase == calling || t.phase == asking) &&
		t.call == m.call && t.call.underWay() && m.session.missed == 0 && !m.receiver.talking()
}

func (m *machine) presumeGrant(t *turn) {
	m.verdicts = verdictsMissing
	m.out.log(slog.LevelWarn, "speech sent with no grant, as the terminal has never given one; check its +CTSP profile")
	m.goOnAir(t)
}

// onFrame takes the terminal's audio. Sound in a radio's call whose floor was never mentioned, as on late entry, is
// taken for the caller's speech.
func (m *machine) onFrame(pcm *[voice.Samples]int16) {
	if m.turn != nil && m.turn.phase == onAir {
		return // our own sidetone
	}
	m.receiver.onFrame(m.now, pcm)
	c := m.call
	if c != nil && !c.ours && !c.floorSeen && (c.connected || !c.private) && m.receiver.speechWaiting() {
		c.floorSeen = true
		m.receiver.hear(m.now, m.talk(c.caller, false))
	}
}

// speechWaiting reports whether speech is about to fall out of the preroll.
func (r *receiver) speechWaiting() bool {
	loud := 0
	for i := range r.early {
		if !quiet(r.early[i].frame.PCM[:]) {
			loud++
		}
	}
	return len(r.early) >= unannouncedFrames && loud >= unannouncedLoud
}
