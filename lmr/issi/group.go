package issi

import (
	"slices"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/lmr/issi/internal/ptt"
)

// The SSRCs of a group call.
const homeSSRC, servingSSRC = 1, 2

// resumeWindow is how long after a Resume a peer that registers is still called.
const resumeWindow = 10 * time.Second

// call is a group's or a private call's legs and floor. It is in progress while it has a leg.
type call struct {
	group   *group
	private *private
	floor   *ptt.Call
	legs    []*leg
	tx      *transmission
	// emergency is the priority that the legs should have. cancelled says that they have it still, after its end.
	emergency, cancelled bool
	hang                 *sipua.Timer
}

// group is one talkgroup.
type group struct {
	talkgroup lmr.Talkgroup
	// home is the peer that the settings name, or nil.
	home         *peer
	registration registration
	members      map[*peer]*member
	queried      map[*peer]bool
	// awaited holds the peers that have yet to answer our query.
	awaited map[*peer]bool
	// emergency is what the gateway last said of the group.
	emergency bool
	// resumeBy ends the time in which the call is wanted though nobody talks.
	resumeBy time.Time
	call     *call
}

// member is a peer that takes part in a group's calls.
type member struct {
	// id is the group as the peer names it. Only its number has to be ours.
	id     identity
	isHome bool
	// expires is zero for a home that the settings name.
	expires time.Time
}

func (d *driver) newCall(c *call, options ptt.Options) *call {
	options.Host, options.Clock, options.Log, options.Network = d.Host, clock{d.ua}, d.Log, d.network
	options.Heartbeat, options.SpurtTimeout, options.RepeatLimit = d.Heartbeat, d.SpurtTimeout, d.TransmitLimit
	options.EveryEmergencyBit = d.EveryEmergencyBit
	options.OnTalker = func(link *ptt.Leg, word ptt.ControlWord, emergency bool) {
		if at := slices.IndexFunc(c.legs, func(l *leg) bool { return l.link == link }); at >= 0 {
			d.noteSighting(c.legs[at].peer, word.Network, word.Unit)
			d.spreadEmergency(c, emergency)
		}
	}
	options.OnQuiet = func() { d.startHang(c) }
	c.floor = ptt.NewCall(options)
	return c
}

func (d *driver) newGroup(talkgroup lmr.Talkgroup) *group {
	g := &group{talkgroup: talkgroup, members: map[*peer]*member{}, queried: map[*peer]bool{}}
	g.awaited = map[*peer]bool{}
	if g.home = d.peerNamed(d.Homes[talkgroup]); g.home != nil {
		g.members[g.home] = &member{id: groupIdentity(g.home.network, talkgroup), isHome: true}
	}
	g.call = d.newCall(&call{group: g}, ptt.Options{Talkgroup: talkgroup})
	return g
}

func (c *call) legTo(p *peer) *leg {
	for _, l := range c.legs {
		if l.peer == p {
			return l
		}
	}
	return nil
}

// join notes a member, and brings it into a call in progress.
func (d *driver) join(g *group, p *peer, m member, life time.Duration) {
	m.expires = time.Now().Add(life)
	g.members[p] = &m
	if len(g.call.legs) > 0 || g.wantsCall() {
		d.inviteMember(g, p, true)
	}
}

func (g *group) wantsCall() bool { return g.call.tx != nil || time.Now().Before(g.resumeBy) }

// resume replaces the call that the peers may still have with a gateway that died. Nobody hears a radio in that one.
func (d *driver) resume(g *group) {
	g.resumeBy = time.Now().Add(resumeWindow)
	d.inviteMembers(g)
	for _, p := range d.peers {
		d.query(g, p)
	}
}

func (d *driver) inviteMembers(g *group) {
	for _, p := range d.peers {
		d.inviteMember(g, p, true)
	}
}

func (d *driver) inviteMember(g *group, p *peer, mayRetry bool) {
	c, m := g.call, g.members[p]
	if m == nil || c.legTo(p) != nil || d.stopping || d.groups[g.talkgroup] != g {
		return
	}
	if !m.expires.IsZero() && time.Now().After(m.expires) {
		delete(g.members, p)
		return
	}
	request, ssrc := sipua.Message{URI: m.id.at(p.name)}, uint32(homeSSRC)
	if m.isHome {
		request.URI, ssrc = m.id.at(anywhere), servingSSRC
		request.Headers.Add("Route", "<sip:TIA-P25-Groupcall@"+p.name+";lr>")
	}
	request.Headers.Add("From", m.id.header())
	request.Headers.Add("To", m.id.header())
	emergency := c.emergency || g.emergency || c.tx != nil && c.tx.Emergency
	l, err := d.newLeg(c, p, "", m.id, !m.isHome, ssrc, emergency)
	if err != nil {
		return
	}
	d.startHang(c)
	d.invite(l, request, emergency, func(response sipua.Response) {
		if response.Status >= 300 {
			d.hangUp(l)
			d.inviteRefused(g, p, response, mayRetry)
		}
	})
}

func (d *driver) inviteRefused(g *group, p *peer, response sipua.Response, mayRetry bool) {
	const groupNotRegistered = 0x19
	c, code := g.call, warningCode(response.Message)
	switch {
	case code == refuseCollision.code:
		// The home's own INVITE is on its way.
	case p == g.home && mayRetry && (response.Status == 404 || code == groupNotRegistered):
		d.registerNow(g, func() {
			if g.wantsCall() {
				d.inviteMember(g, p, false)
			}
		})
	default:
		d.Log.Warn("a peer did not join a group call", "talkgroup", g.talkgroup, "peer", p.name,
			"status", response.String(), "warning", response.Headers.Get("Warning"))
		if tx := c.tx; tx != nil && len(c.legs) == 0 && p == g.home && response.Err == nil {
			d.abort(tx, lmr.Refused)
		} else if tx != nil && len(c.legs) == 0 {
			d.abort(tx, lmr.LinkDown)
		}
		d.advance(c)
	}
}

func (d *driver) receiveGroupCall(p *peer, request sipua.Request, id identity) {
	talkgroup, emergency := lmr.Talkgroup(id.number), isEmergency(request.Message)
	refuse := func(why refusal) {
		d.refuse(request, why)
		if emergency {
			d.Host.Report(lmr.Alarm{Talkgroup: talkgroup, Reason: ptt.AlarmReason})
		}
	}
	g := d.groups[talkgroup]
	if g == nil || g.home != nil && g.home != p {
		refuse(refuseUnknownGroup)
		return
	}
	theirs, err := parseMedia(sdpOf(request.Message))
	if err != nil {
		d.Log.Warn("refused a group call", "talkgroup", talkgroup, "peer", p.name, "reason", err)
		refuse(refuseCodec)
		return
	}
	// A home calls the group at our domain. A serving RFSS calls it at no domain, with a Route to us.
	_, domain, _ := sipua.SplitURI(request.URI)
	fromHome := g.home == p || domain != anywhere && request.Headers.Get("Route") == ""
	if m := g.members[p]; m != nil && !m.isHome {
		fromHome = false
	}
	c, ssrc := g.call, uint32(homeSSRC)
	if fromHome {
		ssrc = servingSSRC
	}
	// Of two INVITEs that cross, the emergency stands; between equals, the home's.
	old := c.legTo(p)
	if old != nil && !old.answered {
		if ours := old.link.Emergency(); ours && !emergency || ours == emergency && !fromHome {
			refuse(refuseCollision)
			return
		}
	}
	l, err := d.newLeg(c, p, request.Dialog, id, !fromHome, ssrc, emergency)
	if err != nil {
		refuse(refuseNoRTP)
		return
	}
	if emergency && g.emergency && old != nil && old.answered && old.link.Emergency() {
		// The peer resumes an emergency that we have. Taken as new, it would be raised under the default unit.
		l.link.Mark(true)
	}
	l.link.Claim(emergency)
	d.accept(l, request.ID, theirs)
	if old != nil {
		// Either the INVITEs crossed, or the peer has forgotten the old call.
		d.hangUp(old)
	}
	if m := g.members[p]; g.home == nil && (m == nil || m.isHome != fromHome || time.Now().After(m.expires)) {
		d.join(g, p, member{id: id, isHome: fromHome}, longestRegistration)
	}
	d.startHang(c)
	d.spreadEmergency(c, emergency || c.emergency || g.emergency && c.tx != nil)
	d.inviteMembers(g)
}

// spreadEmergency, if told to, upgrades every leg of a group call that is still routine.
func (d *driver) spreadEmergency(c *call, emergency bool) {
	if !emergency || c.group == nil || len(c.legs) == 0 {
		return
	}
	c.emergency, c.cancelled = true, false
	for _, l := range c.legs {
		if !l.link.Emergency() {
			d.reinvite(l, true)
		}
	}
}

// setPriority obeys the gateway. The message that cancels an emergency is not known, so the call is ended instead,
// as soon as nobody talks; the next one is routine. An emergency that a home declared is the home's to end.
func (d *driver) setPriority(g *group, emergency bool) {
	c := g.call
	g.emergency = emergency
	if emergency {
		d.spreadEmergency(c, true)
		return
	}
	c.floor.Cancel()
	c.emergency = false
	c.cancelled = slices.ContainsFunc(c.legs, func(l *leg) bool { return l.link.Emergency() })
	d.startHang(c)
}

// startHang begins the quiet after which a group call ends. A home ends its own calls.
func (d *driver) startHang(c *call) {
	c.hang.Stop()
	if c.group == nil {
		return
	}
	quiet := d.Hang
	if c.cancelled {
		quiet = min(quiet, straggle)
	}
	c.hang = d.ua.After(quiet, func() {
		if c.floor.Busy() || c.tx != nil {
			return
		}
		cancelled := c.cancelled
		c.cancelled = false
		for _, l := range slices.Clone(c.legs) {
			if l.link.Master {
				d.hangUp(l)
			} else if cancelled && l.raised {
				// The home's call goes on, so we join it again.
				d.hangUp(l)
				d.inviteMember(c.group, l.peer, true)
			}
		}
	})
}
