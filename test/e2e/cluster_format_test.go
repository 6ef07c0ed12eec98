package e2e

import (
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"

	"crosspatch/internal/cluster"
	"crosspatch/internal/sipua"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
)

// The fixtures are what the first release left when its node a was killed. Never write them again: add others.
// Node a had site0, with radio 197's emergency call and radio 201's cancelled alert. Node b had site1, with
// radio 150's alert. Their addresses are loopback ones that no other test uses.
const (
	format1Etcd = "testdata/cluster-format1-etcd.json"
	format1Node = "testdata/cluster-format1-node.db"
)

func format1Emergency(v iwf.GroupView) bool {
	return alerting(radio197)(v) && slices.Equal(v.InEmergency, []string{radio197})
}

func TestClusterOpensEtcdOfFormat1(t *testing.T) {
	t.Parallel()
	f, a, _ := loopbackFleet(t, 2)
	a.name = "newcomer"
	var fixture map[string]string
	must(t, json.Unmarshal(got(os.ReadFile(format1Etcd)).orFail(t), &fixture))
	client := f.etcd[0].connect(nil)
	lease := got(client.Grant(soon(t), 3600)).orFail(t).ID
	var dialog sipua.Dialog
	for key, value := range fixture {
		var options []clientv3.OpOption
		if strings.Contains(key, "/live/nodes/") {
			options = append(options, clientv3.WithLease(lease))
		} else if strings.Contains(key, "/dialogs/a/") && strings.Contains(value, `"INVITE"`) {
			must(t, json.Unmarshal([]byte(value), &dialog))
		}
		got(client.Put(soon(t), key, value, options...)).orFail(t)
	}
	var formerPeer net.PacketConn
	testenv.Eventually(t, "the address of the saved dialog is free", func() bool {
		formerPeer, _ = net.ListenPacket("udp", machine{ip: dialog.Peer.Host}.at(int(dialog.Peer.Port)))
		return formerPeer != nil
	})
	defer formerPeer.Close()

	f.launch(a)
	a.awaitCluster("the owners are known", func(v *cluster.View) bool {
		return v.Connected && v.Units[0].Owner == "a" && v.Units[1].Owner == "b"
	})
	got(client.Revoke(soon(t), lease)).orFail(t)
	f.awaitOwner(f.patches[0], "the emergency and its call", func(v iwf.GroupView) bool {
		return format1Emergency(v) && v.Participants == 1
	})
	f.awaitOwner(f.patches[1], "its alert", alerting(idOfUnit(150)))
	deadline, _ := soon(t).Deadline()
	must(t, formerPeer.SetDeadline(deadline))
	for packet := make([]byte, 4096); ; {
		size, from, err := formerPeer.ReadFrom(packet)
		must(t, err)
		text, ours := string(packet[:size]), from.String() == loopback(a.sipPort)
		if ours && strings.HasPrefix(text, "BYE ") && strings.Contains(text, dialog.CallID) {
			return
		}
	}
}

func TestClusterOpensANodesStateOfFormat1(t *testing.T) {
	t.Parallel()
	absent := &etcdMember{client: "http://" + loopback(freePort(t))}
	f := newFleet(t, thisMachine.ip, []*etcdMember{absent}, []machine{thisMachine}, 2)
	a := f.nodes[0]
	must(t, os.Mkdir(filepath.Dir(a.stateFile()), 0o700))
	must(t, os.WriteFile(a.stateFile(), got(os.ReadFile(format1Node)).orFail(t), 0o600))
	f.launch(a)
	f.awaitOwner(f.patches[0], "the emergency", format1Emergency)
	if _, serves := a.serves(f.patches[1].name); serves {
		t.Error("the node forgot which unit was another's")
	}
}

func TestClusterLeavesANewerFormatAlone(t *testing.T) {
	t.Parallel()
	f, a, _ := loopbackFleet(t, 1)
	f.launch(a)
	f.awaitCalm()
	etcd, p := f.etcd[0], f.patches[0]
	f.awaitOwner(p, "any state", anyState)
	if format := etcd.contents()["crosspatch/format"]; format != "1" {
		t.Errorf("etcd is marked with format %q", format)
	}
	got(etcd.connect(nil).Put(soon(t), "crosspatch/format", "2")).orFail(t)
	before := etcd.contents()
	const refusal = "a newer release wrote it"
	ctx := soon(t)
	go func() { _ = p.station.Alarm(ctx, lmr.Alarm{Unit: 197, Talkgroup: 819}) }() // gives the node something to write
	a.awaitCluster("it stands down", func(v *cluster.View) bool {
		return strings.Contains(v.Fault, refusal) && v.Units[0].Owner == ""
	})
	a.stop()

	again := exec.CommandContext(soon(t), binary, "run", "-c", a.configFile())
	if out, _ := again.CombinedOutput(); again.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), refusal) {
		t.Errorf("a new start ended with %v:\n%s", again.ProcessState, out)
	}
	delete(before, "crosspatch/1/live/nodes/a") // It went with the lease.
	if diff := cmp.Diff(before, etcd.contents()); diff != "" {
		t.Errorf("etcd was changed (-before +after):\n%s", diff)
	}
}
