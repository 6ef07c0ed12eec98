package media

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"crosspatch/media/internal/amrwb"
)

// LegID names a Leg.
type LegID string

// Leg is the media of one SIP dialog: an RTP socket and a floor control socket. It takes packets only from the host
// of the negotiated address, on any source port.
type Leg struct {
	id           LegID
	bridge       *Bridge
	rtp, control socket
	onControl    func([]byte)
	// activity is made once, because putting it in an interface allocates.
	activity Event
	// controlOrder is held while onControl runs, and by nothing that the leg's owner calls.
	controlOrder sync.Mutex
	// encoding is what the peer is to be sent. It is nil before Connect.
	encoding atomic.Pointer[encoding]

	mu                sync.Mutex
	connected, closed bool
	remote            Remote
	requestedMode     amrwb.Type
	warned            map[string]bool
	in                legInput
	out               legOutput
}

// OpenLeg binds a leg's two ports. Floor control packets are passed to control one at a time, in order, on a
// goroutine of the leg; control may keep them.
func (b *Bridge) OpenLeg(id LegID, control func(packet []byte)) (*Leg, error) {
	rtpSocket, controlSocket, err := b.openSockets()
	if err != nil {
		return nil, err
	}
	l := &Leg{id: id, bridge: b, rtp: rtpSocket, control: controlSocket, onControl: control, requestedMode: amrwb.NoData}
	l.activity, l.in.preroll.pool = Activity{id}, &packetChunks
	l.out.ssrc, l.out.timestamp, l.out.sequence = rand.Uint32(), rand.Uint32(), uint16(rand.N(1<<15))
	if err := b.addLeg(l); err != nil {
		rtpSocket.close()
		controlSocket.close()
		return nil, err
	}
	go rtpSocket.serve(l.receiveRTP)
	go controlSocket.serve(l.receiveControl)
	return l, nil
}

func (b *Bridge) addLeg(l *Leg) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.closed:
		return errClosed
	case b.legs[l.id] != nil:
		return fmt.Errorf("the media leg %q is already open", l.id)
	}
	b.legs[l.id] = l
	return nil
}

// Local returns the leg's own addresses.
func (l *Leg) Local() (rtp, control netip.AddrPort) { return l.rtp.local(), l.control.local() }

// SSRC returns the synchronisation source of the RTP that the leg sends.
func (l *Leg) SSRC() uint32 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.out.ssrc
}

// SetSSRC changes it from the next packet on.
func (l *Leg) SetSSRC(ssrc uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.out.ssrc = ssrc
}

// Connect sets the far end, and may be called again after a re-INVITE. The last few packets that came before the
// first call are then checked and delivered, because they can overtake the SIP answer.
func (l *Leg) Connect(remote Remote) {
	remote.Receive = slices.Clone(remote.Receive)
	if len(remote.Receive) == 0 {
		remote.Receive = []Format{remote.Format}
	}
	l.mu.Lock()
	l.remote, l.connected = remote, true
	l.chooseEncoding()
	active := false
	for _, early := range l.in.earlyRTP {
		active = l.acceptRTP(early.data, early.from) || active
	}
	l.in.earlyRTP = nil
	waiting := len(l.in.earlyControl) > 0
	l.mu.Unlock()
	// The caller may hold a lock that the callbacks take.
	if waiting {
		go l.deliverControl()
	}
	if active {
		go l.bridge.options.Notify(l.activity)
	}
}

// chooseEncoding follows a change of format or of the peer's mode request. The caller holds l.mu.
func (l *Leg) chooseEncoding() {
	chosen := encodingFor(l.remote.Format, l.bridge.mode, l.requestedMode)
	l.encoding.Store(&chosen)
	if l.out.playing != nil {
		l.out.playing.inbox.wakeUp()
	}
}

// SendControl sends a floor control packet. It is dropped if the peer has no floor control address.
func (l *Leg) SendControl(packet []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.send(l.control, packet, l.remote.Control)
}

// send drops what is meant for a peer on hold, which SDP shows by port 0 or address 0.0.0.0. The caller holds l.mu.
func (l *Leg) send(s socket, packet []byte, to netip.AddrPort) {
	if l.closed || !to.IsValid() || to.Port() == 0 || to.Addr().IsUnspecified() {
		return
	}
	if err := s.send(packet, to); err != nil {
		l.bridge.count.sendErrors.Add(1)
		l.warnOnce("media cannot be sent", "to", to, "error", err)
	}
}

// warnOnce logs the first trouble of each kind on a leg; the counters show the rest. The caller holds l.mu.
func (l *Leg) warnOnce(message string, attributes ...any) {
	if l.warned[message] {
		return
	}
	if l.warned == nil {
		l.warned = map[string]bool{}
	}
	l.warned[message] = true
	// A slow log must not hold up the leg.
	go l.bridge.options.Log.Warn(message, append([]any{"leg", l.id}, attributes...)...)
}

// Close frees the ports, ends the leg's capture and stops its Play. It may be called more than once.
func (l *Leg) Close() {
	l.mu.Lock()
	if l.closed {
		l.mu.Unlock()
		return
	}
	l.closed = true
	l.replaceCapture(nil)
	l.replacePlay(nil)
	l.mu.Unlock()

	l.bridge.mu.Lock()
	delete(l.bridge.legs, l.id)
	l.bridge.mu.Unlock()
	l.control.close()
	l.rtp.close()
}

func (l *Leg) isClosed() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.closed
}

func sameHost(from netip.Addr, negotiated netip.AddrPort) bool {
	return from.Unmap().WithZone("") == negotiated.Addr().Unmap().WithZone("")
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
