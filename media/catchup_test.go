package media

import (
	"math"
	"slices"
	"testing"
	"time"

	"crosspatch/media/g711"
	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/dsp"
	"crosspatch/media/voice"
)

const backlog = 500 * ms

// longSpeech is a clip without its padding, repeated to last eight seconds.
func longSpeech(t *testing.T, clip string) []voice.Frame {
	frames := pcmFrames(must(ReadSpeech(voiceData(t, "speech/"+clip+".8k.wav"))))
	return slices.Repeat(frames[10:len(frames)-10], 3)[:400]
}

// largestOmission aligns the loudness of two recordings in 10 ms steps, and returns the longest run of loud steps of
// the original that finds no like step in the copy.
func largestOmission(original, shortened []int16) time.Duration {
	levels := func(pcm []int16) (list []float64) {
		for step := range slices.Chunk(pcm, 80) {
			list = append(list, max(dsp.Level(step), -60))
		}
		return list
	}
	a, b := levels(original), levels(shortened)
	// cost[i][k] is for a[:i] with k of its steps left out.
	extra := len(a) - len(b)
	cost := make([][]float64, len(a)+1)
	cost[0] = append([]float64{0}, slices.Repeat([]float64{math.Inf(1)}, extra)...)
	for i := range a {
		cost[i+1] = slices.Repeat([]float64{math.Inf(1)}, extra+1)
		for k := range extra + 1 {
			if j := i - k; j >= 0 && j < len(b) {
				cost[i+1][k] = cost[i][k] + math.Abs(a[i]-b[j])
			}
			if k > 0 {
				cost[i+1][k] = min(cost[i+1][k], cost[i][k-1])
			}
		}
	}
	loud, run, longest := slices.Max(a)-20, 0, 0
	for i, k := len(a), extra; i > 0; i-- {
		omitted := k > 0 && cost[i][k] == cost[i-1][k-1]
		if omitted {
			k--
		}
		if run++; !omitted || a[i-1] < loud {
			run = 0
		}
		longest = max(longest, run)
	}
	return time.Duration(longest) * 10 * ms
}

func TestBacklogIsGoneWithinFiveSecondsAndNoWordWithIt(t *testing.T) {
	for _, clip := range clips {
		frames := longSpeech(t, clip)
		var caughtUp time.Time
		observe := func(delay time.Duration) {
			if delay > 25*ms {
				caughtUp = time.Now()
			}
		}
		onFakeClock(t, Options{CatchUp: true, ObserveDelay: observe}, func(r *rig) {
			leg := r.connect("a", muLaw)
			id, w := r.NewSpurt()
			go talk(w, frames, 1)
			wait(backlog)
			start := time.Now()
			r.Play(id, "a", true)
			wait(9 * time.Second)
			checkSteadyNumbering(r.t, sentOn(leg), muLaw)
			heard := make([]int16, len(sentOn(leg))*voice.Samples)
			for i, p := range sentOn(leg) {
				g711.DecodeMuLaw(heard[i*voice.Samples:], p.Payload)
			}
			took, omitted := caughtUp.Sub(start), largestOmission(joinPCM(frames), heard)
			r.t.Logf("%s: caught up in %v; the longest piece of speech taken out is %v", clip, took, omitted)
			if took > 5*time.Second || omitted > 40*ms {
				r.t.Errorf("%s: caught up in %v, and left out %v of speech in one piece", clip, took, omitted)
			}
		})
	}
}

// A driver writes in one burst what it heard before it knew the talker.
func TestOpeningBurstIsShedOnceTheTalkerProvesToBeLive(t *testing.T) {
	frames := longSpeech(t, "nist_m1")
	var caughtUp time.Time
	observe := func(delay time.Duration) {
		if delay > 25*ms {
			caughtUp = time.Now()
		}
	}
	onFakeClock(t, Options{CatchUp: true, ObserveDelay: observe}, func(r *rig) {
		r.connect("a", muLaw)
		id, w := r.NewSpurt()
		start := time.Now()
		r.Play(id, "a", true)
		for i := range frames[:25] {
			w.Write(&frames[i])
		}
		talk(w, frames[25:], 1)
		// Until then the burst could be the start of a recording, which must not be hurried.
		const proof = 2 * time.Second
		if wait(time.Second); caughtUp.Sub(start) > proof+4*time.Second {
			r.t.Errorf("caught up in %v", caughtUp.Sub(start))
		}
	})
}

func TestOmissionMeasureNoticesADroppedWord(t *testing.T) {
	frames := longSpeech(t, "cards")
	word := slices.IndexFunc(frames, func(f voice.Frame) bool { return dsp.Level(f.PCM[:]) > -22 })
	if got := largestOmission(joinPCM(frames), joinPCM(slices.Delete(frames, word, word+10))); got <= 40*ms {
		t.Errorf("200 ms cut from a word measures %v", got)
	}
}

func checkSteadyNumbering(t *testing.T, packets []sentPacket, format Format) {
	t.Helper()
	for i, p := range packets[1:] {
		before := packets[i]
		if step := p.at.Sub(before.at); p.Marker || p.SequenceNumber != before.SequenceNumber+1 ||
			p.Timestamp != before.Timestamp+uint32(format.Codec.samples()) || step < minSpacing-earlyBy || step > 2*tick {
			t.Fatalf("packet %d came after %v: %v", i+1, step, p.Header)
		}
	}
}

func TestLateListenerCatchesUpInThePausesOfTheSharedFrames(t *testing.T) {
	frames := longSpeech(t, "nist_f1")
	onFakeClock(t, Options{CatchUp: true}, func(r *rig) {
		early, late := r.connect("early", efficient), r.connect("late", efficient)
		id, w := r.NewSpurt()
		r.Play(id, "early", true)
		go talk(w, frames, 1)
		wait(backlog)
		r.Play(id, "late", true)
		wait(9 * time.Second)
		all, some := sentOn(early), sentOn(late)
		checkSteady(r.t, all, efficient)
		checkSteadyNumbering(r.t, some, efficient)
		if behind := some[len(some)-1].at.Sub(all[len(all)-1].at); behind > tick {
			r.t.Errorf("the late listener ends %v behind", behind)
		}
		rest := unpack(r.t, some, efficient)
		for i, frame := range unpack(r.t, all, efficient) {
			if len(rest) > 0 && rest[0] == frame {
				rest = rest[1:]
			} else if level := dsp.Level(frames[i].PCM[:]); level > -45 {
				r.t.Errorf("frame %d, at %.0f dBFS, was left out", i, level)
			}
		}
		if encoded := r.Stats().FramesEncoded; len(rest) != 0 || encoded != uint64(len(all)) {
			r.t.Errorf("%d frames of its own; %d encodes for %d frames", len(rest), encoded, len(all))
		}
	})
}

func TestRadioShedsASlowKeyUpAndANetworkStall(t *testing.T) {
	frames := slices.Repeat(amrFrames(t, "speech/librivox.1265.awb"), 2)[:500]
	for name, keyUp := range map[string]time.Duration{"slow key-up": backlog, "stall": ms} {
		onFakeClock(t, Options{CatchUp: true}, func(r *rig) {
			leg, packets := r.connect("a", efficient), amrStream(efficient, frames)
			for i := 25; i < 50 && name == "stall"; i++ {
				packets[i].at = packets[50].at
			}
			r.Capture(captured, "a", false)
			reader, start := r.Reader(captured, voice.PCM), time.Now()
			go func() {
				deliver(leg, packets)
				r.EndCapture(captured)
			}()
			wait(keyUp)
			readAll(r.t, reader)
			if behind := time.Since(start) - time.Duration(len(frames))*tick; behind > 80*ms {
				r.t.Errorf("%s: the radio ends %v behind", name, behind)
			}
		})
	}
}

func TestSpeechAtTheVeryEndIsFlushedOutOfTheEncoder(t *testing.T) {
	pcm := make([]int16, 10*voice.Samples)
	for i := range 32 {
		pcm[len(pcm)-1-i] = int16(8000 * math.Sin(float64(i)))
	}
	onFakeClock(t, Options{}, func(r *rig) {
		leg := r.connect("a", efficient)
		id, w := r.NewSpurt()
		talk(w, pcmFrames(pcm), 1)
		r.Play(id, "a", true)
		wait(time.Second)
		heard := decodeByTimestamp(r.t, sentOn(leg))
		if level := dsp.Level(heard[len(heard)-amrwb.Samples:]); level < -40 {
			r.t.Errorf("the last frame is at %.0f dBFS", level)
		}
	})
}
