package media

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/testenv"
	"crosspatch/media/g711"
	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/dsp"
	"crosspatch/media/voice"
)

func TestCapturedRTPDecodesAsOpencoreDoes(t *testing.T) {
	wide, _ := readWAV(t, voiceData(t, "amrwb/nist_f1.1265.opencore.wav"))
	want := recording{pcm: wide, rate: dsp.WideRate}.framed(dsp.NarrowRate, 0)[:len(wide)/2]
	for name, format := range map[string]Format{"be_1": efficient, "be_3": efficient, "oa_1": aligned, "oa_3": aligned} {
		var packets []arrival
		for _, datagram := range testenv.Datagrams(t, voiceData(t, "amrwb/nist_f1."+name+".pcap")) {
			packets = append(packets, arrival{at: datagram.At.Round(ms)})
			if err := packets[len(packets)-1].Unmarshal(datagram.Payload); err != nil {
				t.Fatal(err)
			}
		}
		onFakeClock(t, Options{CatchUp: true}, func(r *rig) {
			got := joinPCM(r.toRadio(r.connect("a", format), captured, packets, voice.PCM))
			if len(got) < len(want) || !slices.Equal(got[:len(want)], want) {
				r.t.Errorf("%s: %d samples of %d, or they differ; %+v", name, len(got), len(want), r.Stats())
			}
		})
	}
}

func TestDTXBecomesSilenceOfTheSameLength(t *testing.T) {
	frames := amrFrames(t, "amrwb/dtx.awb")
	wide := must(readRecording(voiceData(t, "amrwb/dtx.awb")))
	want := pcmFrames(wide.framed(dsp.NarrowRate, 0))
	for _, keyUp := range []time.Duration{ms, 3 * time.Second} {
		onFakeClock(t, Options{}, func(r *rig) {
			leg := r.connect("a", efficient)
			r.Capture(captured, "a", false)
			reader := r.Reader(captured, voice.PCM)
			go func() {
				deliver(leg, amrStream(efficient, frames))
				r.EndCapture(captured)
			}()
			wait(keyUp)
			got := readAll(r.t, reader)
			for i := 1; i < min(len(got), len(frames)); i++ {
				speech, before := frames[i].Type().IsSpeech(), frames[i-1].Type().IsSpeech()
				silent := dsp.Level(got[i].PCM[:]) == dsp.Silence
				if speech && before && got[i] != want[i] || !speech && !before && !silent {
					r.t.Fatalf("key-up after %v: frame %d of type %d is out of place", keyUp, i, frames[i].Type())
				}
			}
			if stats := r.Stats(); len(got) < len(frames)-8 || stats.PacketsLost+stats.FramesConcealed != 0 {
				r.t.Errorf("%d frames of %d; %+v", len(got), len(frames), stats)
			}
		})
	}
}

func TestNetworkFaultsLoseNoSpeechThatArrives(t *testing.T) {
	renumber := func(change func(*arrival)) func([]arrival) []arrival {
		return func(p []arrival) []arrival {
			for i := range p[30:] {
				change(&p[30+i])
			}
			return p
		}
	}
	for name, spoil := range map[string]func([]arrival) []arrival{
		"clean":      func(p []arrival) []arrival { return p },
		"swapped":    func(p []arrival) []arrival { p[9].at, p[10].at = p[10].at, p[9].at; return p },
		"first late": func(p []arrival) []arrival { p[0].at = 25 * ms; return p },
		"no marker":  func(p []arrival) []arrival { p[0].Marker = false; return p },
		"doubled":    func(p []arrival) []arrival { return append(p, p...) },
		"new SSRC": renumber(func(p *arrival) {
			p.SSRC, p.SequenceNumber, p.Timestamp = 8, p.SequenceNumber-9, p.Timestamp-99999
		}),
		"sequence leaps":      renumber(func(p *arrival) { p.SequenceNumber += 20000 }),
		"sequence skips":      renumber(func(p *arrival) { p.SequenceNumber += 50 }),
		"sequence steps back": renumber(func(p *arrival) { p.SequenceNumber -= 20 }),
		"timestamp leaps":     renumber(func(p *arrival) { p.Timestamp += 1 << 30 }),
		"timestamp goes back": renumber(func(p *arrival) { p.Timestamp -= 1 << 20 }),
	} {
		t.Run(name, func(t *testing.T) {
			onFakeClock(t, Options{}, func(r *rig) {
				got := numbers(r.toRadio(r.connect("a", muLaw), captured, spoil(numberedStream(60)), voice.PCM))
				expectNumbers(r.t, withoutSilence(got), counting(1, 60))
				if len(got) > 75 {
					r.t.Errorf("it took %d frames", len(got))
				}
			})
		})
	}
}

func TestLossIsConcealedAndALatePacketCounted(t *testing.T) {
	speech := pcmFrames(must(ReadSpeech(voiceData(t, "speech/allison.8k.wav"))))
	payloads := make([][]byte, 150)
	for i := range payloads {
		payloads[i] = make([]byte, voice.Samples)
		g711.EncodeALaw(payloads[i], speech[i].PCM[:])
	}
	loud := 60 + slices.IndexFunc(speech[60:], func(f voice.Frame) bool { return dsp.Level(f.PCM[:]) > -22 }) + 2
	onFakeClock(t, Options{}, func(r *rig) {
		leg, packets := r.connect("a", aLaw), stream(aLaw, payloads, voice.Samples)
		packets[loud].at += 150 * ms
		r.Capture(captured, "a", false)
		deliver(leg, packets)
		r.EndCapture(captured)
		got := readAll(r.t, r.Reader(captured, voice.PCM))
		if drop := dsp.Level(got[loud-1].PCM[:]) - dsp.Level(got[loud].PCM[:]); len(got) != 150 || drop > 6 {
			r.t.Errorf("%d frames; the concealed one is %.1f dB down", len(got), drop)
		}
		if s := r.Stats(); s.PacketsLost != 1 || s.PacketsLate != 1 || s.FramesConcealed != 1 {
			r.t.Errorf("%+v", s)
		}
	})
}

func TestLostAMRIsRepeatedInPlaceAndNoLouder(t *testing.T) {
	frames := amrFrames(t, "speech/nist_f1.1265.awb")[:100]
	packets := slices.Delete(slices.Delete(amrStream(efficient, frames), 60, 63), 35, 36)
	repeated := map[int]int{35: 34, 60: 59, 61: 59}
	file := []byte(amrwb.FileMagic)
	for i, frame := range frames {
		if last, ok := repeated[i]; ok {
			frame = frames[last]
		} else if i == 62 {
			frame = amrwb.Empty(amrwb.SpeechLost)
		}
		file = append(file, frame.Bytes()...)
	}
	want := must(decodeAMR(file))
	for lost, last := range repeated {
		frame := func(i int) []int16 { return want.pcm[i*amrwb.Samples:][:amrwb.Samples] }
		dsp.LowerTo(frame(lost), dsp.Level(frame(last)))
	}
	onFakeClock(t, Options{}, func(r *rig) {
		leg := r.connect("a", efficient)
		r.Capture(captured, "a", false)
		deliver(leg, packets)
		r.EndCapture(captured)
		got := joinPCM(readAll(r.t, r.Reader(captured, voice.PCM)))
		if !slices.Equal(got, want.framed(dsp.NarrowRate, 0)[:100*voice.Samples]) {
			r.t.Errorf("%d samples of %d, or they differ", len(got), len(want.pcm)/2)
		}
	})
}

func TestRadioLearnsALinksJitterAndForgetsIt(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		leg, id, random := r.connect("a", muLaw), captured, rand.New(rand.NewPCG(1, 2))
		// listen returns the frames of silence before the speech and within it.
		listen := func(jitter time.Duration) (before, within int) {
			packets := numberedStream(100)
			for i := 1; i < len(packets) && jitter > 0; i++ {
				packets[i].at = max(packets[i-1].at, packets[i].at+time.Duration(random.Int64N(int64(jitter))))
			}
			id++
			got := numbers(r.toRadio(leg, id, packets, voice.PCM))
			expectNumbers(r.t, withoutSilence(got), counting(1, 100))
			return slices.Index(got, 1), slices.Index(got, 100) - slices.Index(got, 1) - 99
		}
		if before, within := listen(0); before+within != 0 {
			r.t.Errorf("a clean link paid %d and %d frames", before, within)
		}
		if _, within := listen(80 * ms); within == 0 {
			r.t.Error("the jitter is too mild to test anything")
		}
		if before, within := listen(80 * ms); before == 0 || within != 0 {
			r.t.Errorf("on a known link: %d frames of silence before the speech and %d within it", before, within)
		}
		for range 8 {
			listen(0)
		}
		if before, within := listen(0); before+within != 0 {
			r.t.Errorf("a link that is clean again pays %d and %d frames", before, within)
		}
	})
}

func TestG711OfAnyPacketTimeAndRedundantAMR(t *testing.T) {
	amr := amrFrames(t, "speech/nist_f1.1265.awb")[20:50]
	onFakeClock(t, Options{}, func(r *rig) {
		var octets []byte
		for _, p := range numberedStream(30) {
			octets = append(octets, p.Payload...)
		}
		leg := r.connect("a", muLaw)
		for _, size := range []int{80, 240, 480} {
			packets := stream(muLaw, slices.Collect(slices.Chunk(octets, size)), size)
			got := r.toRadio(leg, captured+voice.SpurtID(size), packets, voice.PCM)
			expectNumbers(r.t, withoutSilence(numbers(got)), counting(1, 30))
		}

		var payloads [][]byte
		for i := range len(amr) - 1 {
			payloads = append(payloads, (&amrwb.Payload{Frames: amr[i : i+2]}).Append(nil, false))
		}
		talker, listener := r.connect("t", efficient), r.connect("l", efficient)
		r.Capture(captured, "t", false)
		deliver(talker, slices.Delete(stream(efficient, payloads, amrwb.Samples), 10, 11))
		r.Play(captured, "l", true)
		wait(time.Second)
		if got := unpack(r.t, sentOn(listener), efficient); !slices.Equal(got, amr) {
			r.t.Errorf("redundancy gave %d frames of %d, or others", len(got), len(amr))
		}
	})
}

func TestCaptureTakesPacketsThatRacedTheSignalling(t *testing.T) {
	packets := numberedStream(100)
	for i := range packets {
		packets[i].at = 0
	}
	onFakeClock(t, Options{}, func(r *rig) {
		leg := r.connect("a", muLaw)
		send := func(first, last int) {
			for i := first; i <= last; i++ {
				deliver(leg, packets[i-1:i])
				wait(tick)
			}
		}
		send(1, 30)
		r.Capture(captured, "a", true)
		send(31, 40)
		r.EndCapture(captured)
		send(41, 42)
		packets[42].Marker = true // the next talker, within the grace
		send(43, 45)
		r.Capture(captured+1, "a", true)
		send(46, 50)
		r.Capture(captured+2, "a", false)
		send(51, 55)
		r.EndCapture(captured + 2)
		wait(100 * ms)
		send(56, 60)
		r.Capture(captured+3, "a", false)
		send(61, 62)
		leg.Close()
		for i, want := range [][]int{counting(16, 42), counting(43, 50), counting(51, 55), counting(61, 62)} {
			expectNumbers(r.t, numbers(readAll(r.t, r.Reader(captured+voice.SpurtID(i), voice.PCM))), want)
		}
	})
}

func TestEarlyPacketsWaitForConnectAndOtherHostsAreRefused(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		// The owner holds this across Connect, and its callback takes it.
		var owner sync.Mutex
		var control [][]byte
		leg := r.open("a", func(packet []byte) {
			owner.Lock()
			defer owner.Unlock()
			control = append(control, packet)
		})
		floor := func(n byte) []byte { return []byte{0x80 | n, 204, 0, 2, 0, 0, 0, 7, 'M', 'C', 'P', 'T'} }
		report := []byte{0x80, 201, 0, 1, 0, 0, 0, 7}
		packets := numberedStream(4)
		leg.receiveControl(floor(1), peerHost)
		leg.receiveControl(floor(9), otherHost)
		deliver(leg, packets[:2])
		leg.receiveRTP(must(packets[3].Marshal()), otherHost)
		owner.Lock()
		leg.Connect(remote(muLaw))
		owner.Unlock()
		leg.receiveControl(report, peerHost)
		leg.receiveControl(append(report, floor(2)...), peerHost)
		r.Capture(captured, "a", true)
		deliver(leg, packets[2:3])
		leg.receiveRTP(must(packets[3].Marshal()), otherHost)
		packets[3].PayloadType = 101
		deliver(leg, packets[3:])
		r.EndCapture(captured)
		expectNumbers(r.t, withoutSilence(numbers(readAll(r.t, r.Reader(captured, voice.PCM)))), counting(1, 3))
		if want := [][]byte{floor(1), append(report, floor(2)...)}; !slices.EqualFunc(control, want, bytes.Equal) {
			r.t.Errorf("floor control got %x", control)
		}
		if s := r.Stats(); s.PacketsForeign != 3 || s.PacketsUnusable != 1 {
			r.t.Errorf("%+v", s)
		}
	})
}

func TestActivityComesAtOnceAndThenFourTimesASecond(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		leg := r.connect("a", muLaw)
		expect := func(want int) {
			r.t.Helper()
			if got := r.occurrences(Activity{"a"}); got != want {
				r.t.Errorf("%d events, want %d", got, want)
			}
		}
		deliver(leg, numberedStream(53))
		expect(5)
		r.Capture(captured, "a", false)
		deliver(leg, numberedStream(1))
		expect(6)
		wait(200 * ms)
		deliver(leg, numberedStream(2))
		expect(7)
	})
}

func TestFloodOfRTPIsBounded(t *testing.T) {
	onFakeClock(t, Options{}, func(r *rig) {
		leg := r.connect("a", muLaw)
		r.Capture(captured, "a", false)
		r.Reader(captured, voice.IMBE)
		packets := stream(muLaw, slices.Repeat([][]byte{make([]byte, 1600)}, 3000), 1600)
		for i, p := range packets {
			leg.receiveRTP(must(p.Marshal()), peerHost)
			if i%100 == 0 {
				wait(0)
			}
		}
		wait(0)
		if s := r.Stats(); s.FramesIn != uint64(maxLeadFrames)+1 || s.HeldDropped != 30000-s.FramesIn {
			r.t.Errorf("%+v", s)
		}
	})
}

// FuzzLeg feeds a leg datagrams, each after a length and a pause, and holds the spurt to its bounds.
func FuzzLeg(f *testing.F) {
	var seed []byte
	sid := amrwb.Empty(amrwb.SID)
	for _, p := range append(numberedStream(2), amrStream(efficient, []amrwb.Frame{amrwb.Empty(2), sid})...) {
		data := must(p.Marshal())
		seed = append(append(seed, byte(len(data)), 20), data...)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, script []byte) {
		onFakeClock(t, Options{CatchUp: true, GainControl: true}, func(r *rig) {
			leg, far := r.open("a", func([]byte) {}), remote(efficient)
			far.Receive = []Format{efficient, muLaw, aLaw, {Codec: AMRWB, PayloadType: 97, OctetAlign: true}}
			leg.Connect(far)
			r.Capture(captured, "a", false)
			r.Play(captured, "a", true)
			reader := r.Reader(captured, voice.IMBE)
			for script = script[:min(len(script), 600)]; len(script) >= 2; {
				size := min(int(script[0]), len(script)-2)
				wait(time.Duration(script[1]) * ms)
				leg.receiveRTP(script[2:2+size], peerHost)
				leg.receiveControl(script[2:2+size], peerHost)
				script = script[2+size:]
			}
			r.EndCapture(captured)
			readAll(r.t, reader)
			wait(maxLead)
			// A spurt that is gone before its Release has panicked.
			if r.occurrences(Drained{captured, "a"}) != 1 || r.Stats().Spurts != 1 {
				r.t.Errorf("events %v; %+v", r.events, r.Stats())
			}
		})
	})
}
