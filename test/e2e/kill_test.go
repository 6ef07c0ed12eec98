package e2e

import (
	"cmp"
	"context"
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

var kills = flag.Int("kills", 6, "how often TestKillLosesNoEmergency kills the gateway")

// alertLedger is what the MCPTT side believes of each radio's alert. It can turn the gateway away, so that a kill
// finds alerts that are acknowledged and not delivered.
type alertLedger struct {
	mutex    sync.Mutex
	refusing bool
	open     map[string]bool
}

func (l *alertLedger) intercept(r mcptt.Request) mcptt.Reply {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	switch {
	case r.Method != mcptt.Message && r.Method != mcptt.Invite:
	case l.refusing:
		return mcptt.Reply{Status: 503}
	case r.Info.Alert == mcptt.True:
		l.open[r.Info.CallingUser] = true
	case r.Info.Alert == mcptt.False && r.Info.Emergency != mcptt.True:
		delete(l.open, cmp.Or(r.Info.OriginatedBy, r.Info.CallingUser))
	}
	return mcptt.Reply{}
}

func (l *alertLedger) refuse(refusing bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.refusing = refusing
}

func (l *alertLedger) has(user string) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.open[user]
}

// promise is the last thing that a user asked for, and whether the gateway acknowledged it.
type promise struct{ raised, acknowledged bool }

// crowd is the users of one group, who raise and cancel at random and remember what they were told.
type crowd struct {
	*role
	radios                     map[lmr.Unit]promise
	phoneAlert, phoneEmergency promise
	// raises and cancels count the acknowledged ones.
	raises, cancels int
}

// work goes on until the kill ends life. The phone's last request is then repeated by SIP until it is answered.
func (c *crowd) work(ctx, life context.Context) {
	// The acknowledgements of an alarm and of its cancel look alike, so only alarms of an earlier life are cancelled.
	standing := slices.Collect(maps.Keys(c.radios))
	var talking sync.WaitGroup
	defer talking.Wait()
	if len(standing) > 0 && rand.N(3) == 0 {
		call := station.Call{Unit: standing[0], Talkgroup: c.talkgroup, Frames: air.Silence(36), Emergency: true}
		standing = standing[1:]
		talking.Go(func() { _ = c.role.radios.Talk(life, call) })
	}
	for life.Err() == nil {
		var made promise
		switch choice := rand.N(8); {
		case choice == 0:
			made = c.toggleAlert(ctx)
		// The simulated server would end a phone's emergency at any radio's cancel, so only rescue has these.
		case choice == 1 && c.id == rescueID:
			made = c.toggleEmergency(ctx)
		case len(standing) > 0 && choice < 6:
			made = c.ask(life, standing[0], false)
			standing = standing[1:]
		default:
			c.unit += 1000
			made = c.ask(life, c.unit, true)
		}
		if made.acknowledged && made.raised {
			c.raises++
		} else if made.acknowledged {
			c.cancels++
		}
		_ = air.SleepUntil(life, time.Now().Add(rand.N(20*time.Millisecond)))
	}
}

func (c *crowd) ask(ctx context.Context, unit lmr.Unit, raise bool) promise {
	err := c.role.radios.Alarm(ctx, lmr.Alarm{Unit: unit, Talkgroup: c.talkgroup, Cancel: !raise})
	c.radios[unit] = promise{raise, err == nil}
	return c.radios[unit]
}

func (c *crowd) toggleAlert(ctx context.Context) promise {
	if c.phoneAlert.raised {
		c.phoneAlert = promise{false, errorOf(c.phone().CancelAlert(ctx, "")) == nil}
	} else {
		c.phoneAlert = promise{true, errorOf(c.phone().Alert(ctx, sydney)) == nil}
	}
	return c.phoneAlert
}

func (c *crowd) toggleEmergency(ctx context.Context) promise {
	if c.phoneEmergency.raised {
		c.phoneEmergency = promise{false, errorOf(c.phone().Cancel(ctx)) == nil}
	} else {
		c.phoneEmergency = promise{true, errorOf(c.phone().Declare(ctx, nil)) == nil}
	}
	return c.phoneEmergency
}

// audit holds a restarted gateway to its promises, at once, and then waits for the MCPTT side to agree.
func (c *crowd) audit(t *testing.T, ledger *alertLedger) {
	t.Helper()
	view := c.view()
	stands := func(incidents []iwf.IncidentView, user string, p promise) bool {
		incident, found := incidentOf(incidents, user)
		if found = found && !incident.Cancelling; p.acknowledged && found != p.raised {
			t.Fatalf("%s: %s was promised %+v; the group is %+v", c.group, user, p, view)
		}
		return found
	}
	c.phoneAlert = promise{stands(view.Alerts, medic1, c.phoneAlert), true}
	c.phoneEmergency = promise{stands(view.Emergencies, medic1, c.phoneEmergency), true}
	for unit, p := range c.radios {
		stands(view.Alerts, radioUser(unit), p)
		if !p.raised {
			stands(view.Emergencies, radioUser(unit), p)
		}
		if !p.acknowledged && !c.ask(soon(t), unit, p.raised).acknowledged {
			t.Fatalf("%s: unit %d got no acknowledgement after the restart", c.group, unit)
		}
	}
	for unit, p := range c.radios {
		if !testenv.HoldsSoon(func() bool { return ledger.has(radioUser(unit)) == p.raised }) {
			t.Fatalf("%s: the server never agreed that unit %d is %+v; the group is %+v", c.group, unit, p, c.view())
		}
		if !p.raised {
			delete(c.radios, unit)
		}
	}
	for _, alert := range c.view().Alerts {
		if _, known := c.radios[alert.Unit]; !known && alert.User != medic1 && !alert.Cancelling {
			t.Fatalf("%s: the cancelled alert of %s is back", c.group, alert.User)
		}
	}
}

func TestKillLosesNoEmergency(t *testing.T) {
	t.Parallel()
	ledger := &alertLedger{open: map[string]bool{}}
	s := startTwoRoles(t, server.Options{Intercept: ledger.intercept})
	must(t, s.fire.peer.WaitAffiliated(soon(t), fireID))
	var crowds []*crowd
	for _, r := range s.both() {
		c := &crowd{role: r, radios: map[lmr.Unit]promise{}}
		c.ask(soon(t), c.unit, true) // so that the first kill, too, finds an emergency
		crowds = append(crowds, c)
	}
	var readiness []time.Duration
	for n := range *kills {
		ledger.refuse(n%3 == 1)
		life, end := context.WithCancel(t.Context())
		var working sync.WaitGroup
		for _, c := range crowds {
			ctx := soon(t)
			working.Go(func() { c.work(ctx, life) })
		}
		_ = air.SleepUntil(life, time.Now().Add(rand.N(250*time.Millisecond)))
		s.kill()
		end()
		ledger.refuse(false)
		began := time.Now()
		s.launch()
		readiness = append(readiness, time.Since(began).Round(time.Millisecond))
		s.awaitChannel("hilltop", true)
		s.awaitChannel("valley", true)
		working.Wait()
		for _, c := range crowds {
			c.audit(t, ledger)
		}
		if s.metric("crosspatch_store_healthy") != 1 {
			t.Fatal("a kill damaged the store")
		}
	}
	for _, c := range crowds {
		t.Logf("%s: %d raises and %d cancels were acknowledged", c.group, c.raises, c.cancels)
	}
	slices.Sort(readiness)
	t.Logf("%d kills; ready in %v (median), %v (slowest)", *kills, readiness[*kills/2], readiness[*kills-1])
}
