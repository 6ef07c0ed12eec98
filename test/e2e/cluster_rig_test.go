package e2e

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"crosspatch/internal/cluster"
	"crosspatch/internal/gateway"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// machine is where a process runs: on loopback, or in a network namespace of its own.
type machine struct {
	ip   string
	wrap []string
}

var thisMachine = machine{ip: "127.0.0.1"}

func (m machine) at(port int) string { return fmt.Sprintf("%s:%d", m.ip, port) }

// getJSON gives up soon, because the other end may be paused or cut off.
func getJSON(url string, value any) bool {
	client := http.Client{Timeout: 2 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(url)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK && json.NewDecoder(response.Body).Decode(value) == nil
}

// node is one gateway of a cluster.
type node struct {
	*process
	machine machine
	name    string
	// away keeps the test from asking a node that cannot answer.
	away bool
	// detour, if set, is its way to the one etcd member.
	detour *detour
}

func (n *node) status() (status gateway.Status, ok bool) {
	ok = !n.away && getJSON("http://"+n.machine.at(n.adminPort)+"/api/v1/status", &status)
	return status, ok
}

func (n *node) serves(group string) (view iwf.GroupView, ok bool) {
	ok = !n.away && getJSON("http://"+n.machine.at(n.adminPort)+"/api/v1/groups/"+group, &view)
	return view, ok
}

func (n *node) pause() { pause(n.t, n.command.Process) }

// pause returns once a child has stopped. On a busy machine its threads run on for a while after the signal.
func pause(t *testing.T, child *os.Process) {
	t.Helper()
	must(t, child.Signal(syscall.SIGSTOP))
	testenv.Eventually(t, "the process has stopped", func() bool {
		var info unix.Siginfo
		return unix.Waitid(unix.P_PID, child.Pid, &info, unix.WSTOPPED|unix.WNOHANG, nil) == nil && info.Signo != 0
	})
}

func (n *node) address() mcptt.Address {
	return mcptt.Address{Transport: "udp", Host: n.machine.ip, Port: uint16(n.sipPort)}
}

func (n *node) awaitCluster(what string, wanted func(*cluster.View) bool) {
	n.t.Helper()
	var status gateway.Status
	if !testenv.HoldsSoon(func() (ok bool) { status, ok = n.status(); return ok && wanted(status.Cluster) }) {
		n.t.Fatalf("gave up waiting until, on %s, %s; it has %+v", n.name, what, status.Cluster)
	}
}

// patch is one unit: a station and its group, both of that name.
type patch struct {
	name, id string
	local    bool
	station  *station.Station
}

// fleet is a cluster between its stations and an MCPTT server.
type fleet struct {
	t       *testing.T
	etcd    []*etcdMember
	nodes   []*node
	patches []*patch
	peer    *server.Server
	// site is the address of the stations and the server.
	site string
	// channels and groups are added to every node's configuration.
	channels, groups string
	// clusterKeys are added to the cluster section, each after a comma.
	clusterKeys string

	mutex sync.Mutex
	// deafTo holds the users whose alerts the server fails, and alerted those whose alerts it has now.
	deafTo, alerted map[string]bool
	// calls counts the call legs that gateways have opened, by group ID.
	calls map[string]int
}

// newFleet starts the site. Of the patches every second one is the gateway's own group. Follow it with launch.
func newFleet(t *testing.T, site string, etcd []*etcdMember, machines []machine, patches int) *fleet {
	f := &fleet{t: t, etcd: etcd, site: site, deafTo: map[string]bool{}, alerted: map[string]bool{}}
	f.calls = map[string]int{}
	options := server.Options{
		Listen:    mcptt.Address{Transport: "udp", Host: site},
		Intercept: f.intercept,
		Owns:      []string{fireID},
	}
	for i := range patches {
		p := &patch{name: fmt.Sprint("site", i), id: fmt.Sprintf("sip:site%d@mcptt.example", i), local: i%2 == 1}
		p.station = startStation(t, station.Options{Listen: netip.AddrPortFrom(netip.MustParseAddr(site), 0)})
		if f.patches = append(f.patches, p); !p.local {
			options.Owns = append(options.Owns, p.id)
		}
	}
	f.peer = got(server.New(options)).orFail(t)
	t.Cleanup(f.peer.Close)
	for i, m := range machines {
		n := &node{process: newGateway(t), machine: m, name: string(rune('a' + i)), away: true}
		n.wrap, f.nodes = m.wrap, append(f.nodes, n)
	}
	f.enterAt(f.nodes[0])
	return f
}

// enterAt makes the server send its requests to one node first.
func (f *fleet) enterAt(first *node) {
	addresses := []mcptt.Address{first.address()}
	for _, n := range f.nodes {
		if n != first {
			addresses = append(addresses, n.address())
		}
	}
	f.peer.SetGateway(addresses...)
}

func (f *fleet) intercept(r mcptt.Request) mcptt.Reply {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	user := cmp.Or(r.Info.OriginatedBy, r.Info.CallingUser)
	if r.Method == mcptt.Invite && !r.InDialog {
		f.calls[cmp.Or(r.Info.CallingGroup, r.Info.RequestURI)]++
	}
	switch {
	case r.Info.AlertReceived != mcptt.Absent:
	case r.Info.Alert == mcptt.True && f.deafTo[user]:
		return mcptt.Reply{Status: 500}
	case r.Info.Alert == mcptt.True:
		f.alerted[user] = true
	}
	return mcptt.Reply{}
}

func (f *fleet) legsOpened(p *patch) int {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.calls[p.id]
}

func (f *fleet) beDeafTo(user string, deaf bool) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.deafTo[user] = deaf
}

func (f *fleet) awaitDelivery(user string) {
	f.t.Helper()
	testenv.Eventually(f.t, "the server has the alert of "+user, func() bool {
		f.mutex.Lock()
		defer f.mutex.Unlock()
		return f.alerted[user]
	})
}

// standalone is a node's configuration without its cluster section.
func (f *fleet) standalone(n *node) string {
	ip := n.machine.ip
	channels, groups := "channels:\n"+f.channels, "groups:\n"+f.groups
	for _, p := range f.patches {
		channels += fmt.Sprintf("  %s: {driver: dfsi, station: %s, listen: '%s:0', nac: 0x293}\n", p.name,
			p.station.Addr(), ip)
		// Only a unit without a call moves to even the load. Our own call must last until the fault.
		home := "county, hang_time: 1s"
		if p.local {
			home = "local, hang_time: 3s, affiliation: static, members: [" + medic1 + ", " + dispatcher + "]"
		}
		groups += fmt.Sprintf("  %s: {id: %s, talkgroups: {%s: 819}, home: %s}\n", p.name, p.id, p.name, home)
	}
	return strings.ReplaceAll(county(f.peer.Address().String()), "SIP", n.machine.at(n.sipPort)) + channels + groups +
		"admin: {listen: " + n.machine.at(n.adminPort) + "}\nmedia: {address: " + ip + ", ports: PORTS}\n"
}

func (f *fleet) yaml(n *node) string {
	var urls []string
	for _, e := range f.etcd {
		urls = append(urls, "'"+e.client+"'")
	}
	if n.detour != nil {
		urls = []string{"'" + n.detour.url + "'"}
	}
	return f.standalone(n) + "cluster: {node: " + n.name + ", etcd: [" + strings.Join(urls, ", ") + "]" +
		f.clusterKeys + "}\n"
}

func (f *fleet) launch(nodes ...*node) {
	f.t.Helper()
	for _, n := range nodes {
		n.start(f.yaml(n))
		n.away = false
	}
}

// awaitCalm waits until every node that is not away has joined, and etcd has all their records.
func (f *fleet) awaitCalm() {
	f.t.Helper()
	present := slices.DeleteFunc(slices.Clone(f.nodes), func(n *node) bool { return n.away })
	for _, n := range present {
		n.awaitCluster("all have joined", func(v *cluster.View) bool {
			return v.Connected && !v.Fenced && v.Unsent == 0 && len(v.Nodes) == len(present)
		})
	}
}

// awaitShare returns a patch that a node serves, once it has been given one.
func (f *fleet) awaitShare(n *node) (share *patch) {
	f.t.Helper()
	n.awaitCluster("a unit is served", func(v *cluster.View) bool {
		for _, p := range f.patches {
			if slices.ContainsFunc(v.Units,
				func(u cluster.UnitView) bool { return u.Name == p.name && u.Owner == n.name }) {
				share = p
			}
		}
		return share != nil
	})
	return share
}

// pinShare returns a patch that a node serves, and raises a radio's alert there, so that it does not move to even
// the load.
func (f *fleet) pinShare(n *node, unit lmr.Unit) (share *patch) {
	f.t.Helper()
	testenv.Eventually(f.t, "a unit stays on "+n.name, func() bool {
		share = f.awaitShare(n)
		f.awaitOwner(share, "nothing open", alerting())
		f.alarm(share, unit, false)
		if f.awaitOwner(share, "the alert", alerting(idOfUnit(unit))) == n {
			return true
		}
		f.alarm(share, unit, true)
		return false
	})
	return share
}

// awaitOwner returns the node that has a patch's station connected and its group as wanted, once it is the only one.
func (f *fleet) awaitOwner(p *patch, what string, wanted func(iwf.GroupView) bool) (owner *node) {
	f.t.Helper()
	var views map[string]iwf.GroupView
	if !testenv.HoldsSoon(func() bool {
		views = map[string]iwf.GroupView{}
		for _, n := range f.nodes {
			if view, ok := n.serves(p.name); ok {
				owner, views[n.name] = n, view
			}
		}
		return len(views) == 1 && wanted(views[owner.name]) && owner.hasUp(p.name)
	}) {
		f.t.Fatalf("gave up waiting until one node has %s with %s; they have %+v", p.name, what, views)
	}
	return owner
}

func (n *node) hasUp(channel string) bool {
	status, _ := n.status()
	return slices.ContainsFunc(status.Channels, func(ch gateway.ChannelView) bool { return ch.Name == channel && ch.Up })
}

// persist repeats what a user would repeat, until it works.
func (f *fleet) persist(what string, try func(context.Context) error) {
	f.t.Helper()
	ctx := soon(f.t)
	var err error
	if !testenv.HoldsSoon(func() bool { err = try(ctx); return err == nil }) {
		f.t.Fatalf("%s never worked: %v", what, err)
	}
}

// alarm returns once the radio has been acknowledged.
func (f *fleet) alarm(p *patch, unit lmr.Unit, cancel bool) {
	f.t.Helper()
	f.persist(fmt.Sprint("the alarm of ", unit), func(ctx context.Context) error {
		return p.station.Alarm(ctx, lmr.Alarm{Unit: unit, Talkgroup: 819, Cancel: cancel})
	})
}

// speak has a phone say some syllables, as soon as it gets the floor.
func (f *fleet) speak(user, group string, count int) {
	f.t.Helper()
	f.persist("speech", func(ctx context.Context) error { return f.peer.Phone(user, group).Speak(ctx, syllables(count)) })
}

func idOfUnit(unit lmr.Unit) string { return fmt.Sprintf("sip:%d@lmr.example", unit) }

// alerting is true of a group whose open alerts are exactly those of these users.
func alerting(users ...string) func(iwf.GroupView) bool {
	return func(view iwf.GroupView) bool {
		var open []string
		for _, alert := range view.Alerts {
			open = append(open, alert.User)
		}
		slices.Sort(open)
		return slices.Equal(open, slices.Sorted(slices.Values(users)))
	}
}

func ownedBy(n *node) func(*cluster.View) bool {
	return func(v *cluster.View) bool { return v.Units[0].Owner == n.name }
}

func cutOffFromEtcd(v *cluster.View) bool { return !v.Connected && v.Fault != "joining" }

func anyState(iwf.GroupView) bool { return true }
