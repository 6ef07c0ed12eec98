// Package bench measures a real gateway process from outside, over loopback, with real speech.
// docs/performance.md describes the method.
package bench

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

// Options set up a run.
type Options struct {
	// Executable is the program to start as "run -c FILE".
	Executable string
	// Parts chooses among Parts(). Empty means all.
	Parts []string
	// WAV, if set, is what the talkers say.
	WAV string
	// RTPEngine, if set, is the path of rtpengine, which then gets the same load.
	RTPEngine string
	Output    io.Writer
}

// sizes are the loads. Those in pairs show growth.
type sizes struct {
	calls, frames, probes      int
	listeners, members, radios [2]int
	mostCalls                  int
}

var fullSize = sizes{
	calls: 40, frames: 400, probes: 200, mostCalls: 2000,
	listeners: [2]int{50, 500}, members: [2]int{100, 1000}, radios: [2]int{10_000, 100_000},
}

// patience bounds every wait.
const patience = 30 * time.Second

type run struct {
	Options
	sizes
	dir    string
	speech *speech
}

type part struct {
	name    string
	measure func(*run, context.Context) error
}

var parts = []part{
	{"codecs", (*run).reportCodecs},
	{"calls", (*run).reportCalls},
	{"signalling", (*run).reportSignalling},
	{"hold", (*run).reportHold},
	{"growth", (*run).reportGrowth},
	{"memory", (*run).reportMemory},
	{"capacity", (*run).reportCapacity},
}

// Parts names what can be measured.
func Parts() (names []string) {
	for _, p := range parts {
		names = append(names, p.name)
	}
	return names
}

// Run prints each figure beside its target. A missed target is not an error; a figure that cannot be had is.
func Run(ctx context.Context, options Options) error {
	for _, name := range options.Parts {
		if !slices.Contains(Parts(), name) {
			return fmt.Errorf("the benchmark has no part %q; it has %s", name, strings.Join(Parts(), ", "))
		}
	}
	dir, err := os.MkdirTemp("", "crosspatch-bench")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	r := &run{Options: options, sizes: fullSize, dir: dir}
	if err := r.checkRTPEngine(); err != nil {
		return err
	}
	if r.speech, err = prepareSpeech(ctx, dir, options.WAV); err != nil {
		return err
	}
	r.say("%s. Y is the CPU time of the AMR-WB encoder for one 12.65 frame.", describeMachine())
	for _, p := range parts {
		if len(options.Parts) > 0 && !slices.Contains(options.Parts, p.name) {
			continue
		}
		r.say("\n%s", p.name)
		if err := p.measure(r, ctx); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil
}

func describeMachine() string {
	load, _ := os.ReadFile("/proc/loadavg")
	lastMinute, _, _ := strings.Cut(string(load), " ")
	model := procField("/proc/cpuinfo", "model name")
	if model == "" {
		model = runtime.GOARCH
	}
	return fmt.Sprintf("%d cores of %s, load %s", runtime.GOMAXPROCS(0), model, lastMinute)
}

func (r *run) say(format string, values ...any) { _, _ = fmt.Fprintf(r.Output, format+"\n", values...) }

// note prints a figure that has no target.
func (r *run) note(figure, value string) { r.say("  %-48s %s", figure, value) }

func (r *run) judge(figure, value, target string, met bool) {
	verdict := "met"
	if !met {
		verdict = "MISSED"
	}
	r.say("  %-48s %-34s %s: %s", figure, value, target, verdict)
}

func (r *run) judgeDelays(figure string, d delays, limit time.Duration) {
	r.judge(figure, d.String(), fmt.Sprintf("99%% within %d ms", limit.Milliseconds()), d.percentile(99) <= limit)
}

// delays are samples in any order.
type delays []time.Duration

func (d delays) percentile(percent int) time.Duration {
	return slices.Sorted(slices.Values(d))[(len(d)*percent+99)/100-1]
}

func (d delays) String() string {
	return fmt.Sprintf("median %s, 99%% %s", millis(d.percentile(50)), millis(d.percentile(99)))
}

func millis(d time.Duration) string { return fmt.Sprintf("%.2f ms", d.Seconds()*1000) }

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

func await(ctx context.Context, what string, done func() bool) error {
	for deadline := time.Now().Add(patience); !done(); {
		if time.Now().After(deadline) {
			return fmt.Errorf("waited %v for %s", patience, what)
		}
		if err := sleep(ctx, 2*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}
