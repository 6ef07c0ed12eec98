package media

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"crosspatch/media/g711"
	"crosspatch/media/internal/amrwb"
	"crosspatch/media/voice"
)

// numberedFrames is PCM whose frame n comes out of µ-law as the octet n+1.
func numberedFrames(count int) []voice.Frame {
	frames := make([]voice.Frame, count)
	for i, p := range numberedStream(count) {
		frames[i].Codec = voice.PCM
		g711.DecodeMuLaw(frames[i].PCM[:], p.Payload)
	}
	return frames
}

func sentNumbers(leg *Leg) (list []int) {
	for _, p := range sentOn(leg) {
		list = append(list, int(p.Payload[voice.Samples-1]))
	}
	return list
}

func expectNumbers(t *testing.T, got, want []int) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("frames %v, want %v", got, want)
	}
}

func TestHeldSpeechIsSentWholeAndEqualsTheReferenceEncoding(t *testing.T) {
	in, out := voiceData(t, "p25/nist_issi.imbe"), t.TempDir()+"/out.awb"
	if err := Transcode(in, out, TranscodeOptions{}); err != nil {
		t.Fatal(err)
	}
	want := must(amrwb.ParseFile(must(os.ReadFile(out)), maxFileFrames))
	frames := imbeFrames(t, "p25/nist_issi.imbe")
	onFakeClock(t, Options{}, func(r *rig) {
		leg := r.connect("a", efficient)
		id, w := r.NewSpurt()
		go talk(w, frames, 1)
		wait(time.Second)
		r.Play(id, "a", true)
		r.Release(id)
		wait(5 * time.Second)
		checkSteady(r.t, sentOn(leg), efficient)
		got := unpack(r.t, sentOn(leg), efficient)
		if len(got) < len(frames) || !slices.Equal(got, want[:len(got)]) {
			r.t.Errorf("%d frames in, %d out, or they differ from the file's", len(frames), len(got))
		}
		if n, stats := r.occurrences(Drained{id, "a"}), r.Stats(); n != 1 || stats.Spurts != 0 {
			r.t.Errorf("drained %d times; %d spurts left", n, stats.Spurts)
		}
	})
}

func TestBurstsAndFastReplayAreSmoothedAndNeverDropped(t *testing.T) {
	for _, burst := range []int{1, 3, 9, 600} {
		onFakeClock(t, Options{CatchUp: true}, func(r *rig) {
			leg := r.connect("a", muLaw)
			id, w := r.NewSpurt()
			// A third of it is silence, which catching up would take out if it saw a backlog.
			frames := append(numberedFrames(200), pcmFrames(make([]int16, 200*voice.Samples))...)
			frames = append(frames, numberedFrames(200)...)
			start := time.Now()
			go talk(w, frames, burst)
			wait(0)
			r.Play(id, "a", true)
			wait(25 * time.Second)
			sent := sentOn(leg)
			if len(sent) != len(frames) || !sent[0].at.Equal(start) {
				r.t.Fatalf("bursts of %d: %d packets, the first after %v", burst, len(sent), sent[0].at.Sub(start))
			}
			checkSteady(r.t, sent, muLaw)
		})
	}
}

func TestOnTimeInputLeavesAsItArrivesAlsoAfterAHiccup(t *testing.T) {
	var delays []time.Duration
	onFakeClock(t, Options{ObserveDelay: func(d time.Duration) { delays = append(delays, d) }}, func(r *rig) {
		leg := r.connect("a", muLaw)
		id, w := r.NewSpurt()
		r.Play(id, "a", true)
		start := time.Now()
		for i, frame := range numberedFrames(100) {
			at := time.Duration(i)*tick + time.Duration(4-i%3*2)*ms
			if i == 50 {
				at += 70 * ms
			}
			wait(time.Until(start.Add(at)))
			w.Write(&frame)
		}
		wait(time.Second)
		sent := sentOn(leg)
		if len(sent) != 100 || sent[99].Timestamp-sent[0].Timestamp != 99*voice.Samples {
			r.t.Fatalf("%d packets, or a break in their timestamps", len(sent))
		}
		for i, delay := range delays {
			if delay != 0 && (i < 50 || i > 70) {
				r.t.Errorf("frame %d waited %v", i, delay)
			}
		}
	})
}

func TestTimestampsFollowTheClockAcrossStallsAndSpurts(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		leg := r.connect("a", muLaw)
		leg.SetSSRC(42)
		for range 2 {
			id, w := r.NewSpurt()
			r.Play(id, "a", true)
			frames := numberedFrames(10)
			w.Write(&frames[0])
			wait(500 * ms)
			talk(w, frames[1:], 1)
			wait(3 * time.Second)
		}
		sent := sentOn(leg)
		expectNumbers(r.t, sentNumbers(leg), append(counting(1, 10), counting(1, 10)...))
		for i, p := range sent {
			clock := uint32(p.at.Sub(sent[0].at) * 8000 / time.Second)
			if p.Timestamp-sent[0].Timestamp != clock || p.SequenceNumber-sent[0].SequenceNumber != uint16(i) ||
				p.Marker != (i%10 < 2) || p.SSRC != 42 {
				r.t.Errorf("packet %d at tick %d: %v", i, clock, p.Header)
			}
		}
	})
}

func TestFiveHundredListenersShareOneEncodeForEachMode(t *testing.T) {
	frames := imbeFrames(t, "p25/nist_issi.imbe")[20:50]
	onFakeClock(t, Options{}, func(r *rig) {
		formats := []Format{efficient, aligned, {Codec: AMRWB, Modes: 0b111}, {Codec: AMRWB, Modes: 0b011}}
		id, w := r.NewSpurt()
		go talk(w, frames, 1)
		var legs []*Leg
		for i := range 500 {
			legs = append(legs, r.connect(LegID(fmt.Sprint(i)), formats[i%4]))
			r.Play(id, legs[i].id, true)
			if i%50 == 0 {
				wait(33 * ms)
			}
		}
		wait(2 * time.Second)
		want := unpack(r.t, sentOn(legs[0]), efficient)
		for i, leg := range legs {
			got := unpack(r.t, sentOn(leg), formats[i%4])
			if len(got) != len(want) || i%4 < 3 && !slices.Equal(got, want) || i%4 == 3 && got[0].Type() != 1 {
				r.t.Fatalf("listener %d got other frames than the first", i)
			}
		}
		if encoded := r.Stats().FramesEncoded; len(want) < len(frames) || encoded != 2*uint64(len(want)) {
			r.t.Errorf("%d encodes for %d frames in two modes", encoded, len(want))
		}
	})
}

func TestStopResumeReplaceAndLiveJoin(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		a, b, c := r.connect("a", muLaw), r.connect("b", muLaw), r.connect("c", muLaw)
		id, w := r.NewSpurt()
		r.Play(id, "a", true)
		r.Play(id, "c", true)
		go talk(w, numberedFrames(100), 1)
		wait(190 * ms)
		r.Stop(id, "a")
		other, otherWriter := r.NewSpurt()
		otherWriter.Close()
		r.Play(other, "c", true)
		wait(time.Second)
		expectNumbers(r.t, sentNumbers(a), counting(1, 10))
		r.Play(id, "b", false)
		r.Play(id, "a", true)
		wait(3 * time.Second)
		expectNumbers(r.t, sentNumbers(a), counting(1, 100))
		expectNumbers(r.t, sentNumbers(b), counting(61, 100))
		expectNumbers(r.t, sentNumbers(c), counting(1, 10))
		for event, want := range map[Event]int{
			Drained{id, "a"}: 1, Drained{id, "b"}: 1, Drained{id, "c"}: 0, Drained{other, "c"}: 1,
		} {
			if got := r.occurrences(event); got != want {
				r.t.Errorf("%+v came %d times, want %d", event, got, want)
			}
		}
	})
}

func TestHoldKeepsTheNewestSpeechAndCountsTheRest(t *testing.T) {
	for hold, first := range map[time.Duration]int{0: 51, 10 * time.Second: 1} {
		onFakeClock(t, Options{Hold: time.Second}, func(r *rig) {
			leg := r.open("a", nil)
			id, w := r.NewSpurt()
			if hold != 0 {
				r.SetHold(id, hold)
			}
			talk(w, numberedFrames(100), 1)
			wait(time.Minute)
			r.Play(id, "a", true)
			wait(time.Second)
			leg.Connect(remote(muLaw))
			wait(3 * time.Second)
			expectNumbers(r.t, sentNumbers(leg), counting(first, 100))
			if dropped := r.Stats().HeldDropped; dropped != uint64(first-1) {
				r.t.Errorf("%d frames counted as dropped, want %d", dropped, first-1)
			}
		})
	}
}

func TestUnknownSpurtsAndLegsAreHarmless(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		r.connect("a", muLaw)
		id, w := r.NewSpurt()
		r.Play(99, "a", true)
		r.Play(id, "nobody", true)
		r.Capture(captured, "nobody", true)
		r.Stop(99, "a")
		r.EndCapture(id)
		r.SetHold(99, time.Second)
		r.Release(99)
		if r.occurrences(Drained{99, "a"}) != 1 || r.occurrences(Drained{id, "nobody"}) != 1 {
			r.t.Errorf("events %v", r.events)
		}
		if _, ok := r.Level(99); ok || len(readAll(r.t, r.Reader(captured, voice.PCM))) != 0 {
			r.t.Error("an unknown spurt has a level or frames")
		}
		r.Release(id)
		wait(0)
		talk(w, numberedFrames(5), 1)
		if stats := r.Stats(); stats.Spurts != 0 || stats.FramesIn != 0 {
			r.t.Errorf("a released spurt that nobody hears lives on: %+v", stats)
		}
	})
}

func TestReInviteChangesTheCodecInMidSpurt(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		leg := r.connect("a", efficient)
		id, w := r.NewSpurt()
		go talk(w, numberedFrames(40), 1)
		wait(100 * ms)
		r.Play(id, "a", true)
		wait(190 * ms)
		leg.Connect(remote(muLaw))
		wait(time.Second)
		sent := sentOn(leg)
		if len(sent) != 40 || len(unpack(r.t, sent[:10], efficient)) != 10 {
			r.t.Fatalf("%d packets", len(sent))
		}
		for i, p := range sent[10:] {
			if p.PayloadType != 0 || p.Payload[0] != byte(11+i) {
				r.t.Errorf("packet %d: type %d, frame %d", 10+i, p.PayloadType, p.Payload[0])
			}
		}
	})
}

func TestAMRIsRepackedWhereTheModeIsAllowed(t *testing.T) {
	frames := amrFrames(t, "amrwb/dtx.awb")
	packets := amrStream(efficient, frames)
	onFakeClock(t, Options{Rate: 6.6, GainControl: true}, func(r *rig) {
		narrow := Format{Codec: AMRWB, Modes: 0b11}
		talker, same, other := r.connect("t", efficient), r.connect("a", aligned), r.connect("b", narrow)
		r.Capture(captured, "t", false)
		r.Play(captured, "a", true)
		r.Play(captured, "b", true)
		deliver(talker, packets)
		wait(time.Second)
		sent := sentOn(same)
		want := slices.DeleteFunc(slices.Clone(frames), func(f amrwb.Frame) bool { return f.Type() == amrwb.NoData })
		if !slices.Equal(unpack(r.t, sent, aligned), want) {
			r.t.Fatalf("%d frames forwarded of %d, or changed", len(sent), len(want))
		}
		for i, p := range sent {
			startsSpeech := want[i].Type().IsSpeech() && (i == 0 || !want[i-1].Type().IsSpeech())
			if p.Timestamp-sent[0].Timestamp != packets[i].Timestamp-packets[0].Timestamp ||
				p.at.Sub(sent[0].at) != packets[i].at || p.Marker != startsSpeech {
				r.t.Fatalf("packet %d at +%v, arrived at +%v: %v", i, p.at.Sub(sent[0].at), packets[i].at, p.Header)
			}
		}
		transcoded := unpack(r.t, sentOn(other), narrow)
		forbidden := slices.ContainsFunc(transcoded, func(f amrwb.Frame) bool { return f.Type() == 2 })
		if len(transcoded) < len(want) || forbidden {
			r.t.Errorf("a listener without 12.65 got %d frames, or that mode", len(transcoded))
		}
	})
}

func TestModeRequestSteersOnlyItsOwnLegByThePeersRules(t *testing.T) {
	strict := efficient
	strict.Modes, strict.ModeChangePeriod2, strict.ModeChangeNeighbor = 0b1_0000_0111, true, true
	request := func(leg *Leg, mode amrwb.Type) {
		payload := amrwb.Payload{Request: mode, Frames: []amrwb.Frame{amrwb.Empty(amrwb.NoData)}}
		deliver(leg, stream(strict, [][]byte{payload.Append(nil, false)}, amrwb.Samples))
	}
	modes := func(t *testing.T, leg *Leg) (list string) {
		for _, frame := range unpack(t, sentOn(leg), strict) {
			list += fmt.Sprint(frame.Type())
		}
		return list
	}
	for _, inGroup := range []bool{false, true} {
		onFakeClock(t, Options{Rate: 23.85}, func(r *rig) {
			asker, bystander := r.connect("a", strict), r.connect("b", strict)
			id, w := r.NewSpurt()
			r.Play(id, "a", true)
			if inGroup {
				r.Play(id, "b", true)
			}
			go talk(w, pcmFrames(make([]int16, 20*voice.Samples)), 1)
			wait(10 * ms)
			request(asker, 5) // outside the mode-set
			wait(2 * tick)
			request(asker, 0)
			wait(8 * tick)
			request(asker, amrwb.NoData)
			wait(time.Second)
			if got := modes(r.t, asker); got != "88882211000011228888" {
				r.t.Errorf("in a group %v: modes %s", inGroup, got)
			}
			if got := modes(r.t, bystander); inGroup && got != "88888888888888888888" {
				r.t.Errorf("the other listener's modes: %s", got)
			}
		})
	}
}
