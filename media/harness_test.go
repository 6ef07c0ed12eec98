package media

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"

	"crosspatch/internal/testenv"
	"crosspatch/media/g711"
	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/wav"
	"crosspatch/media/voice"
)

const (
	ms       = time.Millisecond
	tick     = voice.FrameTime
	captured = voice.SpurtID(1 << 63)
)

var (
	peerHost  = netip.MustParseAddr("127.0.0.2")
	otherHost = netip.MustParseAddr("127.0.0.3")

	efficient = Format{Codec: AMRWB, PayloadType: 96}
	aligned   = Format{Codec: AMRWB, PayloadType: 96, OctetAlign: true}
	muLaw     = Format{Codec: PCMU, PayloadType: 0}
	aLaw      = Format{Codec: PCMA, PayloadType: 8}

	clips = []string{"nist_f1", "nist_m1", "librivox", "cards", "commands", "allison", "hts", "mmt1"}
)

// rig is a bridge on a fake clock, whose sockets only record.
type rig struct {
	*Bridge
	t      *testing.T
	mu     sync.Mutex
	events []Event
}

func onFakeClock(t *testing.T, options Options, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		options.Notify = func(e Event) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.events = append(r.events, e)
		}
		var err error
		if r.Bridge, err = New(options); err != nil {
			t.Fatal(err)
		}
		defer r.Close()
		r.openSockets = func() (socket, socket, error) { return &recorder{}, &recorder{}, nil }
		test(r)
	})
}

// wait moves the fake clock on, and lets the bridge do all that is then due.
func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) occurrences(event Event) int {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.events) - len(slices.DeleteFunc(slices.Clone(r.events), func(e Event) bool { return e == event }))
}

func remote(format Format) Remote {
	return Remote{RTP: netip.AddrPortFrom(peerHost, 4000), Control: netip.AddrPortFrom(peerHost, 4001), Format: format}
}

func (r *rig) open(id LegID, control func([]byte)) *Leg {
	leg, err := r.OpenLeg(id, control)
	if err != nil {
		r.t.Fatal(err)
	}
	return leg
}

func (r *rig) connect(id LegID, format Format) *Leg {
	leg := r.open(id, nil)
	leg.Connect(remote(format))
	return leg
}

type sentPacket struct {
	rtp.Packet
	at   time.Time
	data []byte
}

type recorder struct {
	mu   sync.Mutex
	sent []sentPacket
}

func (*recorder) local() netip.AddrPort          { return netip.AddrPort{} }
func (*recorder) serve(func([]byte, netip.Addr)) {}
func (*recorder) close()                         {}

func (r *recorder) send(data []byte, _ netip.AddrPort) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := sentPacket{at: time.Now(), data: bytes.Clone(data)}
	err := p.Unmarshal(p.data)
	r.sent = append(r.sent, p)
	return err
}

func sentOn(leg *Leg) []sentPacket {
	synctest.Wait()
	r := leg.rtp.(*recorder)
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.sent)
}

// talk writes frames in real time, in bursts of the given size, and closes the writer.
func talk(w voice.Writer, frames []voice.Frame, burst int) {
	for group := range slices.Chunk(frames, burst) {
		for i := range group {
			w.Write(&group[i])
		}
		time.Sleep(time.Duration(burst) * tick)
	}
	w.Close()
}

// readAll reads a spurt to its end, and checks the pace.
func readAll(t *testing.T, reader voice.Reader) (frames []voice.Frame) {
	t.Helper()
	var last time.Time
	for {
		var frame voice.Frame
		if err := reader.Read(&frame); errors.Is(err, io.EOF) {
			return frames
		}
		if step := time.Since(last); len(frames) > 0 && step != tick {
			t.Errorf("frame %d came %v after the one before", len(frames), step)
		}
		frames, last = append(frames, frame), time.Now()
	}
}

// arrival is an RTP packet and its time from the start of a stream.
type arrival struct {
	at time.Duration
	rtp.Packet
}

// stream packs payloads that each last the given number of clock ticks. A nil payload is not sent, as in DTX.
func stream(format Format, payloads [][]byte, ticks int) (packets []arrival) {
	for i, payload := range payloads {
		if payload == nil {
			continue
		}
		header := rtp.Header{
			Version: 2, PayloadType: format.PayloadType, Marker: i == 0, SSRC: 7,
			// Both numbers wrap within the first second.
			SequenceNumber: uint16(65520 + len(packets)), Timestamp: uint32(i*ticks) - 3200,
		}
		at := time.Duration(i*ticks) * tick / time.Duration(format.Codec.samples())
		packets = append(packets, arrival{at, rtp.Packet{Header: header, Payload: payload}})
	}
	return packets
}

func amrStream(format Format, frames []amrwb.Frame) []arrival {
	payloads := make([][]byte, len(frames))
	for i := range frames {
		if frames[i].Type() != amrwb.NoData {
			payload := amrwb.Payload{Request: amrwb.NoData, Frames: frames[i : i+1]}
			payloads[i] = payload.Append(nil, format.OctetAlign)
		}
	}
	return stream(format, payloads, amrwb.Samples)
}

// numberedStream is µ-law whose packet n holds nothing but the octet n+1, so that frames can be told apart.
func numberedStream(count int) []arrival {
	payloads := make([][]byte, count)
	for i := range payloads {
		payloads[i] = bytes.Repeat([]byte{byte(i%120 + 1)}, voice.Samples)
	}
	return stream(muLaw, payloads, voice.Samples)
}

// numbers gives the number of each frame of a numberedStream, and 0 for silence.
func numbers(frames []voice.Frame) (list []int) {
	for _, frame := range frames {
		var octet [1]byte
		g711.EncodeMuLaw(octet[:], frame.PCM[voice.Samples-1:])
		list = append(list, int(octet[0])%255)
	}
	return list
}

func counting(first, last int) (list []int) {
	for n := first; n <= last; n++ {
		list = append(list, n)
	}
	return list
}

func withoutSilence(list []int) []int {
	return slices.DeleteFunc(slices.Clone(list), func(n int) bool { return n == 0 })
}

func deliver(leg *Leg, packets []arrival) {
	packets = slices.Clone(packets)
	slices.SortStableFunc(packets, func(a, b arrival) int { return int(a.at - b.at) })
	start := time.Now()
	for _, p := range packets {
		time.Sleep(time.Until(start.Add(p.at)))
		data, _ := p.Marshal()
		leg.receiveRTP(data, peerHost)
	}
}

// toRadio sends a stream through a new capture, and returns what a radio that keys up at once hears.
func (r *rig) toRadio(leg *Leg, id voice.SpurtID, packets []arrival, codec voice.Codec) []voice.Frame {
	r.Capture(id, leg.id, false)
	reader := r.Reader(id, codec)
	go func() {
		deliver(leg, packets)
		r.EndCapture(id)
	}()
	wait(ms)
	return readAll(r.t, reader)
}

func voiceData(t testing.TB, path string) string { return testenv.Shared(t, "data", "voice", path) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func imbeFrames(t testing.TB, path string) (frames []voice.Frame) {
	for octets := range slices.Chunk(must(os.ReadFile(voiceData(t, path))), voice.IMBEOctets) {
		frames = append(frames, voice.Frame{Codec: voice.IMBE, IMBE: [voice.IMBEOctets]byte(octets)})
	}
	return frames
}

func amrFrames(t testing.TB, path string) []amrwb.Frame {
	return must(amrwb.ParseFile(must(os.ReadFile(voiceData(t, path))), maxFileFrames))
}

func pcmFrames(pcm []int16) (frames []voice.Frame) {
	for samples := range slices.Chunk(padded(pcm, 0, voice.Samples), voice.Samples) {
		frames = append(frames, voice.Frame{Codec: voice.PCM, PCM: [voice.Samples]int16(samples)})
	}
	return frames
}

func joinPCM(frames []voice.Frame) (pcm []int16) {
	for _, frame := range frames {
		pcm = append(pcm, frame.PCM[:]...)
	}
	return pcm
}

func readWAV(t testing.TB, path string) ([]int16, int) {
	t.Helper()
	pcm, rate, err := wav.Parse(must(os.ReadFile(path)))
	if err != nil {
		t.Fatal(err)
	}
	return pcm, rate
}

func unpack(t testing.TB, packets []sentPacket, format Format) (frames []amrwb.Frame) {
	t.Helper()
	for _, p := range packets {
		var payload amrwb.Payload
		if err := payload.Unmarshal(p.Payload, format.OctetAlign); err != nil {
			t.Fatal(err)
		}
		frames = append(frames, payload.Frames...)
	}
	return frames
}

// checkSteady holds packets to one spurt sent without a break.
func checkSteady(t *testing.T, packets []sentPacket, format Format) {
	t.Helper()
	for i, p := range packets {
		if p.Marker != (i == 0) || p.PayloadType != format.PayloadType {
			t.Fatalf("packet %d: marker %v, payload type %d", i, p.Marker, p.PayloadType)
		}
		first := packets[0]
		if p.SequenceNumber-first.SequenceNumber != uint16(i) ||
			p.Timestamp-first.Timestamp != uint32(i*format.Codec.samples()) {
			t.Fatalf("packet %d: sequence +%d, timestamp +%d", i,
				p.SequenceNumber-first.SequenceNumber, p.Timestamp-first.Timestamp)
		}
		if at := p.at.Sub(first.at); at != time.Duration(i)*tick {
			t.Fatalf("packet %d left at +%v", i, at)
		}
	}
}
