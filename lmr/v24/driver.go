package v24

import (
	"context"
	"errors"
	"sync"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/conventional"
	"crosspatch/lmr/p25"
	"crosspatch/tap"
)

type driver struct {
	settings settings
	channel  *conventional.Channel
	port     *hw.Port
	out      *sender

	// mu guards the way in.
	mu      sync.Mutex
	adapter adapter // nil while the port is down
	closed  bool
	header  p25.HeaderSymbols
	halfway bool // the record before was the first half of header
}

func (s *settings) Open(channel lmr.Channel) (lmr.Driver, error) {
	d := &driver{settings: *s}
	d.port = hw.NewPort(s.port(), hw.PortOptions{
		Observer: hw.Observer{Log: channel.Log, Count: d.count, OnState: d.portChanged},
		Idle:     s.idleLines(),
		OnData:   func(data []byte) { d.withAdapter(func(a adapter) { a.feed(time.Now(), data) }) },
	})
	d.out = &sender{port: d.port, host: channel.Host, wrap: s.newAdapter(nil).wrap, records: encoder{s.RTRT}}
	d.channel = conventional.New(channel, d.out, conventional.Options{CallTimeout: s.CallTimeout})
	return d, nil
}

func (d *driver) Command(command lmr.Command) { d.channel.Command(command) }

func (d *driver) Run(ctx context.Context) {
	defer hw.UnkeyOnPanic()
	// The port outlives ctx, to carry the unkey.
	portCtx, closePort := context.WithCancel(context.WithoutCancel(ctx))
	var port sync.WaitGroup
	port.Go(func() { d.port.Run(portCtx) })
	ticker := time.NewTicker(tickPeriod)
	defer ticker.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-ticker.C:
			d.withAdapter(func(a adapter) { a.tick(time.Now()) })
			d.out.sendBlock()
		}
	}
	d.mu.Lock()
	d.adapter, d.closed = nil, true
	d.mu.Unlock()
	d.channel.Close()
	closePort()
	port.Wait()
}

// count leaves reconnects to the channel, which also sees those of the station behind an open port.
func (d *driver) count(counter lmr.Counter) {
	if counter != lmr.Reconnect {
		d.channel.Host.Count(counter)
	}
}

func (d *driver) withAdapter(use func(adapter)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.adapter != nil {
		use(d.adapter)
	}
}

func (d *driver) portChanged(up bool, reason string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.closed:
	case up:
		d.adapter = d.settings.newAdapter(d)
		d.adapter.tick(time.Now())
	default:
		d.adapter = nil
		d.channel.Receiver.End()
		d.link(lmr.Link{Reason: reason})
	}
}

func (d *driver) link(link lmr.Link)               { d.channel.SetLink(link) }
func (d *driver) write(data []byte)                { d.port.Write(data) }
func (d *driver) unknown(what string, data []byte) { d.channel.Unknown(what, data) }
func (d *driver) bad(err error, data []byte)       { d.channel.Bad(err, data) }

func (d *driver) note(outbound bool, summary string, data []byte) {
	d.channel.Host.Trace(tap.Packet{Protocol: "v24", Outbound: outbound, Summary: summary, Data: data})
}

func (d *driver) record(data []byte) {
	r, err := parseRecord(data)
	if errors.Is(err, errUnknownRecord) {
		d.unknown("record", data)
		return
	} else if err != nil {
		d.bad(err, data)
		return
	}
	halfway := d.halfway
	d.halfway = r[0] == typeHeaderFirst
	if frame, ok := r.voice(); ok {
		d.channel.Receiver.Voice(frame)
		return
	}
	switch r[0] {
	case typeHeaderFirst:
		copy(d.header[:p25.HeaderHalf], r.headerHalf())
	case typeHeaderSecond:
		if halfway {
			copy(d.header[p25.HeaderHalf:], r.headerHalf())
			d.channel.Header(d.header)
		}
	default:
		d.note(false, r.String(), r)
		d.signalling(r)
	}
}

func (d *driver) signalling(r record) {
	switch r[0] {
	case typeBlock:
		if block, err := r.block(); err != nil {
			d.bad(err, r)
		} else {
			d.channel.Block(block)
		}
	case typeTerminator:
		if alarm, ok := r.terminator().Alarm(); ok {
			d.channel.Host.Report(alarm)
		}
	}
	if r.endsVoice() {
		d.channel.Receiver.EndMark()
	}
}
