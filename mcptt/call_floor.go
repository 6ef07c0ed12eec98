package mcptt

import (
	"cmp"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"crosspatch/mcptt/floor"
	"crosspatch/tap"
)

const (
	// maxHeldFloor bounds the floor messages that wait for a call to be set up. The oldest are dropped.
	maxHeldFloor = 32
	// floorRate bounds the floor messages taken from one leg in a second.
	floorRate = 500
	// A phone may play nothing without the Floor Taken. TS 24.380 lets that ask for a Floor Ack but gives it no timer,
	// so these pauses are ours. They double from the first to the last.
	firstTakenPause, lastTakenPause = 40 * time.Millisecond, 320 * time.Millisecond
)

func (a *Agent) sendFloor(command FloorMessage) {
	d := a.dialogs[command.Dialog]
	if d == nil || d.media == nil {
		return
	}
	m, message := d.media, command.Message
	if !m.established {
		m.held = append(m.held[max(0, len(m.held)+1-maxHeldFloor):], message)
		return
	}
	// Through the user agent's queue, so that it cannot overtake a response that was commanded before it.
	a.ua.Do(func() {
		if m.leg == nil || !m.remote.Control.IsValid() {
			return
		}
		message.SSRC = cmp.Or(m.floorSSRC, m.leg.SSRC())
		switch message.Type {
		case floor.Taken:
			// All speech on a leg comes from our one source, whoever talks.
			message.TalkerSSRC = m.leg.SSRC()
			// The request for an Ack changes the subtype, so a peer that may not know it gets a plain copy first.
			message.WantAck = message.WantAck || m.acksTaken
			a.repeatTaken(d, message, firstTakenPause)
		case floor.Idle, floor.Granted:
			m.takenAgain.Stop()
		}
		a.writeFloor(d, message)
	})
}

func (a *Agent) writeFloor(d *dialog, message floor.Message) {
	packet := message.Marshal()
	d.media.leg.SendControl(packet)
	a.traceFloor(d, message.Type, packet, true)
}

// repeatTaken keeps the sequence number, by which a listener knows a copy.
func (a *Agent) repeatTaken(d *dialog, taken floor.Message, pause time.Duration) {
	taken.WantAck = true
	d.media.takenAgain.Stop()
	d.media.takenAgain = a.ua.After(pause, func() {
		a.writeFloor(d, taken)
		if pause < lastTakenPause {
			a.repeatTaken(d, taken, 2*pause)
		}
	})
}

// receiveFloor runs on a goroutine of the bridge.
func (a *Agent) receiveFloor(d *dialog, packet []byte, allowance *rate.Limiter) {
	messages, err := floor.Parse(packet)
	if err != nil {
		a.refused(d.peer.name, "floor-malformed")
	}
	if len(messages) == 0 {
		return
	}
	if !allowance.AllowN(time.Now(), len(messages)) {
		a.refused(d.peer.name, "floor-rate")
		return
	}
	packet = slices.Clone(packet)
	a.ua.Do(func() {
		if d.gone || a.closing {
			return
		}
		a.traceFloor(d, messages[0].Type, packet, false)
		for _, message := range messages {
			switch {
			case message.Type == floor.Ack && message.Acked == floor.Taken:
				d.media.acksTaken = true
				d.media.takenAgain.Stop()
				continue
			case message.Type == floor.Request:
				d.media.takenAgain.Stop() // a copy would read as the refusal of this request
			case message.Type == floor.Granted && message.TalkerSSRC != 0:
				d.media.leg.SetSSRC(message.TalkerSSRC)
			}
			message.User = NormaliseID(message.User)
			a.notify(FloorMessage{Dialog: d.id, Message: message})
		}
	})
}

func (a *Agent) traceFloor(d *dialog, kind floor.Type, packet []byte, outbound bool) {
	if a.trace != nil {
		_, local := d.media.leg.Local()
		a.trace(tap.Packet{
			Time: time.Now(), Protocol: "floor", Outbound: outbound, Local: local, Remote: d.media.remote.Control,
			Link: d.callID, Call: d.call, Summary: kind.String(), Data: packet,
		})
	}
}
