package e2e

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"crosspatch/internal/testenv"
)

const (
	// insideVariable tells a copy of the test that it runs in the network namespace made for it.
	insideVariable = "CROSSPATCH_CLUSTER_TEST"
	// Loopback addresses are routed between the namespaces, since the simulated stations listen on no others.
	switchPrefix  = "127.77.0."
	switchAddress = switchPrefix + "1"
)

// inOwnNetwork reports whether the test is in a network namespace of its own. If not, it has been run again in one.
// No namespace has a name or a route out, and each ends with its last process.
func inOwnNetwork(t *testing.T) bool {
	if os.Getenv(insideVariable) == t.Name() {
		return true
	}
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("making network namespaces needs root")
	}
	testenv.Server(t, "etcd")
	testenv.Tool(t, "ip")
	testenv.Tool(t, "nsenter")
	isolated := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	probe := exec.Command("sh", "-c", routeLoopback+" && ip link add probe type bridge")
	probe.SysProcAttr = isolated
	if out, err := probe.CombinedOutput(); err != nil {
		t.Skipf("this machine does not let root make network namespaces: %v: %s", err, out)
	}
	args := []string{"-test.run=^" + t.Name() + "$", "-test.v", "-test.timeout=0"}
	flag.Visit(func(f *flag.Flag) {
		if strings.HasPrefix(f.Name, "cluster-") {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	again := exec.CommandContext(t.Context(), os.Args[0], args...)
	again.Env, again.SysProcAttr = append(os.Environ(), insideVariable+"="+t.Name(), "CROSSPATCH_BINARY="+binary), isolated
	out, err := again.CombinedOutput()
	t.Logf("%s", out)
	must(t, err)
	return false
}

const routeLoopback = "echo 1 > /proc/sys/net/ipv4/conf/all/route_localnet && ip link set lo up && " +
	"ip address del 127.0.0.1/8 dev lo && ip address add 127.0.0.1/32 dev lo"

// network is a switch in the test's namespace, with a namespace for each machine.
type network struct {
	t        *testing.T
	machines int
}

func newNetwork(t *testing.T) *network {
	n := &network{t: t}
	n.shell(thisMachine, routeLoopback+" && ip link add switch address 02:00:00:00:00:01 type bridge && "+
		"ip address add "+switchAddress+"/24 dev switch scope global && ip link set switch up")
	return n
}

func (n *network) shell(m machine, script string) {
	n.t.Helper()
	args := slices.Concat(m.wrap, []string{"sh", "-c", script})
	if out, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
		n.t.Fatalf("%s: %v: %s", script, err, out)
	}
}

func (n *network) add(count int) (machines []machine) {
	for range count {
		holder := exec.Command("sleep", "infinity")
		holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
		must(n.t, holder.Start())
		n.t.Cleanup(func() {
			_ = holder.Process.Kill()
			_ = holder.Wait()
		})
		n.machines++
		pid := strconv.Itoa(holder.Process.Pid)
		m := machine{ip: switchPrefix + strconv.Itoa(10+n.machines), wrap: []string{"nsenter", "-t", pid, "-n"}}
		n.shell(thisMachine, fmt.Sprintf("ip link add %[1]s type veth peer name wire netns %[2]s && "+
			"ip link set %[1]s master switch up", portOf(m), pid))
		n.shell(m, routeLoopback+" && ip address add "+m.ip+"/24 dev wire scope global && ip link set wire up")
		machines = append(machines, m)
	}
	return machines
}

func portOf(m machine) string { return "port" + strings.TrimPrefix(m.ip, switchPrefix) }

// unplug takes a machine off the switch. Its link stays up, so it learns of that only from the silence.
func (n *network) unplug(m machine) (plug func()) {
	n.shell(thisMachine, "ip link set "+portOf(m)+" nomaster")
	return func() {
		n.shell(thisMachine, "ip link set "+portOf(m)+" master switch && ip neighbour flush dev switch")
		n.shell(m, "ip neighbour flush dev wire")
	}
}

// separate drops all packets between one machine and some others, by sending them to a station that is not there.
func (n *network) separate(m machine, others ...machine) (join func()) {
	each := func(command string) {
		for _, other := range others {
			n.shell(m, fmt.Sprintf(command, other.ip))
			n.shell(other, fmt.Sprintf(command, m.ip))
		}
	}
	each("ip neighbour replace %s dev wire lladdr 02:00:00:00:00:ff")
	return func() { each("ip neighbour del %s dev wire") }
}
