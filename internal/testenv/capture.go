package testenv

import (
	"errors"
	"io"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Datagram is one UDP packet of a capture. Its addresses are the capture's own: never send to them.
type Datagram struct {
	// At is the time since the first packet.
	At       time.Duration
	From, To netip.AddrPort
	Payload  []byte
}

// Datagrams reads the UDP packets of a pcap file.
func Datagrams(t testing.TB, path string) []Datagram {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	reader, err := pcapgo.NewReader(file)
	if err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	var all []Datagram
	var start time.Time
	for {
		data, info, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return all
		}
		if err != nil {
			t.Fatalf("%s: %v", path, err)
		}
		if start.IsZero() {
			start = info.Timestamp
		}
		packet := gopacket.NewPacket(data, reader.LinkType(), gopacket.Lazy)
		udp, ok := packet.TransportLayer().(*layers.UDP)
		if !ok {
			continue
		}
		source, destination := packet.NetworkLayer().NetworkFlow().Endpoints()
		from, _ := netip.AddrFromSlice(source.Raw())
		to, _ := netip.AddrFromSlice(destination.Raw())
		all = append(all, Datagram{
			At:      info.Timestamp.Sub(start),
			From:    netip.AddrPortFrom(from, uint16(udp.SrcPort)),
			To:      netip.AddrPortFrom(to, uint16(udp.DstPort)),
			Payload: udp.Payload,
		})
	}
}
