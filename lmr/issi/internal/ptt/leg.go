package ptt

import (
	"slices"
	"time"

	"github.com/pion/rtp"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	// reorderWait is how long packets wait for an earlier one, and reorderDepth how many may.
	reorderWait  = 60 * time.Millisecond
	reorderDepth = 16
	// lateWindow is how far back a sequence number is late, rather than a fresh start.
	lateWindow = 100

	silentIntervals = 4
	sampleTime      = voice.FrameTime / voice.Samples
)

// LegOptions must all be set.
type LegOptions struct {
	// Master says that we are the master media function on this leg, and decide its floor.
	Master bool
	SSRC   uint32
	// Write sends a datagram, which is this packet. The datagram is valid only during the call.
	Write func(Packet, []byte)
	// OnLost is told when the far end has been silent for too long.
	OnLost func()
}

// Leg is one RTP link of a call.
type Leg struct {
	LegOptions
	call *Call
	born time.Time
	// connected says that the far end's address is known.
	connected, removed bool
	payloadType        uint8

	datagram [128]byte
	sequence uint16
	lastTSN  uint8
	talkers  []*talker
	// ends holds the sequence number of the last end packet of each TSN.
	ends map[uint8]uint16

	heardAny bool
	expected uint16
	held     []Packet
	// gaps counts the times that packets were given up for lost.
	gaps int

	heard time.Time
	// wanted is how often the far end wants heartbeats.
	wanted               time.Duration
	reorder, beat, watch alarm

	// sent holds the packets of speech since KeepSent, while keeping.
	sent    []Packet
	keeping bool

	emergency legEmergency
}

// AddLeg adds a leg. It can receive at once, and sends after Connect.
func (c *Call) AddLeg(options LegOptions) *Leg {
	l := &Leg{LegOptions: options, call: c, born: c.Clock.Now(), wanted: c.Heartbeat, ends: map[uint8]uint16{}}
	if options.Master {
		l.lastTSN = 1
	}
	c.legs = append(c.legs, l)
	return l
}

// Connected reports whether the leg can carry speech.
func (l *Leg) Connected() bool { return l.connected }

// Connect says that the far end's address is known, or has changed.
func (l *Leg) Connect(payloadType uint8) {
	was := l.connected
	l.connected, l.payloadType, l.heardAny = true, payloadType, l.heardAny && !was
	l.Watch()
	if was {
		return
	}
	l.send(Packet{Kind: HeartbeatQuery})
	l.scheduleBeat()
	for _, t := range l.talkers {
		t.answer()
	}
	l.call.legConnected(l)
}

// KeepSent starts or stops keeping what is sent. The answer to a re-INVITE may show that it went to a dead port.
func (l *Leg) KeepSent(keep bool) { l.keeping, l.sent = keep, nil }

// Resend sends what was kept once more, to a far end that has moved.
func (l *Leg) Resend() {
	sent := l.sent
	l.KeepSent(false)
	for _, p := range sent {
		l.send(p)
	}
}

// Watch starts the wait for the far end's packets afresh. Connect does so too.
func (l *Leg) Watch() {
	l.heard = l.call.Clock.Now()
	l.checkSilence()
}

func (l *Leg) checkSilence() {
	c := l.call
	if left := silentIntervals*c.Heartbeat - c.Clock.Now().Sub(l.heard); left > 0 {
		l.watch.set(c.Clock, left, l.checkSilence)
	} else {
		l.OnLost()
	}
}

// Disconnect stops all sending. What is still on its way here is received until Remove.
func (l *Leg) Disconnect() {
	if l.connected {
		l.call.legDisconnected(l)
	}
	l.connected = false
	l.beat.stop()
}

// Remove ends the leg's spurts and timers.
func (l *Leg) Remove() {
	if l.removed {
		return
	}
	l.Disconnect()
	l.flush()
	l.removed = true
	l.settleClaim()
	for _, t := range slices.Clone(l.talkers) {
		t.forget()
	}
	l.watch.stop()
	l.call.legs = slices.DeleteFunc(l.call.legs, func(other *Leg) bool { return other == l })
	if len(l.call.legs) == 0 {
		clear(l.call.declared)
	}
}

func (l *Leg) scheduleBeat() {
	c := l.call
	l.beat.set(c.Clock, l.wanted, func() {
		if c.Clock.Now().Sub(l.heard) > c.Heartbeat*3/2 {
			l.send(Packet{Kind: HeartbeatQuery})
		} else {
			l.send(Packet{Kind: Heartbeat})
		}
		l.scheduleBeat()
	})
}

// nextTSN is odd from the master and even from the other end, and never 0.
func (l *Leg) nextTSN() uint8 {
	if l.lastTSN = (l.lastTSN + 2) % 128; l.lastTSN == 0 {
		l.lastTSN = 2
	}
	return l.lastTSN
}

func (l *Leg) send(p Packet) {
	if !l.connected {
		return
	}
	if l.keeping && (p.Kind == Start || p.Kind == Progress || p.Kind == End) {
		if l.sent = append(l.sent, p); len(l.sent) > maxBacklog {
			l.KeepSent(false)
		}
	}
	l.sequence++
	p.Sequence, p.Interval = l.sequence, uint8(l.call.Heartbeat/time.Second)
	if p.Options == 0 {
		p.Options = normalPriority
	}
	samples := l.call.Clock.Now().Sub(l.born) / sampleTime
	l.Write(p, p.marshal(l.datagram[:], rtp.Header{PayloadType: l.payloadType, SSRC: l.SSRC, Timestamp: uint32(samples)}))
}

// Receive takes a packet. Those that overtook another wait a moment for it; timestamps cannot be trusted for this.
func (l *Leg) Receive(p Packet) {
	if l.removed {
		return
	}
	l.heard = l.call.Clock.Now()
	ahead := int16(p.Sequence - l.expected)
	switch {
	case !l.heardAny || ahead < -lateWindow || ahead > lateWindow:
		l.flush()
		l.heardAny = true
		l.take(p)
	case ahead < 0:
		l.handle(p)
	case ahead == 0:
		l.take(p)
		for len(l.held) > 0 && int16(l.held[0].Sequence-l.expected) <= 0 {
			l.takeHeld()
		}
		if len(l.held) == 0 {
			l.reorder.stop()
		}
	default:
		l.held = append(l.held, p)
		slices.SortStableFunc(l.held, func(a, b Packet) int { return int(int16(a.Sequence - b.Sequence)) })
		if len(l.held) == 1 {
			l.reorder.set(l.call.Clock, reorderWait, l.flush)
		} else if len(l.held) > reorderDepth {
			l.flush()
		}
	}
}

func (l *Leg) flush() {
	l.reorder.stop()
	for len(l.held) > 0 {
		l.takeHeld()
	}
}

func (l *Leg) takeHeld() {
	p := l.held[0]
	l.held = l.held[1:]
	l.take(p)
}

func (l *Leg) take(p Packet) {
	if int16(p.Sequence-l.expected) > 0 {
		l.gaps++
	}
	l.expected = p.Sequence + 1
	l.handle(p)
}

func (l *Leg) handle(p Packet) {
	t := l.talker(p.TSN)
	switch p.Kind {
	case Heartbeat, HeartbeatQuery:
		if wanted := time.Duration(p.Interval) * time.Second; wanted > 0 && wanted != l.wanted {
			if l.wanted = wanted; l.connected {
				l.scheduleBeat()
			}
		}
		if p.Kind == HeartbeatQuery {
			l.send(Packet{Kind: Heartbeat})
		} else if t != nil && p.TSN != 0 && !t.isOpen() {
			t.keepAlive()
		}
	case Request, Start, Progress:
		if end, ok := l.ends[p.TSN]; t == nil && ok && isLate(p.Sequence, end) {
			return
		}
		if t == nil {
			t = l.newTalker(p)
		}
		t.receive(p)
	case End:
		l.ends[p.TSN] = p.Sequence
		if t != nil {
			t.forget()
		}
	case Grant, Wait, Deny, Mute, Unmute:
		l.call.answered(l, p)
	default:
		l.call.Host.Count(lmr.UnknownFrame)
	}
}

// isLate reports whether a packet was sent shortly before another.
func isLate(sequence, other uint16) bool {
	behind := int16(other - sequence)
	return behind > 0 && behind <= lateWindow
}

func (l *Leg) talker(tsn uint8) *talker {
	for _, t := range l.talkers {
		if t.tsn == tsn {
			return t
		}
	}
	return nil
}
