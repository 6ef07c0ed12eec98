package p25rtp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
	"crosspatch/lmr/p25"
)

const rtpHeader = 12

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func isVoiceService(d testenv.Datagram) bool {
	return len(d.Payload) > rtpHeader && d.Payload[0] == 0x80 && d.Payload[1]&0x7F == PayloadType
}

func TestEveryCapturedPayloadParsesAndIsWrittenBack(t *testing.T) {
	for folder, on := range map[string]Interface{"dfsi": DFSI, "issi-lab": ISSI, "issi-nist": ISSI} {
		paths, _ := filepath.Glob(testenv.Shared(t, "data", "p25", folder, "*.pcap"))
		frames := 0
		for _, path := range paths {
			for _, d := range testenv.Datagrams(t, path) {
				if isVoiceService(d) {
					frames += checkPayload(t, d.Payload[rtpHeader:], on)
				}
			}
		}
		if frames < 300 {
			t.Errorf("%s has only %d voice frames", folder, frames)
		}
	}
}

func checkPayload(t *testing.T, payload []byte, on Interface) (frames int) {
	blocks, err := ParsePayload(payload, on)
	if err != nil {
		t.Fatalf("%x: %v", payload, err)
	}
	// The S bit, the E bit and time offsets vary by make.
	again, headers := AppendPayload(nil, on, blocks...), 0
	if on == ISSI {
		headers = 1 + 4*len(blocks)
	}
	if !bytes.HasPrefix(payload[headers:], again[headers:]) {
		t.Fatalf("%x is written back as %x", payload, again)
	}
	for _, block := range blocks {
		if block.Type != BlockVoice {
			continue
		}
		frames++
		v, err := ParseVoice(block.Data)
		if err != nil {
			t.Fatalf("%x: %v", block.Data, err)
		}
		if ours := VoiceBlock(v, on).Data; len(ours) != len(block.Data) || !bytes.Equal(ours[:12], block.Data[:12]) {
			t.Fatalf("%x is written back as %x", block.Data, ours)
		}
	}
	return frames
}

func TestEncryptionSyncFromRealEquipmentIsCorrected(t *testing.T) {
	words := map[netip.AddrPort]*p25.Codeword{}
	decoded, repaired := 0, 0
	for _, d := range testenv.Datagrams(t, testenv.Shared(t, "data", "p25", "issi-lab", "azgate1.pcap")) {
		if !isVoiceService(d) {
			continue
		}
		blocks, _ := ParsePayload(d.Payload[rtpHeader:], ISSI)
		for _, block := range blocks {
			v, err := ParseVoice(block.Data)
			if block.Type != BlockVoice || err != nil || v.Number < firstSync || !v.HasSignalling() {
				continue
			}
			if v.Number == firstSync {
				words[d.From] = new(p25.Codeword)
			}
			word := words[d.From]
			if copy(word[(v.Number-firstSync)*len(v.Signalling):], v.Signalling[:]); v.Number != p25.SuperframeLength-1 {
				continue
			}
			sync, err := p25.DecodeEncryptionSync(*word)
			if err != nil || sync.Encrypted() {
				t.Errorf("%x is %v, %v", word[:], sync, err)
			}
			if decoded++; sync.Encode() != *word {
				repaired++
			}
		}
	}
	if decoded < 5 || repaired == 0 {
		t.Errorf("%d words decoded and %d repaired; the capture has damaged ones", decoded, repaired)
	}
}

func TestPayloadForms(t *testing.T) {
	for _, c := range []struct {
		on        Interface
		hex, want string
		fails     bool
	}{
		{DFSI, "42 89 8a 293000", "[start of stream 293000 end of stream]", false},
		{DFSI, "01 89000003 293000", "[start of stream 293000]", false},
		{DFSI, "42 bf 8a 90 02 abcd", "[maker's block 63 9002abcd end of stream]", false},
		{DFSI, "43 89 8c 8a 293000 ffff", "[start of stream 293000]", true},
		{DFSI, "42 8e 80 64040cfd", "[key acknowledge]", true},
		{DFSI, "41 00 ffff", "[]", true},
		{DFSI, "43 8a", "[]", true},
		{ISSI, "01 01000004 0a00001e", "[packet type 0a00001e]", false},
		{ISSI, "02 8c000001 81000004 ff 0a00001e", "[block type 12 ff packet type 0a00001e]", false},
	} {
		blocks, err := ParsePayload(unhex(t, c.hex), c.on)
		if got := fmt.Sprint(blocks); got != c.want || (err != nil) != c.fails {
			t.Errorf("%s reads %s, %v; want %s", c.hex, got, err, c.want)
		}
	}
	if _, err := ParsePayload(unhex(t, "41 8c 00"), DFSI); !errors.Is(err, ErrUnknownBlock) {
		t.Errorf("a voter report gives %v", err)
	}
	got := AppendPayload(nil, ISSI, Block{BlockPacketType, unhex(t, "0a00001e")})
	if want := unhex(t, "01 81000004 0a00001e"); !bytes.Equal(got, want) {
		t.Errorf("a heartbeat query is written as %x, want %x", got, want)
	}
}

func FuzzPayload(f *testing.F) {
	f.Add(unhex(f, "42808964040cfd7bfb7df27b3d9e44000500008400293500"), false)
	f.Add(unhex(f, "02 81000004 8000000e 02040400 c2040cfd7bfb7df27b3d9e440000"), true)
	f.Fuzz(func(t *testing.T, payload []byte, issi bool) {
		on := DFSI
		if issi {
			on = ISSI
		}
		blocks, _ := ParsePayload(payload, on)
		octets := 0
		for _, block := range blocks {
			octets += len(block.Data)
			if v, err := ParseVoice(block.Data); err == nil {
				if again, err := ParseVoice(VoiceBlock(v, DFSI).Data); err != nil || again != v {
					t.Errorf("%v comes back as %v, %v", block, again, err)
				}
			}
		}
		if octets > len(payload) {
			t.Errorf("%d octets of blocks came from %d", octets, len(payload))
		}
	})
}
