package decode

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"crosspatch/internal/p25rtp"
	"crosspatch/lmr/p25"
	"crosspatch/mcptt/floor"
)

// FuzzPacketsInACapture keeps the file and its lengths sound, so that the changes reach reassembly and the protocols,
// and do not end at the capture's own checks as most of FuzzDecode's do.
func FuzzPacketsInACapture(f *testing.F) {
	const asUDP, asTCP, asFragments, asExported = 0, 1, 2, 3
	voice := rtpPacket(100, 1, p25rtp.AppendPayload(nil, p25rtp.DFSI, p25rtp.VoiceBlock(p25.Voice{Number: 3}, p25rtp.DFSI)))
	datagram := serialised(&layers.UDP{SrcPort: 5060, DstPort: 5060}, gopacket.Payload(alert))
	f.Add(uint8(asUDP), uint16(0), floor.Message{Type: floor.Taken, User: "sip:a@b"}.Marshal(), rtpPacket(0, 1, []byte{1}))
	f.Add(uint8(asUDP), uint16(0), []byte{0, 1, 1, 2, 3}, voice)
	f.Add(uint8(asUDP), uint16(0), rtpPacket(97, 1, []byte{0xF7, 0xC0}), append([]byte("USRP"), make([]byte, 28)...))
	f.Add(uint8(asUDP), uint16(0), []byte(alert), rtpPacket(100, 1, []byte{1, 0x81, 0, 0, 4, 3, 4, 4, 0}))
	f.Add(uint8(asTCP), uint16(30), []byte(alert[:40]), []byte(alert[30:]))
	f.Add(uint8(asFragments), uint16(10), datagram[:80], datagram[80:])
	f.Add(uint8(asExported), uint16(0), []byte("\x00\x21\x00\x09tetra-pei\x00\x00\x00\x00+CTXG: 1,3,0,0,3,7"),
		[]byte("\x00\x21\x00\x03v24\x00\x00\x00\x00\x00\x02\x02\x0c\x0b"))
	f.Fuzz(func(t *testing.T, form uint8, offset uint16, first, second []byte) {
		first, second = first[:min(len(first), 2000)], second[:min(len(second), 2000)]
		linkType, frames := layers.LinkTypeRaw, [][]byte{udp(4000, first), udp(4000, second)}
		switch form % 4 {
		case asTCP:
			frames = [][]byte{tcp(0, string(first)), tcp(int(offset), string(second))}
		case asFragments:
			head, tail := ipv4(layers.IPProtocolUDP), ipv4(layers.IPProtocolUDP)
			head.Flags, tail.FragOffset = layers.IPv4MoreFragments, offset%8192
			frames = [][]byte{serialised(head, gopacket.Payload(first)), serialised(tail, gopacket.Payload(second))}
		case asExported:
			linkType, frames = linkTypeExportedPDU, [][]byte{first, second}
		}
		var file bytes.Buffer
		writer := pcapgo.NewWriter(&file)
		_ = writer.WriteFileHeader(4096, linkType)
		for n, frame := range slices.Concat(frames, frames) {
			info := gopacket.CaptureInfo{Timestamp: time.Unix(int64(1+n), 0), CaptureLength: len(frame), Length: len(frame)}
			_ = writer.WritePacket(info, frame)
		}
		var out strings.Builder
		err := Decode(&file, &out, Options{})
		if err == nil && out.Len() == 0 {
			t.Fatal("no output and no error")
		}
		checkPrintable(t, fmt.Sprint(&out, err))
	})
}
