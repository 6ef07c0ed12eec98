package bench

import (
	"context"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/config"
	"crosspatch/internal/drivers"
	"crosspatch/internal/service"
	"crosspatch/internal/testenv"
)

// These tests assert counts. Times belong to the benchmark itself.

// TestMain lets the test program stand in for "crosspatch run -c FILE".
func TestMain(m *testing.M) {
	if len(os.Args) != 4 || os.Args[1] != "run" {
		// The tests mostly wait for speech to be played.
		_ = flag.Set("test.parallel", "8")
		os.Exit(m.Run())
	}
	load := func() (*config.Config, error) { return config.Load(os.Args[3], drivers.All()) }
	if err := service.Run(context.Background(), load, "test", os.Stderr); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

var smallSize = sizes{calls: 2, frames: 30, probes: 5}

func smallRun(t *testing.T) *run {
	t.Helper()
	t.Parallel()
	testenv.Tool(t, "espeak-ng")
	executable, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	r := &run{Options: Options{Executable: executable, Output: t.Output()}, sizes: smallSize, dir: t.TempDir()}
	if r.speech, err = prepareSpeech(t.Context(), r.dir, ""); err != nil {
		t.Fatal(err)
	}
	return r
}

func TestEveryFrameReachesEveryListenerFromOneEncoding(t *testing.T) {
	for name, analogue := range map[string]bool{"IMBE": false, "PCMU": true} {
		t.Run(name, func(t *testing.T) {
			r := smallRun(t)
			const listeners = 3
			l, err := r.radiosToPhones(t.Context(), r.calls, listeners, r.frames, analogue)
			if err != nil {
				t.Fatal(err)
			}
			if len(l.delays) != r.calls*listeners*r.frames || l.lost != 0 || l.encoded != l.spoken {
				t.Errorf("%d delays, %d frames lost, %d encodes of %d frames", len(l.delays), l.lost, l.encoded, l.spoken)
			}
			if l.delays.percentile(1) <= 0 || l.cpu <= 0 || l.y <= 0 {
				t.Errorf("a clock does not run: delay %v, CPU %v, Y %v", l.delays.percentile(1), l.cpu, l.y)
			}
		})
	}
}

func TestPhonesReachTheRadios(t *testing.T) {
	r := smallRun(t)
	if l, err := r.phonesToRadios(t.Context()); err != nil || l.encoded < r.calls*r.frames {
		t.Errorf("%d frames encoded: %v", l.encoded, err)
	}
}

func TestEveryProbeIsAnswered(t *testing.T) {
	r := smallRun(t)
	s, err := r.measureSignalling(t.Context())
	if err != nil || len(s.emergencies) != r.probes || len(s.grants) != r.probes {
		t.Errorf("%d emergencies and %d grants: %v", len(s.emergencies), len(s.grants), err)
	}
}

func TestSlowGrantLosesNoFrame(t *testing.T) {
	r := smallRun(t)
	turn, err := r.measureHeldTurn(t.Context(), time.Second, r.frames, false)
	if err != nil || turn.heard != turn.spoken || turn.packets != turn.heard || turn.spoken < 50+r.frames {
		t.Errorf("%+v: %v", turn, err)
	}
}

func TestGrowthAndMemoryAreMeasured(t *testing.T) {
	r := smallRun(t)
	if e, err := r.measureFanOut(t.Context(), 10); err != nil || e.cpu <= 0 {
		t.Errorf("an emergency to ten members: %v: %v", e, err)
	}
	if used, err := r.measureMemory(t.Context(), fleet(300)); err != nil || used < 1 {
		t.Errorf("%v MB: %v", used, err)
	}
}

func TestRTPEngineGetsTheSameLoad(t *testing.T) {
	r := smallRun(t)
	r.RTPEngine = testenv.Server(t, "rtpengine")
	if l, err := r.measureRTPEngine(t.Context()); err != nil || len(l.delays) != r.calls*r.frames {
		t.Errorf("%d packets: %v", len(l.delays), err)
	}
}

func TestGatewayThatFailsIsReported(t *testing.T) {
	r := smallRun(t)
	r.Executable = testenv.Tool(t, "false")
	if _, err := r.measureStartUp(t.Context(), 100); err == nil || !strings.Contains(err.Error(), "exit status 1") {
		t.Errorf("the error is %v", err)
	}
}

func TestMissedTargetIsSaidSo(t *testing.T) {
	var out strings.Builder
	r, samples := &run{Options: Options{Output: &out}}, make(delays, 100)
	samples[0] = time.Second
	r.judgeDelays("one in a hundred", samples, lateAfter)
	samples[1] = time.Second
	r.judgeDelays("two", samples, lateAfter)
	lines := strings.Split(out.String(), "\n")
	if !strings.HasSuffix(lines[0], ": met") || !strings.HasSuffix(lines[1], ": MISSED") {
		t.Error(out.String())
	}
}
