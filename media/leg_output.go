package media

import (
	"time"

	"github.com/pion/rtp"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/voice"
)

const rtpHeaderOctets = 12

// legOutput is the sending half of a leg, guarded by the leg's lock. Its numbering runs on from spurt to spurt.
type legOutput struct {
	playing *spurt

	ssrc, timestamp uint32
	sequence        uint16
	// slot is the moment that the last timestamp stands for.
	slot time.Time
	// talking is false until the first speech packet of a Play, and after silence.
	talking bool
	packet  [rtpHeaderOctets + voice.Samples]byte
}

// startPlay reports false if there is nothing to wait for.
func (l *Leg) startPlay(s *spurt, fromStart bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.out.playing == s {
		return true
	}
	l.replacePlay(nil)
	now := time.Now()
	if l.closed || !s.post(func() { s.startPlay(l, fromStart, now) }) {
		return false
	}
	l.replacePlay(s)
	return true
}

func (l *Leg) stopPlay(s *spurt) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.out.playing == s {
		l.replacePlay(nil)
	}
}

// replacePlay stops the spurt being played. The caller holds l.mu.
func (l *Leg) replacePlay(s *spurt) {
	if former := l.out.playing; former != nil {
		former.post(func() { former.stopPlay(l) })
	}
	l.out.playing, l.out.talking = s, false
}

// finishPlay reports Drained, unless the Play was stopped or replaced meanwhile.
func (l *Leg) finishPlay(s *spurt) {
	l.mu.Lock()
	current := l.out.playing == s
	if current {
		l.out.playing = nil
	}
	l.mu.Unlock()
	if current {
		l.bridge.options.Notify(Drained{s.id, l.id})
	}
}

// nextSlot returns the earliest time for the first packet of a Play, so that it does not crowd the one before.
func (l *Leg) nextSlot() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.out.slot.Add(voice.FrameTime)
}

// sendFrame sends a frame whose timestamp is to stand for slot. It refuses if the leg has turned to another spurt
// or codec.
func (l *Leg) sendFrame(s *spurt, codec Codec, frame *codedFrame, slot time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	out, format := &l.out, l.remote.Format
	if out.playing != s || format.Codec != codec {
		return false
	}
	packet, speech := out.packet[:rtpHeaderOctets], true
	if codec == AMRWB {
		payload := amrwb.Payload{Request: amrwb.NoData, Frames: []amrwb.Frame{*frame.amr()}}
		packet, speech = payload.Append(packet, format.OctetAlign), frame.amr().Type() != amrwb.SID
	} else {
		packet = append(packet, frame.data[:voice.Samples]...)
	}
	frames := int64(1)
	if !out.slot.IsZero() {
		frames = max(1, int64(slot.Sub(out.slot).Round(voice.FrameTime)/voice.FrameTime))
	}
	out.sequence++
	out.timestamp += uint32(frames) * uint32(codec.samples())
	header := rtp.Header{
		Version: 2, PayloadType: format.PayloadType & 0x7F, Marker: speech && (!out.talking || frames > 1),
		SequenceNumber: out.sequence, Timestamp: out.timestamp, SSRC: out.ssrc,
	}
	_, _ = header.MarshalTo(packet) // fails only for a short buffer
	out.slot, out.talking = slot, speech
	if codec.inRTP() {
		l.send(l.rtp, packet, l.remote.RTP)
	}
	return true
}
