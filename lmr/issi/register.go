package issi

import (
	"strconv"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
)

const (
	// longestRegistration is the most that we grant, and what a peer gets that calls without registering.
	longestRegistration = 24 * time.Hour
	firstRetry          = time.Second
	lastRetry           = 30 * time.Second
)

// registration is our own, of a group at its home.
type registration struct {
	queued, active bool
	// failing keeps an outage to one line in the log.
	failing bool
	retry   time.Duration
	timer   *sipua.Timer
}

func seconds(d time.Duration) string { return strconv.Itoa(int(d / time.Second)) }

func (d *driver) contact(id identity) sipua.Header {
	return sipua.Header{Name: "Contact", Value: "<" + id.at(d.name) + ">"}
}

func registerRequest(p *peer, id identity, headers ...sipua.Header) sipua.Message {
	m := sipua.Message{Method: "REGISTER", URI: "sip:" + p.name, Headers: headers}
	m.Headers.Add("From", id.header())
	m.Headers.Add("To", id.header())
	return m
}

// register queues the registration of a group whose home is a peer.
func (d *driver) register(g *group) {
	if g.home == nil || g.registration.queued {
		return
	}
	g.registration.queued = true
	g.home.addChore(func(done func()) {
		d.registerNow(g, func() {
			g.registration.queued = false
			done()
		})
	})
}

func (d *driver) registerNow(g *group, done func()) {
	if d.stopping || d.groups[g.talkgroup] != g {
		done()
		return
	}
	r, id := &g.registration, g.members[g.home].id
	request := registerRequest(g.home, id, d.contact(id), sipua.Header{Name: "Expires", Value: seconds(d.Registration)})
	d.send(g.home, sipua.Send{Message: request}, func(response sipua.Response) {
		if response.Status < 200 {
			return
		}
		r.active = response.Status < 300
		r.retry = min(max(2*r.retry, firstRetry), lastRetry)
		next := r.retry
		if r.active {
			// One make grants ten times what was asked.
			life := d.Registration
			if granted, _ := response.Headers.Number("Expires"); granted > 0 {
				life = min(life, time.Duration(granted)*time.Second)
			}
			next, r.retry = life/2, 0
		} else if !r.failing && response.Err == nil {
			d.Log.Warn("the home refuses a talkgroup", "talkgroup", g.talkgroup, "peer", g.home.name,
				"status", response.String(), "warning", response.Headers.Get("Warning"))
		} else if response.Err != nil && !g.home.answersProbes {
			d.markDown(g.home)
		}
		r.failing = !r.active && response.Err == nil
		d.registerAfter(g, next)
		done()
	})
}

func (d *driver) registerAfter(g *group, delay time.Duration) {
	g.registration.timer.Stop()
	g.registration.timer = d.ua.After(delay, func() { d.register(g) })
}

func (d *driver) unregister(g *group) {
	if r := g.registration; r.active || r.queued && !g.home.down {
		id := g.members[g.home].id
		request := registerRequest(g.home, id, d.contact(id), sipua.Header{Name: "Expires", Value: "0"})
		d.send(g.home, sipua.Send{Message: request}, func(sipua.Response) {})
	}
}

// query asks a peer, once, whether it had registered a group of ours. We keep no registrations over a restart, and
// it might not renew for a day. The result says whether an answer is awaited.
func (d *driver) query(g *group, p *peer) bool {
	if !d.Query || g.home != nil || g.members[p] != nil || g.queried[p] {
		return g.awaited[p]
	}
	g.queried[p], g.awaited[p] = true, true
	id := groupIdentity(d.network, g.talkgroup)
	request := registerRequest(p, id)
	request.SetParts(parameters("r-force:1", "r-confirm:0"))
	p.addChore(func(done func()) {
		d.send(p, sipua.Send{Message: request}, func(response sipua.Response) {
			if response.Status < 200 {
				return
			}
			g.queried[p], g.awaited[p] = response.Err == nil, false
			life, _ := response.Headers.Number("Expires")
			if response.Status < 300 && life > 0 && response.Headers.Get("Contact") != "" && g.members[p] == nil {
				d.join(g, p, member{id: id}, time.Duration(life)*time.Second)
			}
			done()
		})
	})
	return true
}

func (d *driver) receiveRegister(p *peer, request sipua.Request, id identity) {
	g := d.groups[lmr.Talkgroup(id.number)]
	asked, hasExpires := request.Headers.Number("Expires")
	life := min(time.Duration(asked)*time.Second, longestRegistration)
	accept := sipua.Message{Status: 200}
	switch {
	case g == nil || g.home != nil && g.home != p:
		d.refuse(request, refuseUnknownGroup)
		return
	case g.home == p && hasExpires && asked == 0:
		// The home evicts us. The talkgroup is still wanted, so we ask again later.
		g.registration.active = false
		d.registerAfter(g, lastRetry)
	case g.home == p:
		accept.Headers = sipua.Headers{d.contact(id), {Name: "Expires", Value: seconds(d.Registration)}}
		if !g.registration.active || parameter(request.Message, "r-force") == "1" {
			defer d.register(g)
		}
	case hasExpires && asked == 0:
		delete(g.members, p)
		g.queried[p] = true
		accept.Headers.Add("Expires", "0")
		if l := g.call.legTo(p); l != nil {
			defer d.legEnded(l, lmr.HungUp)
		}
	case request.Headers.Get("Contact") == "":
		// A query, from a peer that takes itself for the home.
		d.refuse(request, refuseUnknownGroup)
		return
	default:
		if !hasExpires {
			life = longestRegistration
		}
		accept.Headers = sipua.Headers{d.contact(id), {Name: "Expires", Value: seconds(life)}}
		accept.SetParts(groupProfile)
		defer d.join(g, p, member{id: id}, life)
	}
	d.ua.Reply(sipua.Reply{ID: request.ID, Message: accept})
}
