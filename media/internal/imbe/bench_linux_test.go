package imbe

import (
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"crosspatch/media/internal/amrwb"
)

// Each step function returns a function that does the next frame of the eight clips, round and round.
func encodeStep(b *testing.B) func() {
	var speech []int16
	for _, clip := range clips {
		speech = append(speech, readSpeech(b, "speech/"+clip+".8k")...)
	}
	encoder, next := NewEncoder(), 0
	var frame [frameOctets]byte
	return func() {
		encoder.Encode((*[frameSamples]int16)(speech[next*frameSamples:]), &frame)
		next = (next + 1) % (len(speech) / frameSamples)
	}
}

func decodeStep(b *testing.B) func() {
	var frames [][frameOctets]byte
	for _, clip := range clips {
		frames = append(frames, readFrames(b, "speech/"+clip)...)
	}
	decoder, next := NewDecoder(), 0
	var pcm [frameSamples]int16
	return func() {
		decoder.Decode(&frames[next], 0, 0, &pcm)
		next = (next + 1) % len(frames)
	}
}

func yardstickStep(b *testing.B) func() {
	const mode1265 = 2
	var speech []int16
	for _, clip := range clips {
		speech = append(speech, readSpeech(b, "speech/"+clip+".16k")...)
	}
	encoder, err := amrwb.NewEncoder()
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(encoder.Close)
	var frame amrwb.Frame
	next := 0
	return func() {
		encoder.Encode((*[amrwb.Samples]int16)(speech[next*amrwb.Samples:]), mode1265, &frame)
		next = (next + 1) % (len(speech) / amrwb.Samples)
	}
}

// Add -tags purego for the portable path.
func BenchmarkEncode(b *testing.B) { benchmark(b, encodeStep(b)) }

func BenchmarkDecode(b *testing.B) { benchmark(b, decodeStep(b)) }

// benchmark reports a frame's CPU time as a ratio to Y, that of the AMR-WB encoder at 12.65 kbit/s. The two take
// turns, a second of speech at a time, so that a busy machine slows both alike.
func benchmark(b *testing.B, step func()) {
	const batch = 50
	yardstick := yardstickStep(b)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cpuTime := func(step func()) float64 {
		start := threadTime(b)
		for range batch {
			step()
		}
		return float64(threadTime(b)-start) / batch
	}
	var ours, y float64
	for b.Loop() {
		ours += cpuTime(step)
		y += cpuTime(yardstick)
	}
	b.ReportMetric(0, "ns/op") // which would count both
	b.ReportMetric(ours/float64(b.N), "ns/frame")
	b.ReportMetric(y/float64(b.N), "ns/Y")
	b.ReportMetric(ours/y, "Y/frame")
}

func threadTime(b *testing.B) int64 {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now); err != nil {
		b.Fatal(err)
	}
	return now.Nano()
}
