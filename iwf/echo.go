package iwf

import (
	"slices"
	"time"

	"crosspatch/lmr"
)

// namedEchoLife is how long after a transmission its unit ID, heard back, is still taken for an echo.
// It allows for a repeater's delay and for a stream that ends on a timer.
const namedEchoLife = 3 * time.Second

// echoMemory is what a path has lately transmitted, so that a repeater's copy is not taken for a new call.
type echoMemory struct {
	recent []sentLabel
	// quietSince is when the last transmission ended.
	quietSince time.Time
}

type sentLabel struct {
	unit lmr.Unit
	// radio says that the unit is a real radio's, patched from another channel, and so may turn up here in earnest.
	radio, emergency bool
	// ended is zero while the transmission lasts.
	ended time.Time
}

func (e *echoMemory) sending(w *transmission, now time.Time) {
	e.recent = slices.DeleteFunc(e.recent, func(label sentLabel) bool { return label.lapsed(now, namedEchoLife) })
	label := sentLabel{unit: w.unit, radio: w.turn.talker.isRadio(), emergency: w.emergency}
	if !slices.Contains(e.recent, label) {
		e.recent = append(e.recent, label)
	}
}

func (e *echoMemory) sent(now time.Time) {
	e.quietSince = now
	for i := range e.recent {
		if e.recent[i].ended.IsZero() {
			e.recent[i].ended = now
		}
	}
}

func (l sentLabel) lapsed(now time.Time, life time.Duration) bool {
	return !l.ended.IsZero() && now.Sub(l.ended) >= life
}

// suspicion is how far a reception may be our own transmission.
type suspicion int

const (
	genuine suspicion = iota
	// likelyEcho is believed genuine after all if it outlasts our transmission.
	likelyEcho
	certainEcho
)

func (p *path) suspect(talk lmr.Talk) suspicion {
	now, found := p.core.now, genuine
	for _, label := range p.echo.recent {
		switch {
		case talk.Unit == label.unit && !label.radio && !label.lapsed(now, namedEchoLife):
			return certainEcho
		case talk.Emergency && !label.emergency:
		case talk.Unit == label.unit && !label.lapsed(now, namedEchoLife),
			talk.Unit == 0 && !p.channel.Trunked && !label.lapsed(now, p.channel.EchoGuard):
			found = likelyEcho
		}
	}
	return found
}

// echoLife is how long a likely echo must outlast our transmission. That much of it is held, so nothing is clipped.
func (p *path) echoLife(talk lmr.Talk) time.Duration {
	if talk.Unit == 0 {
		return p.channel.EchoGuard
	}
	return namedEchoLife
}

// resolveEchoes accepts the likely echoes that have gone on too long to be one.
func (p *path) resolveEchoes() {
	if p.sending != nil {
		return
	}
	for _, r := range p.receiving {
		if r.suspicion == likelyEcho && p.due(p.echo.quietSince.Add(p.echoLife(r.talk))) {
			r.believe()
			r.route()
		}
	}
}
