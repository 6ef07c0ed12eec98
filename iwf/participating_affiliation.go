// TS 29.379 9.2.1.2: affiliating the gateway, or each radio, to a peer's group.

package iwf

import (
	"slices"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/mcptt"
)

const (
	// affiliationRenewal is the longest time between two PUBLISHes.
	affiliationRenewal = 30 * time.Minute
	// publishSpacing paces PUBLISHes over all groups.
	publishSpacing = 4 * time.Millisecond
	// notifyPatience is how long a subscription may fail to confirm a PUBLISH before it is taken to be dead.
	notifyPatience = 32 * time.Second
	// radioAbsence is how long a radio stays affiliated without being heard, unless it is listed.
	radioAbsence = 24 * time.Hour
	// maxAffiliations bounds the radios affiliated to one group on being heard.
	maxAffiliations = 5000
)

// affiliation keeps one identity affiliated. A 200 to the PUBLISH proves nothing, so a subscription confirms it.
type affiliation struct {
	task
	p   *participating
	who user
	// permanent is the gateway or a listed radio. Any other leaves when it has not been heard for a while.
	permanent, stored bool
	heard             time.Time

	publishAt         time.Time
	paced, publishing bool
	published         bool
	publishRetry      retry
	pid               string
	subscription      *dialog
	subscribeRetry    retry
	confirmed         bool
	// notifyBy is when a NOTIFY is overdue, or zero.
	notifyBy time.Time
}

func (p *participating) configureAffiliations() {
	wanted := map[string]user{}
	if p.perRadio() {
		p.addListedRadios(wanted)
	} else {
		wanted[p.core.settings.Identity] = p.core.directory.mcpttUser(p.core.settings.Identity)
	}
	for _, a := range inOrder(p.affiliations) {
		if _, still := wanted[a.who.id]; a.permanent && !still {
			a.leave()
		}
	}
	for _, who := range inOrder(wanted) {
		p.affiliate(who).permanent = true
	}
}

// addListedRadios adds the listed radios of each channel that carries this group alone.
// On any other channel nothing says which group a radio has selected until it is heard.
func (p *participating) addListedRadios(wanted map[string]user) {
	for _, channel := range keysOf(p.settings.Talkgroups) {
		if p.core.groupsOn[channel] != 1 {
			continue
		}
		for _, row := range p.core.settings.Radios {
			if row.Channel == channel || row.Channel == "" {
				radio := p.core.directory.radio(channel, row.Unit)
				wanted[radio.id] = radio
			}
		}
	}
}

func (p *participating) affiliate(who user) *affiliation {
	a := p.affiliations[who.id]
	if a == nil {
		a = &affiliation{p: p, who: who}
		a.task = task{core: p.core, settle: a.settleAffiliation}
		p.affiliations[who.id] = a
		a.touch()
	}
	a.heard = p.core.now
	return a
}

func (p *participating) affiliateHeard(radio user) {
	if p.affiliations[radio.id] == nil && len(p.affiliations) >= maxAffiliations {
		return
	}
	if a := p.affiliate(radio); !a.permanent && !a.stored {
		a.stored = true
		p.save(recordOf(durable.Affiliation, radio, p.core.now, fix{}))
	}
}

// affiliateAfterRefusal cures warning 120. Under the gateway's affiliation a server may want the talker's own too.
func (p *participating) affiliateAfterRefusal(caller user) {
	gateway := p.affiliations[p.core.settings.Identity]
	if gateway != nil && gateway.published && caller.isRadio() && len(p.affiliations) < maxAffiliations {
		p.affiliate(caller)
	}
	for _, a := range []*affiliation{gateway, p.affiliations[caller.id]} {
		if a != nil && a.published {
			a.renewNow()
		}
	}
}

func (p *participating) firstAffiliated() string {
	for _, a := range inOrder(p.affiliations) {
		if a.published {
			return a.who.id
		}
	}
	return ""
}

func (a *affiliation) renewNow() {
	if !a.paced {
		a.publishAt = time.Time{}
	}
	a.subscribeRetry = retry{}
	a.touch()
}

func (a *affiliation) settleAffiliation() {
	c := a.core
	if !a.permanent && !a.p.raisedBy(a.who.id) && a.due(a.heard.Add(radioAbsence)) {
		a.leave()
		return
	}
	if !a.publishing && a.due(a.publishAt) {
		if !a.paced {
			a.paced, a.publishAt = true, latest(c.now, c.nextPublish)
			c.nextPublish = a.publishAt.Add(publishSpacing)
		}
		if a.due(a.publishAt) {
			a.publish()
		}
	}
	if a.expired(a.notifyBy) {
		a.resubscribe()
		a.subscribeRetry.later(c.now, 0, affiliationRenewal)
	}
	if a.published && a.subscription == nil && a.due(a.subscribeRetry.at) {
		a.subscribe()
	}
}

func (a *affiliation) content(expires uint32) mcptt.Content {
	return mcptt.Content{Info: a.p.info(a.who.id), Event: mcptt.PresenceEvents, Expires: expires, HasExpires: true}
}

func (a *affiliation) publication(expires uint32) mcptt.Send {
	a.pid = a.core.newName(a.core.run + "p")
	content := a.content(expires)
	content.Presence = &mcptt.Presence{Group: a.p.settings.ID, PID: a.pid}
	if expires > 0 {
		content.Presence.Affiliations = []mcptt.Affiliation{{User: a.who.id, Client: clientID(a.who.id)}}
	}
	return a.p.toHome(mcptt.Publish, content)
}

func (a *affiliation) publish() {
	a.paced, a.publishing = false, true
	a.core.send(&a.task, a.publication(mcptt.Forever), final(func(response mcptt.Response) {
		a.publishing, a.published = false, succeeded(response.Status)
		if response.Status == statusForbidden && !a.permanent && a.settle != nil {
			a.report("not affiliated: " + describe(response))
			a.forget() // until the radio is next heard
			return
		}
		if !a.published {
			a.failed(describe(response), response.RetryAfter)
			return
		}
		a.publishAt = a.core.now.Add(affiliationRenewal)
		if !a.confirmed && a.subscription != nil {
			a.notifyBy = a.core.now.Add(notifyPatience)
		}
		if response.HasExpires && response.Expires > 0 {
			a.renewBefore(a.core.now.Add(time.Duration(response.Expires) * time.Second))
		}
		a.p.touch()
	}))
}

func (a *affiliation) renewBefore(expiry time.Time) {
	renewal := a.core.now.Add(max(expiry.Sub(a.core.now)/2, time.Second))
	if renewal.Before(a.publishAt) && !a.paced {
		a.publishAt = renewal
	}
}

func (a *affiliation) failed(why string, retryAfter time.Duration) {
	if a.publishRetry.wait == 0 {
		a.report("not affiliated: " + why)
	}
	a.confirmed = false
	a.publishRetry.later(a.core.now, retryAfter, routineRetry)
	a.publishAt, a.paced = a.publishRetry.at, false
}

func (a *affiliation) report(detail string) {
	note := about(AffiliationChanged, a.who).with(detail)
	note.Group = a.p.name
	a.core.emit(note)
}

func (a *affiliation) subscribe() {
	d := a.core.open(&dialog{task: &a.task, request: a.notified})
	d.ended = func(bool) {
		a.subscription, a.notifyBy = nil, time.Time{}
		a.subscribeRetry.later(a.core.now, 0, routineRetry)
		a.lost("the server ended the subscription")
	}
	a.subscription, a.notifyBy = d, a.core.now.Add(notifyPatience)
	request := a.p.toHome(mcptt.Subscribe, a.content(mcptt.Forever))
	request.Dialog = d.id
	a.core.send(&a.task, request, final(func(response mcptt.Response) {
		if succeeded(response.Status) || a.subscription != d {
			return
		}
		delete(a.core.dialogs, d.id)
		a.subscription, a.notifyBy = nil, time.Time{}
		if a.subscribeRetry.wait == 0 {
			a.report("published, but not confirmed: SUBSCRIBE got " + describe(response))
		}
		longest := affiliationRenewal
		if worthRetrying(response) {
			longest = routineRetry
		}
		a.subscribeRetry.later(a.core.now, response.RetryAfter, longest)
	}))
	a.due(a.notifyBy)
}

// resubscribe ends the subscription. Unless the affiliation has stopped, a new one follows.
func (a *affiliation) resubscribe() {
	if d := a.subscription; d != nil {
		a.subscription = nil
		a.core.hangUp(d)
	}
	a.notifyBy = time.Time{}
	a.touch()
}

func (a *affiliation) notified(request mcptt.Request) {
	if awaitsReply(request) {
		a.core.reply(request, "", statusNoDialog, mcptt.Content{})
	}
	presence := request.Presence
	a.notifyBy = time.Time{}
	if presence == nil {
		return
	}
	at := slices.IndexFunc(presence.Affiliations, func(listed mcptt.Affiliation) bool {
		return listed.User == a.who.id && (listed.Client == "" || listed.Client == clientID(a.who.id))
	})
	if at < 0 {
		if !a.publishing {
			a.lost("the server does not list it")
		}
		return
	}
	if expires := presence.Affiliations[at].Expires; !expires.IsZero() {
		a.renewBefore(expires)
	}
	if !a.confirmed {
		a.confirmed, a.publishRetry, a.subscribeRetry = true, retry{}, retry{}
		a.report("affiliated")
		a.p.touch()
	}
}

// lost handles a server that has forgotten the affiliation, and so perhaps the group's emergencies too.
func (a *affiliation) lost(why string) {
	if a.confirmed {
		a.p.reassert()
	}
	a.failed(why, 0)
}

// leave de-affiliates.
func (a *affiliation) leave() {
	a.core.send(&a.task, a.publication(0), nil)
	a.forget()
}

func (a *affiliation) forget() {
	if a.stored {
		a.p.erase(durable.Affiliation, a.who.id)
	}
	delete(a.p.affiliations, a.who.id)
	a.stop()
}

// stop leaves the affiliation standing at the server, which then keeps trying to tell us of emergencies.
func (a *affiliation) stop() {
	a.retire()
	a.resubscribe()
}
