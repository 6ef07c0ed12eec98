package bench

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"crosspatch/media"
)

// frameCost is a codec's CPU time for one frame: the median of three passes through a file, reading and writing
// included.
func (s *speech) frameCost(in, out string) (time.Duration, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var passes delays
	for range 3 {
		start := readClock(unix.CLOCK_THREAD_CPUTIME_ID)
		if err := s.transcode(in, out); err != nil {
			return 0, err
		}
		passes = append(passes, readClock(unix.CLOCK_THREAD_CPUTIME_ID)-start)
	}
	return passes.percentile(50) / speechFrames, nil
}

// yardstick measures Y. The speed of a machine drifts, so each figure gets its own.
func (s *speech) yardstick() (time.Duration, error) { return s.frameCost("wide.wav", "scratch.awb") }

// codecDelay finds the shift at which the loudness of the decoded IMBE best follows that of the original.
func (s *speech) codecDelay() (time.Duration, error) {
	decoded, err := media.ReadSpeech(s.path("radio.imbe"))
	if err != nil {
		return 0, err
	}
	const longestShift = 200
	before, after := loudness(s.pcm), loudness(decoded)
	bestShift, best := 0, math.Inf(-1)
	for shift := range longestShift {
		sum := 0.0
		for i, level := range before[:len(before)-longestShift] {
			sum += level * after[i+shift]
		}
		if sum > best {
			bestShift, best = shift, sum
		}
	}
	return time.Duration(bestShift) * time.Millisecond, nil
}

// loudness gives the RMS level for each millisecond, over a window long enough to hide the pitch.
func loudness(pcm []int16) (levels []float64) {
	const step, window = sampleRate / 1000, sampleRate / 40
	for ; len(pcm) >= window; pcm = pcm[step:] {
		energy := 0.0
		for _, sample := range pcm[:window] {
			energy += float64(sample) * float64(sample)
		}
		levels = append(levels, math.Sqrt(energy))
	}
	return levels
}

func (r *run) reportCodecs(context.Context) error {
	y, err := r.speech.yardstick()
	if err != nil {
		return err
	}
	r.note("Y", micros(y))
	for _, codec := range []struct {
		name, in, out string
		target        float64
	}{
		{"IMBE decode, CPU a frame", "radio.imbe", "scratch.wav", 0.06},
		{"IMBE encode, CPU a frame", "narrow.wav", "scratch.imbe", 0.35},
	} {
		cost, err := r.speech.frameCost(codec.in, codec.out)
		if err != nil {
			return err
		}
		r.judge(codec.name, fmt.Sprintf("%.3f Y", ratio(cost, y)), fmt.Sprint(codec.target, " Y"),
			ratio(cost, y) <= codec.target)
	}
	delay, err := r.speech.codecDelay()
	if err == nil {
		r.judge("codec delay, IMBE both ways", fmt.Sprint(delay.Milliseconds(), " ms"), "20 ms, to within 2",
			delay <= 22*time.Millisecond)
	}
	return err
}

func micros(d time.Duration) string { return fmt.Sprintf("%.0f µs", d.Seconds()*1e6) }
