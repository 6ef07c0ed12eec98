package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"crosspatch/internal/cluster"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/media"
)

// The stall outlasts every lease, so that on waking etcd knows of no node.
func TestClusterCarriesVoiceThroughAStalledEtcdAndMovesNothing(t *testing.T) {
	t.Parallel()
	f, a, b := loopbackFleet(t, 2)
	f.launch(a, b)
	shares := []*patch{f.pinShare(b, 150), f.pinShare(a, 151)}
	f.awaitCalm()
	moves := func() int { return strings.Count(a.log.String()+b.log.String(), "cluster-gave-up") }
	before, p := moves(), f.patches[0]

	f.etcd[0].pause()
	call := station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(5)), Emergency: true}
	must(t, p.station.Talk(soon(t), call))
	expectSyllables(t, awaitTurn(t, f.peer, radio197).PCM, 5)
	f.speak(medic1, p.id, 5)
	expectSyllables(t, media.DecodeFrames(awaitTransmission(t, p.station, 1).Frames), 5)
	for _, n := range f.nodes {
		n.awaitCluster("etcd is missed", cutOffFromEtcd)
	}

	f.etcd[0].signal(syscall.SIGCONT)
	f.speak(medic1, p.id, 5)
	expectSyllables(t, media.DecodeFrames(awaitTransmission(t, p.station, 2).Frames), 5)
	f.awaitCalm()
	if moves() != before || f.awaitOwner(shares[0], "any state", anyState) != b {
		t.Error("a unit changed hands")
	}
}

// The backup holds the nodes' leases, so nothing but the outage tells them that etcd has gone back in time.
func TestClusterMakesGoodAnEtcdFromABackup(t *testing.T) {
	t.Parallel()
	f, a, b := loopbackFleet(t, 1)
	f.launch(a, b)
	f.awaitCalm()
	etcd, p, backup := f.etcd[0], f.patches[0], filepath.Join(t.TempDir(), "member")
	whileDown := func(do func(member string)) {
		etcd.kill()
		do(filepath.Join(etcd.data, "member"))
		for _, n := range f.nodes {
			n.awaitCluster("etcd is missed", cutOffFromEtcd)
		}
		etcd.launch()
		f.awaitCalm()
	}
	whileDown(func(member string) { must(t, exec.Command("cp", "-a", member, backup).Run()) })
	f.alarm(p, 197, false)
	f.awaitDelivery(radio197)
	f.awaitCalm()
	whileDown(func(member string) {
		must(t, os.RemoveAll(member))
		must(t, os.Rename(backup, member))
	})
	f.alarm(p, 201, false)
	testenv.Eventually(t, "etcd has the first alert again", func() bool {
		return etcd.contents()["crosspatch/1/live/records/group/"+p.id+" own-alert "+radio197] != ""
	})
	f.awaitCalm()
	owner := f.awaitOwner(p, "both alerts", alerting(radio197, radio201))
	owner.kill()
	owner.away = true
	f.awaitOwner(p, "both alerts", alerting(radio197, radio201))
}

func TestClusterUsesEtcdWithTLSAndCredentials(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t)
	member, gateway := ca.issue("etcd"), ca.issue("node")
	etcd := startEtcd(t, "https", []machine{thisMachine}, "--cert-file", member.Cert, "--key-file", member.Key,
		"--trusted-ca-file", member.CA, "--client-cert-auth", "--bcrypt-cost", "4")
	secure := &tls.Config{RootCAs: x509.NewCertPool()}
	secure.RootCAs.AddCert(ca.certificate)
	secure.Certificates = append(secure.Certificates, got(tls.LoadX509KeyPair(gateway.Cert, gateway.Key)).orFail(t))
	admin := etcd[0].connect(secure)
	for _, name := range []string{"root", "gateway"} {
		got(admin.RoleAdd(soon(t), name)).orFail(t)
		got(admin.UserAdd(soon(t), name, "opensesame")).orFail(t)
		got(admin.UserGrantRole(soon(t), name, name)).orFail(t)
	}
	// The gateway's user has no more than docs/cluster.md gives it.
	got(admin.RoleGrantPermission(soon(t), "gateway", "crosspatch/", clientv3.GetPrefixRangeEnd("crosspatch/"),
		clientv3.PermissionType(clientv3.PermReadWrite))).orFail(t)
	got(admin.AuthEnable(soon(t))).orFail(t)

	f := newFleet(t, thisMachine.ip, etcd, []machine{thisMachine, thisMachine}, 1)
	a, b, p := f.nodes[0], f.nodes[1], f.patches[0]
	keys := func(authority, password string) string {
		return fmt.Sprintf(", tls: {ca: %s, cert: %s, key: %s}, username: gateway, password: %s",
			authority, gateway.Cert, gateway.Key, password)
	}
	for fault, wrong := range map[string]string{
		"authentication failed": keys(gateway.CA, "letmein"),
		"unknown authority":     keys(newAuthority(t).issue("node").CA, "opensesame"),
	} {
		f.clusterKeys = wrong
		f.launch(a)
		a.awaitCluster("the fault says "+fault, func(v *cluster.View) bool { return strings.Contains(v.Fault, fault) })
		a.stop()
	}
	f.clusterKeys = keys(gateway.CA, "opensesame")
	f.launch(a, b)
	f.awaitCalm()
	f.alarm(p, 197, false)
	f.awaitCalm()
	owner := f.awaitOwner(p, "the alert", alerting(radio197))
	owner.kill()
	owner.away = true
	f.awaitOwner(p, "the alert", alerting(radio197))
	if slices.ContainsFunc([]string{"letmein", "opensesame"},
		func(password string) bool { return strings.Contains(a.log.String(), password) }) {
		t.Error("the log shows a password")
	}
}
