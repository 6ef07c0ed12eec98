package mcptt

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"

	"golang.org/x/time/rate"

	"crosspatch/internal/sipua"
	"crosspatch/mcptt/floor"
	"crosspatch/mcptt/internal/sdp"
	"crosspatch/media"
)

// callMedia is the speech and floor control of one call leg.
type callMedia struct {
	leg     *media.Leg
	session *sdp.Session
	// remote is zero until the first offer or answer has come.
	remote media.Remote
	// floorSSRC is what the peer asked for in mc_floor_ssrc, or zero.
	floorSSRC uint32
	// established is set once the first offer has had its answer. Until then floor messages are held.
	established bool
	held        []floor.Message
	// answerInAck says that our last 2xx held an offer.
	answerInAck bool
	// takenAgain repeats a Floor Taken. acksTaken says that the peer has acknowledged one.
	takenAgain *sipua.Timer
	acksTaken  bool
}

// proposal is a peer's description that has passed every check.
type proposal struct {
	*sdp.Description
	remote media.Remote
}

func (p *proposal) floorOptions() *FloorOptions {
	if p == nil {
		return nil
	}
	return (*FloorOptions)(p.Floor)
}

// openMedia gives a dialog its leg in the bridge. An emergency that finds no ports takes those of a routine call.
func (a *Agent) openMedia(d *dialog) error {
	allowance := rate.NewLimiter(floorRate, floorRate)
	receive := func(packet []byte) { a.receiveFloor(d, packet, allowance) }
	leg, err := a.bridge.OpenLeg(media.LegID(d.id), receive)
	if err != nil && d.emergency && a.preempt() {
		leg, err = a.bridge.OpenLeg(media.LegID(d.id), receive)
	}
	if err != nil {
		return err
	}
	rtp, control := leg.Local()
	d.media = &callMedia{leg: leg, session: sdp.NewSession(rtp, control, 1+rand.Uint32N(math.MaxInt32))}
	return nil
}

// preempt ends the oldest routine call leg, and says whether there was one.
func (a *Agent) preempt() bool {
	var oldest *dialog
	for _, d := range a.dialogs {
		if d.media != nil && !d.emergency && (oldest == nil || d.serial < oldest.serial) {
			oldest = d
		}
	}
	if oldest == nil {
		return false
	}
	a.log.Warn("ending a routine call leg to free media ports for an emergency", "call", oldest.call)
	a.abort(oldest)
	oldest.closeMedia()
	a.notify(Ended{Dialog: oldest.id, Lost: true})
	return true
}

func (d *dialog) closeMedia() {
	if d.media != nil && d.media.leg != nil {
		d.media.takenAgain.Stop()
		d.media.leg.Close()
		d.media.leg = nil
	}
}

// examine reads a peer's SDP, has choose pick its format, and checks where it would have us send.
// The media is nil for the offer that opens a call.
func (a *Agent) examine(
	p *peer, m *callMedia, text []byte, choose func(*sdp.Description) (media.Remote, error),
) (*proposal, *refusal) {
	description, err := sdp.Parse(text)
	if err != nil {
		return nil, &refusal{statusNotAcceptableHere, "sdp", err}
	}
	remote, err := choose(description)
	if err != nil {
		return nil, &refusal{statusNotAcceptableHere, "codec", err}
	}
	if m != nil && m.established && remote.RTP.Addr().IsUnspecified() {
		// RFC 3264 8.4: the old way to put a call on hold.
		remote.RTP, remote.Control = netip.AddrPortFrom(m.remote.RTP.Addr(), 0), m.remote.Control
	}
	for _, ip := range []netip.Addr{remote.RTP.Addr(), remote.Control.Addr()} {
		if ip.IsValid() && !a.mayAimAt(p, ip) {
			return nil, &refusal{statusNotAcceptableHere, "media-address",
				fmt.Errorf("the SDP names %s, which is outside the peer's hosts and media_networks", ip.WithZone(""))}
		}
	}
	return &proposal{description, remote}, nil
}

func (a *Agent) mayAimAt(p *peer, ip netip.Addr) bool {
	if ip.IsUnspecified() || ip.IsMulticast() {
		return false
	}
	return slices.ContainsFunc(p.Addresses, func(address Address) bool { return a.hosts.is(address.Host, ip) }) ||
		slices.ContainsFunc(p.MediaNetworks, func(network netip.Prefix) bool { return network.Contains(ip) })
}

func (m *callMedia) connect(p *proposal) {
	m.remote, m.floorSSRC = p.remote, cmp.Or(p.FloorSSRC, m.floorSSRC)
	m.leg.Connect(p.remote)
}

// takeAnswer applies the answer to an offer of ours. A call that is up keeps its media if the answer is missing or
// unusable, since the request may have declared an emergency: only the first answer can fail.
func (a *Agent) takeAnswer(d *dialog, text []byte) (*FloorOptions, error) {
	m := d.media
	if text == nil && m.established {
		return nil, nil
	}
	answer, refused := a.examine(d.peer, m, text, m.session.TakeAnswer)
	if refused != nil {
		if text == nil {
			refused.cause = errors.New("it has no SDP")
		}
		a.refused(d.peer.name, refused.reason)
		a.complain("an MCPTT peer's SDP answer is unusable", "call", d.call, "peer", d.peer.name, "error",
			refused.cause)
		if m.established {
			return nil, nil
		}
		return nil, refused.cause
	}
	if answer.SSRC != 0 {
		m.leg.SetSSRC(answer.SSRC)
	}
	m.connect(answer)
	a.establish(d)
	return answer.floorOptions(), nil
}

// establish lets floor messages go, behind the SIP messages that the user agent has been given.
func (a *Agent) establish(d *dialog) {
	held := d.media.held
	d.media.established, d.media.held = true, nil
	for _, message := range held {
		a.sendFloor(FloorMessage{Dialog: d.id, Message: message})
	}
}

// sessionRefresh makes the re-INVITE for the session timer. It repeats no implicit floor request.
func (a *Agent) sessionRefresh(id sipua.DialogID) sipua.Message {
	request := a.newRequest(Invite, "")
	if d := a.dialogs[DialogID(id)]; d != nil && d.media != nil {
		addCallHeaders(&request.Headers)
		setBody(&request, Content{}, d.media.session.Offer(nil), false)
	}
	return request
}
