package gateway

import (
	"time"

	"crosspatch/internal/store"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/media"
)

// carryOut performs the effects of one step. The wire goes first, then the disk, then the logs.
// What acknowledges an emergency waits until the disk has it, or has failed.
func (g *Gateway) carryOut(now time.Time, effects []iwf.Effect) {
	var records []store.Record
	var afterSave []iwf.Effect
	for _, effect := range effects {
		switch effect := effect.(type) {
		case iwf.Note:
		case iwf.Save:
			records = append(records, store.Record{Key: effect.Key, Value: effect.Value, Time: now})
		default:
			if waitsForDisk(effect) {
				afterSave = append(afterSave, effect)
			} else {
				g.perform(effect)
			}
		}
	}
	g.save(records, afterSave)
	for _, effect := range effects {
		if note, ok := effect.(iwf.Note); ok {
			g.report(now, note)
		}
	}
}

func waitsForDisk(effect iwf.Effect) bool {
	switch effect := effect.(type) {
	case iwf.ToRadio:
		return effect.AfterSave
	case iwf.ToPeer:
		return effect.AfterSave
	default:
		return false
	}
}

func (g *Gateway) save(records []store.Record, afterSave []iwf.Effect) {
	if len(afterSave) == 0 {
		if len(records) > 0 {
			g.keep(records, nil)
		}
		return
	}
	g.keep(records, func(error) {
		g.do(func() {
			for _, effect := range afterSave {
				g.perform(effect)
			}
		})
	})
}

func (g *Gateway) perform(effect iwf.Effect) {
	switch effect := effect.(type) {
	case iwf.ToPeer:
		g.agent.Command(effect.Command)
	case iwf.ToRadio:
		g.command(effect)
	case iwf.Capture:
		g.bridge.Capture(effect.Spurt, media.LegID(effect.Dialog), effect.Preroll)
	case iwf.EndCapture:
		g.bridge.EndCapture(effect.Spurt)
	case iwf.Play:
		g.bridge.Play(effect.Spurt, media.LegID(effect.Dialog), effect.FromStart)
	case iwf.Pause:
		g.bridge.Stop(effect.Spurt, media.LegID(effect.Dialog))
	case iwf.Hold:
		g.bridge.SetHold(effect.Spurt, effect.Length)
	case iwf.Release:
		g.bridge.Release(effect.Spurt)
	}
}

func (g *Gateway) command(effect iwf.ToRadio) {
	ch := g.channels[effect.Channel]
	if ch == nil {
		return
	}
	command := effect.Command
	if transmit, ok := command.(lmr.Transmit); ok {
		transmit.Voice = g.bridge.Reader(effect.Spurt, ch.codec)
		ch.lastSpurt.Store(uint64(effect.Spurt))
		command = transmit
	}
	ch.driver.Command(command)
}
