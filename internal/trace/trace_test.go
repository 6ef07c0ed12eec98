package trace

import (
	"bytes"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/store"
	"crosspatch/internal/testenv"
	"crosspatch/tap"
)

var (
	here  = netip.MustParseAddrPort("127.0.0.1:5060")
	there = netip.MustParseAddrPort("127.0.0.2:5070")
	// floorRelease is an RTCP APP packet named MCPT.
	floorRelease = []byte{0x84, 204, 0, 2, 0, 0, 0, 1, 'M', 'C', 'P', 'T'}
)

func at(seconds float64) time.Time {
	return time.Unix(1_800_000_000, 0).Add(time.Duration(seconds * float64(time.Second)))
}

func sip(seconds float64, method, callID, call string) tap.Packet {
	return tap.Packet{
		Time: at(seconds), Protocol: "sip", Local: here, Remote: there, Link: callID, Call: call, Summary: method,
		Data: fmt.Appendf(nil, "%s sip:a@lmr.example SIP/2.0\r\nCall-ID: %s\r\nCSeq: 1 %[1]s\r\n\r\n", method, callID),
	}
}

func serial(seconds float64, channel, summary string) tap.Packet {
	return tap.Packet{Time: at(seconds), Protocol: "v24", Link: channel, Summary: summary, Data: []byte{0, 2, 4}}
}

func note(seconds float64, call, kind string) store.Entry {
	return store.Entry{Time: at(seconds), Call: call, Group: "fire", Kind: kind}
}

func hilltop(string) []string { return []string{"hilltop"} }

func TestCallGetsItsOwnMessagesOnly(t *testing.T) {
	r := &Recorder{}
	r.Packet(serial(0, "hilltop", "long before"))
	r.Packet(serial(9.75, "hilltop", "start"))
	r.Packet(sip(9.875, "INVITE", "ours", "")) // an incoming request has no call yet
	answer := sip(10.25, "INVITE", "ours", "c1")
	answer.Outbound, answer.Summary = true, "200 OK"
	answer.Data = []byte("SIP/2.0 200 OK\r\ni: ours\r\nCSeq: 1 INVITE\r\n\r\n")
	r.Packet(answer)
	r.Note(note(10, "c1", "call-started"))
	r.Packet(sip(10.5, "INVITE", "theirs", "c2"))
	r.Note(note(10.5, "c2", "alert-raised"))
	r.Packet(serial(11, "harbour", "another channel"))
	issi := sip(11, "BYE", "rfss", "")
	issi.Link = "hilltop"
	r.Packet(issi)
	r.Packet(tap.Packet{Time: at(12), Protocol: "floor", Link: "ours", Summary: "Floor Release", Data: floorRelease})
	r.Note(note(13, "c1", "call-ended"))
	r.Packet(serial(20, "hilltop", "long after"))
	r.Packet(sip(21, "BYE", "ours", ""))

	trace, _ := r.Find("c1", hilltop)
	var got []string
	for _, step := range trace.Ladder().Steps {
		got = append(got, fmt.Sprint(step.Offset, " ", step.Side, " ", step.Summary))
	}
	if diff := cmp.Diff([]string{
		"0 radio start", "125 mcptt INVITE", "250 gateway call-started", "500 mcptt 200 OK (INVITE)", "1250 radio BYE",
		"2250 mcptt Floor Release", "3250 gateway call-ended", "11250 mcptt BYE",
	}, got); diff != "" {
		t.Error(diff)
	}
	if calls := r.Calls(); len(calls) != 2 || !calls[0].Emergency || calls[1].Emergency || calls[1].Active {
		t.Errorf("the calls are %+v, want the alert and then the ended call", calls)
	}
}

func TestProbesAreNotKeptAndDataIsCopied(t *testing.T) {
	r := &Recorder{}
	r.Packet(sip(0, "OPTIONS", "probe", ""))
	packet := serial(0, "hilltop", "start")
	r.Packet(packet)
	packet.Data[0] = 9
	if r.next != 1 || r.ring[0].Data[0] != 0 {
		t.Errorf("%d records, the first with %q", r.next, r.ring[0].Data)
	}
}

func TestMemoryIsBounded(t *testing.T) {
	for name, flood := range map[string]struct{ size, count int }{
		"small messages": {1, maxRecords}, "large messages": {2 * maxData, maxOctets/maxData + 1},
	} {
		r := &Recorder{}
		r.Note(note(0, "old", "call-started"))
		r.Note(note(0, "long", "call-started"))
		data := make([]byte, flood.size)
		for range flood.count {
			r.Packet(tap.Packet{Time: at(1), Protocol: "v24", Link: "hilltop", Data: data})
		}
		r.Note(note(2, "long", "call-ended"))
		if _, found := r.Find("old", hilltop); found || len(r.Calls()) != 1 || r.octets > maxOctets {
			t.Errorf("%s: %d octets are kept, with the calls %+v", name, r.octets, r.Calls())
		}
		trace, _ := r.Find("long", hilltop)
		if last := trace.records[len(trace.records)-1]; !trace.Truncated || last.note == nil {
			t.Errorf("%s: the long call is not truncated, or has lost its end", name)
		}
	}
	r := &Recorder{}
	for i := range maxCalls + 1 {
		r.Note(note(float64(i), fmt.Sprint(i), "call-started"))
		r.Note(note(float64(i), "0", "talk-started"))
	}
	_, busyKept := r.Find("0", hilltop)
	if _, idleKept := r.Find("1", hilltop); len(r.Calls()) != maxCalls || idleKept || !busyKept {
		t.Errorf("%d calls are kept; the busy one %v, the idlest %v", len(r.Calls()), busyKept, idleKept)
	}
}

func TestWiresharkReadsEachKindOfMessage(t *testing.T) {
	tshark := testenv.Tool(t, "tshark")
	r := &Recorder{}
	r.Note(note(0, "c1", "call-started"))
	r.Packet(serial(0, "hilltop", "start of stream"))
	invite := sip(1, "INVITE", "ours", "c1")
	invite.Local, invite.Outbound = netip.MustParseAddrPort("[::]:5060"), true
	r.Packet(invite)
	r.Packet(tap.Packet{
		Time: at(2), Protocol: "floor", Link: "ours", Data: floorRelease,
		Local: netip.MustParseAddrPort("[::1]:20001"), Remote: netip.MustParseAddrPort("[::1]:30002"),
	})
	trace, _ := r.Find("c1", hilltop)
	var capture bytes.Buffer
	if err := trace.WriteCapture(&capture); err != nil {
		t.Fatal(err)
	}
	command := exec.CommandContext(t.Context(), tshark, "-n", "-r", "-", "-T", "fields", "-E", "separator=|")
	for field := range strings.FieldsSeq("frame.interface_name frame.comment data.data ip.dst sip.Method rtcp.app.name") {
		command.Args = append(command.Args, "-e", field)
	}
	command.Stdin = &capture
	output, err := command.Output()
	if err != nil {
		t.Fatal(err)
	}
	const want = "hilltop|start of stream|000204|||\nnetwork|||127.0.0.2|INVITE|\nnetwork|||||MCPT\n"
	if diff := cmp.Diff(want, string(output)); diff != "" {
		t.Error(diff)
	}
}

func FuzzAnyMessageCanBeShown(f *testing.F) {
	f.Add(sip(0, "INVITE", "ours", "").Data)
	f.Add(floorRelease)
	f.Fuzz(func(t *testing.T, data []byte) {
		trace := Trace{}
		for _, protocol := range []string{"sip", "floor", "v24"} {
			packet := tap.Packet{Protocol: protocol, Remote: there, Data: data[:min(len(data), maxData)]}
			trace.records = append(trace.records, &record{Packet: packet})
		}
		var capture bytes.Buffer
		if err := trace.WriteCapture(&capture); err != nil || len(trace.Ladder().Steps) != len(trace.records) {
			t.Errorf("a message was lost: %v", err)
		}
	})
}

func BenchmarkRecord(b *testing.B) {
	invite := sip(0, "INVITE", "ours", "c1")
	invite.Data = append(invite.Data, make([]byte, 2000)...)
	for name, packet := range map[string]tap.Packet{"floor": {Protocol: "floor", Data: floorRelease}, "invite": invite} {
		b.Run(name, func(b *testing.B) {
			r := &Recorder{}
			b.ReportAllocs()
			for b.Loop() {
				r.Packet(packet)
			}
		})
	}
}
