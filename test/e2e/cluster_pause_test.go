package e2e

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"crosspatch/internal/sim/server"
	"crosspatch/iwf"
)

// nap is a group of ours in a dispatcher's emergency call, whose owner has just been paused.
type nap struct {
	*fleet
	*patch
	sleeper, successor *node
	phone              *server.Phone
	resume             func()
}

func startNap(t *testing.T) *nap {
	f, a, b := loopbackFleet(t, 2)
	n := &nap{fleet: f, patch: f.patches[1], sleeper: a, successor: b}
	a.detour, n.phone = f.etcd[0].detour(), f.peer.Phone(dispatcher, n.id)
	launch := func(node *node) {
		node.start(strings.Replace(f.yaml(node), "hang_time: 3s", "hang_time: 1m", 1)) // Calls outlast the pause.
		node.away = false
	}
	launch(a)
	f.awaitOwner(n.patch, "any state", anyState)
	got(n.phone.Declare(soon(t), nil)).orFail(t)
	f.awaitOwner(n.patch, "both members in the call", func(v iwf.GroupView) bool { return v.Participants == 2 })
	launch(b)
	f.awaitCalm()
	a.pause()
	a.away, n.resume = true, a.detour.hold(t)
	return n
}

// wake lets the sleeper hear from etcd only once it has logged what it did with the request that waited for it.
func (n *nap) wake(deed string) {
	n.t.Helper()
	n.awaitCalm()
	n.sleeper.signal(syscall.SIGCONT)
	n.sleeper.awaitLog(deed)
	n.resume()
	n.sleeper.away = false
	n.awaitCalm()
}

func inCall(v iwf.GroupView) bool { return v.Participants > 0 }

// The woken node finds that its own call has ended. The record of the call is by then its successor's.
func TestClusterWokenNodeLeavesItsSuccessorsCallOnRecord(t *testing.T) {
	t.Parallel()
	n := startNap(t)
	n.phone.HangUp()
	n.peer.Phone(medic1, n.id).HangUp()
	n.awaitOwner(n.patch, "the call set up again", inCall)
	n.wake("detail=completed")
	n.alarm(n.patch, 201, false) // Its acknowledgement follows whatever the woken node has written.
	n.successor.kill()
	n.successor.away = true
	n.awaitOwner(n.patch, "the call set up a third time", inCall)
}

func TestClusterCancelThatWaitedOutAPauseSparesALaterEmergency(t *testing.T) {
	t.Parallel()
	n, ctx := startNap(t), soon(t)
	go func() { _, _ = n.phone.Cancel(ctx) }() // by re-INVITE, straight into the paused node's socket
	n.awaitOwner(n.patch, "the call set up again", inCall)
	n.declare(n.patch, 197)
	n.wake("msg=emergency-cancelled")
	n.alarm(n.patch, 201, false)
	n.awaitOwner(n.patch, "the radio's emergency, and not the one that was cancelled", func(v iwf.GroupView) bool {
		return slices.Equal(v.InEmergency, []string{radio197})
	})
}
