package e2e

import (
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/testenv"
)

var soakTime = flag.Duration("soak", 0, "how long TestSoak goes on; it always makes two rounds")

// settledSoak is the shortest run whose memory is judged: SIP transactions linger for half a minute.
const settledSoak = 4 * time.Minute

// footprint is what the gateway holds between two rounds.
type footprint struct{ heapKB, residentKB, goroutines, descriptors float64 }

func (f footprint) String() string {
	return fmt.Sprintf("%.0f kB of heap, %.0f kB resident, %.0f goroutines, %.0f descriptors",
		f.heapKB, f.residentKB, f.goroutines, f.descriptors)
}

func (g *process) footprint() footprint {
	g.t.Helper()
	proc := fmt.Sprint("/proc/", g.command.Process.Pid)
	// RssAnon leaves out the mapped journal, which grows to its retention limit.
	_, status, _ := strings.Cut(string(got(os.ReadFile(proc+"/status")).orFail(g.t)), "RssAnon:")
	return footprint{
		descriptors: float64(len(got(os.ReadDir(proc + "/fd")).orFail(g.t))),
		residentKB:  got(strconv.ParseFloat(strings.Fields(status)[0], 64)).orFail(g.t),
		heapKB:      g.metric("go_memstats_heap_alloc_bytes") / 1024,
		goroutines:  g.metric("go_goroutines"),
	}
}

// lowest takes each figure's minimum, which garbage and scrapes in progress do not move and a leak does.
func lowest(samples []footprint) footprint {
	low := samples[0]
	for _, s := range samples {
		low = footprint{
			min(low.heapKB, s.heapKB), min(low.residentKB, s.residentKB),
			min(low.goroutines, s.goroutines), min(low.descriptors, s.descriptors),
		}
	}
	return low
}

// fillTraceRing brings the console's memory of recent messages to its bound, which the rounds alone would take some
// minutes to reach. These requests are refused, and leave nothing else behind.
func fillTraceRing(t *testing.T, g *process) {
	const ringMessages = 1 << 14
	conn := dialFrom(t, "tcp", "127.0.0.1", g.sipPort)
	go func() { _, _ = io.Copy(io.Discard, conn) }()
	for range ringMessages / 2 {
		got(conn.Write(bareRequest(conn.LocalAddr(), "REGISTER", ""))).orFail(t)
	}
	// One queue serves all connections, so few of them are still waiting after this.
	got(bareExchange(dialFrom(t, "tcp", "127.0.0.1", g.sipPort), "OPTIONS", "")).orFail(t)
}

func TestSoak(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{}, "talkgroups: {valley", "hang_time: 3s, talkgroups: {valley")
	must(t, s.fire.peer.WaitAffiliated(soon(t), fireID))
	if *soakTime >= settledSoak {
		fillTraceRing(t, s.process)
	}
	var samples []footprint
	for began := time.Now(); len(samples) < 2 || time.Since(began) < *soakTime; {
		if err := s.workOutBoth(t, len(samples)); err != nil {
			t.Errorf("round %d at %s: %v", len(samples)+1, time.Now().Format(time.TimeOnly), err)
		}
		testenv.Eventually(t, "every call, leg and spurt is freed", func() bool {
			return s.metric("crosspatch_calls_active")+s.metric("crosspatch_media_legs")+
				s.metric("crosspatch_media_spurts") == 0
		})
		samples = append(samples, s.footprint())
	}

	quarter := max(len(samples)/4, 1)
	for part := range slices.Chunk(samples, quarter) {
		t.Logf("lowest in %d rounds: %v", len(part), lowest(part))
	}
	early := samples[0]
	if len(samples) >= 4 {
		early = lowest(samples[quarter : 2*quarter])
	}
	var now footprint
	if !testenv.HoldsSoon(func() bool {
		now = s.footprint()
		return now.goroutines <= early.goroutines+1 && now.descriptors <= early.descriptors
	}) {
		t.Errorf("goroutines or descriptors grew from %v to %v", early, now)
	}
	late := lowest(samples[len(samples)-quarter:])
	if *soakTime >= settledSoak && (late.heapKB > early.heapKB*1.1 || late.residentKB > early.residentKB*1.2) {
		t.Errorf("memory grew from %v to %v", early, late)
	}
}
