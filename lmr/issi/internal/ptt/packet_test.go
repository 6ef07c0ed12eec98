package ptt

import (
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
)

// Real equipment's packets, made again from their meaning. The S bit is left out: it follows no rule.
func TestPacketsMatchTheLabCaptures(t *testing.T) {
	word := &ControlWord{Network{0xBEE07, 0xAD5}, 201, normalPriority}
	datagrams := testenv.Datagrams(t, testenv.Shared(t, "data", "p25", "issi-lab", "subnet_test.pcap"))
	for _, c := range []struct {
		index  int
		packet Packet
	}{
		{4, Packet{Kind: HeartbeatQuery, Interval: 30}},
		{6, Packet{Kind: Request, Options: 4, TSN: 2, Word: word}},
		{7, Packet{Kind: Grant, TSN: 2, Losing: true}},
		{8, Packet{Kind: Progress, Options: 4, TSN: 2, Word: word, Blocks: []p25rtp.Block{clearHeader(819)}}},
		{len(datagrams) - 1, Packet{Kind: End, Options: 4, TSN: 2}},
	} {
		want := datagrams[c.index].Payload
		want[12] &^= 0x80
		if c.packet.Kind == Progress {
			want[len(want)-1] = 0 // This make leaves junk in the header word's last octet.
		}
		var carrier rtp.Packet
		if err := carrier.Unmarshal(want); err != nil {
			t.Fatal(err)
		}
		c.packet.Sequence = carrier.SequenceNumber
		got := c.packet.marshal(make([]byte, len(want)), carrier.Header)
		got[12] &^= 0x80
		equal(t, c.packet.String(), hex.EncodeToString(got), hex.EncodeToString(want))
		parsed, _ := Parse(want)
		equal(t, "the parsed packet", parsed, c.packet)
	}
}

func datagramOf(payload string) []byte {
	data, _ := hex.DecodeString("806400010000000000000002" + strings.ReplaceAll(payload, " ", ""))
	return data
}

// No capture holds a console's word; this one is laid out from NIST's description.
var consoleRequest = datagramOf("02 81000004 8f000018 00040400 bee07ad5 002329 04 bee07ad5000007 00 bee07ad5002329 05")

func TestConsoleControlWordNamesTheTalker(t *testing.T) {
	p, err := Parse(consoleRequest)
	equal(t, "the error", err, nil)
	equal(t, "the packet", p.String(), "PTT request, TSN 2, console, unit 9001")
}

func TestFaultsAreNamed(t *testing.T) {
	for payload, want := range map[string]string{
		"01 81000002 0004":                       "packet type block has 2 octets",
		"01 8b000008 bee07ad50000c904":           "no packet type block",
		"02 81000004 8b000002 00040400 bee07ad5": "control word has 2 octets",
	} {
		if _, err := Parse(datagramOf(payload)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", payload, err, want)
		}
	}
}

func FuzzReceive(f *testing.F) {
	f.Add(consoleRequest, datagramOf("02 81000004 8000000e 02840400 c2040cfd7bfb7df27b3d9e440000"))
	f.Add(datagramOf("02 81000004 bf00000b 02040600 3409000004000000001771"), datagramOf("01 81000004 03040600"))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		b := newBench(t)
		end, listener := b.addLeg(true), b.addLeg(true)
		for _, datagram := range [][]byte{first, second, first} {
			if p, err := Parse(datagram); err == nil {
				_ = p.String()
				end.Receive(p)
				b.Floor(1, lmr.Grant)
			}
		}
		b.pass(time.Minute)
		end.Remove()
		listener.Remove()
		for _, spurt := range b.host.Spurts() {
			equal(t, "whether the spurt ended", spurt.Ended, true)
		}
	})
}
