package media

import (
	"time"

	"crosspatch/media/g711"
	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/jitter"
	"crosspatch/media/voice"
)

const (
	// A loss of up to shortLoss frames is played as concealment even if a listener had to wait to learn of it. That
	// wait becomes the cushion for the next. A longer one is a gap, whose time has passed.
	shortLoss = 3
	// A timestamp is believed only up to gapMargin beyond the time that really passed, and up to maxGap.
	gapMargin, maxGap = 200 * time.Millisecond, 5 * time.Second
	// maxRememberedCushion bounds what one bad spurt adds to the delay of the next.
	maxRememberedCushion = 200 * time.Millisecond
)

// linkState is what one spurt teaches the next about the path from a peer.
type linkState struct{ cushion, extraWait time.Duration }

// capture turns a leg's RTP into the frames of a spurt.
type capture struct {
	leg    *Leg
	source *source
	buffer jitter.Buffer
	// end is set by EndCapture.
	end     time.Time
	formats []Format

	codec         Codec
	nextTimestamp uint32
	lastDelivery  time.Time
	payload       amrwb.Payload
	// partial gathers G.711, whose packets need not hold whole frames.
	partial [voice.Samples]int16
	filled  int
}

func newCapture(s *spurt, leg *Leg) *capture {
	c := &capture{leg: leg, source: &s.source}
	c.buffer.Deliver = c.deliver
	leg.mu.Lock()
	defer leg.mu.Unlock()
	c.source.schedule.Cushion, c.buffer.ExtraWait = leg.in.link.cushion, leg.in.link.extraWait
	return c
}

// remember hands the state of the link to the leg's next capture.
func (c *capture) remember() {
	if c.source.ended {
		return
	}
	c.leg.mu.Lock()
	defer c.leg.mu.Unlock()
	// Spurts too short for the schedule's own review must still let the cushion shrink.
	c.leg.in.link = linkState{min(c.source.schedule.Cushion*3/4, maxRememberedCushion), c.buffer.ExtraWait}
}

func (c *capture) deadline() time.Time { return earliest(c.end, c.buffer.Deadline()) }

func (c *capture) receive(m *mail, now time.Time) {
	for i := range m.packets {
		c.formats = m.formats
		switch c.buffer.Push(&m.packets[i]) {
		case jitter.Duplicate:
			c.source.count.duplicate.Add(1)
		case jitter.Late:
			c.source.count.late.Add(1)
		}
	}
	c.buffer.Expire(now)
	if m.ended || !c.end.IsZero() && !now.Before(c.end) {
		c.buffer.Flush(now)
		c.flushPartial(now)
		c.remember()
		c.source.ended = true
	}
}

func (c *capture) deliver(d jitter.Delivery) {
	c.source.count.lost.Add(uint64(d.Missing))
	format, ok := findFormat(c.formats, d.PayloadType)
	// The leg checked the packet, but a re-INVITE may have come since.
	if !ok || format.Codec == AMRWB && c.payload.Unmarshal(d.Payload, format.OctetAlign) != nil {
		c.source.count.unusable.Add(1)
		return
	}
	skipped := 0
	if !d.Restart && format.Codec == c.codec {
		skipped = int(int32(d.Timestamp - c.nextTimestamp))
		c.bridgeGap(skipped, d)
	}
	c.codec, c.lastDelivery = format.Codec, d.At
	if format.Codec != AMRWB {
		c.nextTimestamp = d.Timestamp + uint32(len(d.Payload))
		c.addG711(d.Payload, d.At)
		return
	}
	frames := c.payload.Frames
	c.nextTimestamp = d.Timestamp + uint32(len(frames)*amrwb.Samples)
	// A sender may repeat earlier frames for redundancy (RFC 4867, section 3.7.1).
	if repeated := -skipped / amrwb.Samples; repeated > 0 && repeated < len(frames) {
		frames = frames[repeated:]
	}
	c.flushPartial(d.At)
	for i := range frames {
		c.source.addAMR(&frames[i], d.At)
	}
}

// bridgeGap adds the frames that a timestamp has passed over: loss if packets are missing, and otherwise silence.
func (c *capture) bridgeGap(ticks int, d jitter.Delivery) {
	believable := min(d.At.Sub(c.lastDelivery)+gapMargin, maxGap)
	frames := min((ticks+c.codec.samples()/2)/c.codec.samples(), int(believable/voice.FrameTime))
	codec, lost := codecPCM, d.Missing > 0
	if c.codec == AMRWB {
		codec, lost = AMRWB, lost && !c.source.inDTX
	}
	for i := range frames {
		c.source.addMissing(codec, lost && i < maxConcealed, !lost || frames > shortLoss, d.At)
	}
}

func (c *capture) addG711(octets []byte, at time.Time) {
	decode := g711.DecodeMuLaw
	if c.codec == PCMA {
		decode = g711.DecodeALaw
	}
	for len(octets) > 0 {
		n := min(len(octets), voice.Samples-c.filled)
		decode(c.partial[c.filled:], octets[:n])
		if octets, c.filled = octets[n:], c.filled+n; c.filled == voice.Samples {
			c.flushPartial(at)
		}
	}
}

func (c *capture) flushPartial(at time.Time) {
	if c.filled > 0 {
		clear(c.partial[c.filled:])
		c.source.addPCM(&c.partial, at)
		c.filled = 0
	}
}
