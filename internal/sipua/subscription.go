package sipua

import (
	"strings"
	"time"
)

// defaultSubscription is the life of a subscription that names none.
const defaultSubscription = time.Hour

// subscription is the state of a SUBSCRIBE dialog (RFC 6665).
type subscription struct {
	// request is our last SUBSCRIBE, to be sent again for a renewal.
	request Message
	ends    time.Time
}

func isTerminated(notify *Message) bool {
	return strings.EqualFold(Bare(notify.Headers.Get("Subscription-State")), "terminated")
}

// describeSubscription completes a SUBSCRIBE or NOTIFY of ours.
func (d *dialog) describeSubscription(request *Message) {
	request.Headers.addMissing("Event", d.Event)
	if request.Method == "SUBSCRIBE" {
		d.subscription.request = d.current.Message
	} else if left := time.Until(d.subscription.ends); left > 0 {
		request.Headers.addMissing("Subscription-State", "active;expires="+inSeconds(left))
	} else {
		request.Headers.addMissing("Subscription-State", "terminated;reason=timeout")
	}
}

func lifeOf(request, response *Message) time.Duration {
	for _, m := range []*Message{response, request} {
		if life, ok := m.Headers.seconds("Expires"); ok {
			return life
		}
	}
	return defaultSubscription
}

// subscribed takes the 2xx to a SUBSCRIBE of ours.
func (ua *UA) subscribed(d *dialog, request, response *Message) {
	ua.renewWithin(d, lifeOf(request, response))
}

func (ua *UA) renewWithin(d *dialog, life time.Duration) {
	if d.ending {
		return
	}
	d.subscription.ends = time.Now().Add(life)
	d.refresh.Stop()
	d.expiry.Stop()
	if life == 0 {
		d.expiry = ua.After(ua.options.transactionLife(), func() { ua.ended(d, false, "the subscription is over") })
		return
	}
	d.refresh = ua.After(life/2, func() {
		ua.enqueue(d, &outgoing{Send: Send{Message: d.subscription.request}, done: func(response *Message) {
			if response.Status >= 300 {
				ua.ended(d, true, "the renewal met "+response.String())
			}
		}})
	})
}

// grantSubscription completes our 2xx to a SUBSCRIBE.
func (ua *UA) grantSubscription(d *dialog, request, response *Message) {
	life := lifeOf(request, response)
	response.Headers.addMissing("Expires", inSeconds(life))
	d.subscription.ends = time.Now().Add(life)
	d.expiry.Stop()
	// The pause lets the owner send the last NOTIFY itself, with a body.
	d.expiry = ua.After(life+ua.options.T1, func() {
		ua.enqueue(d, &outgoing{Send: Send{Message: Message{Method: "NOTIFY"}}, done: func(*Message) {}})
	})
}

func (ua *UA) receiveNotify(d *dialog, tx *serverTx) {
	notify := tx.request
	if !d.confirmed {
		// RFC 6665 4.1.2.4: the NOTIFY may overtake the 200.
		d.RemoteTag, d.Routes, d.confirmed = notify.fromTag(), notify.Headers.List("Record-Route"), true
	}
	d.refreshTarget(notify)
	ua.save(d)
	expires, _ := Param(notify.Headers.Get("Subscription-State"), "expires")
	life, _ := Headers{{"Expires", expires}}.seconds("Expires")
	if life > 0 && life < time.Until(d.subscription.ends)/2+time.Second {
		ua.renewWithin(d, life)
	}
	ua.deliver(tx)
	if isTerminated(notify) {
		if o := d.current; o != nil && !o.within {
			// This NOTIFY shows that the SUBSCRIBE was accepted.
			o.over, d.current = true, nil
			o.timer.Stop()
			ua.abandon(o.tx)
			ua.report(o, &Message{Status: 200, Headers: Headers{{"Expires", "0"}}}, nil)
		}
		ua.ended(d, false, "the peer ended the subscription")
	}
}
