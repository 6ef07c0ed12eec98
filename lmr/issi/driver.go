package issi

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/lmr/issi/internal/ptt"
	"crosspatch/tap"
)

const (
	// farewell is how long peers get to answer our BYEs when we stop.
	farewell = 500 * time.Millisecond
	// rtpQueue is how many RTP packets may wait. Past it the readers wait, and the sockets' buffers fill.
	rtpQueue = 512
)

// driver keeps all its state on the goroutine of its SIP agent.
type driver struct {
	settings
	lmr.Channel
	name    string
	network ptt.Network
	ua      *sipua.UA
	// peers is in order of name, and never changes.
	peers []*peer
	// rtpPlaces bounds the queued RTP packets. stopped is closed when the agent is.
	rtpPlaces chan struct{}
	stopped   chan struct{}
	readers   sync.WaitGroup
	keyers    sync.WaitGroup

	groups        map[lmr.Talkgroup]*group
	privates      map[pair]*private
	legs          map[sipua.DialogID]*leg
	transmissions map[lmr.TransmitID]*transmission
	// awaited holds what to do with the responses to each request of ours.
	awaited map[sipua.RequestID]func(sipua.Response)
	// sightings holds where each radio was last heard.
	sightings map[lmr.Unit]sighting
	link      lmr.Link
	serial    int64
	stopping  bool
}

func (s *settings) Open(channel lmr.Channel) (lmr.Driver, error) {
	channel.Log = cmp.Or(channel.Log, slog.New(slog.DiscardHandler))
	channel.TransmitLimit = cmp.Or(channel.TransmitLimit, time.Minute)
	d := &driver{
		settings: *s, Channel: channel, name: strings.ToLower(s.RFSS),
		rtpPlaces: make(chan struct{}, rtpQueue), stopped: make(chan struct{}),
		groups: map[lmr.Talkgroup]*group{}, privates: map[pair]*private{}, legs: map[sipua.DialogID]*leg{},
		transmissions: map[lmr.TransmitID]*transmission{}, awaited: map[sipua.RequestID]func(sipua.Response){},
		sightings: map[lmr.Unit]sighting{},
	}
	d.network, _ = networkOf(d.name)
	for _, name := range slices.Sorted(maps.Keys(s.Peers)) {
		address := s.Peers[name]
		p := &peer{name: strings.ToLower(name), address: netip.AddrPortFrom(address.Addr().Unmap(), address.Port())}
		p.network, _ = networkOf(name)
		d.peers = append(d.peers, p)
	}
	var err error
	d.ua, err = sipua.Listen(sipua.Options{
		Listen: []sipua.Address{sipua.AddressOf(sipua.UDP, s.Listen)}, Host: d.name, Handle: d.handle,
		Allow: func(host netip.Addr) bool {
			return slices.ContainsFunc(d.peers, func(p *peer) bool { return p.address.Addr() == host })
		},
		Resolve: func(host string) (netip.AddrPort, bool) {
			if p := d.peerNamed(host); p != nil {
				return p.address, true
			}
			return netip.AddrPort{}, false
		},
		Methods: []string{"INVITE", "REGISTER"}, Accept: acceptedTypes, Lenient: true, PlainVia: true,
		MayUse: d.mayUse, Urgent: isEmergency, Log: channel.Log, Tap: d.tap, Dropped: d.dropped,
	})
	if err != nil {
		return nil, err
	}
	for _, talkgroup := range channel.Talkgroups {
		d.groups[talkgroup] = d.newGroup(talkgroup)
	}
	return d, nil
}

func (d *driver) Run(ctx context.Context) {
	if ctx.Err() == nil {
		d.ua.Do(d.start)
	}
	d.ua.Start()
	<-ctx.Done()
	// Transmissions end first, while their end packets can still be sent.
	d.onLoop(func() {
		d.stopping = true
		for _, tx := range d.transmissions {
			d.abort(tx, lmr.Stopped)
		}
	})
	d.keyers.Wait()
	d.onLoop(d.stop)
	deadline, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
	defer cancel()
	d.ua.Shutdown(deadline)
	close(d.stopped)
	d.readers.Wait()
}

// onLoop runs f on the agent's goroutine, and waits for it.
func (d *driver) onLoop(f func()) {
	done := make(chan struct{})
	d.ua.Do(func() {
		defer close(done)
		f()
	})
	select {
	case <-done:
	case <-d.stopped:
	}
}

func (d *driver) start() {
	d.updateLink()
	for _, p := range d.peers {
		d.probe(p)
	}
	for _, talkgroup := range d.Talkgroups {
		d.register(d.groups[talkgroup])
	}
}

func (d *driver) stop() {
	for _, p := range d.privates {
		d.endPrivate(p, lmr.Failed)
	}
	for _, l := range d.legs {
		d.hangUp(l)
		d.release(l)
	}
	for _, g := range d.groups {
		d.unregister(g)
	}
}

// retune changes the channel's talkgroups. Calls on those that stay go on.
func (d *driver) retune(talkgroups []lmr.Talkgroup) {
	for talkgroup, g := range d.groups {
		if _, stays := slices.BinarySearch(talkgroups, talkgroup); stays {
			continue
		}
		delete(d.groups, talkgroup)
		if g.call.tx != nil {
			d.abort(g.call.tx, lmr.Stopped)
		}
		for _, l := range slices.Clone(g.call.legs) {
			d.hangUp(l)
		}
		d.unregister(g)
	}
	d.Talkgroups = talkgroups
	for _, talkgroup := range talkgroups {
		if d.groups[talkgroup] != nil {
			continue
		}
		g := d.newGroup(talkgroup)
		d.groups[talkgroup] = g
		d.register(g)
		for _, p := range d.peers {
			if p.answersProbes {
				d.query(g, p)
			}
		}
	}
}

func (d *driver) Command(command lmr.Command) {
	d.ua.Do(func() {
		switch command := command.(type) {
		case lmr.Transmit:
			d.transmit(command)
		case lmr.Amend:
			d.amend(command)
		case lmr.Stop:
			if tx := d.transmissions[command.ID]; tx != nil {
				d.abort(tx, lmr.Stopped)
			}
		case lmr.Floor:
			for _, l := range d.legs {
				if l.call.floor.Floor(command.Spurt, command.Decision) {
					break
				}
			}
		case lmr.Priority:
			if g := d.groups[command.Talkgroup]; g != nil {
				d.setPriority(g, command.Emergency)
			}
		case lmr.Resume:
			if g := d.groups[command.Talkgroup]; g != nil {
				d.resume(g)
			}
		case lmr.Retune:
			d.retune(command.Talkgroups)
		case lmr.Private:
			d.commandPrivate(command)
		}
	})
}

func (d *driver) handle(event sipua.Event) {
	switch event := event.(type) {
	case sipua.Request:
		d.receiveRequest(event)
	case sipua.Response:
		if then := d.awaited[event.ID]; then != nil {
			if event.Status >= 200 {
				delete(d.awaited, event.ID)
			}
			then(event)
		}
	case sipua.Acked:
		if l := d.legs[event.Dialog]; l != nil && !l.ended && sdpOf(event.Message) != nil {
			d.takeAnswer(l, event.Message)
		}
	case sipua.Refreshed:
		if l := d.legs[event.Dialog]; l != nil && !l.ended {
			d.takeAnswer(l, event.Message)
		}
	case sipua.Ended:
		if l := d.legs[event.Dialog]; l != nil && event.Lost {
			d.lose(l, event.Reason)
		} else if l != nil {
			d.legEnded(l, lmr.HungUp)
		}
	}
}

func (d *driver) receiveRequest(request sipua.Request) {
	p := d.sender(request)
	d.heardFrom(p)
	id, ok := parseIdentity(request.Headers.Get("To"))
	switch l := d.legs[request.Dialog]; {
	case request.InDialog && l != nil && !l.ended:
		d.receiveReinvite(l, request)
	case request.InDialog:
		d.refuse(request, refusal{status: 481})
	case d.stopping:
		d.refuse(request, refusal{status: 503})
	case !ok, id.isUnit && request.Method == "REGISTER":
		// Nobody roams into a gateway.
		d.refuse(request, refuseUnsupported)
	case id.isUnit:
		d.receivePrivate(p, request, id)
	case request.Method == "REGISTER":
		d.receiveRegister(p, request, id)
	default:
		d.receiveGroupCall(p, request, id)
	}
}

func (d *driver) refuse(request sipua.Request, why refusal) {
	d.ua.Reply(sipua.Reply{ID: request.ID, Message: why.message(d.name)})
}

// send sends a request, and passes its responses to then.
func (d *driver) send(p *peer, send sipua.Send, then func(sipua.Response)) sipua.RequestID {
	d.serial++
	send.ID = sipua.RequestID(fmt.Sprint("request-", d.serial))
	if send.URI != "" {
		send.To = []sipua.Address{sipua.AddressOf(sipua.UDP, p.address)}
	}
	send.Headers.Add("Accept", acceptedTypes)
	d.awaited[send.ID] = func(response sipua.Response) {
		if response.Err == nil {
			d.heardFrom(p)
		}
		then(response)
	}
	d.ua.Send(send)
	return send.ID
}

func (d *driver) tap(packet tap.Packet) {
	// A probe every few seconds would push the calls out of the trace.
	if !isProbe(packet.Data) {
		d.Host.Trace(packet)
	}
}

func isProbe(data []byte) bool {
	m, _ := sipua.Parse(data)
	return m != nil && m.Method == sipua.Probe
}

func (d *driver) dropped(reason sipua.Drop) {
	if reason == sipua.Foreign {
		d.Host.Count(lmr.ForeignPacket)
	} else {
		d.Host.Count(lmr.BadFrame)
	}
}

// clock gives the PTT machines the agent's timers.
type clock struct{ ua *sipua.UA }

func (c clock) Now() time.Time                                { return time.Now() }
func (c clock) After(delay time.Duration, f func()) ptt.Timer { return c.ua.After(delay, f) }
