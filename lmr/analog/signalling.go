package analog

import (
	"maps"
	"math"
	"sync"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/analog/internal/mdc"
	"crosspatch/lmr/internal/donor"
	"crosspatch/tap"
)

const (
	// buttonReason marks the alarms that came by MDC, which are the ones that a radio wants acknowledged.
	buttonReason = "button"
	// echoWindow is how long after its start one of our bursts may come back, from the radio or through a repeater.
	echoWindow = 2 * time.Second
)

// signalling is the channel's MDC-1200, both ways.
type signalling struct {
	settings mdcSettings
	host     lmr.Host
	radio    *donor.Radio
	decoder  mdc.Decoder

	mu   sync.Mutex
	sent map[mdc.Packet]time.Time
}

func fitsMDC(unit lmr.Unit) bool { return unit > 0 && unit <= math.MaxUint16 }

func (s *signalling) Delay() int { return mdc.Delay }

func (s *signalling) Push(pcm *donor.PCM, listener donor.Listener) {
	s.decoder.Push(pcm, s.output(listener))
}

func (s *signalling) Flush(listener donor.Listener) { s.decoder.Flush(s.output(listener)) }

func (s *signalling) output(listener donor.Listener) mdc.Output {
	return mdc.Output{Frame: listener.Frame, Packet: func(packet mdc.Packet) { s.take(packet, listener) }}
}

// take sees bursts while we transmit too, since a receiver that can hear then must not lose an emergency.
func (s *signalling) take(packet mdc.Packet, listener donor.Listener) {
	if s.isEcho(packet) {
		return
	}
	s.trace(packet, false)
	unit := lmr.Unit(packet.Unit)
	switch kind := packet.Kind(); kind {
	case mdc.Emergency:
		s.host.Report(lmr.Alarm{Unit: unit, Reason: buttonReason})
		// A radio with an open microphone sends no other ID.
		listener.Identify(unit, false)
	case mdc.KeyUp, mdc.Release:
		listener.Identify(unit, kind == mdc.Release)
	case mdc.Unknown:
		s.radio.Ignore(lmr.UnknownFrame, packet.Bytes())
	}
}

func (s *signalling) trace(packet mdc.Packet, outbound bool) {
	s.host.Trace(tap.Packet{Protocol: "analog", Outbound: outbound, Summary: packet.String(), Data: packet.Bytes()})
}

func (s *signalling) isEcho(packet mdc.Packet) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	sent, ok := s.sent[packet]
	return ok && time.Since(sent) < echoWindow
}

func (s *signalling) burst(packet mdc.Packet, vital bool) donor.Burst {
	sending := func() {
		s.trace(packet, true)
		s.mu.Lock()
		defer s.mu.Unlock()
		maps.DeleteFunc(s.sent, func(_ mdc.Packet, sent time.Time) bool { return time.Since(sent) >= echoWindow })
		s.sent[packet] = time.Now()
	}
	return donor.Burst{Name: packet.String(), PCM: packet.Burst(s.settings.Level), Vital: vital, Sending: sending}
}

func (s *signalling) emergencyOf(unit lmr.Unit) mdc.Packet {
	if !fitsMDC(unit) {
		unit = s.settings.FallbackUnit
	}
	return mdc.NewEmergency(uint16(unit))
}

func (s *signalling) opening(unit lmr.Unit, emergency bool) []donor.Burst {
	switch {
	case emergency && s.settings.SendEmergency:
		return []donor.Burst{s.burst(s.emergencyOf(unit), false)}
	case s.settings.SendID && fitsMDC(unit):
		return []donor.Burst{s.burst(mdc.NewID(uint16(unit)), false)}
	}
	return nil
}

func (s *signalling) acknowledge(alarm lmr.Alarm) {
	if s.settings.Receive && alarm.Reason == buttonReason && !alarm.Cancel && alarm.Unit <= math.MaxUint16 {
		s.radio.Signal(s.burst(mdc.NewEmergencyAck(uint16(alarm.Unit)), true))
	}
}

// announce cannot tell the radios of a cancel, for which no burst is known. It can only hold back the alert.
func (s *signalling) announce(alert lmr.Announce) {
	switch packet := s.emergencyOf(alert.Unit); {
	case !s.settings.SendEmergency:
	case alert.Cancel:
		s.radio.Withdraw(packet.String())
	default:
		s.radio.Signal(s.burst(packet, true))
	}
}
