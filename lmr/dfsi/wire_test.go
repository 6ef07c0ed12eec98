package dfsi

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/media/voice"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func rtpPacket(sequence uint16, timestamp uint32, payload []byte) []byte {
	header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16([]byte{0x80, 100}, sequence), timestamp)
	return slices.Concat(header, []byte{0, 0, 0, 1}, payload)
}

func analoguePacket(sequence uint16, timestamp uint32) []byte {
	return rtpPacket(sequence, timestamp, append([]byte{0x41, 0x00}, bytes.Repeat([]byte{0x80}, voice.Samples)...))
}

// bare is a station that shares no code with the driver: the test reads and writes its octets.
type bare struct {
	*p25test.Host
	t              *testing.T
	control, voice *net.UDPConn
	driver         *driver
}

func newBare(t *testing.T) *bare {
	t.Parallel()
	b := &bare{Host: p25test.NewHost(t), t: t}
	for _, conn := range []**net.UDPConn{&b.control, &b.voice} {
		opened, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		must(t, err)
		must(t, opened.SetReadDeadline(time.Now().Add(30*time.Second)))
		t.Cleanup(func() { _ = opened.Close() })
		*conn = opened
	}
	opened, _ := b.Run(patientSettings(b.control.LocalAddr().(*net.UDPAddr).AddrPort()), time.Minute)
	b.driver = opened.(*driver)
	connect := b.read(b.control)
	if len(connect) != 11 || !bytes.Equal(connect[:3], []byte{0, 1, 1}) || !bytes.Equal(connect[9:], []byte{5, 5}) ||
		binary.BigEndian.Uint16(connect[3:]) != b.driver.voice.local.Port() {
		t.Fatalf("connect is %x", connect)
	}
	port := b.voice.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	b.tell(binary.BigEndian.AppendUint16(unhex(t, "02 01 00 01 01 00 03 01"), port))
	b.AwaitLink(true)
	return b
}

func (b *bare) read(conn *net.UDPConn) []byte {
	b.t.Helper()
	buffer := make([]byte, maxDatagram)
	n, err := conn.Read(buffer)
	must(b.t, err)
	return buffer[:n]
}

func (b *bare) readControl(id messageID) []byte {
	for {
		if m := b.read(b.control); m[0] == byte(id) {
			return m
		}
	}
}

func (b *bare) tell(m []byte) {
	_, err := b.control.WriteToUDPAddrPort(m, b.driver.control.local)
	must(b.t, err)
}

func (b *bare) play(packet []byte) {
	_, err := b.voice.WriteToUDPAddrPort(packet, b.driver.voice.local)
	must(b.t, err)
}

// The capture is of an emergency call that dvmhost, as a station, took and passed on with the right identities.
func TestSendsTheCallThatDVMHostAccepted(t *testing.T) {
	var calls [][][]byte
	for _, d := range testenv.Datagrams(t, testenv.Shared(t, "data", "p25", "dfsi", "dvmhost-as-station.pcap")) {
		if d.From.Port() != 50020 {
			continue
		}
		if d.Payload[13] == 0x89 {
			calls = append(calls, nil)
		}
		calls[len(calls)-1] = append(calls[len(calls)-1], d.Payload[12:])
	}
	want := calls[1]
	var speech []air.IMBE
	for _, payload := range want {
		if payload[1] == 0x80 {
			speech = append(speech, air.IMBE(payload[3:]))
		}
	}

	b := newBare(t)
	b.driver.Command(lmr.Transmit{
		ID: 1, Unit: 5001, Talkgroup: 819, Emergency: true, Voice: p25test.NewSpeech(p25test.Frames(speech)),
	})
	var got [][]byte
	var previous []byte
	for len(got) < len(want) {
		packet := b.read(b.voice)
		if previous != nil {
			sequence := binary.BigEndian.Uint16(packet[2:]) - binary.BigEndian.Uint16(previous[2:])
			samples := binary.BigEndian.Uint32(packet[4:]) - binary.BigEndian.Uint32(previous[4:])
			if sequence != 1 || (samples == voice.Samples) != (previous[13] == 0x80) {
				t.Fatalf("%x follows %x", packet, previous)
			}
		}
		previous = packet
		if packet[13] == 0x89 && len(got) > 0 {
			continue
		}
		if got = append(got, packet[12:]); len(got) == 1 {
			b.play(rtpPacket(32, 0, unhex(t, "41 8e")))
		}
	}
	for i := range want {
		if got[i][1] == 0x80 {
			const superframeCount = 15
			got[i], want[i] = slices.Clone(got[i]), slices.Clone(want[i])
			got[i][superframeCount], want[i][superframeCount] = 0, 0
		}
		if !bytes.Equal(got[i], want[i]) {
			t.Fatalf("packet %d is %x, want %x", i, got[i], want[i])
		}
	}
}

func TestAlarmIsFoundByItsCRCAndAnsweredInKind(t *testing.T) {
	b := newBare(t)
	b.tell(unhex(t, "03 01 06 a70000000003330000c5ee33"))
	for i, prefix := range []string{"", "2937"} {
		b.tell(unhex(t, "03 01 07"+prefix+"a70000000003330000c5ee32"))
		alarm := p25test.AwaitEvents[lmr.Alarm](b.Host, i+1)[i]
		if alarm != (lmr.Alarm{Unit: 197, Talkgroup: 819, Reason: "button"}) {
			t.Fatalf("alarm is %+v", alarm)
		}
		b.driver.Command(lmr.Acknowledge{Alarm: alarm})
		for want := unhex(t, prefix+"a000a7000000000000c5eade"); !bytes.Equal(b.readControl(idSingleBlock)[3:], want); {
			t.Log("skipped a repeat of the last answer")
		}
	}
	if alarms, bad := len(p25test.Events[lmr.Alarm](b.Host)), b.Counted(lmr.BadFrame); alarms != 2 || bad != 1 {
		t.Errorf("%d alarms and %d bad frames, want 2 and 1", alarms, bad)
	}
}

func TestUnknownMessageIsRefusedAndCounted(t *testing.T) {
	b := newBare(t)
	b.tell(unhex(t, "55 01 14 01"))
	if got, want := b.readControl(idAck), unhex(t, "02 01 55 01 14 05 00"); !bytes.Equal(got, want) {
		t.Errorf("answer is %x, want %x", got, want)
	}
	b.Await("the count", func() bool { return b.Counted(lmr.UnknownFrame) == 1 })
}

func TestStationsStartIsAcknowledged(t *testing.T) {
	b := newBare(t)
	b.play(rtpPacket(32, 0, unhex(t, "41 89 293000")))
	if got := b.read(b.voice)[12:]; !bytes.Equal(got, unhex(t, "41 8e")) {
		t.Errorf("answer is %x", got)
	}
}

func TestAnalogueLossAndRepeats(t *testing.T) {
	b := newBare(t)
	for _, n := range []uint16{1, 2, 2, 5, 4, 6} {
		b.play(analoguePacket(n, uint32(n)*voice.Samples))
	}
	b.play(rtpPacket(7, 0, unhex(t, "41 8a")))
	loud := voice.Frame{Codec: voice.PCM, PCM: [voice.Samples]int16(slices.Repeat([]int16{32124}, voice.Samples))}
	lost := voice.Frame{Codec: voice.PCM, Lost: true}
	p25test.SameFrames(t, b.AwaitSpurts(1)[0].Frames, []voice.Frame{loud, loud, lost, lost, loud, loud})
}

func TestControlMessagesOfTheCaptures(t *testing.T) {
	lines := map[string]bool{}
	for _, name := range []string{"dvmhost-both-ends.pcap", "dvmhost-as-station.pcap"} {
		for _, d := range testenv.Datagrams(t, testenv.Shared(t, "data", "p25", "dfsi", name)) {
			line, err := describe(d.Payload)
			if err != nil {
				t.Fatalf("%x: %v", d.Payload, err)
			}
			lines[line] = true
		}
	}
	for _, want := range []string{
		"connect, voice port 50007", "ack of connect: done, voice port 50017", "ack of connect: version not supported",
		"heartbeat", "select channel 0101", "ack of report selections: done", "disconnect", "key acknowledge",
		"voice 3 040cfd7bfb7df27b3d9e44 +000084; start of stream 293500", "end of stream",
	} {
		if !lines[want] {
			t.Errorf("no packet reads %q", want)
		}
	}
	ours := message{id: idConnect, tag: 0x11, data: connectData(50020, 0x12345678, 5)}.bytes()
	if want := unhex(t, "00 01 11 c364 12345678 05 05"); !bytes.Equal(ours, want) {
		t.Errorf("connect is %x, want %x", ours, want)
	}
}

func FuzzControl(f *testing.F) {
	for _, seed := range []string{"0201000111000301c361", "010100", "030107a70000000003330000c5ee32", "090101"} {
		f.Add(unhex(f, seed))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		m, err := parseMessage(datagram)
		if err != nil {
			return
		}
		if again, err := parseMessage(m.bytes()); err != nil || again.String() != m.String() {
			t.Errorf("%v comes back as %v, %v", m, again, err)
		}
		var l link
		if l.receive(time.Now(), m); l.state.Up && l.voicePort == 0 {
			t.Error("link is up without a voice port")
		}
	})
}

func FuzzVoice(f *testing.F) {
	f.Add(analoguePacket(1, 160), analoguePacket(2, 800))
	f.Add(rtpPacket(32, 0, unhex(f, "42808964040cfd7bfb7df27b3d9e44000500008400293500")),
		rtpPacket(32, 0, []byte{0x41, 0x8a}))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		host := p25test.NewHost(t)
		s := patientSettings(netip.MustParseAddrPort("127.0.0.1:1"))
		// The sender has no address, so nothing is sent.
		d := newDriver(s, lmr.Channel{Host: host}, nil, &socket{host: host})
		for _, datagram := range [][]byte{first, second} {
			_, _ = describe(datagram)
			d.in.receive(datagram, s.Station)
		}
		d.channel.Close()
		if opened, ended := len(host.Spurts()), len(p25test.Events[lmr.TalkEnd](host)); opened != ended {
			t.Errorf("%d spurts opened and %d ended", opened, ended)
		}
	})
}
