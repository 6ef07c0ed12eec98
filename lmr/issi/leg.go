package issi

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/lmr/issi/internal/ptt"
	"crosspatch/tap"
)

// straggle is how long an ended leg still takes the RTP that its BYE overtook.
const straggle = 200 * time.Millisecond

// leg is one dialog with its RTP link.
type leg struct {
	call   *call
	peer   *peer
	dialog sipua.DialogID
	// serial orders legs by age.
	serial int64
	// local is who we are in the dialog.
	local  identity
	socket *net.UDPConn
	link   *ptt.Leg
	// ours is our SDP; version counts its changes.
	ours             media
	session, version int64
	remote           netip.AddrPort
	// requests holds ours that await a response.
	requests []sipua.RequestID
	// answered says that the first INVITE has had its 2xx.
	answered, ended bool
	// raised says that we made the leg an emergency.
	raised bool
}

// newLeg opens a leg's RTP socket. An empty dialog name means that we are about to invite.
func (d *driver) newLeg(
	c *call,
	p *peer,
	dialog sipua.DialogID,
	local identity,
	master bool,
	ssrc uint32,
	emergency bool,
) (*leg, error) {
	socket, err := d.Host.ListenUDP()
	if err != nil && emergency && d.preempt(c) {
		socket, err = d.Host.ListenUDP()
	}
	if err != nil {
		d.Log.Error("no RTP port for an ISSI call", "peer", p.name, "error", err)
		return nil, err
	}
	if d.serial++; dialog == "" {
		dialog = sipua.DialogID(fmt.Sprint("leg-", d.serial))
	}
	l := &leg{call: c, peer: p, dialog: dialog, local: local, socket: socket, session: time.Now().Unix(), version: 1}
	l.serial = d.serial
	l.ours = media{address: advertised(socket, p), payloadType: p25rtp.PayloadType, codec: d.Codec}
	l.link = c.floor.AddLeg(ptt.LegOptions{
		Master: master, SSRC: ssrc,
		Write: func(packet ptt.Packet, datagram []byte) {
			d.tracePTT(l, packet, datagram, true)
			if _, err := socket.WriteToUDPAddrPort(datagram, l.remote); err != nil {
				d.Host.Count(lmr.DroppedWrite)
			}
		},
		OnLost: func() { d.lose(l, "its RTP heartbeats stopped") },
	})
	c.legs = append(c.legs, l)
	d.legs[dialog] = l
	d.readers.Go(func() { d.readRTP(l) })
	return l, nil
}

// preempt frees the port of the oldest routine leg of another call, and says whether there was one.
func (d *driver) preempt(urgent *call) bool {
	var oldest *leg
	for _, l := range d.legs {
		routine := l.call != urgent && !l.call.emergency && !l.link.Emergency()
		if routine && (oldest == nil || l.serial < oldest.serial) {
			oldest = l
		}
	}
	if oldest == nil {
		return false
	}
	d.lose(oldest, "an emergency needs its RTP port")
	d.release(oldest)
	return true
}

// advertised is a socket's address as a peer must write it.
func advertised(socket *net.UDPConn, p *peer) netip.AddrPort {
	own := socket.LocalAddr().(*net.UDPAddr).AddrPort()
	host := own.Addr()
	if host.IsUnspecified() {
		// Connecting a UDP socket sends nothing, and shows which address the kernel would use.
		if probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(p.address)); err == nil {
			host = probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr()
			_ = probe.Close()
		}
	}
	return netip.AddrPortFrom(host.Unmap(), own.Port())
}

func (d *driver) mayCarryMedia(p *peer, host netip.Addr) bool {
	if host.IsUnspecified() || host.IsMulticast() {
		return false
	}
	return host == p.address.Addr() ||
		slices.ContainsFunc(d.MediaNetworks, func(network netip.Prefix) bool { return network.Contains(host) })
}

func (d *driver) readRTP(l *leg) {
	buffer := make([]byte, 2048)
	for {
		n, source, err := l.socket.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue
		}
		host := source.Addr().Unmap()
		if !d.mayCarryMedia(l.peer, host) {
			d.Host.Count(lmr.ForeignPacket)
			continue
		}
		datagram := slices.Clone(buffer[:n])
		select {
		case d.rtpPlaces <- struct{}{}:
			d.ua.Do(func() {
				<-d.rtpPlaces
				d.receiveRTP(l, host, datagram)
			})
		case <-d.stopped:
			return
		}
	}
}

func (d *driver) receiveRTP(l *leg, host netip.Addr, datagram []byte) {
	if l.remote.IsValid() && host != l.remote.Addr() && host != l.peer.address.Addr() {
		d.Host.Count(lmr.ForeignPacket)
		return
	}
	packet, err := ptt.Parse(datagram)
	if err != nil {
		d.Host.Count(lmr.BadFrame)
		d.Log.Debug("unreadable ISSI packet", "peer", l.peer.name, "error", err,
			"hex", fmt.Sprintf("%.64x", datagram))
		return
	}
	d.heardFrom(l.peer)
	d.tracePTT(l, packet, datagram, false)
	l.link.Receive(packet)
}

func (d *driver) tracePTT(l *leg, packet ptt.Packet, datagram []byte, outbound bool) {
	if packet.Kind != ptt.Progress && packet.Kind != ptt.Heartbeat && packet.Kind != ptt.HeartbeatQuery {
		d.Host.Trace(tap.Packet{
			Protocol: "issi", Outbound: outbound, Local: l.ours.address, Remote: l.remote,
			Summary: packet.String(), Data: datagram,
		})
	}
}

// connect points the leg at the far end's SDP. A host that the settings do not allow gives way to the peer's own.
func (d *driver) connect(l *leg, theirs media) {
	l.answered = true
	if theirs.address.Port() == 0 {
		l.link.Disconnect()
		l.link.Watch()
		return
	}
	before := l.remote
	l.remote = theirs.address
	if !d.mayCarryMedia(l.peer, l.remote.Addr()) {
		d.Log.Warn("a peer's SDP names a host outside media_networks; using the peer's own address",
			"peer", l.peer.name, "host", l.remote.Addr())
		l.remote = netip.AddrPortFrom(l.peer.address.Addr(), l.remote.Port())
	}
	moved := l.link.Connected() && l.remote != before
	l.link.Connect(theirs.payloadType)
	if moved {
		l.link.Resend()
	}
	d.advance(l.call)
}

// describe gives a message our Contact and SDP, and a private call's parameters.
func (d *driver) describe(l *leg, m sipua.Message) sipua.Message {
	m.Headers = append(m.Headers, d.contact(l.local))
	p := l.call.private
	if p == nil {
		m.SetParts(sipua.Part{Type: sipua.SDP, Body: l.ours.sdp("TIA-P25-GroupCall", l.session, l.version)})
		return m
	}
	lines := []string{"c-resavail:1", "c-pref:0", "c-duplex:0"}
	if p.manual {
		lines[1] = "c-pref:1"
	}
	if l.link.Master {
		lines = append(lines, "c-initrans:0")
	}
	m.Headers.Add("MIME-Version", "1.0")
	sdp := sipua.Part{Type: sipua.SDP, Body: l.ours.sdp("TIA-P25-U2UCall", l.session, l.version)}
	m.SetMultipart(boundary, sdp, parameters(lines...))
	return m
}

// accept answers an offer under the codec name that it used.
func (d *driver) accept(l *leg, request sipua.RequestID, theirs media) {
	if theirs.codec != l.ours.codec || theirs.payloadType != l.ours.payloadType {
		l.ours.codec, l.ours.payloadType = theirs.codec, theirs.payloadType
		l.version++
	}
	d.ua.Reply(sipua.Reply{ID: request, Message: d.describe(l, sipua.Message{Status: 200})})
	// Our first packet must not overtake the 200.
	l.answered = true
	d.ua.Do(func() {
		if !l.ended {
			d.connect(l, theirs)
		}
	})
}

// invite sends an INVITE on a leg: the first if it has a URI. then is told of every response, until the leg ends.
func (d *driver) invite(l *leg, m sipua.Message, emergency bool, then func(sipua.Response)) {
	m.Method, m.Headers = "INVITE", append(m.Headers, priorityHeader(emergency))
	l.link.Mark(emergency)
	l.raised = emergency
	id := d.send(l.peer, sipua.Send{Dialog: l.dialog, Message: d.describe(l, m)}, func(response sipua.Response) {
		if response.Status >= 200 {
			l.requests = slices.DeleteFunc(l.requests, func(id sipua.RequestID) bool { return id == response.ID })
		}
		if response.Status/100 == 2 {
			d.takeAnswer(l, response.Message)
		}
		if !l.ended {
			then(response)
		}
	})
	l.requests = append(l.requests, id)
}

// reinvite changes the priority of a leg.
func (d *driver) reinvite(l *leg, emergency bool) {
	l.link.KeepSent(true)
	d.invite(l, sipua.Message{}, emergency, func(response sipua.Response) {
		if response.Status >= 200 {
			l.link.KeepSent(false)
		}
		if response.Status >= 300 {
			d.Log.Warn("a peer refused a change of priority", "peer", l.peer.name, "emergency", emergency,
				"status", response.String())
			l.link.Mark(!emergency)
		}
	})
}

func (d *driver) takeAnswer(l *leg, m *sipua.Message) {
	if theirs, err := parseMedia(sdpOf(m)); err == nil {
		d.connect(l, theirs)
	} else if !l.answered {
		d.lose(l, err.Error())
	}
}

func (d *driver) receiveReinvite(l *leg, request sipua.Request) {
	if request.Method != "INVITE" {
		d.refuse(request, refuseUnsupported)
		return
	}
	// The priority counts even if the media is refused.
	if request.Headers.Get("Priority") != "" {
		emergency := isEmergency(request.Message)
		if p := l.call.private; p != nil && emergency != l.link.Emergency() {
			d.reportPrivate(p, lmr.Private{Step: lmr.Change, Emergency: emergency})
		}
		if l.link.Emergency() && !emergency {
			l.call.emergency, l.raised = false, false
		}
		l.link.Claim(emergency)
		defer d.spreadEmergency(l.call, emergency)
	}
	if sdp := sdpOf(request.Message); sdp == nil {
		d.ua.Reply(sipua.Reply{ID: request.ID, Message: d.describe(l, sipua.Message{Status: 200})})
	} else if theirs, err := parseMedia(sdp); err != nil {
		d.refuse(request, refuseCodec)
	} else {
		d.accept(l, request.ID, theirs)
	}
}

func (d *driver) lose(l *leg, reason string) {
	if !l.ended {
		d.Log.Warn("lost an ISSI call", "peer", l.peer.name, "as", l.local, "reason", reason)
		d.legEnded(l, lmr.Failed)
	}
}

// legEnded ends a leg for a reason that did not come from the gateway.
func (d *driver) legEnded(l *leg, cause lmr.Cause) {
	if p := l.call.private; p != nil {
		d.endPrivate(p, cause)
	} else {
		d.hangUp(l)
	}
	d.advance(l.call)
}

func (d *driver) hangUp(l *leg) {
	if l.ended {
		return
	}
	l.ended = true
	l.link.Disconnect()
	d.ua.End(l.dialog)
	for _, id := range l.requests {
		delete(d.awaited, id)
	}
	c := l.call
	if c.legs = slices.DeleteFunc(c.legs, func(other *leg) bool { return other == l }); len(c.legs) == 0 {
		c.emergency, c.cancelled = false, false
	}
	d.ua.After(straggle, func() { d.release(l) })
}

func (d *driver) release(l *leg) {
	l.link.Remove()
	_ = l.socket.Close()
	delete(d.legs, l.dialog)
}
