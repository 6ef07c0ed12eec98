package donor

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"crosspatch/hw"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/donortest"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/media/voice"
)

// bench drives a receiver on a clock of its own.
type bench struct {
	*receiver
	record *p25test.Host
}

func newBench(t *testing.T, by hw.Line, screens bool) bench {
	settings, record := Defaults(), p25test.NewHost(t)
	settings.Receive = by
	return bench{
		&receiver{host: record, settings: settings, screens: screens, sinceBurst: burstReach, now: time.Unix(1, 0)},
		record,
	}
}

func (b bench) wait(frames int) {
	for range frames {
		b.now = b.now.Add(voice.FrameTime)
		b.tick()
	}
}

func (b bench) play(pcm []int16) {
	for _, frame := range donortest.Frames(pcm) {
		b.Frame(&frame.PCM, false)
		b.wait(1)
	}
}

func (b bench) burst() {
	for range 9 {
		b.Frame(&PCM{}, true)
		b.wait(1)
	}
}

// units returns the units in each spurt's reports.
func (b bench) units() (units [][]lmr.Unit) {
	for _, spurt := range b.record.Spurts() {
		var reported []lmr.Unit
		for _, talk := range spurt.Talks {
			reported = append(reported, talk.Unit)
		}
		units = append(units, reported)
	}
	return units
}

func (b bench) heard() (pcm []int16) {
	for _, spurt := range b.record.Spurts() {
		pcm = append(pcm, donortest.Audio(spurt)...)
	}
	return pcm
}

func TestWhoIsTalking(t *testing.T) {
	speak := func(b bench, frames int) { b.carrier = true; b.play(donortest.Vowel(frames)) }
	release := func(b bench) { b.carrier = false; b.play(donortest.Silence(carrierTail + 1)) }
	for name, c := range map[string]struct {
		script func(bench)
		want   [][]lmr.Unit
	}{
		"no ID":               {func(b bench) { speak(b, 30) }, [][]lmr.Unit{{0}}},
		"no ID, short":        {func(b bench) { speak(b, 2) }, [][]lmr.Unit{{0}}},
		"ID first, doubled":   {func(b bench) { b.Identify(7, false); speak(b, 1); b.Identify(7, false); speak(b, 30) }, [][]lmr.Unit{{7}}},
		"ID just after":       {func(b bench) { speak(b, 10); b.Identify(7, false); speak(b, 30) }, [][]lmr.Unit{{7}}},
		"ID long after":       {func(b bench) { speak(b, 30); b.Identify(7, false) }, [][]lmr.Unit{{0, 7}}},
		"ID after release":    {func(b bench) { speak(b, 30); release(b); b.Identify(7, true) }, [][]lmr.Unit{{0, 7}}},
		"stale ID":            {func(b bench) { b.Identify(7, false); b.wait(200); speak(b, 30) }, [][]lmr.Unit{{0}}},
		"ID of a silent turn": {func(b bench) { b.Identify(7, false); b.Identify(7, true); speak(b, 30) }, [][]lmr.Unit{{0}}},
		"next talker's ID": {func(b bench) { speak(b, 30); release(b); b.Identify(8, false); speak(b, 30) },
			[][]lmr.Unit{{0}, {8}}},
		"unbroken carrier": {func(b bench) { b.Identify(7, false); speak(b, 30); b.Identify(8, false); speak(b, 30) },
			[][]lmr.Unit{{7}, {8}}},
		"ID is not inherited": {func(b bench) { b.Identify(7, false); speak(b, 5); release(b); speak(b, 30) },
			[][]lmr.Unit{{7}, {0}}},
	} {
		b := newBench(t, hw.CTS, false)
		c.script(b)
		release(b)
		b.wait(50)
		if got := b.units(); !slices.EqualFunc(got, c.want, slices.Equal) {
			t.Errorf("%s: reported %v, want %v", name, got, c.want)
		}
	}
}

func TestLateCarrierClipsNothing(t *testing.T) {
	b, speech := newBench(t, hw.CTS, false), donortest.Vowel(40)
	b.play(donortest.Silence(30))
	b.play(speech[:9*voice.Samples])
	b.carrier = true
	b.play(speech[9*voice.Samples : 37*voice.Samples])
	b.carrier = false
	b.play(append(speech[37*voice.Samples:], donortest.Silence(30)...))
	if got := b.heard(); len(got) < len(speech) || !slices.Equal(got[:len(speech)], speech) {
		t.Errorf("heard %d samples that do not start with the %d spoken", len(got), len(speech))
	}
}

// TestVOXKeepsRealSpeechWhole allows only frames well below the VOX level to be missing, wherever they are.
func TestVOXKeepsRealSpeechWhole(t *testing.T) {
	clips, _ := filepath.Glob(testenv.Shared(t, "data", "voice", "speech", "*.8k.wav"))
	if len(clips) == 0 {
		t.Fatal("no speech clips")
	}
	for _, clip := range clips {
		for _, screens := range []bool{false, true} {
			b, speech := newBench(t, vox, screens), donortest.ReadWAV(t, clip)
			b.play(slices.Concat(donortest.Silence(20), speech, donortest.Silence(60)))
			kept := map[PCM]bool{}
			for _, frame := range donortest.Frames(b.heard()) {
				kept[frame.PCM] = true
			}
			for i, frame := range donortest.Frames(speech) {
				if loudness := level(&frame.PCM); !kept[frame.PCM] && loudness > b.settings.VOXLevel-3 {
					t.Errorf(
						"%s, screening %t: frame %d at %.0f dBFS was lost",
						filepath.Base(clip),
						screens,
						i,
						loudness,
					)
				}
			}
		}
	}
}

func TestOnlySpeechOpensACallAroundABurst(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	hiss := func(frames int) []int16 { return donortest.WithNoise(donortest.Silence(frames), 2000, random) }
	for _, by := range []hw.Line{vox, hw.CTS} {
		for name, c := range map[string]struct {
			after []int16
			calls int
		}{
			"nothing":         {nil, 0},
			"squelch tail":    {hiss(10), 0},
			"repeater's hang": {donortest.Silence(150), 0},
			"one syllable":    {donortest.Vowel(4), 1},
			"a whisper":       {hiss(40), 1},
		} {
			b := newBench(t, by, true)
			b.carrier = true
			before := hiss(5)
			b.play(before)
			b.burst()
			b.play(c.after)
			b.carrier = false
			b.play(donortest.Silence(100))
			if got := len(b.record.Spurts()); got != c.calls {
				t.Errorf("%s by %s: %d calls, want %d", name, by, got, c.calls)
			}
			if want := donortest.Audible(
				append(before, c.after...),
			); c.calls > 0 &&
				!slices.Equal(donortest.Audible(b.heard()), want) {
				t.Errorf("%s by %s: the sound was not kept whole", name, by)
			}
		}
	}
}

func TestOwnTransmissionIsNotReception(t *testing.T) {
	for duplex, want := range map[bool]int{false: 0, true: 1} {
		b := newBench(t, vox, false)
		b.settings.Duplex = duplex
		b.setTransmitting(true)
		b.play(donortest.Vowel(20))
		b.setTransmitting(false)
		b.play(append(donortest.Vowel(4), donortest.Silence(60)...))
		if got := len(b.record.Spurts()); got != want {
			t.Errorf("duplex=%t: %d spurts", duplex, got)
		}
	}
}

// TestReceiverProperties feeds random events. The Host fails the test if a spurt is used out of order.
func TestReceiverProperties(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		b := newBench(t, []hw.Line{vox, hw.CTS}[seed%2], seed%4 < 2)
		played := 0
		for range 60 {
			count := 1 + random.IntN(20)
			switch random.IntN(8) {
			case 0:
				b.play(donortest.Vowel(count))
				played += count * voice.Samples
			case 1:
				b.play(donortest.Silence(3 * count))
			case 2:
				b.burst()
			case 3, 4:
				b.carrier = !b.carrier
			case 5:
				b.Identify(lmr.Unit(random.IntN(3)), random.IntN(2) == 0)
			case 6:
				b.setTransmitting(random.IntN(3) == 0)
			case 7:
				b.wait(2 * count)
			}
			if len(b.held) > 3*screenLimit {
				t.Fatalf("seed %d: %d frames are held", seed, len(b.held))
			}
		}
		b.wait(100)
		for i, spurt := range b.record.Spurts() {
			if !spurt.Ended || len(spurt.Talks) == 0 {
				t.Fatalf("seed %d: spurt %d has ended=%t and the reports %v", seed, i, spurt.Ended, spurt.Talks)
			}
		}
		if heard := len(donortest.Audible(b.heard())); heard > played {
			t.Fatalf("seed %d: %d samples were heard of %d played", seed, heard, played)
		}
	}
}

func TestIdleLinesNeverKey(t *testing.T) {
	for _, c := range []struct {
		settings Settings
		want     hw.IdleLines
	}{
		{Settings{PTT: hw.RTS}, hw.IdleLines{}},
		{Settings{PTT: hw.RTS, Supply: hw.DTR}, hw.IdleLines{DTR: true}},
		{Settings{PTT: hw.RTS, PTTInverted: true}, hw.IdleLines{RTS: true, Hold: true}},
		{Settings{PTT: hw.DTR, PTTInverted: true}, hw.IdleLines{DTR: true, Hold: true}},
		{Settings{PTT: "gpio3", PTTInverted: true}, hw.IdleLines{}},
	} {
		if got := c.settings.idleLines(); got != c.want {
			t.Errorf("ptt %s, inverted %t: %+v, want %+v", c.settings.PTT, c.settings.PTTInverted, got, c.want)
		}
	}
}
