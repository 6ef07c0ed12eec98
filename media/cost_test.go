package media

import (
	"flag"
	"fmt"
	"net/netip"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/voice"
)

var liveCalls = flag.Int("calls", 40, "the number of calls in BenchmarkLiveCalls")

// discard is a socket that costs nothing.
type discard struct{ recorder }

func (*discard) send([]byte, netip.AddrPort) error { return nil }

func TestSteadyStateAllocatesNothing(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes sync.Pool allocate")
	}
	radio := imbeFrames(t, "speech/librivox.imbe")
	var phone [][]byte
	for _, p := range amrStream(efficient, amrFrames(t, "speech/librivox.1265.awb")) {
		phone = append(phone, must(p.Marshal()))
	}
	onFakeClock(t, Options{GainControl: true, CatchUp: true, Hold: time.Second}, func(r *rig) {
		r.options.Notify = func(Event) {}
		r.openSockets = func() (socket, socket, error) { return &discard{}, &discard{}, nil }
		leg := r.connect("a", efficient)
		r.connect("b", muLaw)
		id, w := r.NewSpurt()
		r.Play(id, "a", true)
		r.Capture(captured, "a", false)
		r.Play(captured, "b", true)
		reader, next := r.Reader(captured, voice.IMBE), 0
		var frame voice.Frame
		// A collection would empty the pools. The first run warms up, and the second is counted.
		defer debug.SetGCPercent(debug.SetGCPercent(-1))
		allocations := testing.AllocsPerRun(1, func() {
			for range 150 {
				w.Write(&radio[next])
				leg.receiveRTP(phone[next], peerHost)
				_ = reader.Read(&frame)
				next++
			}
		})
		if out := r.Stats().FramesOut; allocations > 0 || out < 890 {
			r.t.Errorf("%v allocations in 150 frames; %d frames out", allocations, out)
		}
	})
}

// path is a spurt that the caller drives by hand, on real sockets, so that its cost can be measured without waiting.
type path struct {
	*spurt
	now time.Time
}

func newPath(t testing.TB, listeners int, format Format) *path {
	b := newBridge(t, Options{GainControl: true, CatchUp: true, ObserveDelay: func(time.Duration) {}})
	_, sink := listenAsPeer(t, loopback)
	p := &path{newSpurt(b, 1), time.Now()}
	t.Cleanup(p.free)
	for i := range listeners {
		leg := must(b.OpenLeg(LegID(fmt.Sprint(i)), nil))
		leg.Connect(Remote{RTP: sink, Format: format})
		leg.startPlay(p.spurt, true)
	}
	p.readMail(p.now)
	return p
}

// finishFrame does the rest of 20 ms of work, once the frame's speech has been added.
func (p *path) finishFrame() {
	for _, play := range p.plays {
		play.serve(p.now)
	}
	p.trim(p.now)
	p.now = p.now.Add(tick)
}

// BenchmarkPath is one frame from a radio through to the sockets of its listeners.
func BenchmarkPath(b *testing.B) {
	frames := imbeFrames(b, "speech/librivox.imbe")
	for _, listeners := range []int{1, 50, 500} {
		b.Run(fmt.Sprint("IMBE-to-AMRWB-", listeners), func(b *testing.B) {
			p := newPath(b, listeners, efficient)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				p.source.addDriverFrame(&frames[i%len(frames)], p.now)
				p.finishFrame()
			}
			b.ReportMetric(float64(p.bridge.Stats().FramesEncoded)/float64(b.N), "encodes/op")
			b.ReportMetric(float64(p.bridge.Stats().FramesOut)/float64(b.N), "packets/op")
		})
	}
	phone := amrFrames(b, "speech/librivox.1265.awb")
	for _, format := range []Format{aligned, muLaw} {
		b.Run(fmt.Sprint("AMRWB-to-", format.Codec), func(b *testing.B) {
			p := newPath(b, 1, format)
			p.capture = newCapture(p.spurt, p.plays[0].leg)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				p.source.addAMR(&phone[i%len(phone)], p.now)
				p.finishFrame()
			}
		})
	}
	b.Run("AMRWB-to-IMBE", func(b *testing.B) {
		p := newPath(b, 0, efficient)
		radio := cursor{spurt: p.spurt}
		radio.attach(p.trackFor(encoding{codec: codecIMBE}, 0))
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			p.source.addAMR(&phone[i%len(phone)], p.now)
			radio.peek(p.now)
			radio.advance()
			p.finishFrame()
		}
	})
}

func processTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// encoderTime is the yardstick: the CPU time of the AMR-WB encoder for one 12.65 frame of this speech.
func encoderTime(speech recording) time.Duration {
	start := processTime()
	for range 5 {
		must(speech.encodeAMR(2))
	}
	return (processTime() - start) / time.Duration(5*len(speech.pcm)/amrwb.Samples)
}

// BenchmarkLiveCalls runs calls from radios in real time, and reports the whole process's CPU for a frame against the
// encoder's own, and the delay. An operation is 20 ms: use -benchtime 500x.
func BenchmarkLiveCalls(b *testing.B) {
	frames := imbeFrames(b, "speech/librivox.imbe")
	narrow := must(readRecording(voiceData(b, "speech/librivox.imbe")))
	wide := recording{pcm: narrow.framed(16000, 0), rate: 16000}
	var mu sync.Mutex
	delays := make([]time.Duration, 0, 1<<20)
	bridge := newBridge(b, Options{GainControl: true, CatchUp: true, ObserveDelay: func(d time.Duration) {
		mu.Lock()
		defer mu.Unlock()
		delays = append(delays, d)
	}})
	_, sink := listenAsPeer(b, loopback)
	var writers []voice.Writer
	for i := range *liveCalls {
		id, w := bridge.NewSpurt()
		must(bridge.OpenLeg(LegID(fmt.Sprint(i)), nil)).Connect(Remote{RTP: sink, Format: efficient})
		bridge.Play(id, LegID(fmt.Sprint(i)), true)
		writers = append(writers, w)
	}
	yardstick := encoderTime(wide)
	runtime.GC()
	start, used := time.Now(), processTime()
	for i := 0; b.Loop(); i++ {
		time.Sleep(time.Until(start.Add(time.Duration(i) * tick)))
		for call, w := range writers {
			w.Write(&frames[(i+call*9)%len(frames)])
		}
	}
	bridge.Close()
	perFrame := (processTime() - used) / time.Duration(len(delays))
	yardstick = (yardstick + encoderTime(wide)) / 2
	slices.Sort(delays)
	b.ReportMetric(float64(perFrame)/float64(yardstick), "encoders/frame")
	b.ReportMetric(delays[len(delays)/2].Seconds()*1000, "ms-median")
	b.ReportMetric(delays[len(delays)*99/100].Seconds()*1000, "ms-p99")
}
