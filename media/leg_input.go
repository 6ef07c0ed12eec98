package media

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/jitter"
)

const (
	maxEarlyRTP, maxEarlyControl = 50, 8

	prerollTime = 300 * time.Millisecond
	maxPreroll  = 64
	// captureGrace is for packets that the end of their spurt overtook.
	captureGrace = 60 * time.Millisecond

	activityQuiet, activityRepeat = 200 * time.Millisecond, 250 * time.Millisecond
)

var (
	errNotRTP      = errors.New("not RTP version 2")
	errPayloadType = errors.New("the payload type was not negotiated")
	errNoPayload   = errors.New("the payload is empty")
)

// legInput is the receiving half of a leg, guarded by the leg's lock.
type legInput struct {
	earlyRTP, earlyControl []datagram

	capturing *spurt
	// captureEnds is set during the grace after EndCapture.
	captureEnds  time.Time
	capturedAny  bool
	capturedSSRC uint32
	preroll      history[jitter.Packet]
	// link is what the last capture learnt of the path.
	link linkState

	lastPacket, lastActivity time.Time

	parsed  rtp.Packet
	payload amrwb.Payload
}

type datagram struct {
	data []byte
	from netip.Addr
}

func keepNewest(list []datagram, limit int, data []byte, from netip.Addr) []datagram {
	if len(list) == limit {
		list = slices.Delete(list, 0, 1)
	}
	return append(list, datagram{bytes.Clone(data), from})
}

func (l *Leg) receiveRTP(data []byte, from netip.Addr) {
	l.mu.Lock()
	active := false
	if l.connected {
		active = l.acceptRTP(data, from)
	} else {
		l.in.earlyRTP = keepNewest(l.in.earlyRTP, maxEarlyRTP, data, from)
	}
	l.mu.Unlock()
	if active {
		l.bridge.options.Notify(l.activity)
	}
}

// acceptRTP checks and routes a packet, and reports whether Activity is due. The caller holds l.mu.
func (l *Leg) acceptRTP(data []byte, from netip.Addr) bool {
	if l.closed || !l.fromPeer(from, l.remote.RTP) {
		return false
	}
	in := &l.in
	if err := l.parseRTP(data); err != nil {
		l.bridge.count.unusable.Add(1)
		l.warnOnce("unusable RTP is ignored", "payload_type", in.parsed.PayloadType, "error", err)
		return false
	}
	now := time.Now()
	in.route(&jitter.Packet{
		SSRC: in.parsed.SSRC, Timestamp: in.parsed.Timestamp, Sequence: in.parsed.SequenceNumber,
		PayloadType: in.parsed.PayloadType, Marker: in.parsed.Marker, Arrival: now, Payload: in.parsed.Payload,
	}, l.remote.Receive)
	due := now.Sub(in.lastPacket) >= activityQuiet || now.Sub(in.lastActivity) >= activityRepeat
	in.lastPacket = now
	if due {
		in.lastActivity = now
	}
	return due
}

func (l *Leg) fromPeer(from netip.Addr, negotiated netip.AddrPort) bool {
	if sameHost(from, negotiated) {
		return true
	}
	l.bridge.count.foreign.Add(1)
	l.warnOnce("media from a host that was not negotiated is ignored", "from", from, "negotiated", negotiated)
	return false
}

// parseRTP fills l.in.parsed, and takes note of a mode request.
func (l *Leg) parseRTP(data []byte) error {
	packet := &l.in.parsed
	if packet.Unmarshal(data) != nil || packet.Version != 2 {
		return errNotRTP
	}
	format, ok := findFormat(l.remote.Receive, packet.PayloadType)
	switch {
	case !ok:
		return errPayloadType
	case len(packet.Payload) == 0:
		return errNoPayload
	case format.Codec != AMRWB:
		return nil
	}
	if err := l.in.payload.Unmarshal(packet.Payload, format.OctetAlign); err != nil {
		return err
	}
	request := l.in.payload.Request
	if request != l.requestedMode && (request == amrwb.NoData || l.remote.Format.modes().has(request)) {
		l.requestedMode = request
		l.chooseEncoding()
	}
	return nil
}

// route gives a packet to the spurt being captured, or keeps it for the next.
func (in *legInput) route(p *jitter.Packet, formats []Format) {
	if in.capturing != nil && !in.captureEnds.IsZero() {
		nextTalker := in.capturedAny && (p.Marker || p.SSRC != in.capturedSSRC)
		if nextTalker || p.Arrival.After(in.captureEnds) {
			in.capturing = nil
		}
	}
	if in.capturing != nil && in.capturing.inbox.addPacket(p, formats) {
		in.capturedAny, in.capturedSSRC = true, p.SSRC
		return
	}
	in.capturing = nil
	in.preroll.dropBefore(in.preroll.end - maxPreroll + 1)
	in.preroll.push().CopyFrom(p)
}

func (l *Leg) startCapture(s *spurt, preroll bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		s.inbox.Close()
		return
	}
	l.replaceCapture(s)
	in := &l.in
	oldest := time.Now().Add(-prerollTime)
	for i, end := in.preroll.first, in.preroll.end; preroll && i < end; i++ {
		if p := in.preroll.at(i); !p.Arrival.Before(oldest) && s.inbox.addPacket(p, l.remote.Receive) {
			in.capturedAny, in.capturedSSRC = true, p.SSRC
		}
	}
	in.preroll.free()
	in.lastActivity = time.Time{}
}

// replaceCapture ends the spurt being captured. The caller holds l.mu.
func (l *Leg) replaceCapture(s *spurt) {
	if l.in.capturing != nil {
		l.in.capturing.inbox.Close()
	}
	l.in.capturing, l.in.captureEnds, l.in.capturedAny = s, time.Time{}, false
}

func (l *Leg) endCapture(s *spurt) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.in.capturing == s && l.in.captureEnds.IsZero() {
		end := time.Now().Add(captureGrace)
		l.in.captureEnds = end
		s.post(func() { s.capture.end = end })
	}
}

func (l *Leg) receiveControl(data []byte, from netip.Addr) {
	if l.onControl == nil || onlyReports(data) {
		return
	}
	l.mu.Lock()
	l.in.earlyControl = keepNewest(l.in.earlyControl, maxEarlyControl, data, from)
	l.mu.Unlock()
	l.deliverControl()
}

// deliverControl passes on the waiting floor control packets, if the leg is connected.
func (l *Leg) deliverControl() {
	l.controlOrder.Lock()
	defer l.controlOrder.Unlock()
	var waiting []datagram
	l.mu.Lock()
	if l.connected && !l.closed {
		waiting = slices.DeleteFunc(l.in.earlyControl, func(d datagram) bool {
			return !l.fromPeer(d.from, l.remote.Control)
		})
		l.in.earlyControl = nil
	}
	l.mu.Unlock()
	for _, d := range waiting {
		l.onControl(d.data)
	}
}

// onlyReports recognises the RTCP that peers send to the port above the RTP port, which is our floor control port.
func onlyReports(data []byte) bool {
	for len(data) >= 4 {
		size := 4 + 4*int(binary.BigEndian.Uint16(data[2:]))
		kind := rtcp.PacketType(data[1])
		if kind < rtcp.TypeSenderReport || kind == rtcp.TypeApplicationDefined || size > len(data) {
			return false
		}
		if data = data[size:]; len(data) == 0 {
			return true
		}
	}
	return false
}
