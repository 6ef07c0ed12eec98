package media

import (
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/media/internal/dsp"
	"crosspatch/media/internal/imbe"
	"crosspatch/media/voice"
)

func sameButLastBit(a, b [voice.IMBEOctets]byte) bool {
	a[10], b[10] = a[10]|1, b[10]|1
	return a == b
}

func TestIMBEPassesUntouchedHoweverLateTheRadio(t *testing.T) {
	frames := imbeFrames(t, "speech/nist_m1.imbe")
	frames[7].Errors, frames[7].ErrorsU0 = 5, 1
	for _, keyUp := range []time.Duration{0, 8 * time.Second} {
		onFakeClock(t, Options{CatchUp: true, GainControl: true, Hold: time.Second}, func(r *rig) {
			id, w := r.NewSpurt()
			reader := r.Reader(id, voice.IMBE)
			r.Release(id)
			go talk(w, frames, 9)
			wait(keyUp)
			got := readAll(r.t, reader)
			// The last burst is short, and the talker closes a little after it.
			if len(got) < len(frames) || !slices.Equal(got[:len(frames)], frames) {
				r.t.Errorf("key-up after %v: %d frames of %d, or changed", keyUp, len(got), len(frames))
			}
			wait(time.Second)
			if stats := r.Stats(); stats.FramesEncoded+stats.HeldDropped != 0 || stats.Spurts != 0 {
				r.t.Errorf("%+v", stats)
			}
		})
	}
}

func TestLostIMBEIsRepeatedThriceAndThenSilent(t *testing.T) {
	frames := imbeFrames(t, "p25/nist_issi.imbe")[40:50]
	for i := 3; i < 8; i++ {
		frames[i] = voice.Frame{Lost: true}
	}
	onFakeClock(t, Options{}, func(r *rig) {
		id, w := r.NewSpurt()
		talk(w, frames, 1)
		got := readAll(r.t, r.Reader(id, voice.IMBE))
		last := frames[2].IMBE
		for i, want := range [][voice.IMBEOctets]byte{last, last, last, imbe.Silence, imbe.Silence, frames[8].IMBE} {
			if frame := got[3+i]; frame.Lost || !sameButLastBit(frame.IMBE, want) {
				r.t.Errorf("frame %d is %x, want %x", 3+i, frame.IMBE, want)
			}
		}
	})
}

func TestUnderrunDelaysSpeechAndDiscardsNone(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		packets := numberedStream(60)
		for i := 20; i < 35; i++ {
			packets[i].at = packets[35].at
		}
		got := numbers(r.toRadio(r.connect("a", muLaw), captured, packets, voice.PCM))
		expectNumbers(r.t, withoutSilence(got), counting(1, 60))
		if got[19] != 20 || got[20] != 0 {
			r.t.Errorf("no silence during the stall: %v", got)
		}
	})
}

func TestReaderEndsWhenItOrTheBridgeIsClosed(t *testing.T) {
	for _, closeBridge := range []bool{false, true} {
		onFakeClock(t, Options{}, func(r *rig) {
			id, _ := r.NewSpurt()
			reader, start := r.Reader(id, voice.IMBE), time.Now()
			if closeBridge {
				time.AfterFunc(50*ms, r.Close)
			} else {
				time.AfterFunc(50*ms, reader.Close)
			}
			got := readAll(r.t, reader)
			if len(got) != 3 || !sameButLastBit(got[0].IMBE, imbe.Silence) || time.Since(start) != 50*ms {
				r.t.Errorf("%d frames in %v", len(got), time.Since(start))
			}
			if err := reader.Read(new(voice.Frame)); !errors.Is(err, io.EOF) {
				r.t.Errorf("after the end: %v", err)
			}
		})
	}
}

func TestListenJoinsLiveAndLevelFollowsTheTalker(t *testing.T) {
	tone := imbeFrames(t, "p25/tone_1011.imbe")
	onFakeClock(t, Options{}, func(r *rig) {
		id, w := r.NewSpurt()
		if _, ok := r.Level(id); ok {
			r.t.Error("a level before any speech")
		}
		go talk(w, tone, 1)
		wait(490 * ms)
		got := readAll(r.t, r.Listen(id))
		level, _ := r.Level(id)
		heard := dsp.Level(got[10].PCM[:])
		if len(got) > len(tone)-20 || math.Abs(heard+28) > 2 || math.Abs(level+28) > 2 {
			r.t.Errorf("%d frames at %.1f dBFS; Level says %.1f; want -28", len(got), heard, level)
		}
	})
}

func TestForgottenReaderNeitherGrowsNorLivesForEver(t *testing.T) {
	onFakeClock(t, Options{Hold: time.Second}, func(r *rig) {
		id, w := r.NewSpurt()
		r.Reader(id, voice.PCM)
		r.Release(id)
		talk(w, make([]voice.Frame, maxLeadFrames+1000), 100)
		wait(0)
		if dropped := r.Stats().HeldDropped; dropped < 800 || dropped > 1000 {
			r.t.Errorf("%d frames dropped, want about 950", dropped)
		}
		if wait(abandonedAfter); r.Stats().Spurts != 0 {
			r.t.Error("the spurt is still there")
		}
	})
}

func TestGainControlLiftsOffAirSpeech(t *testing.T) {
	for _, path := range []string{"p25/offair_a.imbe", "p25/offair_b.imbe", "speech/nist_f1.imbe", "speech/hts.8k.wav"} {
		pcm := must(ReadSpeech(voiceData(t, path)))
		if strings.HasSuffix(path, ".wav") {
			for i := range pcm {
				pcm[i] /= 16 // to -50 dBFS, with digital silence in its pauses
			}
		}
		frames, before := pcmFrames(pcm), dsp.Level(pcm)
		onFakeClock(t, Options{GainControl: true}, func(r *rig) {
			id, w := r.NewSpurt()
			reader := r.Reader(id, voice.PCM)
			talk(w, frames, len(frames))
			after := dsp.Level(joinPCM(readAll(r.t, reader)))
			r.t.Logf("%s: %.1f to %.1f dBFS", path, before, after)
			if after < -34 || after > -22 {
				r.t.Errorf("%s went from %.1f to %.1f dBFS", path, before, after)
			}
		})
	}
}
