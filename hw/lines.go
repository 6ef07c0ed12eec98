package hw

import (
	"context"
	"slices"
	"strings"
	"time"
)

// Line names a control line of a serial port or a pin of a CM108 sound chip.
type Line string

// The lines of a serial port, and the inputs of a CM108. A CM108's outputs are gpio1 to gpio8.
const (
	RTS        Line = "rts"
	DTR        Line = "dtr"
	CTS        Line = "cts"
	DCD        Line = "dcd"
	DSR        Line = "dsr"
	RI         Line = "ri"
	VolumeDown Line = "volume-down"
	VolumeUp   Line = "volume-up"
)

// Lines is a device with control lines.
type Lines interface {
	Set(line Line, high bool) error
	Get(line Line) (high bool, err error)
}

// Output reports whether the line can be driven.
func (l Line) Output() bool { return l == RTS || l == DTR || l.gpioBit() != 0 }

// Input reports whether the line can be watched.
func (l Line) Input() bool {
	return slices.Contains([]Line{CTS, DCD, DSR, RI, VolumeDown, VolumeUp}, l)
}

// OnCM108 reports whether the line is a pin of a CM108 rather than of a serial port.
func (l Line) OnCM108() bool { return l == VolumeDown || l == VolumeUp || l.gpioBit() != 0 }

func (l Line) gpioBit() byte {
	number, ok := strings.CutPrefix(string(l), "gpio")
	if !ok || len(number) != 1 || number[0] < '1' || number[0] > '8' {
		return 0
	}
	return 1 << (number[0] - '1')
}

// Pin is a line with its polarity.
type Pin struct {
	Line Line
	// Inverted makes low the active level.
	Inverted bool
}

// Level returns the level at which the pin is active, or idle.
func (p Pin) Level(active bool) (high bool) { return active != p.Inverted }

const inputPollPeriod = 5 * time.Millisecond

// Watch calls changed whenever the pin has held a new state for the debounce time, until ctx ends.
// The pin starts inactive, and is inactive while it cannot be read: an unplugged cable is no carrier and no alarm.
func (p Pin) Watch(ctx context.Context, lines Lines, debounce time.Duration, changed func(active bool)) {
	defer UnkeyOnPanic()
	ticker := time.NewTicker(inputPollPeriod)
	defer ticker.Stop()
	var active bool
	var differsSince time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		high, err := lines.Get(p.Line)
		if seen := err == nil && high == p.Level(true); seen == active {
			differsSince = time.Time{}
			continue
		}
		if differsSince.IsZero() {
			differsSince = time.Now()
		}
		if time.Since(differsSince) >= debounce {
			active, differsSince = !active, time.Time{}
			changed(active)
		}
	}
}
