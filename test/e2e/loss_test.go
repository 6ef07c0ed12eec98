package e2e

import (
	"cmp"
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
	"crosspatch/media/voice"
)

var lossyRounds = flag.Int("lossy-rounds", 1, "how many rounds TestTenPercentLoss makes in each role")

const (
	// siteVariable names the gateway's namespace to the copy of the test that runs in the server's.
	siteVariable         = "CROSSPATCH_SITE_NAMESPACE"
	siteHost, serverHost = "192.0.2.1", "192.0.2.2"
	lossRule             = `add table ip loss; add chain ip loss in { type filter hook input priority 0; }; ` +
		`add rule ip loss in iifname "link" counter numgen random mod 10 0 counter drop`
)

// The gateway and its stations are in one network namespace and the server in another. The only link drops a tenth
// of the packets in each direction.
func TestTenPercentLoss(t *testing.T) {
	if site := os.Getenv(siteVariable); site != "" {
		runUnderLoss(t, site)
		return
	}
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("making network namespaces needs root")
	}
	program, nft := testenv.Tool(t, "ip"), testenv.Tool(t, "nft")
	ip := func(args ...string) string {
		output, err := exec.Command(program, args...).CombinedOutput()
		if err != nil {
			t.Fatalf("ip %.80s: %v\n%s", strings.Join(args, " "), err, output)
		}
		return string(output)
	}
	site, far := "crosspatch-"+rand.Text()[:8], "crosspatch-"+rand.Text()[:8]
	hosts := map[string]string{site: siteHost, far: serverHost}
	for name := range hosts {
		if output, err := exec.Command(program, "netns", "add", name).CombinedOutput(); err != nil {
			t.Skipf("cannot make a network namespace: %s", output)
		}
		t.Cleanup(func() { ip("netns", "delete", name) })
	}
	// The MTU spares SIP from fragments, so that the rule sees each packet that crosses.
	ip("-n", site, "link", "add", "name", "link", "mtu", "9000", "type", "veth",
		"peer", "name", "link", "mtu", "9000", "netns", far)
	for name, host := range hosts {
		ip("-n", name, "address", "add", host+"/30", "dev", "link")
		ip("-n", name, "link", "set", "dev", "link", "up")
		ip("-n", name, "link", "set", "dev", "lo", "up")
		ip("netns", "exec", name, nft, lossRule)
	}
	t.Log(ip("netns", "exec", far, "env", siteVariable+"="+site, "CROSSPATCH_BINARY="+binary,
		got(os.Executable()).orFail(t), "-test.v", "-test.run=^TestTenPercentLoss$",
		fmt.Sprint("-lossy-rounds=", *lossyRounds)))
	for name, host := range hosts {
		rules := ip("netns", "exec", name, nft, "list ruleset")
		counts := regexp.MustCompile(`packets (\d+)`).FindAllStringSubmatch(rules, 2)
		if t.Logf("%s of %s packets to %s were dropped", counts[1][1], counts[0][1], host); counts[1][1] == "0" {
			t.Error("the link lost nothing")
		}
	}
}

// inNamespace runs open on a thread in a network namespace. The sockets that it opens stay there.
func inNamespace[T any](name string, open func() (T, error)) (T, error) {
	done := make(chan result[T])
	go func() {
		runtime.LockOSThread()
		enter := func(namespace *os.File) error { return unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET) }
		home, homeErr := os.Open("/proc/thread-self/ns/net")
		away, awayErr := os.Open("/run/netns/" + name)
		var opened result[T]
		if opened.err = cmp.Or(homeErr, awayErr, enter(away)); opened.err == nil {
			opened = got(open())
		}
		// A thread that ended would take the gateway with it, if it had started that.
		if enter(home) == nil {
			runtime.UnlockOSThread()
		}
		_, _ = home.Close(), away.Close()
		done <- opened
	}()
	opened := <-done
	return opened.value, opened.err
}

func runUnderLoss(t *testing.T, site string) {
	g := newGateway(t)
	g.wrap = []string{"ip", "netns", "exec", site}
	g.dial = func(_ context.Context, network, address string) (net.Conn, error) {
		return inNamespace(site, func() (net.Conn, error) { return net.Dial(network, address) })
	}
	ledger := &alertLedger{open: map[string]bool{}}
	gateway := mcptt.Address{Transport: "udp", Host: siteHost, Port: uint16(g.sipPort)}
	peer := got(server.New(server.Options{
		Listen: mcptt.Address{Transport: "udp", Host: serverHost}, Gateway: gateway, Owns: []string{fireID},
		Intercept: ledger.intercept,
	})).orFail(t)
	t.Cleanup(peer.Close)
	s := newTwoRoles(t, g, peer)
	for _, r := range s.both() {
		r.radios = got(inNamespace(site, func() (*station.Station, error) {
			return station.Start(station.Options{})
		})).orFail(t)
		t.Cleanup(r.radios.Close)
	}
	s.run(s.yaml(peer.Address().String(), "[udp://SIP, tcp://SIP]", "["+gateway.String()+"]",
		"groups:", "media: {address: "+siteHost+", ports: PORTS}\ngroups:"))
	must(t, peer.WaitAffiliated(soon(t), fireID))
	t.Run("role", func(t *testing.T) {
		for _, r := range s.both() {
			t.Run(r.group, func(t *testing.T) {
				t.Parallel()
				lossyWorkout(t, r, ledger)
			})
		}
	})
}

// lossyWorkout demands every emergency, cancel and turn, and measures the speech.
func lossyWorkout(t *testing.T, r *role, ledger *alertLedger) {
	pcm := syllables(4)
	frames, phone := media.EncodeIMBE(pcm), r.phone()
	var slowest time.Duration
	var framesUp, framesDown int
	for round := range *lossyRounds {
		unit := r.unit + lmr.Unit(round%100)
		began := time.Now()
		must(t, r.alarm(soon(t), unit))
		testenv.Eventually(t, "the alert arrives", func() bool { return ledger.has(radioUser(unit)) })
		slowest = max(slowest, time.Since(began))

		heard := got(r.radioTalks(soon(t), station.Call{Unit: unit, Frames: frames, Emergency: true})).orFail(t)
		framesUp += loudFrames(heard.PCM)
		must(t, r.await("the emergency is delivered", func(v iwf.GroupView) bool {
			return hasDelivered(v.Emergencies, radioUser(unit))
		}))
		must(t, r.cancel(soon(t), unit))
		must(t, r.await("the radio's cancel is done", isCalm))
		testenv.Eventually(t, "the cancel arrives", func() bool { return !ledger.has(radioUser(unit)) })

		// A phone's request may cross one that the gateway is still repeating, and its user then presses again.
		testenv.Eventually(t, "the phone declares", func() bool { return errorOf(phone.Declare(soon(t), &sydney)) == nil })
		sent := got(r.phoneTalks(soon(t), pcm)).orFail(t)
		if framesDown += loudFrames(media.DecodeFrames(sent.Frames)); !sent.Emergency {
			t.Errorf("round %d: the emergency flag was not on the air", round+1)
		}
		testenv.Eventually(t, "the phone cancels", func() bool { return errorOf(phone.Cancel(soon(t))) == nil })
		testenv.Eventually(t, "it cancels its alert", func() bool { return errorOf(phone.CancelAlert(soon(t), "")) == nil })
		must(t, cmp.Or(r.await("the phone's cancel is done", isCalm), r.hangUp()))
	}
	spoken := *lossyRounds * loudFrames(pcm)
	t.Logf("%d rounds; slowest alert %v; of %d loud frames each way, %d reached the phone and %d the air",
		*lossyRounds, slowest.Round(time.Millisecond), spoken, framesUp, framesDown)
	if min(framesUp, framesDown) < spoken/2 {
		t.Error("most of the speech was lost")
	}
}

// loudFrames counts the frames with speech in them, concealed ones included.
func loudFrames(pcm []int16) (count int) {
	for frame := range slices.Chunk(pcm, voice.Samples) {
		if slices.Max(frame) > slices.Max(pcm)/8 {
			count++
		}
	}
	return count
}
