package world

import (
	"time"

	"crosspatch/iwf"
	"crosspatch/mcptt"
	"crosspatch/media/voice"
)

const activityInterval = 250 * time.Millisecond

// bridge models media.Bridge: spurts have a length but no frames.
type bridge struct {
	*gateway
	// spurts holds those not yet released.
	spurts  map[voice.SpurtID]*spurt
	playing map[mcptt.DialogID]*playback
}

type spurt struct {
	began, ended time.Duration
	over         bool
}

// playback is a spurt on its way to one listener.
type playback struct {
	id    voice.SpurtID
	spurt *spurt
	// lag is how far the listener is behind the talker.
	lag time.Duration
}

func (p *playback) drained(now time.Duration) bool { return p.spurt.over && now >= p.spurt.ended+p.lag }

func (s *spurt) end(now time.Duration) {
	if !s.over {
		s.over, s.ended = true, now
	}
}

func newBridge(g *gateway) *bridge {
	return &bridge{gateway: g, spurts: map[voice.SpurtID]*spurt{}, playing: map[mcptt.DialogID]*playback{}}
}

func (b *bridge) newSpurt(id voice.SpurtID) *spurt {
	b.tally["spurts"]++
	b.spurts[id] = &spurt{began: b.now}
	return b.spurts[id]
}

func (b *bridge) live(id voice.SpurtID) *spurt {
	s := b.spurts[id]
	if s == nil {
		b.fail(Released, "%s uses spurt %d after its release", b.name, uint32(id))
	}
	return s
}

func (b *bridge) listen(id voice.SpurtID, fromStart bool) *playback {
	p := &playback{id: id, spurt: b.live(id)}
	if fromStart {
		p.lag = b.now - p.spurt.began
	}
	return p
}

func (b *bridge) apply(effect iwf.Effect) {
	switch effect := effect.(type) {
	case iwf.Capture:
		b.newSpurt(effect.Spurt)
	case iwf.EndCapture:
		if b.Plant != DropEndCapture {
			b.live(effect.Spurt).end(b.now)
		}
	case iwf.Play:
		b.play(effect.Dialog, b.listen(effect.Spurt, effect.FromStart))
	case iwf.Pause:
		if p := b.playing[effect.Dialog]; p != nil && p.id == effect.Spurt {
			delete(b.playing, effect.Dialog)
		}
	case iwf.Release:
		if b.live(effect.Spurt); b.Plant != DropRelease {
			delete(b.spurts, effect.Spurt)
		}
	}
}

func (b *bridge) play(id mcptt.DialogID, p *playback) {
	a := b.agent
	l := a.legs[id]
	b.playing[id] = p
	var pace func()
	pace = func() {
		switch {
		case b.playing[id] != p:
		case l != nil && l.gone:
			delete(b.playing, id)
		case l == nil || l.confirmed && p.drained(b.now):
			delete(b.playing, id)
			b.step(iwf.Drained{Spurt: p.id, Dialog: id})
		default:
			l.sendVoice()
			a.later(activityInterval, pace)
		}
	}
	a.later(0, pace)
}
