package floor

import (
	"encoding/hex"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/testenv"
)

func octets(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

var wireVectors = []struct {
	message Message
	wire    string
}{
	{Message{Type: Request, SSRC: 0x11223344, Priority: 5, User: "sip:u1@lmr.example", Indicator: 0x1400},
		"80cc0009 11223344 4d435054 00020500 06127369 703a7531 406c6d72 2e657861 6d706c65 0d021400"},
	{Message{Type: Granted, WantAck: true, SSRC: 0xaabbccdd, Duration: 30 * time.Second, Priority: 5,
		Indicator: 0x1400},
		"91cc0005 aabbccdd 4d435054 0102001e 00020500 0d021400"},
	{Message{
		Type: Taken, SSRC: 0xaabbccdd, User: "sip:u1@lmr.example", Sequence: 7, HasSequence: true,
		TalkerSSRC: 0x11223344,
	}, "82cc000b aabbccdd 4d435054 04127369 703a7531 406c6d72 2e657861 6d706c65 05020001 08020007 0e061122 33440000"},
	{Message{Type: Deny, SSRC: 0xaabbccdd, Cause: DenyTaken}, "83cc0003 aabbccdd 4d435054 02020001"},
	{Message{Type: Idle, SSRC: 0xaabbccdd, Sequence: 8, HasSequence: true}, "85cc0003 aabbccdd 4d435054 08020008"},
	{Message{Type: Revoke, SSRC: 0xaabbccdd, Cause: RevokePreempted}, "86cc0003 aabbccdd 4d435054 02020004"},
	{Message{Type: Ack, SSRC: 0x11223344, Acked: Granted}, "8acc0004 11223344 4d435054 0a020000 0c020100"},
}

func TestWireVectors(t *testing.T) {
	for _, vector := range wireVectors {
		wire := octets(t, vector.wire)
		if got := vector.message.Marshal(); !slices.Equal(got, wire) {
			t.Errorf("%s: wrote %x, want %x", vector.message, got, wire)
		}
		if got, err := Parse(wire); err != nil || !slices.Equal(got, []Message{vector.message}) {
			t.Errorf("%x: read %v, %v; want %s", wire, got, err, vector.message)
		}
	}
}

func TestParseIsLenient(t *testing.T) {
	const idle = "85cc0003 aabbccdd 4d435054 08020008"
	for name, c := range map[string]struct{ wire, want, fault string }{
		"early Release 13 fields": {"81cc0005 00000001 4d435054 6702001e 66020500 74021000",
			"[Floor Granted priority=5 duration=30s [emergency]]", ""},
		"two in a datagram": {"86cc0003 aabbccdd 4d435054 02020004" + idle,
			"[Floor Revoke cause=4 (pre-empted) Floor Idle sequence=8]", ""},
		"after a receiver report": {"80c90001 00000001" + idle, "[Floor Idle sequence=8]", ""},
		"unknown subtype":         {"8fcc0002 00000001 4d435054" + idle, "[Floor Idle sequence=8]", ""},
		"another protocol":        {"80cc0002 00000001 4d435043", "[]", ""},
		"unknown long field": {"85cc0005 00000001 4d435054 c8000208 02000000 08020009",
			"[Floor Idle sequence=9]", ""},
		"field past the end": {"83cc0004 00000001 4d435054 02020005 0640aaaa", "[Floor Deny cause=5 (receive only)]",
			""},
		"RTCP padding": {"a5cc0004 00000001 4d435054 08020009 08020004", "[Floor Idle sequence=9]", ""},
		"line break in a name": {"82cc0004 00000001 4d435054 0403610a 62000000",
			`[Floor Taken user="a\nb"]`, ""},
		"cut short":     {idle + "85cc0009 00000001", "[Floor Idle sequence=8]", "claims 40 octets and has 8"},
		"wrong version": {"45cc0002 00000001 4d435054", "[]", "version 1"},
	} {
		messages, err := Parse(octets(t, c.wire))
		if got := fmt.Sprint(messages); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
		if (err == nil) != (c.fault == "") || err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("%s: error %v, want %q", name, err, c.fault)
		}
	}
}

func TestOverlongIdentityIsLeftOut(t *testing.T) {
	got := Message{Type: Release, User: strings.Repeat("a", 256)}.Marshal()
	if want := octets(t, "84cc0002 00000000 4d435054"); !slices.Equal(got, want) {
		t.Errorf("wrote %x, want %x", got, want)
	}
}

func TestParseVectorCoreCapture(t *testing.T) {
	var got []string
	path := testenv.Shared(t, "data", "mcptt", "captures", "vectorcore-group-call-floor.pcap")
	for _, datagram := range testenv.Datagrams(t, path) {
		if datagram.From.Port() != 34102 {
			continue
		}
		messages, err := Parse(datagram.Payload)
		if err != nil || len(messages) != 1 {
			t.Fatalf("%x: %v, %v", datagram.Payload, messages, err)
		}
		got = append(got, messages[0].String())
	}
	want := []string{
		"Floor Granted priority=5 duration=30s talker=000098f5 [normal]",
		"Floor Taken user=sip:alice@mc.example.test [normal]",
		"Floor Queue Position Info position=1 priority=5",
		"Floor Queue Position Info position=1",
		"Floor Idle",
		"Floor Idle",
		"Floor Granted priority=5 duration=30s talker=000098f6 [normal+queueing]",
		"Floor Taken user=sip:bob@mc.example.test [normal]",
		"Floor Idle",
		"Floor Idle",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

// These packets bear the name MCPT but another format. Whatever is made of them must be safe to send on.
func TestParseSurvivesNonstandardCapture(t *testing.T) {
	datagrams := testenv.Datagrams(t, testenv.Shared(t, "data", "mcptt", "captures", "cims-nonstandard-mcpt.pcap"))
	if len(datagrams) == 0 {
		t.Fatal("the capture is empty")
	}
	for _, datagram := range datagrams {
		checkStable(t, datagram.Payload)
	}
}

func checkStable(t *testing.T, datagram []byte) {
	messages, _ := Parse(datagram)
	for _, message := range messages {
		wire := message.Marshal()
		again, err := Parse(wire)
		if err != nil || len(again) != 1 || !slices.Equal(again[0].Marshal(), wire) {
			t.Fatalf("%s was written as %x and read back as %v, %v", message, wire, again, err)
		}
		if strings.ContainsAny(message.String(), "\r\n") {
			t.Fatalf("%q is not one line", message.String())
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, vector := range wireVectors {
		f.Add(octets(f, vector.wire))
	}
	f.Fuzz(checkStable)
}

func TestTsharkReadsOurPackets(t *testing.T) {
	tshark, text2pcap := testenv.Tool(t, "tshark"), testenv.Tool(t, "text2pcap")
	const user = "sip:201@lmr.example"
	cases := []struct {
		message Message
		want    []string
	}{
		{Message{Type: Request, Priority: 255, User: user, Indicator: EmergencyCall},
			[]string{"Floor Request", "Floor Priority: 255", "User ID: " + user, "Emergency call"}},
		{Message{Type: Granted, WantAck: true, Duration: 29500 * time.Millisecond, TalkerSSRC: 77},
			[]string{"Floor Granted(ack req)", "Duration: 30", "SSRC: 77"}},
		{Message{Type: Taken, User: user, NoRequests: true, Sequence: 65535, HasSequence: true,
			Indicator: BroadcastCall},
			[]string{"Floor Taken", "Identity: " + user, "not permitted", "Number: 65535", "Broadcast group call"}},
		{Message{Type: Taken, WantAck: true, User: user}, []string{"Floor Taken(ack req)"}},
		{Message{Type: Deny, Cause: DenyQueueFull}, []string{"Floor Deny", "Queue full"}},
		{Message{Type: Release, User: user, Indicator: PerilCall},
			[]string{"Floor Release", "User ID: " + user, "Imminent peril call"}},
		{Message{Type: Idle, Sequence: 3, HasSequence: true}, []string{"Floor Idle", "Number: 3"}},
		{Message{Type: Revoke, Cause: RevokeTooLong}, []string{"Floor Revoke", "too long"}},
		{Message{Type: QueuePositionRequest}, []string{"Floor Queue Position Request"}},
		{Message{Type: QueuePositionInfo, Position: 2, Priority: 9},
			[]string{"Floor Queue Position Info", "Position Info: 2", "Priority Level: 9"}},
		{Message{Type: Ack, Source: FromControlling, Acked: Release},
			[]string{"Floor Ack", "controlling MCPTT function", "Message Type: Floor Release"}},
	}
	var dump strings.Builder
	for _, c := range cases {
		fmt.Fprintf(&dump, "0000 % x\n", c.message.Marshal())
	}
	capture := filepath.Join(t.TempDir(), "floor.pcap")
	convert := exec.Command(text2pcap, "-u", "5000,5002", "-", capture)
	convert.Stdin = strings.NewReader(dump.String())
	if out, err := convert.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	out, err := exec.Command(tshark, "-n", "-r", capture, "-d", "udp.port==5002,rtcp", "-O", "rtcp").Output()
	if err != nil {
		t.Fatal(err)
	}
	frames := strings.Split(strings.TrimSpace(string(out)), "\n\n")
	if len(frames) != len(cases) || strings.Contains(string(out), "Expert Info") {
		t.Fatalf("tshark objects:\n%s", out)
	}
	for n, c := range cases {
		for _, want := range c.want {
			if !strings.Contains(frames[n], want) {
				t.Errorf("%s: no %q in\n%s", c.message, want, frames[n])
			}
		}
	}
}
