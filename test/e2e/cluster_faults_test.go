package e2e

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
)

var (
	clusterRounds = flag.Int("cluster-rounds", 0,
		"measure: how often TestClusterLosesNoEmergency repeats its faults, with planned stops and whole machines lost too")
	clusterEtcdFlags = flag.String("cluster-etcd-flags", "", "further flags for etcd in TestClusterLosesNoEmergency")
)

// fault does something to a process, and returns what undoes it.
type fault func() (heal func())

// ordeal is three gateways and three etcd members, each in a network namespace of its own.
type ordeal struct {
	*fleet
	network  *network
	lastUnit lmr.Unit
	times    map[string][]time.Duration
}

func startOrdeal(t *testing.T, patches int) *ordeal {
	network := newNetwork(t)
	etcd := startEtcd(t, "http", network.add(3), strings.Fields(*clusterEtcdFlags)...)
	o := &ordeal{
		fleet: newFleet(t, switchAddress, etcd, network.add(3), patches), network: network,
		lastUnit: 100, times: map[string][]time.Duration{},
	}
	for _, e := range etcd {
		e.awaitHealthy()
	}
	o.launch(o.nodes...)
	o.awaitCalm()
	return o
}

func (o *ordeal) newUnit() lmr.Unit {
	o.lastUnit++
	return o.lastUnit
}

func TestClusterLosesNoEmergency(t *testing.T) {
	if !inOwnNetwork(t) {
		return
	}
	o := startOrdeal(t, 3)
	for range max(*clusterRounds, 1) {
		for _, kind := range []string{"kill", "pause", "partition"} {
			for i, n := range o.nodes {
				o.loseGateway(kind, n, o.gatewayFault(kind, n))
				o.loseEtcdMember(kind, o.etcd[i], o.patches[i])
			}
		}
		for _, n := range o.nodes[:min(*clusterRounds*3, 3)] {
			o.loseGateway("planned stop", n, o.gatewayFault("planned stop", n))
			o.loseGateway("kill with etcd's leader", n,
				both(o.etcdFault("kill", o.etcdLeader), o.gatewayFault("kill", n)))
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(o.times)) {
		times := slices.Sorted(slices.Values(o.times[kind]))
		t.Logf("%-28s %2d times, median %.2f s, longest %.2f s",
			kind, len(times), times[len(times)/2].Seconds(), times[len(times)-1].Seconds())
	}
}

func (o *ordeal) gatewayFault(kind string, n *node) fault {
	return func() func() {
		n.away = true
		switch kind {
		case "kill":
			n.kill()
			return n.launch
		case "pause":
			n.pause()
			return func() { n.signal(syscall.SIGCONT) }
		case "partition":
			return o.network.unplug(n.machine)
		}
		n.signal(syscall.SIGTERM)
		return func() { n.stopped(); n.launch() }
	}
}

// stopped waits for a node that has been sent SIGTERM.
func (n *node) stopped() {
	n.t.Helper()
	select {
	case <-n.exited:
		if !n.command.ProcessState.Success() {
			n.t.Errorf("after SIGTERM: %v", n.command.ProcessState)
		}
		n.command, n.away = nil, true
	case <-time.After(patience):
		n.t.Fatal("the gateway ignored SIGTERM")
	}
}

func (o *ordeal) etcdFault(kind string, victim func() *etcdMember) fault {
	return func() func() {
		e := victim()
		var heal func()
		switch kind {
		case "kill":
			e.kill()
			heal = e.launch
		case "pause":
			e.pause()
			heal = func() { e.signal(syscall.SIGCONT) }
		default:
			heal = o.network.unplug(e.machine)
		}
		return func() { heal(); e.awaitHealthy() }
	}
}

func (o *ordeal) etcdLeader() (leader *etcdMember) {
	testenv.Eventually(o.t, "etcd has a leader", func() bool {
		for _, e := range o.etcd {
			log := e.log.String()
			if strings.LastIndex(log, "became leader") > strings.LastIndex(log, "became follower") {
				leader = e
			}
		}
		return leader != nil
	})
	return leader
}

func both(first, second fault) fault {
	return func() func() {
		healFirst, healSecond := first(), second()
		return func() { healFirst(); healSecond() }
	}
}

// loseGateway takes a node away during an emergency call and a phone's alert, straight after it has acknowledged an
// alarm that the server does not have.
func (o *ordeal) loseGateway(kind string, victim *node, inflict fault) {
	t := o.t
	caller, undelivered, later := o.newUnit(), o.newUnit(), o.newUnit()
	p := o.pinShare(victim, caller)
	t.Logf("%s of gateway %s, which serves %s", kind, victim.name, p.name)
	open := []string{idOfUnit(caller), idOfUnit(undelivered)}
	o.enterAt(o.nodes[(slices.Index(o.nodes, victim)+1)%len(o.nodes)])
	if p.local {
		o.persist("a phone's alert", func(ctx context.Context) error {
			_, err := o.peer.Phone(medic1, p.id).Alert(ctx, mcptt.Location{Known: true, Latitude: 1, Longitude: 2})
			return err
		})
		open = append(open, medic1)
	}
	o.awaitCalm()
	o.declare(p, caller)
	o.beDeafTo(idOfUnit(undelivered), true)
	legs := o.legsOpened(p)
	o.alarm(p, undelivered, false)

	heal := inflict()
	began := time.Now()
	whole := func(v iwf.GroupView) bool {
		return alerting(open...)(v) && slices.Equal(v.InEmergency, []string{idOfUnit(caller)})
	}
	o.awaitOwner(p, "the emergency and all alerts", whole)
	testenv.Eventually(t, "the call is set up again", func() bool { return o.legsOpened(p) > legs })
	o.times["gateway: "+kind] = append(o.times["gateway: "+kind], time.Since(began))
	o.beDeafTo(idOfUnit(undelivered), false)
	o.alarm(p, later, false)
	open = append(open, idOfUnit(later))
	o.awaitDelivery(idOfUnit(later))
	o.awaitDelivery(idOfUnit(undelivered))

	// What is cancelled while the node is away must stay so when it returns with its old records.
	o.alarm(p, undelivered, true)
	open = slices.DeleteFunc(open, func(user string) bool { return user == idOfUnit(undelivered) })
	o.awaitOwner(p, "one alert cancelled", whole)
	heal()
	victim.away = false
	o.awaitCalm()
	o.awaitOwner(p, "the same after the node's return", whole)

	o.alarm(p, caller, true)
	o.alarm(p, later, true)
	if p.local {
		o.persist("a phone's cancel", func(ctx context.Context) error {
			_, err := o.peer.Phone(medic1, p.id).CancelAlert(ctx, "")
			return err
		})
	}
	o.awaitOwner(p, "all cancelled", func(v iwf.GroupView) bool { return !v.Emergency && len(v.Alerts) == 0 })
}

// declare makes a radio's emergency call, and returns once the server has it.
func (f *fleet) declare(p *patch, unit lmr.Unit) {
	f.t.Helper()
	speech := media.EncodeIMBE(syllables(1))
	f.persist("an emergency call", func(ctx context.Context) error {
		call := station.Call{Unit: unit, Talkgroup: 819, Frames: speech, Emergency: true}
		if err := p.station.Talk(ctx, call); err != nil {
			return err
		}
		for _, n := range f.nodes {
			if view, _ := n.serves(p.name); slices.Contains(view.InEmergency, idOfUnit(unit)) {
				return nil
			}
		}
		return fmt.Errorf("no node has heard %d", unit)
	})
	f.awaitOwner(p, "the emergency delivered", func(v iwf.GroupView) bool {
		return v.Talker == "" && slices.ContainsFunc(v.Emergencies,
			func(e iwf.IncidentView) bool { return e.Unit == unit && e.Delivered })
	})
}

// loseEtcdMember takes a member away between two alarms. The other two must take the second one's record.
func (o *ordeal) loseEtcdMember(kind string, victim *etcdMember, p *patch) {
	o.t.Logf("%s of etcd at %s", kind, victim.ip)
	before, during := o.newUnit(), o.newUnit()
	o.alarm(p, before, false)
	heal := o.etcdFault(kind, func() *etcdMember { return victim })()
	began := time.Now()
	o.alarm(p, during, false)
	o.times["alarm after etcd "+kind] = append(o.times["alarm after etcd "+kind], time.Since(began))
	o.awaitDelivery(idOfUnit(before))
	o.awaitDelivery(idOfUnit(during))
	o.awaitCalm()
	heal()
	o.awaitOwner(p, "both alerts", alerting(idOfUnit(before), idOfUnit(during)))
	o.alarm(p, before, true)
	o.alarm(p, during, true)
	o.awaitOwner(p, "both cancelled", alerting())
}

// One node is cut off from etcd and the others, but not from the server. Both sides then serve the same group.
func TestClusterMergesBothSidesOfAPartition(t *testing.T) {
	if !inOwnNetwork(t) {
		return
	}
	o := startOrdeal(t, 2)
	p := o.patches[1]
	send := func(via *node, user string, info mcptt.Info, latitude float64) {
		t.Helper()
		o.peer.SetGateway(via.address())
		content := mcptt.Content{Info: info, Location: &mcptt.Location{Known: true, Latitude: latitude, Longitude: 2}}
		o.persist("a request to "+via.name, func(ctx context.Context) error {
			_, err := o.peer.Phone(user, p.id).Message(ctx, content)
			return err
		})
	}
	raise := mcptt.Info{Alert: mcptt.True}
	cancelOf := func(user string) mcptt.Info { return mcptt.Info{Alert: mcptt.False, OriginatedBy: user} }
	// The members' own alerts keep the unit where it is, and are the ones that the two sides will disagree about.
	cutOff := o.awaitOwner(p, "nothing open", anyState)
	send(cutOff, medic1, raise, 1)
	o.alarm(p, 197, false)
	o.awaitCalm()
	cutOff = o.awaitOwner(p, "two alerts", alerting(medic1, radio197))

	var others []machine
	for i, n := range o.nodes {
		if others = append(others, o.etcd[i].machine); n != cutOff {
			others = append(others, n.machine)
		}
	}
	join := o.network.separate(cutOff.machine, others...)
	cutOff.awaitCluster("etcd is missed", cutOffFromEtcd)
	cutOff.away = true
	successor := o.awaitOwner(p, "two alerts", alerting(medic1, radio197))
	cutOff.away = false

	send(successor, dispatcher, cancelOf(radio197), 1) // holds, though the other side still has the alert
	send(successor, dispatcher, cancelOf(medic1), 1)
	send(cutOff, medic1, raise, 3)     // outlives the earlier cancel
	send(cutOff, dispatcher, raise, 4) // is cancelled by a side that never knew of it
	send(successor, dispatcher, cancelOf(dispatcher), 1)
	if view, _ := cutOff.serves(p.name); !alerting(medic1, radio197, dispatcher)(view) {
		t.Fatalf("the node that is cut off has %+v", view.Alerts)
	}
	if view, _ := successor.serves(p.name); !alerting()(view) {
		t.Fatalf("its successor has %+v", view.Alerts)
	}

	o.enterAt(successor)
	join()
	o.awaitCalm()
	o.awaitOwner(p, "only the alert that was raised last", func(v iwf.GroupView) bool {
		return alerting(medic1)(v) && *v.Alerts[0].Latitude > 2.9
	})

	// Cut off from etcd alone, a node hears from the others that it has been replaced, and leaves the station to them.
	cutOff = o.awaitOwner(p, "its alert", alerting(medic1))
	o.network.separate(cutOff.machine, o.etcd[0].machine, o.etcd[1].machine, o.etcd[2].machine)
	o.beDeafTo(radio201, true)
	o.alarm(p, 201, false)
	testenv.Eventually(t, "the node gives way", func() bool { _, serves := cutOff.serves(p.name); return !serves })
	o.awaitOwner(p, "the alert that etcd never got from that node", alerting(medic1, radio201))
	o.beDeafTo(radio201, false)
	o.awaitDelivery(radio201)
}
