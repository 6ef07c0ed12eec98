package e2e

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/quantar"
	"crosspatch/internal/sim/rfss"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/media"
	"crosspatch/media/voice"
)

// patchFire gives every node one channel, and the county's group on its talkgroup 819.
func (f *fleet) patchFire(channel, keys string) {
	f.channels = "  " + channel + ": {" + keys + "}\n"
	f.groups = strings.TrimPrefix(peerGroup(channel+": 819"), "groups:\n")
}

func (n *node) awaitFire(channel, what string, wanted func(iwf.GroupView) bool) {
	n.t.Helper()
	testenv.Eventually(n.t, n.name+" has "+channel+" up and "+what, func() bool {
		view, serves := n.serves("fire")
		return serves && wanted(view) && n.hasUp(channel)
	})
}

// Both nodes are on one machine, so the channel's address goes with the unit.
func TestClusterMovesAnISSIChannel(t *testing.T) {
	t.Parallel()
	for role, homes := range map[string]string{"home": "", "serving": ", homes: {819: " + otherRFSS + "}"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			f, a, b := loopbackFleet(t, 0)
			system, listen := rfss.New(t, otherRFSS), loopback(freePort(t))
			system.SetGateway(netip.MustParseAddrPort(listen), ownRFSS)
			system.SetPolicy(rfss.Policy{Registered: true})
			f.patchFire("trunked", fmt.Sprintf("driver: issi, listen: %s, rfss: %s, peers: {%s: %s}%s",
				listen, ownRFSS, otherRFSS, system.Address(), homes))
			f.launch(a, b)
			a.awaitFire("trunked", "its group", anyState)
			if homes == "" {
				system.Register(819, time.Hour)
			}
			speech := media.EncodeIMBE(syllables(2))
			system.Connect(rfss.Invitation{Talkgroup: 819}).
				Talk(rfss.Spurt{Unit: 197, Frames: speech, Emergency: true}, voice.FrameTime)
			awaitTurn(t, f.peer, radio197)
			f.awaitCalm()

			killed := time.Now()
			a.kill()
			a.away = true
			b.awaitFire("trunked", "the emergency and its call", func(v iwf.GroupView) bool {
				return slices.Equal(v.InEmergency, []string{radio197}) && v.Participants == 1
			})
			// The far end has not registered again, and still believes in the dead node's call.
			call := system.NextCall()
			t.Logf("the far end was called %v after the kill", time.Since(killed).Round(10*time.Millisecond))
			if priority := call.Invite.Headers.Get("Priority"); priority != "4;e" {
				t.Errorf("the new call has priority %q", priority)
			}
			call.Next(rfss.HeartbeatQuery)
			call.Talk(rfss.Spurt{Unit: 201, Frames: speech}, voice.FrameTime)
			expectSyllables(t, awaitTurn(t, f.peer, radio201).PCM, 2)

			f.speak(medic1, fireID, 3)
			sent := call.NextSpurt()
			if sent.Unit != 9001 || !sent.Emergency {
				t.Errorf("the phone went out as unit %d, emergency %v", sent.Unit, sent.Emergency)
			}
			expectSyllables(t, media.DecodeFrames(asFrames(sent.Frames)), 3)
			if view, _ := b.serves("fire"); !slices.Equal(view.InEmergency, []string{radio197}) {
				t.Errorf("in emergency: %v", view.InEmergency)
			}
		})
	}
}

// Every node could open the port here, so only the nodes key keeps a away from it.
func TestClusterKeepsASerialChannelOnItsNodes(t *testing.T) {
	t.Parallel()
	etcd := startEtcd(t, "http", []machine{thisMachine})
	f := newFleet(t, thisMachine.ip, etcd, slices.Repeat([]machine{thisMachine}, 3), 0)
	etcd[0].awaitHealthy()
	a, b, c := f.nodes[0], f.nodes[1], f.nodes[2]
	q := quantar.New(t, quantar.Board)
	f.patchFire("quantar", "driver: v24, nodes: [b, c], adapter: "+quantar.Board+", port: "+q.Path)
	alarm := func(unit lmr.Unit) {
		f.persist("an alarm", func(ctx context.Context) error {
			return q.Alarm(ctx, lmr.Alarm{Unit: unit, Talkgroup: 819})
		})
	}
	c.detour = etcd[0].detour()
	f.launch(b, a, c)
	b.awaitFire("quantar", "its group", anyState)
	alarm(197)
	f.awaitCalm()

	b.kill()
	b.away = true
	c.awaitFire("quantar", "the alert", alerting(radio197))
	f.speak(medic1, fireID, 2)
	got(q.Wait(soon(t), func(s air.State) bool { return s.Last().Unit == 9001 && s.Last().Ended })).orFail(t)

	// Without etcd, the last wired node must not leave the radios to one that cannot hear them.
	c.detour.hold(t)
	a.awaitCluster("it stands in", ownedBy(a))
	open := []string{radio197}
	expectHeard := func(unit lmr.Unit) {
		alarm(unit)
		f.awaitDelivery(idOfUnit(unit))
		open = append(open, idOfUnit(unit))
		testenv.Eventually(t, "the stand-in has the alert too", func() bool {
			view, _ := a.serves("fire")
			return alerting(open...)(view)
		})
	}
	expectHeard(201)
	expectHeard(202) // By now the two have compared what they serve.
	c.kill()
	c.launch()
	expectHeard(203)
	if status, _ := a.status(); len(status.Channels) != 0 {
		t.Errorf("the node that is not named opened %+v", status.Channels)
	}
}
