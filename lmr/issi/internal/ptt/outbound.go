package ptt

import (
	"slices"
	"time"

	"crosspatch/internal/p25rtp"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
)

const (
	// Start and end packets get no answer, so each is sent four times.
	copies         = 4
	startRepeat    = 360 * time.Millisecond
	endRepeat      = 20 * time.Millisecond
	mutedHeartbeat = 500 * time.Millisecond
)

// outbound is one talker's speech on its way to the legs.
type outbound struct {
	// source is the talker whom we repeat, or nil for our own transmission.
	source  *talker
	word    ControlWord
	options p25.ServiceOptions
	streams []*stream
	// backlog holds the spurt so far, until that is too long to be worth catching up with.
	backlog [][]p25rtp.Block
	tooLong bool
	limit   alarm
}

// stream is an outbound on one leg.
type stream struct {
	leg          *Leg
	tsn          uint8
	muted        bool
	repeat, beat alarm
}

func (o *outbound) packet(s *stream, kind Kind, blocks []p25rtp.Block) Packet {
	p := Packet{Kind: kind, TSN: s.tsn, Options: o.options, Blocks: blocks}
	if kind == Request || kind == Start || kind == Progress {
		p.Word = &o.word
	}
	return p
}

// repeat begins to pass a granted talker to the legs of which we are master.
func (c *Call) repeat(t *talker) {
	if c.out != nil || !c.Host.MayKey() {
		return
	}
	c.out = &outbound{source: t, word: t.word, options: t.options, backlog: t.speech.backlog}
	if t.emergency {
		c.out.options |= p25.OptionEmergency
	}
	t.speech.backlog = nil
	c.out.limit.set(c.Clock, c.RepeatLimit, func() {
		if len(c.out.streams) > 0 {
			c.Host.Count(lmr.TransmitTimeout)
		}
		c.endOutbound()
	})
	c.startStreams()
}

// startStreams starts the outbound on each leg of which we are master and that lacks it.
func (c *Call) startStreams() {
	o := c.out
	for _, l := range c.legs {
		has := slices.ContainsFunc(o.streams, func(s *stream) bool { return s.leg == l })
		if has || !l.Master || !l.connected || o.source != nil && o.source.leg == l {
			continue
		}
		s := &stream{leg: l, tsn: l.nextTSN()}
		o.streams = append(o.streams, s)
		c.sendStart(o, s, copies)
		for _, blocks := range o.backlog {
			l.send(o.packet(s, Progress, blocks))
		}
	}
}

func (c *Call) sendStart(o *outbound, s *stream, count int) {
	s.leg.send(o.packet(s, Start, nil))
	if count > 1 {
		s.repeat.set(c.Clock, startRepeat, func() { c.sendStart(o, s, count-1) })
	}
}

func (c *Call) speak(blocks []p25rtp.Block) {
	o := c.out
	if o.tooLong = o.tooLong || len(o.backlog) >= maxBacklog; o.tooLong {
		o.backlog = nil
	} else {
		o.backlog = append(o.backlog, blocks)
	}
	for _, s := range o.streams {
		if !s.muted {
			s.leg.send(o.packet(s, Progress, blocks))
		}
	}
}

// setMuted obeys the listener on one leg. While muted, heartbeats stand in for the voice.
func (c *Call) setMuted(o *outbound, s *stream, muted bool) {
	s.muted = muted
	s.beat.stop()
	p := o.packet(s, Heartbeat, nil)
	p.Muted = muted
	s.leg.send(p)
	if muted {
		s.beat.set(c.Clock, mutedHeartbeat, func() { c.setMuted(o, s, true) })
	}
}

func (c *Call) endOutbound() {
	o := c.out
	c.out = nil
	o.limit.stop()
	for _, s := range o.streams {
		c.endStream(o, s, copies)
	}
}

func (c *Call) endStream(o *outbound, s *stream, count int) {
	s.beat.stop()
	s.repeat.stop()
	s.leg.send(o.packet(s, End, nil))
	if count > 1 {
		s.repeat.set(c.Clock, endRepeat, func() { c.endStream(o, s, count-1) })
	}
}

func (c *Call) legConnected(l *Leg) {
	switch {
	case c.out == nil:
	case !l.Master && c.tx != nil:
		c.request(l)
	case c.tx == nil || c.tx.granted:
		c.startStreams()
	}
}

func (c *Call) legDisconnected(l *Leg) {
	o := c.out
	if o == nil {
		return
	}
	o.streams = slices.DeleteFunc(o.streams, func(s *stream) bool {
		if s.leg == l {
			c.endStream(o, s, 1)
		}
		return s.leg == l
	})
	if c.tx != nil && (len(o.streams) == 0 || !l.Master) {
		c.revoke(lmr.LinkDown)
	}
}
