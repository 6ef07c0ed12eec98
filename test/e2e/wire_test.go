package e2e

import (
	"bytes"
	"encoding/hex"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"crosspatch/internal/testenv"
)

// mediaEnd stands behind SIPp's SDP. It grants the floor with fixed octets, and keeps all it gets for tshark.
type mediaEnd struct {
	t          *testing.T
	port       int
	mutex      sync.Mutex
	rtp, floor [][]byte
}

func newMediaEnd(t *testing.T) *mediaEnd {
	m := &mediaEnd{t: t, port: freePort(t)}
	granted, _ := hex.DecodeString("91cc0005aabbccdd4d4350540102001e000205000d021400") // asks for an Ack
	idle, _ := hex.DecodeString("85cc0003aabbccdd4d43505408020008")
	m.serve(m.port, &m.rtp, nil)
	m.serve(m.port+2, &m.floor, map[byte][]byte{0x80: granted, 0x84: idle})
	return m
}

// serve keeps each packet, and answers those whose first octet has a reply.
func (m *mediaEnd) serve(port int, keep *[][]byte, replies map[byte][]byte) {
	conn := got(net.ListenPacket("udp", loopback(port))).orFail(m.t)
	m.t.Cleanup(func() { conn.Close() })
	go func() {
		buffer := make([]byte, 2000)
		for {
			n, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			m.mutex.Lock()
			*keep = append(*keep, bytes.Clone(buffer[:n]))
			m.mutex.Unlock()
			if reply := replies[buffer[0]]; reply != nil {
				_, _ = conn.WriteTo(reply, from)
			}
		}
	}()
}

func (m *mediaEnd) packets() (rtp, floor [][]byte) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return slices.Clone(m.rtp), slices.Clone(m.floor)
}

// dissect has tshark read datagrams sent to port 5000, and returns a line of fields for each.
func dissect(t *testing.T, datagrams [][]byte, options []string, fields ...string) []string {
	t.Helper()
	var capture bytes.Buffer
	writer := pcapgo.NewWriter(&capture)
	must(t, writer.WriteFileHeader(65535, layers.LinkTypeRaw))
	for _, datagram := range datagrams {
		packet := gopacket.NewSerializeBuffer()
		host := net.IPv4(127, 0, 0, 1)
		must(t, gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true},
			&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: host, DstIP: host},
			&layers.UDP{SrcPort: 4000, DstPort: 5000}, gopacket.Payload(datagram)))
		size := len(packet.Bytes())
		must(t, writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: size, Length: size}, packet.Bytes()))
	}
	path := filepath.Join(t.TempDir(), "sent.pcap")
	must(t, os.WriteFile(path, capture.Bytes(), 0o600))
	args := append([]string{"-n", "-r", path, "-T", "fields", "-E", "separator=|"}, options...)
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	return strings.Split(strings.TrimSpace(string(got(exec.Command(testenv.Tool(t, "tshark"), args...).Output()).orFail(t))), "\n")
}
