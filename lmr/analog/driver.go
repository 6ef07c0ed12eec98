package analog

import (
	"context"
	"sync"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/analog/internal/mdc"
	"crosspatch/lmr/internal/donor"
	"crosspatch/lmr/internal/nmea"
)

const (
	// contactDebounce outlasts a switch's bounce and a spike from the transmitter, but not the briefest press.
	contactDebounce = 40 * time.Millisecond
	// positionRefresh is how often an unchanged position is reported again, so that it does not seem to age.
	positionRefresh = 30 * time.Second
)

type driver struct {
	settings settings
	channel  lmr.Channel
	radio    *donor.Radio
	mdc      *signalling

	lines      nmea.Splitter
	lastFix    lmr.Position
	lastReport time.Time
}

func (s *settings) Open(channel lmr.Channel) (lmr.Driver, error) {
	d := &driver{settings: *s, channel: channel}
	d.mdc = &signalling{settings: s.MDC, host: channel.Host, sent: map[mdc.Packet]time.Time{}}
	wiring, protocol := s.Settings, donor.Protocol{Opening: d.mdc.opening}
	if s.MDC.Receive {
		protocol.Filter = d.mdc
	} else {
		wiring.IDWait = 0
	}
	if s.NMEA.Port != "" && !s.hasOwnNMEAPort() {
		wiring.Baud, protocol.OnData = s.NMEA.Baud, d.takeNMEA
	}
	if s.Contact != "" {
		pin := hw.Pin{Line: s.Contact, Inverted: s.ContactInverted}
		protocol.Inputs = []donor.Input{{Pin: pin, Debounce: contactDebounce, Changed: d.contactChanged}}
	}
	radio, err := donor.New(wiring, channel, protocol)
	if err != nil {
		return nil, err
	}
	d.radio, d.mdc.radio = radio, radio
	return d, nil
}

func (d *driver) Run(ctx context.Context) {
	var running sync.WaitGroup
	if d.settings.Position != nil {
		d.reportSite(lmr.Position(*d.settings.Position))
		running.Go(func() { d.repeatFixedPosition(ctx) })
	}
	if d.settings.hasOwnNMEAPort() {
		// The radio works without its GPS receiver, so this port has no say in the link's state.
		observer := hw.Observer{Log: d.channel.Log, Count: d.channel.Host.Count}
		gps := hw.NewPort(d.settings.NMEA, hw.PortOptions{Observer: observer, OnData: d.takeNMEA})
		running.Go(func() { gps.Run(ctx) })
	}
	d.radio.Run(ctx)
	running.Wait()
}

func (d *driver) Command(command lmr.Command) {
	switch c := command.(type) {
	case lmr.Acknowledge:
		d.mdc.acknowledge(c.Alarm)
	case lmr.Announce:
		d.mdc.announce(c)
	default:
		d.radio.Command(command)
	}
}

// contactChanged cancels nothing on release: a push button springs back, and a cut wire looks the same.
func (d *driver) contactChanged(active bool) {
	if active {
		d.channel.Host.Report(lmr.Alarm{Reason: "contact"})
	}
}

func (d *driver) reportSite(position lmr.Position) {
	d.channel.Host.Report(lmr.Located{Position: position, Site: true})
}

func (d *driver) repeatFixedPosition(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(positionRefresh):
			d.reportSite(lmr.Position(*d.settings.Position))
		}
	}
}

func (d *driver) takeNMEA(data []byte) {
	d.lines.Feed(data, func(line string) {
		sentence, err := nmea.Parse(line)
		if err != nil || !sentence.Intact {
			d.radio.Ignore(lmr.BadFrame, []byte(line))
			return
		}
		if fix, ok := sentence.Fix(); ok && (fix != d.lastFix || time.Since(d.lastReport) >= positionRefresh) {
			d.lastFix, d.lastReport = fix, time.Now()
			d.reportSite(fix)
		}
	})
}
