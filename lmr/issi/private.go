package issi

import (
	"cmp"
	"strings"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/lmr/issi/internal/ptt"
)

const (
	// maxPrivates bounds the private calls of a channel. Emergencies may take as many again.
	maxPrivates = 256
	// maxSightings bounds the memory of where radios are. Past it, one is forgotten for each new one.
	maxSightings = 65536
)

// The SSRCs that we use on the three legs of a private call.
const (
	callingHomeBackSSRC    = 14
	callingHomeForwardSSRC = 12
	calledHomeBackSSRC     = 11
	calledServingBackSSRC  = 15
)

// pair names a private call.
type pair struct{ radio, user lmr.Unit }

// private is a call between a radio and an MCPTT user.
type private struct {
	pair
	leg    *leg
	manual bool
	// offer is the radio's INVITE while it waits for our answer, and offered its SDP.
	offer   sipua.RequestID
	offered media
}

type sighting struct {
	peer    *peer
	network ptt.Network
}

func (d *driver) noteSighting(p *peer, network ptt.Network, unit lmr.Unit) {
	if _, known := d.sightings[unit]; !known && len(d.sightings) >= maxSightings {
		for other := range d.sightings {
			delete(d.sightings, other)
			break
		}
	}
	d.sightings[unit] = sighting{p, network}
}

func (d *driver) reportPrivate(p *private, step lmr.Private) {
	step.Radio, step.User = p.radio, p.user
	d.Host.Report(step)
}

func (d *driver) privateCall(p *private) *call {
	return d.newCall(&call{private: p}, ptt.Options{Radio: p.radio, User: p.user})
}

func (d *driver) receivePrivate(from *peer, request sipua.Request, called identity) {
	caller, ok := parseIdentity(request.Headers.Get("From"))
	emergency := isEmergency(request.Message)
	if !ok || !caller.isUnit || caller.number == 0 || called.number == 0 {
		d.refuse(request, refuseUnknownUnit)
		return
	}
	p := &private{pair: pair{lmr.Unit(caller.number), lmr.Unit(called.number)}, offer: request.ID}
	refuse := func(why refusal) {
		d.refuse(request, why)
		if emergency {
			d.Host.Report(lmr.Alarm{Unit: p.radio, Reason: ptt.AlarmReason})
		}
	}
	var err error
	if p.offered, err = parseMedia(sdpOf(request.Message)); err != nil {
		refuse(refuseCodec)
		return
	}
	old := d.privates[p.pair]
	switch {
	case old != nil && !old.leg.answered && old.offer == "" && !emergency:
		refuse(refuseCollision)
		return
	case old != nil:
		d.endPrivate(old, lmr.HungUp)
	case len(d.privates) >= 2*maxPrivates, len(d.privates) >= maxPrivates && !emergency:
		refuse(refuseNoRTP)
		return
	}
	// The called home decides who talks. Without a Route we are only the called serving RFSS.
	route := strings.ToUpper(request.Headers.Get("Route"))
	ssrc := uint32(calledHomeBackSSRC)
	if route == "" {
		ssrc = calledServingBackSSRC
	} else if strings.Contains(route, "U2UORIG") {
		ssrc = callingHomeBackSSRC
	}
	p.leg, err = d.newLeg(d.privateCall(p), from, request.Dialog, called, route != "", ssrc, emergency)
	if err != nil {
		refuse(refuseNoRTP)
		return
	}
	// NIST's tool finds its private call by the session ID in the answer, and drops an answer that has another.
	p.leg.session = cmp.Or(p.offered.session, p.leg.session)
	p.manual = parameter(request.Message, "c-pref", "c-prf") == "1"
	p.leg.link.Claim(emergency)
	d.privates[p.pair] = p
	d.noteSighting(from, caller.Network, p.radio)
	d.reportPrivate(p, lmr.Private{Step: lmr.Offer, Emergency: emergency, Manual: p.manual})
}

func (d *driver) commandPrivate(command lmr.Private) {
	p := d.privates[pair{command.Radio, command.User}]
	switch {
	case command.Step == lmr.Offer:
		if p != nil {
			d.dropPrivate(p)
		}
		d.offerPrivate(command)
	case p == nil:
	case command.Step == lmr.Ringing && p.offer != "":
		ringing := sipua.Message{Status: 180, Headers: sipua.Headers{d.contact(p.leg.local)}}
		d.ua.Reply(sipua.Reply{ID: p.offer, Message: ringing})
	case command.Step == lmr.Answer && p.offer != "":
		d.accept(p.leg, p.offer, p.offered)
		p.offer = ""
	case command.Step == lmr.Change && p.offer == "" && command.Emergency != p.leg.link.Emergency():
		if !command.Emergency {
			p.leg.call.floor.Cancel()
		}
		d.reinvite(p.leg, command.Emergency)
	case command.Step == lmr.End:
		if p.offer != "" {
			d.ua.Reply(sipua.Reply{ID: p.offer, Message: refusalOf(command.Cause).message(d.name)})
		}
		d.dropPrivate(p)
	}
}

// offerPrivate calls a radio, on the leg from the calling home to the called home.
func (d *driver) offerPrivate(command lmr.Private) {
	p := &private{pair: pair{command.Radio, command.User}, manual: command.Manual}
	seen, known := d.sightings[p.radio]
	home := cmp.Or(d.peerNamed(d.UnitHome), seen.peer, d.peers[0])
	if !known {
		seen.network = home.network
	}
	caller, called := unitIdentity(d.network, p.user), unitIdentity(seen.network, p.radio)
	var err error
	if !d.stopping {
		p.leg, err = d.newLeg(d.privateCall(p), home, "", caller, false, callingHomeForwardSSRC, command.Emergency)
	}
	if d.stopping || err != nil {
		d.reportPrivate(p, lmr.Private{Step: lmr.End, Cause: lmr.Failed})
		return
	}
	d.privates[p.pair] = p
	request := sipua.Message{URI: "sip:" + called.user() + "@" + home.name}
	request.Headers.Add("Route", "<sip:TIA-P25-U2UDest@"+home.name+";lr>")
	request.Headers.Add("From", caller.header())
	request.Headers.Add("To", called.header())
	d.invite(p.leg, request, command.Emergency, func(response sipua.Response) {
		switch {
		case response.Status == 180:
			d.reportPrivate(p, lmr.Private{Step: lmr.Ringing})
		case response.Status/100 == 2:
			d.reportPrivate(p, lmr.Private{Step: lmr.Answer})
		case response.Status >= 300:
			d.endPrivate(p, causeOf(response))
		}
	})
}

// endPrivate ends a call, and tells the gateway.
func (d *driver) endPrivate(p *private, cause lmr.Cause) {
	if d.privates[p.pair] == p {
		d.dropPrivate(p)
		d.reportPrivate(p, lmr.Private{Step: lmr.End, Cause: cause})
	}
}

func (d *driver) dropPrivate(p *private) {
	delete(d.privates, p.pair)
	if tx := p.leg.call.tx; tx != nil {
		d.abort(tx, lmr.Stopped)
	}
	d.hangUp(p.leg)
}

func refusalOf(cause lmr.Cause) refusal {
	switch cause {
	case lmr.Busy:
		return refuseBusy
	case lmr.Declined, lmr.HungUp:
		return refuseDeclined
	case lmr.UnknownUser:
		return refuseUnknownUnit
	case lmr.NotAllowed:
		return refuseNotAllowed
	case lmr.NoAnswer:
		return refusal{status: 480}
	}
	return refusal{status: 500}
}

func causeOf(response sipua.Response) lmr.Cause {
	switch code, status := warningCode(response.Message), response.Status; {
	case code == refuseDeclined.code:
		return lmr.Declined
	case status == 486 || status == 600 || code == refuseCollision.code:
		return lmr.Busy
	case status == 603 && code == 0:
		return lmr.Declined
	case status == 404 || status == 604:
		return lmr.UnknownUser
	case status == 403:
		return lmr.NotAllowed
	case status == 408 || status == 480 || status == 487:
		return lmr.NoAnswer
	}
	return lmr.Failed
}
