package e2e

import (
	"os/exec"
	"regexp"
	"slices"
	"syscall"
	"testing"

	"crosspatch/internal/cluster"
	"crosspatch/internal/sim/cable"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/mcptt"
	"crosspatch/media"
)

// loopbackFleet is two nodes and one etcd member, with none of the nodes launched yet.
func loopbackFleet(t *testing.T, patches int) (f *fleet, a, b *node) {
	etcd := startEtcd(t, "http", []machine{thisMachine})
	f = newFleet(t, thisMachine.ip, etcd, []machine{thisMachine, thisMachine}, patches)
	etcd[0].awaitHealthy()
	return f, f.nodes[0], f.nodes[1]
}

func (f *fleet) otherThan(n *node) *node { return f.nodes[1-slices.Index(f.nodes, n)] }

func TestClusterServesARequestAtAnyNodeAndHandsOverBetweenSpurts(t *testing.T) {
	t.Parallel()
	f, a, b := loopbackFleet(t, 2)
	f.launch(a, b)
	f.awaitShare(b)
	f.awaitShare(a)
	p := f.patches[1]
	owner := f.awaitOwner(p, "any state", anyState)
	other := f.otherThan(owner)
	series := `crosspatch_cluster_owner{unit="` + p.name + `"}`
	if owner.metric(series) != 1 || other.metric(series) != 0 || other.metric("crosspatch_cluster_connected") != 1 {
		t.Errorf("the metrics do not show that %s owns %s", owner.name, p.name)
	}

	text := got(exec.Command(binary, "status", "-c", other.configFile()).Output()).orFail(t)
	if !regexp.MustCompile(p.name + ` +` + owner.name + ` `).Match(text) {
		t.Errorf("status does not show that %s owns %s:\n%s", owner.name, p.name, text)
	}

	f.enterAt(other)
	phone := f.peer.Phone(medic1, p.id)
	got(phone.Declare(soon(t), &mcptt.Location{Known: true, Latitude: 1, Longitude: 2})).orFail(t)
	if legs := other.metric("crosspatch_media_legs"); legs != 0 {
		t.Errorf("the node that passed the call on has %v media legs", legs)
	}
	spoken := make(chan error, 1)
	go func() { spoken <- phone.Speak(soon(t), syllables(8)) }()
	got(p.station.Wait(soon(t), func(s station.State) bool { return len(s.Last().Frames) > 5 })).orFail(t)
	owner.signal(syscall.SIGTERM)
	must(t, <-spoken)
	expectSyllables(t, media.DecodeFrames(awaitTransmission(t, p.station, 1).Frames), 8)
	owner.stopped()
	f.awaitOwner(p, "the emergency and its call", func(v iwf.GroupView) bool {
		return slices.Equal(v.InEmergency, []string{medic1}) && alerting(medic1)(v) && v.Participants > 0
	})
}

func TestClusterFindsTheNodeThatHeardARadio(t *testing.T) {
	t.Parallel()
	f, a, b := loopbackFleet(t, 2)
	f.launch(a, b)
	p := f.awaitShare(b)
	f.awaitOwner(p, "any state", anyState)
	must(t, p.station.Talk(soon(t), station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(1))}))
	awaitTurn(t, f.peer, radio197)
	must(t, f.peer.PrivatePhone(medic1, radio197).Speak(soon(t), syllables(2)))
	if sent := awaitTransmission(t, p.station, 1); sent.Target != 197 {
		t.Errorf("the private call went to unit %d", sent.Target)
	}
}

func TestClusterJoinsTwoUnitsOnAReloadAndKeepsTheirAlerts(t *testing.T) {
	t.Parallel()
	f, a, b := loopbackFleet(t, 2)
	f.launch(a, b)
	f.awaitShare(b)
	for _, p := range f.patches {
		f.awaitOwner(p, "any state", anyState)
		f.alarm(p, 197, false)
	}
	f.groups = "  both: {id: " + fireID + ", home: county, talkgroups: {site0: 900, site1: 900}}\n"
	for _, n := range []*node{b, a} {
		if !n.reload(f.yaml(n)) {
			t.Fatalf("node %s refused the configuration", n.name)
		}
	}
	testenv.Eventually(t, "one node has both channels", func() bool {
		return f.awaitOwner(f.patches[0], "its alert", alerting(radio197)) ==
			f.awaitOwner(f.patches[1], "its alert", alerting(radio197))
	})
	must(t, f.peer.WaitAffiliated(soon(t), fireID))
}

func TestClusterTakesInAGatewayThatStoodAloneAndOutlivesEtcd(t *testing.T) {
	t.Parallel()
	f, a, b := loopbackFleet(t, 1)
	p := f.patches[0]
	a.start(f.standalone(a))
	f.alarm(p, 197, false)
	a.stop()
	f.launch(a)
	f.awaitCalm()

	f.etcd[0].kill()
	a.awaitCluster("etcd is missed", cutOffFromEtcd)
	f.alarm(p, 201, false)
	f.awaitDelivery(radio201)
	a.kill()
	a.launch()
	f.awaitOwner(p, "both alerts, from the local store", alerting(radio197, radio201))
	must(t, f.peer.Phone(medic1, p.id).Speak(soon(t), syllables(1)))
	awaitTransmission(t, p.station, 1)

	f.etcd[0].launch()
	f.awaitCalm()
	a.kill()
	a.away = true
	f.launch(b)
	f.awaitOwner(p, "both alerts, from etcd", alerting(radio197, radio201))
}

// The radio is wired to node a alone. Node b stands in for its group, and gives it back.
func TestClusterNodeThatWasPausedDoesNotKey(t *testing.T) {
	t.Parallel()
	f, a, b := loopbackFleet(t, 0)
	radio := cable.NewUSRP(t)
	f.patchFire("donor", "driver: analog, nodes: [a], audio: "+radio.YAML())
	a.detour = f.etcd[0].detour()
	f.launch(b, a)
	a.awaitCluster("the wired node has the unit", ownedBy(a))
	a.awaitChannel("donor", true)
	must(t, f.peer.WaitAffiliated(soon(t), fireID))
	f.speak(medic1, fireID, 2)
	radio.NextTurn()

	a.pause()
	resume := a.detour.hold(t) // so that only its own clock can tell the node
	f.speak(medic2, fireID, 2) // It waits in the paused node's sockets.
	b.awaitCluster("the other node stands in", ownedBy(b))
	if status, _ := b.status(); len(status.Channels) != 0 {
		t.Errorf("the node without the radio opened %+v", status.Channels)
	}
	a.signal(syscall.SIGCONT)
	var keyed bool
	a.awaitCluster("the other node's word is taken", func(v *cluster.View) bool {
		keyed = keyed || radio.Keyed()
		return ownedBy(b)(v)
	})
	if keyed {
		t.Error("the node keyed on waking")
	}

	resume()
	f.awaitCalm()
	a.awaitCluster("the wired node has the unit again", ownedBy(a))
	a.awaitChannel("donor", true)
	f.peer.Phone(medic1, fireID).HangUp()
	f.speak(dispatcher, fireID, 2)
	radio.NextTurn()
}
