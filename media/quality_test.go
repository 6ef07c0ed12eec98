package media

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/testenv"
	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/dsp"
	"crosspatch/media/internal/imbe"
	"crosspatch/media/voice"
)

var reportSTOI = flag.Bool("stoi", false, "score intelligibility on every clip, with and without loss")

// scorer collects recordings, and scores them in one run of the outside tool, whose start-up is slow.
type scorer struct {
	t     *testing.T
	dir   string
	names []string
	files []string
}

// add takes what a phone heard at 16 kHz, or a radio at 8. Its delay is known, so the tool need only search 1 ms
// either way: imbe_vocoder's frames are 60 ms late, and ours 20.
func (s *scorer) add(name, clip string, pcm []int16, rate int) {
	if rate == dsp.WideRate {
		pcm = pcm[3*amrwb.Samples+dsp.ResampleDelay+amrDelay:]
	} else {
		pcm = pcm[(amrDelay+dsp.ResampleDelay)/2+voice.Samples:]
	}
	path := filepath.Join(s.dir, fmt.Sprint(len(s.names), ".wav"))
	if err := WriteWAV(path, pcm, rate); err != nil {
		s.t.Fatal(err)
	}
	s.names, s.files = append(s.names, name), append(s.files, voiceData(s.t, "speech/"+clip+".8k.wav"), path)
}

// means returns the mean STOI over the clips for each name.
func (s *scorer) means() map[string]float64 {
	const script = `import sys; sys.dont_write_bytecode = True; sys.path.insert(0, sys.argv[1]); import stoi
for a, b in zip(sys.argv[2::2], sys.argv[3::2]):
    x, y = stoi.load(a), stoi.load(b)
    print(max(stoi.stoi(x, stoi.shift(y, d, len(x))) for d in (-10, 0, 10)))`
	arguments := append([]string{"-c", script, testenv.Shared(s.t, "tools")}, s.files...)
	command := exec.Command(testenv.Tool(s.t, "/usr/bin/python3"), arguments...)
	command.Env = append(command.Environ(), "OMP_NUM_THREADS=1")
	output, err := command.CombinedOutput()
	if err != nil {
		s.t.Fatalf("stoi.py: %v: %s", err, output)
	}
	means := map[string]float64{}
	for i, score := range strings.Fields(string(output)) {
		means[s.names[i]] += must(strconv.ParseFloat(score, 64)) / float64(len(clips))
	}
	return means
}

// decodeByTimestamp does what a phone does.
func decodeByTimestamp(t *testing.T, packets []sentPacket) (pcm []int16) {
	decoder := must(amrwb.NewDecoder())
	defer decoder.Close()
	var out [amrwb.Samples]int16
	for i, frame := range unpack(t, packets, efficient) {
		for nothing := amrwb.Empty(amrwb.NoData); len(pcm) < int(packets[i].Timestamp-packets[0].Timestamp); {
			decoder.Decode(&nothing, &out)
			pcm = append(pcm, out[:]...)
		}
		decoder.Decode(&frame, &out)
		pcm = append(pcm, out[:]...)
	}
	return pcm
}

func (r *rig) radioToPhone(frames []voice.Frame) []int16 {
	id, w := r.NewSpurt()
	leg := r.connect(LegID(fmt.Sprint(id)), efficient)
	r.Play(id, leg.id, true)
	talk(w, frames, 1)
	wait(time.Second)
	return decodeByTimestamp(r.t, sentOn(leg))
}

// phoneToRadio gives the radio a key-up time. STOI cannot follow a shift in time, such as a cushion that grows.
func (r *rig) phoneToRadio(format Format, packets []arrival) []int16 {
	id, _ := r.NewSpurt()
	leg := r.connect(LegID(fmt.Sprint(id)), format)
	r.Capture(captured|id, leg.id, false)
	go func() {
		deliver(leg, packets)
		r.EndCapture(captured | id)
	}()
	wait(200 * ms)
	return decodeRadio(readAll(r.t, r.Reader(captured|id, voice.IMBE)))
}

func decodeRadio(frames []voice.Frame) []int16 {
	decoder := imbe.NewDecoder()
	for i := range frames {
		decoder.Decode(&frames[i].IMBE, 0, 0, &frames[i].PCM)
	}
	return joinPCM(frames)
}

// The targets are for frames that other encoders made. imbe_vocoder in the gateway's place scores 0.851 and 0.856.
func TestBothChainsMeetTheirTargets(t *testing.T) {
	scores := &scorer{t: t, dir: t.TempDir()}
	for _, clip := range clips {
		radio, phone := imbeFrames(t, "speech/"+clip+".imbe"), amrFrames(t, "speech/"+clip+".1265.awb")
		onFakeClock(t, Options{}, func(r *rig) {
			scores.add("up", clip, r.radioToPhone(radio), dsp.WideRate)
			scores.add("down", clip, r.phoneToRadio(efficient, amrStream(efficient, phone)), dsp.NarrowRate)
		})
	}
	means := scores.means()
	t.Logf("mean STOI: IMBE to AMR-WB %.4f, AMR-WB to IMBE %.4f", means["up"], means["down"])
	if !(means["up"] >= 0.860 && means["down"] >= 0.872) {
		t.Error("want at least 0.860 and 0.872")
	}
}

// TestIntelligibility scores the bridge in each direction, beside a bridge that plays silence for a lost frame.
func TestIntelligibility(t *testing.T) {
	if !*reportSTOI {
		t.Skip("run with -stoi -v")
	}
	losses, scores := []int{0, 2, 5, 10}, &scorer{t: t, dir: t.TempDir()}
	for seed, clip := range clips {
		radio, phone := imbeFrames(t, "speech/"+clip+".imbe"), amrFrames(t, "speech/"+clip+".1265.awb")
		for _, percent := range losses {
			lost := rand.New(rand.NewPCG(uint64(seed), 1)).Perm(min(len(radio), len(phone)) - 2)
			lost = lost[:len(lost)*percent/100]
			isLost := func(i int) bool { return slices.Contains(lost, i-1) }
			add := func(name string, pcm []int16, rate int) { scores.add(fmt.Sprint(name, percent), clip, pcm, rate) }
			onFakeClock(t, Options{}, func(r *rig) {
				marked, muted := spoilRadio(radio, isLost)
				add("up", r.radioToPhone(marked), dsp.WideRate)
				add("up silence", r.radioToPhone(muted), dsp.WideRate)
				packets, mutedPCM := spoilPhone(phone, isLost)
				add("down", r.phoneToRadio(efficient, packets), dsp.NarrowRate)
				mutedIMBE := recording{pcm: mutedPCM, rate: dsp.WideRate}.encodeIMBE()
				add("down silence", must(decodeIMBE(mutedIMBE)).pcm, dsp.NarrowRate)
			})
		}
		onFakeClock(t, Options{GainControl: true}, func(r *rig) {
			scores.add("up gain", clip, r.radioToPhone(radio), dsp.WideRate)
			scores.add("down gain", clip, r.phoneToRadio(efficient, amrStream(efficient, phone)), dsp.NarrowRate)
		})
	}
	means := scores.means()
	t.Logf("with gain control: IMBE to AMR-WB %.3f, AMR-WB to IMBE %.3f", means["up gain"], means["down gain"])
	for _, percent := range losses {
		mean := func(name string) float64 { return means[fmt.Sprint(name, percent)] }
		t.Logf("%2d%% loss: IMBE to AMR-WB %.3f (silence %.3f), AMR-WB to IMBE %.3f (silence %.3f)",
			percent, mean("up"), mean("up silence"), mean("down"), mean("down silence"))
		for direction, codec := range map[string]string{"up": "IMBE", "down": "AMR-WB"} {
			if percent > 0 && mean(direction) <= mean(direction+" silence") {
				t.Errorf("at %d%% loss %s concealment is no better than silence", percent, codec)
			}
		}
	}
	// These are the scores of imbe_vocoder on the same clips.
	if min(means["up0"], means["up gain"]) < 0.851 || min(means["down0"], means["down gain"]) < 0.856 {
		t.Error("the bridge is less clear than its peer")
	}
}

// spoilRadio returns the frames with some marked lost, and their speech with silence in those places.
func spoilRadio(frames []voice.Frame, isLost func(int) bool) (marked, muted []voice.Frame) {
	decoder := imbe.NewDecoder()
	for i, frame := range frames {
		decoded := voice.Frame{Codec: voice.PCM}
		if frame.Lost = isLost(i); !frame.Lost {
			decoder.Decode(&frame.IMBE, 0, 0, &decoded.PCM)
		}
		marked, muted = append(marked, frame), append(muted, decoded)
	}
	return marked, muted
}

// spoilPhone returns the packets that are not lost, and their speech with silence for the others.
func spoilPhone(frames []amrwb.Frame, isLost func(int) bool) (packets []arrival, muted []int16) {
	decoder := must(amrwb.NewDecoder())
	defer decoder.Close()
	for i, packet := range amrStream(efficient, frames) {
		var pcm [amrwb.Samples]int16
		if !isLost(i) {
			decoder.Decode(&frames[i], &pcm)
			packets = append(packets, packet)
		}
		muted = append(muted, pcm[:]...)
	}
	return packets, muted
}
