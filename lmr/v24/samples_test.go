package v24

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/reading"
	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/quantar"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
)

var adapters = []string{adapterBoard, adapterHDLC}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	must(t, err)
	return data
}

func sampleLines(t testing.TB, folder, name string) []string {
	t.Helper()
	text, err := os.ReadFile(testenv.Shared(t, "data", folder, "v24", name))
	must(t, err)
	return strings.Split(strings.TrimSpace(string(text)), "\n")
}

// hexSample returns the frames of a .hex file and fills expect from its comment.
func hexSample(t testing.TB, name string, expect any) (frames [][]byte) {
	for _, line := range sampleLines(t, "serial", name) {
		if text, ok := strings.CutPrefix(line, "# expect "); ok && expect != nil {
			must(t, json.Unmarshal([]byte(text), expect))
		} else if line[0] != '#' {
			frames = append(frames, unhex(t, line))
		}
	}
	return frames
}

// boardSample returns the frames that went in one direction of a recording of dvmhost.
func boardSample(t testing.TB, name, direction string) (frames [][]byte) {
	for _, line := range sampleLines(t, "p25", name)[1:] {
		if _, text, ok := strings.Cut(line, direction); ok {
			frames = append(frames, unhex(t, text))
		}
	}
	return frames
}

// offline is a driver whose port never opens. The test feeds its adapter.
func offline(t testing.TB, adapter string) (*driver, *p25test.Host) {
	host := p25test.NewHost(t)
	opened, err := patientSettings("/dev/null", adapter).Open(lmr.Channel{Host: host})
	must(t, err)
	d := opened.(*driver)
	d.adapter = d.settings.newAdapter(d)
	return d, host
}

// junk is rich in the octets that begin, end and escape frames.
func junk(random *rand.Rand) []byte {
	marks := []byte{markShort, markLong, flag, escape, addressRecords, commandVersion, 0xF1, 0x40}
	octets := make([]byte, 1+random.IntN(12))
	for i := range octets {
		if octets[i] = byte(random.Uint32()); random.IntN(2) == 0 {
			octets[i] = marks[random.IntN(len(marks))]
		}
	}
	return octets
}

// eachWay feeds the frames whole, a byte at a time, and with junk between them.
func eachWay(t *testing.T, adapter string, frames [][]byte, check func(*testing.T, *p25test.Host)) {
	run := func(way string, stream []byte, size int, clean bool) {
		t.Run(adapter+"/"+way, func(t *testing.T) {
			d, host := offline(t, adapter)
			for chunk := range slices.Chunk(stream, size) {
				d.adapter.feed(time.Unix(0, 0), chunk)
			}
			d.channel.Close()
			check(t, host)
			if bad := host.Counted(lmr.BadFrame); clean != (bad == 0) {
				t.Errorf("%d bad frames were counted", bad)
			}
		})
	}
	whole := slices.Concat(frames...)
	run("whole", whole, len(whole), true)
	run("bytewise", whole, 1, true)
	for seed := range uint64(20) {
		random, stream := rand.New(rand.NewPCG(seed, 0)), []byte{0x55}
		for _, frame := range frames {
			stream = slices.Concat(stream, junk(random), frame)
		}
		run(fmt.Sprint("junk", seed), stream, 1+int(seed)*3, false)
	}
}

// speechOf cuts the speech from records by their length, which the parser does not go by.
func speechOf(records [][]byte) (speech []air.IMBE) {
	for _, r := range records {
		if r[0] >= 0x62 && r[0] <= 0x73 {
			speech = append(speech, air.IMBE(r[map[int]int{22: 10, 14: 1, 17: 5, 16: 4}[len(r)]:]))
		}
	}
	return speech
}

func framed(adapter string, records [][]byte) (frames [][]byte) {
	for _, r := range records {
		frames = append(frames, quantar.Frame(adapter, r))
	}
	return frames
}

func TestQuantarCalls(t *testing.T) {
	for _, name := range []string{"quantar-call-with-fcs.hex", "header-no-start.hex", "late-entry.hex"} {
		t.Run(name, func(t *testing.T) {
			var expect struct {
				Frames    int
				Voice     int    `json:"voice_frames"`
				First     string `json:"first_type"`
				Options   []int  `json:"service_options"`
				Talkgroup []lmr.Talkgroup
				Source    []lmr.Unit
			}
			frames := hexSample(t, name, &expect)
			var records, stuffed [][]byte
			for _, frame := range frames {
				if strings.Contains(name, "with-fcs") {
					// The station's own FCS goes to the parser.
					escaped := strings.NewReplacer("\x7d", "\x7d\x5d", "\x7e", "\x7d\x5e").Replace(string(frame))
					stuffed, frame = append(stuffed, []byte(escaped+"\x7e")), frame[:len(frame)-2]
					if !bytes.Equal(stuff(nil, frame), stuffed[len(stuffed)-1]) {
						t.Errorf("%x is sent as %x", frame, stuff(nil, frame))
					}
				} else {
					stuffed = append(stuffed, stuff(nil, frame))
				}
				if frame[1] == controlUI {
					records = append(records, frame[2:])
				}
			}
			speech := speechOf(records)
			if len(frames) != expect.Frames || len(speech) != expect.Voice ||
				records[0][0] != unhex(t, expect.First)[0] {
				t.Fatalf("read %d frames, %d of voice; want %+v", len(frames), len(speech), expect)
			}
			check := func(t *testing.T, host *p25test.Host) {
				want := lmr.Talk{Unit: expect.Source[0], Talkgroup: expect.Talkgroup[0]}
				want.Priority = uint8(expect.Options[0])
				spurts := host.Spurts()
				if len(spurts) != 1 || len(spurts[0].Talks) != 1 || spurts[0].Talk() != want {
					t.Fatalf("talks are %+v, want %+v", p25test.Events[lmr.Talk](host), want)
				}
				p25test.SameFrames(t, spurts[0].Frames, p25test.Frames(speech))
			}
			eachWay(t, adapterHDLC, stuffed, check)
			eachWay(t, adapterBoard, framed(adapterBoard, records), check)
		})
	}
}

func TestSingleRecords(t *testing.T) {
	for _, line := range sampleLines(t, "serial", "records.jsonl") {
		var sample struct {
			Hex    string
			Expect struct {
				Record, FCS, Payload, IMBE string
				Site, Source               int
				Type                       int `json:"station_type"`
				RTRT                       bool
			}
		}
		must(t, json.Unmarshal([]byte(line), &sample))
		frame, e := unhex(t, sample.Hex), sample.Expect
		want := e.Record
		switch e.Record {
		case "tsbk":
			want = fmt.Sprintf("EMERGENCY alarm (button), unit %d, group 0", e.Source)
		case "XID":
			want = fmt.Sprintf("XID, site %d, station type %d", e.Site, e.Type)
		case "start", "stop":
			rtrt := map[bool]string{true: "on", false: "off"}[e.RTRT]
			want = fmt.Sprintf("%s of %s, RT/RT %s", e.Record, e.Payload, rtrt)
		case "voice1":
			want = "voice 1 " + e.IMBE
		}
		if e.FCS != "" && !bytes.Equal(stuff(nil, frame), unhex(t, sample.Hex+e.FCS+"7e")) {
			t.Errorf("%s is sent as %x", sample.Hex, stuff(nil, frame))
		}
		var splitter hdlcSplitter
		var got []string
		for _, octet := range append([]byte{0x07, 0x7E, 0xFD, 0x7D}, stuff(nil, frame)...) {
			splitter.feed([]byte{octet}, func(frame []byte) {
				message, err := readFrame(frame)
				must(t, err)
				got = append(got, message)
			}, func([]byte) {})
		}
		if !slices.Equal(got, []string{want}) {
			t.Errorf("%s reads %q, want %q", sample.Hex, got, want)
		}
	}
}

// readFrame returns what the decode command makes of one whole frame.
func readFrame(frame []byte) (text string, err error) {
	d := describer{emit: func(message reading.Message, fault error) {
		if text, err = message.Text, fault; len(message.Voice) > 0 {
			text = message.Voice[0].String()
		}
	}}
	d.frame(frame)
	return text, err
}

func TestCallsFromDVMHost(t *testing.T) {
	frames := boardSample(t, "dvmhost-voice.txt", "<")
	var records [][]byte
	for _, frame := range frames {
		records = append(records, frame[4:])
	}
	speech := p25test.Frames(speechOf(records))
	check := func(t *testing.T, host *p25test.Host) {
		want := []lmr.Talk{
			{Spurt: 1, Unit: 201, Talkgroup: 819, Priority: 4},
			{Spurt: 2, Unit: 197, Talkgroup: 819, Priority: 4, Emergency: true},
			{Spurt: 3, Unit: 201, Talkgroup: 819, Priority: 4},
		}
		if diff := cmp.Diff(want, p25test.Events[lmr.Talk](host)); diff != "" {
			t.Fatal(diff)
		}
		for i, spurt := range host.Spurts() {
			p25test.SameFrames(t, spurt.Frames, speech[108*i:108*(i+1)])
		}
		fixes := p25test.Events[lmr.Located](host)
		if len(fixes) != 2 || fixes[0].Unit != 201 ||
			math.Hypot(fixes[0].Position.Latitude-40.0150, fixes[0].Position.Longitude+105.2705) > 1e-4 {
			t.Errorf("positions are %+v", fixes)
		}
	}
	eachWay(t, adapterBoard, frames, check)
	eachWay(t, adapterHDLC, framed(adapterHDLC, records), check)
}

func TestSignallingWithDVMHost(t *testing.T) {
	fromRadios := boardSample(t, "dvmhost-signalling.txt", ">")
	// Grants, acknowledgements and call alerts must raise nothing, even when a repeater sends them back.
	towardsRadios := boardSample(t, "dvmhost-signalling.txt", "<")
	eachWay(t, adapterBoard, slices.Concat(towardsRadios, fromRadios), func(t *testing.T, host *p25test.Host) {
		want := []lmr.Alarm{
			{Unit: 197, Talkgroup: 819, Reason: "button"},
			{Unit: 197, Talkgroup: 819, Reason: "man-down"},
			{Unit: 197, Talkgroup: 819, Cancel: true},
		}
		if diff := cmp.Diff(want, p25test.Events[lmr.Alarm](host)); diff != "" {
			t.Error(diff)
		}
	})
	ours, theirs := encoder{rtrt: true}.block(p25.AcknowledgeTSBK(197)), towardsRadios[6][4:]
	if !bytes.HasPrefix(ours, theirs) {
		t.Errorf("acknowledgement is %x, dvmhost's is %x", []byte(ours), theirs)
	}
}

// The sample is an announcement that p25link plays to Quantars.
func TestSendsTheRecordsOfAStoredAnnouncement(t *testing.T) {
	var want [][]byte
	for _, frame := range hexSample(t, "header-no-start.hex", nil) {
		want = append(want, frame[2:])
	}
	records := encoder{rtrt: true}
	first, second := records.header(p25.Header{Sync: p25.EncryptionSync{Algorithm: p25.Clear}, Group: 5})
	got := []record{first, second}
	framer := p25.NewFramer(p25.Call{Source: 1, Group: 5}.LinkControl())
	for _, imbe := range speechOf(want) {
		got = append(got, records.voice(new([longestRecord]byte), framer.Next(imbe)))
	}
	for i, r := range got {
		if !bytes.Equal(r, want[i]) {
			t.Errorf("record %d is %x, want %x", i, []byte(r), want[i])
		}
	}
	if start := records.start(); !bytes.Equal(start, unhex(t, "00 02 02 0c 0b 00 00 00 00 00")) {
		t.Errorf("start is %x", []byte(start))
	}
	if stop := (encoder{}).stop(payloadVoice); !bytes.Equal(stop, unhex(t, "00 02 04 25 0b 00 00 00 00 00")) {
		t.Errorf("stop with RT/RT off is %x", []byte(stop))
	}
}

func TestCutOrDoubledFrameCostsNoOther(t *testing.T) {
	var records [][]byte
	for _, frame := range hexSample(t, "header-no-start.hex", nil) {
		records = append(records, frame[2:])
	}
	want := p25test.Frames(speechOf(records))
	for _, adapter := range adapters {
		frames := framed(adapter, records)
		for damaged := 20; damaged < 38; damaged++ {
			for keep := range len(frames[damaged]) {
				d, host := offline(t, adapter)
				stream := slices.Concat(frames[:damaged]...)
				stream = slices.Concat(stream, frames[damaged][:keep], frames[damaged+1],
					slices.Concat(frames[damaged+1:]...))
				for chunk := range slices.Chunk(stream, 1+keep%2*63) {
					d.adapter.feed(time.Unix(0, 0), chunk)
				}
				spurts := host.Spurts()
				d.channel.Close()
				if len(spurts) != 1 || len(spurts[0].Frames) != len(want) || !spurts[0].Ended {
					t.Fatalf("%s, frame %d cut to %d: talks %+v",
						adapter, damaged, keep, p25test.Events[lmr.Talk](host))
				}
				const headerRecords = 2
				spurts[0].Frames[damaged-headerRecords] = want[damaged-headerRecords]
				p25test.SameFrames(t, spurts[0].Frames, want)
			}
		}
	}
}

func fuzzAdapter(f *testing.F, adapter string) {
	alarm := unhex(f, "a1 02 02 0c 0f 00 00 00 00 a7 00 00 00 00 ff ff 00 00 01 3f 11 00 01 48 02")
	f.Add(quantar.Frame(adapter, alarm))
	f.Add(unhex(f, "fe 0c 01 c0 00 00 00 00 00 00 7f 00 00 00 00 fd 3f 43 0a 7e"))
	f.Add([]byte("00&01\x12110\x12")) // the alarm's FCS fits these octets and the alarm together
	f.Fuzz(func(t *testing.T, stream []byte) {
		d, host := offline(t, adapter)
		defer d.channel.Close()
		d.adapter.feed(time.Unix(0, 0), stream)
		before := len(p25test.Events[lmr.Alarm](host))
		d.adapter.feed(time.Unix(0, 0), quantar.Frame(adapter, alarm))
		if len(p25test.Events[lmr.Alarm](host)) == before {
			t.Error("the alarm after these octets was lost")
		}
	})
}

func FuzzBoard(f *testing.F) { fuzzAdapter(f, adapterBoard) }

func FuzzHDLC(f *testing.F) { fuzzAdapter(f, adapterHDLC) }

func FuzzRecord(f *testing.F) {
	f.Add(unhex(f, "64 00 00 84 00 04 0c fd 7b fb 7d f2 7b 3d 9e 44 02"))
	f.Add(unhex(f, "74 02 02 0c 0e 00 00 00 00 4f 00 00 00 00 00 00 03 33 00 00 03"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if line, err := readFrame(data); (err == nil) == (line == "") {
			t.Errorf("described as %q with error %v", line, err)
		}
		d, _ := offline(t, adapterBoard)
		d.record(data)
		d.channel.Close()
	})
}
