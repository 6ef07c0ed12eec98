package donor

import (
	"context"
	"errors"

	"crosspatch/hw"
)

// KeyCommands are the serial commands that key and unkey a radio.
type KeyCommands struct{ Key, Unkey []byte }

// controls are the devices that carry a radio's lines and commands. Either may be nil if the wiring needs none.
type controls struct {
	port  *hw.Port
	cm108 *hw.CM108
}

func (c controls) lines(line hw.Line) hw.Lines {
	if line.OnCM108() {
		return c.cm108
	}
	return c.port
}

func (c controls) setPTT(ptt hw.Pin, commands KeyCommands, keyed bool) error {
	switch {
	case ptt.Line.Output():
		return c.lines(ptt.Line).Set(ptt.Line, ptt.Level(keyed))
	case ptt.Line != Serial:
		return nil
	case keyed:
		return c.port.WriteUrgent(commands.Key)
	}
	return c.port.WriteUrgent(commands.Unkey)
}

// ForceIdle unkeys a radio that no driver is serving.
func (s Settings) ForceIdle(ctx context.Context, commands KeyCommands) error {
	c := controls{
		port:  hw.NewPort(s.PortSettings, hw.PortOptions{Idle: s.idleLines()}),
		cm108: hw.NewCM108(s.CM108, s.pttPin(), hw.Observer{}),
	}
	unkey := func() error { return c.setPTT(s.pttPin(), commands, false) }
	var err error
	switch {
	case s.PTT.OnCM108():
		err = c.cm108.Once(ctx, unkey)
	case s.PTT.Output() || s.PTT == Serial:
		err = c.port.Once(ctx, unkey)
	}
	return errors.Join(err, s.Audio.Unkey())
}
