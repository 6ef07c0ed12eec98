package kenwood

import (
	"context"
	"errors"
	"sync"

	"crosspatch/lmr"
	"crosspatch/lmr/internal/donor"
	"crosspatch/tap"
)

var keyCommands = donor.KeyCommands{Key: frame("A"), Unkey: frame("C")}

type driver struct {
	settings settings
	host     lmr.Host
	radio    *donor.Radio
	framer   framer
	requests *requests
}

func (s *settings) Open(channel lmr.Channel) (lmr.Driver, error) {
	d := &driver{settings: *s, host: channel.Host}
	radio, err := donor.New(s.Settings, channel, donor.Protocol{OnData: d.takeData, KeyCommands: keyCommands})
	if err != nil {
		return nil, err
	}
	d.radio, d.requests = radio, newRequests(radio, channel, s.SequenceDigits)
	return d, nil
}

func (d *driver) Run(ctx context.Context) {
	var running sync.WaitGroup
	running.Go(func() { d.requests.run(ctx) })
	d.radio.Run(ctx)
	running.Wait()
}

func (d *driver) Command(command lmr.Command) {
	switch c := command.(type) {
	case lmr.Poll:
		if system := systemOf(c.Unit); system != "" {
			d.requests.add(request{body: system.request("R3", c.Unit)})
		}
	case lmr.Announce:
		d.requests.add(request{body: d.settings.System.request("F", d.settings.TextTo) + alertText(c), vital: true})
	default:
		d.radio.Command(command)
	}
}

func (d *driver) takeData(data []byte) {
	d.framer.feed(data, d.takeFrame, func(body string) { d.radio.Ignore(lmr.BadFrame, []byte(body)) })
}

func (d *driver) takeFrame(body string) {
	m, err := parse(body)
	switch {
	case errors.Is(err, errUnknown):
		d.radio.Ignore(lmr.UnknownFrame, []byte(body))
		return
	case errors.Is(err, errNoUnit):
		// The sentence is intact, so an emergency in it is real. It goes out under the channel's default unit.
		d.radio.Ignore(lmr.BadFrame, []byte(body))
		if alarm, ok := d.settings.alarmIn(m); !ok || alarm.Cancel {
			return
		}
	case err != nil:
		d.radio.Ignore(lmr.BadFrame, []byte(body))
		return
	}
	d.host.Trace(tap.Packet{Protocol: "kenwood", Summary: m.String(), Data: frame(body)})
	switch m.kind {
	case keyUp, release:
		d.radio.Identify(m.unit, m.kind == release)
	case carrierUp, carrierDown:
		d.radio.SerialCarrier(m.kind == carrierUp)
	case accepted, failed:
		d.requests.answer(m.kind == accepted)
	case report:
		if position, ok := m.fix(); ok {
			d.host.Report(lmr.Located{Unit: m.unit, Position: position})
		}
		if alarm, ok := d.settings.alarmIn(m); ok {
			d.host.Report(alarm)
		}
	}
}
