package hw

import (
	"context"
	"errors"
	"sync/atomic"

	"crosspatch/lmr"
)

// CM108 is the pins of a CM108 sound chip, reached through its hidraw device, which it reopens by itself.
type CM108 struct {
	port *Port
	// inputs holds the first byte of the newest input report, with inputsKnown set.
	inputs atomic.Uint32
}

const (
	inputsKnown     = 0x100
	inputReportSize = 4
)

var inputBits = map[Line]uint32{VolumeUp: 0x01, VolumeDown: 0x02}

var errNoReport = errors.New("the CM108 has not reported its inputs yet")

// NewCM108 makes a CM108 without opening it. If ptt is one of its pins, each opening first writes its idle level.
func NewCM108(path string, ptt Pin, observer Observer) *CM108 {
	c := &CM108{}
	options := PortOptions{Observer: observer, OnData: c.takeReports}
	c.port = newPort(path, options, func(context.Context) (stream, error) {
		c.inputs.Store(0)
		opened, err := openDevice(path)
		if err != nil {
			return nil, err
		}
		if ptt.Line.gpioBit() != 0 {
			_, err = opened.Write(outputReport(ptt.Line, ptt.Level(false)))
		}
		if err == nil {
			err = opened.lock()
		}
		if err != nil {
			_ = opened.Close()
			return nil, err
		}
		return opened, nil
	})
	return c
}

// DiagnoseCM108 checks that the device is there and may be used, without opening it.
func DiagnoseCM108(key, path string) []lmr.Problem { return diagnoseDevice(key, path) }

func outputReport(line Line, high bool) []byte {
	var levels byte
	if high {
		levels = line.gpioBit()
	}
	return []byte{0, 0, levels, line.gpioBit(), 0}
}

func (c *CM108) takeReports(data []byte) {
	newest := (len(data) - 1) / inputReportSize * inputReportSize
	c.inputs.Store(inputsKnown | uint32(data[newest]))
}

// Run keeps the device open until ctx ends.
func (c *CM108) Run(ctx context.Context) { c.port.Run(ctx) }

// Once opens the device, calls use and closes it. It is for use without Run.
func (c *CM108) Once(ctx context.Context, use func() error) error { return c.port.Once(ctx, use) }

// Set drives one GPIO pin and leaves the others as inputs.
func (c *CM108) Set(line Line, high bool) error { return c.port.WriteUrgent(outputReport(line, high)) }

// Get returns an input as last reported. The chip reports only changes, so Get fails until the first.
func (c *CM108) Get(line Line) (bool, error) {
	inputs := c.inputs.Load()
	switch {
	case c.port.session.Load() == nil:
		return false, ErrDown
	case inputs == 0:
		return false, errNoReport
	}
	return inputs&inputBits[line] != 0, nil
}
