package decode

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"crosspatch/internal/p25rtp"
	"crosspatch/lmr/p25"
	"crosspatch/mcptt/floor"
	"crosspatch/media"
	"crosspatch/media/g711"
	"crosspatch/media/voice"
)

const alert = "MESSAGE sip:cf@mcptt.example SIP/2.0\r\nCSeq: 1 MESSAGE\r\n" +
	"Content-Type: application/vnd.3gpp.mcptt-info+xml\r\nContent-Length: 80\r\n\r\n" +
	"<mcpttinfo><mcptt-Params><alert-ind>true</alert-ind></mcptt-Params></mcpttinfo>\n"

// pcapng makes a capture of frames that are 20 ms apart.
func pcapng(t testing.TB, linkType layers.LinkType, frames ...[]byte) []byte {
	t.Helper()
	var file bytes.Buffer
	writer, err := pcapgo.NewNgWriter(&file, linkType)
	for i := 0; i < len(frames) && err == nil; i++ {
		at, size := time.Unix(1, 0).Add(time.Duration(i)*voice.FrameTime), len(frames[i])
		err = writer.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: size, Length: size}, frames[i])
	}
	if err != nil || writer.Flush() != nil {
		t.Fatal("the capture cannot be made: ", err)
	}
	return file.Bytes()
}

func serialised(parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, parts...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func ipv4(protocol layers.IPProtocol) *layers.IPv4 {
	return &layers.IPv4{Version: 4, Protocol: protocol, SrcIP: net.IP{127, 0, 0, 1}, DstIP: net.IP{127, 0, 0, 2}}
}

func udp(port layers.UDPPort, data []byte) []byte {
	return serialised(ipv4(layers.IPProtocolUDP), &layers.UDP{SrcPort: port, DstPort: port}, gopacket.Payload(data))
}

func tcp(sequence int, data string) []byte {
	segment := &layers.TCP{SrcPort: 5060, DstPort: 5060, Seq: uint32(sequence)}
	return serialised(ipv4(layers.IPProtocolTCP), segment, gopacket.Payload(data))
}

func rtpPacket(payloadType byte, number int, payload []byte) []byte {
	header := binary.BigEndian.AppendUint16([]byte{0x80, payloadType}, uint16(number))
	return slices.Concat(binary.BigEndian.AppendUint32(header, uint32(number*voice.Samples)), []byte{0, 0, 0, 7}, payload)
}

func TestSIPInTCPSegmentsAndIPFragments(t *testing.T) {
	twice := "\r\n\r\n" + alert + alert
	datagram := serialised(&layers.UDP{SrcPort: 5060, DstPort: 5060}, gopacket.Payload(alert))
	first, second := ipv4(layers.IPProtocolUDP), ipv4(layers.IPProtocolUDP)
	first.Flags, second.FragOffset = layers.IPv4MoreFragments, 10
	six := func(offset uint16, data []byte) []byte {
		return serialised(
			&layers.IPv6{Version: 6, NextHeader: layers.IPProtocolIPv6Fragment, SrcIP: net.IPv6loopback, DstIP: net.IPv6loopback},
			&layers.IPv6Fragment{NextHeader: layers.IPProtocolUDP, FragmentOffset: offset, MoreFragments: offset == 0},
			gopacket.Payload(data))
	}
	out := decoded(t, pcapng(t, layers.LinkTypeRaw,
		tcp(0, twice[:20]), tcp(0, twice[:20]), tcp(10, twice[10:150]), tcp(150, twice[150:]),
		serialised(second, gopacket.Payload(datagram[80:])), serialised(first, gopacket.Payload(datagram[:80])),
		six(0, datagram[:80]), six(10, datagram[80:]),
	), Options{})
	const meaning = "MESSAGE sip:cf@mcptt.example, ALERT, alert-ind=true\n"
	expect(t, out, "0.060  127.0.0.1:5060 > 127.0.0.2:5060", meaning, meaning, "0.100", meaning, "[::1]:5060", meaning,
		"4 messages, 0 talk spurts\n")
}

func TestG711KeepsItsTimingThroughLossAndIsSplitByFloorControl(t *testing.T) {
	for payloadType, encode := range map[byte]func([]byte, []int16){0: g711.EncodeMuLaw, 8: g711.EncodeALaw} {
		loud := make([]byte, voice.Samples)
		encode(loud, slices.Repeat([]int16{8000}, voice.Samples))
		var frames [][]byte
		for _, number := range []int{1, 2, 2, 5, 4, 6} {
			frames = append(frames, udp(4000, rtpPacket(payloadType, number, loud)))
		}
		taken := floor.Message{Type: floor.Taken, User: "sip:medic@mcptt.example"}
		for _, number := range []int{7, 8} {
			frames = append(frames, udp(4001, taken.Marshal()), udp(4000, rtpPacket(payloadType, number, loud)))
		}
		options := Options{WAVFolder: t.TempDir(), WAVPrefix: "x"}
		expect(t, decoded(t, pcapng(t, layers.LinkTypeRaw, frames...), options),
			"VOICE 0.12 s, PCM", "2 packets missing", "Floor Taken user=sip:medic", "VOICE 0.04 s")
		pcm, err := media.ReadSpeech(filepath.Join(options.WAVFolder, "x-001-rtp.wav"))
		if err != nil || len(pcm) != 6*voice.Samples || pcm[200] < 7000 || pcm[400] != 0 || pcm[700] < 7000 {
			t.Errorf("type %d: the file does not have two frames, a gap of two, and two more: %v", payloadType, err)
		}
	}
}

func TestUSRPTurns(t *testing.T) {
	header := func(keyed byte) []byte {
		return slices.Concat([]byte("USRP"), make([]byte, 11), []byte{keyed}, make([]byte, 16))
	}
	speech := append(header(1), bytes.Repeat([]byte{0x34, 0x12}, voice.Samples)...)
	options := Options{WAVFolder: t.TempDir(), WAVPrefix: "x"}
	out := decoded(t, fmt.Appendf(nil, "%x\n%[1]x\n%x\n%[1]x\n", speech, header(0)), options)
	expect(t, out, "usrp  VOICE 0.04 s, PCM", "unkeyed", "VOICE 0.02 s")
	if pcm, err := media.ReadSpeech(filepath.Join(options.WAVFolder, "x-002-usrp.wav")); err != nil || pcm[0] != 0x1234 {
		t.Errorf("the second turn was not saved as it was sent: %v", err)
	}
}

func TestEncryptedSpeechIsNotSaved(t *testing.T) {
	var log []byte
	sync := p25.EncryptionSync{Algorithm: 0x84, Key: 3}.Encode()
	for number := 12; number <= 17; number++ {
		v := p25.Voice{Number: number, Signalling: [3]byte(sync[3*(number-12):])}
		payload := p25rtp.AppendPayload(nil, p25rtp.DFSI, p25rtp.VoiceBlock(v, p25rtp.DFSI))
		log = fmt.Appendf(log, "%x\n", rtpPacket(p25rtp.PayloadType, number, payload))
	}
	options := Options{WAVFolder: t.TempDir()}
	expect(t, decoded(t, log, options), "VOICE 0.12 s, IMBE, encrypted", "key 3")
	if files, _ := os.ReadDir(options.WAVFolder); len(files) > 0 {
		t.Errorf("%v was written", files)
	}
}

func TestSerialProtocolsInsideCaptures(t *testing.T) {
	exported := "\x00\x21\x00\x0ctetra-pei\x00\x00\x00\x00\x00\x00\x00+CDTXC: 1,0"
	expect(t, decoded(t, pcapng(t, linkTypeExportedPDU, []byte(exported)), Options{}), "the talker has stopped")
	inTCP := pcapng(t, layers.LinkTypeRaw, tcp(0, "\x02I11004002"), tcp(10, "1004002\x03"))
	expect(t, decoded(t, inTCP, Options{Protocol: "kenwood"}), "ID at key-up, unit 1004002")
}

func TestGzip(t *testing.T) {
	var zipped bytes.Buffer
	writer := gzip.NewWriter(&zipped)
	if _, err := writer.Write(pcapng(t, layers.LinkTypeRaw, udp(5060, []byte(alert)))); err != nil || writer.Close() != nil {
		t.Fatal("gzip failed")
	}
	expect(t, decoded(t, zipped.Bytes(), Options{}), "ALERT")
}

func TestBadInputIsNamed(t *testing.T) {
	junk := make([]byte, 100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(junk)
	two := pcapng(t, layers.LinkTypeRaw, udp(5060, []byte(alert)), udp(5060, []byte(alert)))
	blocked := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(blocked, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	speech := fmt.Appendf(nil, "%x", rtpPacket(0, 1, make([]byte, 160)))
	for _, test := range []struct {
		input          []byte
		options        Options
		fault, printed string
	}{
		{fault: "the file is empty"},
		{input: junk, fault: "no protocol"},
		{input: fmt.Appendf(nil, "%x\n%x\n", junk[:90], junk[90:200]), fault: "no protocol"},
		{input: []byte("Dear all,\nthe radio is OK.\n"), fault: "no protocol"},
		{input: pcapng(t, layers.LinkTypeRaw, udp(53, []byte{1, 1, 0, 0})), fault: "no protocol"},
		{input: two[:20], fault: "header is cut short"},
		{input: two[:len(two)-50], fault: "cut short in packet 2", printed: "ALERT"},
		{input: pcapng(t, layers.LinkTypeRaw), fault: "holds no packet"},
		{input: two, options: Options{Protocol: "dmr"}, fault: `"dmr" is not a protocol; use one of sip,`},
		{input: two, options: Options{Protocol: "usrp"}, fault: "nothing in it can be read as usrp", printed: "UNREADABLE"},
		{input: []byte("fd3f\nfd73\nfd 0\nfd01\nfd01\n" + strings.Repeat("0", maxHexLine)), options: Options{Protocol: "v24"},
			fault: "line 6 is longer than", printed: `line 3: "0" is not pairs of hex digits`},
		{input: speech, options: Options{WAVFolder: blocked}, fault: "not a directory", printed: "VOICE"},
	} {
		var out strings.Builder
		err := Decode(bytes.NewReader(test.input), &out, test.options)
		if err == nil || !strings.Contains(err.Error(), test.fault) || !strings.Contains(out.String(), test.printed) {
			t.Errorf("want %q after %q; got %v after:\n%.500s", test.fault, test.printed, err, &out)
		}
	}
}

func TestATruncatedCaptureGivesItsStartAndAnError(t *testing.T) {
	whole := sample(t, "p25/issi-lab/subnet_test.pcap")
	for _, size := range []int{10, 30, 40, 41, 9001, len(whole) - 1} {
		var out strings.Builder
		if err := Decode(bytes.NewReader(whole[:size]), &out, Options{}); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Errorf("%d octets: %v", size, err)
		}
		if size > 9000 {
			expect(t, out.String(), "INVITE", "VOICE")
		}
	}
}

func TestControlCharactersAreEscaped(t *testing.T) {
	refusal := "SIP/2.0 404 Not Found\r\nTo: <sip:x@p25dr>\r\nWarning: \x1b[2J\x07\u009b\u202e\xff!\r\n\r\n"
	out := decoded(t, []byte(refusal), Options{})
	expect(t, out, "404", "[2J", `\u202e`)
	checkPrintable(t, out)
	if got, want := printable("a\x1b\r\n\xffé"), `a\x1b\r\n\xffé`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func checkPrintable(t *testing.T, text string) {
	t.Helper()
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
		t.Fatalf("the output could drive a terminal: %q", text)
	}
}

func TestAnEndlessSpurtDoesNotHoldLinesWithoutBound(t *testing.T) {
	d := newDecoder(io.Discard, Options{})
	d.take(packet{data: rtpPacket(0, 1, make([]byte, voice.Samples))})
	for range maxHeldLines + 10 {
		d.take(packet{route: route{name: ">"}, data: []byte{1, 1}})
	}
	if len(d.held) > maxHeldLines || d.ended != 1 {
		t.Errorf("%d lines are held, and %d spurts have ended", len(d.held), d.ended)
	}
}

func FuzzDecode(f *testing.F) {
	taken := floor.Message{Type: floor.Taken, User: "sip:a@b"}
	datagrams := [][]byte{
		[]byte(alert), taken.Marshal(), rtpPacket(0, 1, []byte{1, 2}), rtpPacket(97, 1, []byte{0xF7, 0xC0}), {0, 1, 1, 2, 3},
		rtpPacket(100, 1, p25rtp.AppendPayload(nil, p25rtp.DFSI, p25rtp.VoiceBlock(p25.Voice{Number: 3}, p25rtp.DFSI))),
		rtpPacket(100, 1, []byte{1, 0x81, 0, 0, 4, 3, 4, 4, 0}), append([]byte("USRP"), make([]byte, 28)...),
	}
	for _, datagram := range datagrams {
		f.Add(pcapng(f, layers.LinkTypeRaw, udp(4000, datagram), tcp(0, alert[:40])), uint8(0))
		f.Add(fmt.Appendf(nil, "0.5 < %x\n", datagram), uint8(0))
	}
	for _, text := range []string{
		"fe 0d 31 00 00 02 02 0c 0b 00 00 00 00\n", "\xfd\x3f\x43\x0a\x7e", "\x02I110040021004002\x03",
		"+CTSDSR: 12,23404,0,23401,0,84\r\n0A06D02516C7A479000020\r\n",
	} {
		f.Add([]byte(text), uint8(0))
	}
	protocols := append([]string{""}, Protocols()...)
	f.Fuzz(func(t *testing.T, input []byte, choice uint8) {
		var out strings.Builder
		err := Decode(bytes.NewReader(input), &out, Options{Protocol: protocols[int(choice)%len(protocols)]})
		if err == nil && out.Len() == 0 {
			t.Fatal("no output and no error")
		}
		checkPrintable(t, fmt.Sprint(&out, err))
	})
}
