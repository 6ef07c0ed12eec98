package rfss

import (
	"bytes"
	"fmt"
	"net/netip"
	"regexp"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sipua"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
)

// Capture is one RFSS's side of a lab capture, with what it holds.
type Capture struct {
	// File is in data/p25/issi-lab.
	File string
	// From is the host that the simulator plays, under the name Peer. To is the one that the gateway stands in for,
	// under the name Gateway. Nothing is ever sent to either address.
	From, To      string
	Peer, Gateway string
	Talkgroup     lmr.Talkgroup
	// Talkers lists the unit of each spurt.
	Talkers []lmr.Unit
}

// LabCaptures lists the three captures of real equipment.
var LabCaptures = []Capture{
	{"subnet_test.pcap", "10.0.0.24", "10.0.2.25", "02.ad5.bee07.p25dr", "03.ad5.bee07.p25dr", 819, []lmr.Unit{201}},
	{"azgate1.pcap", "10.8.121.9", "10.8.121.8", "01.534.bee08.p25dr", "02.15a.bee00.p25dr", 1804,
		[]lmr.Unit{29050, 29050}},
	{"all_call_demo.pcap", "10.1.80.40", "10.10.56.2", "01.002.abcde.p25dr", "04.002.abcde.p25dr", 1,
		[]lmr.Unit{5001, 3001, 3001, 6001, 6001, 2001, 6001}},
}

// Pace is how fast a capture is replayed.
type Pace struct {
	// MaxPause shortens the pauses between packets. With a second or more, speech keeps its own pace.
	MaxPause time.Duration
	// After, if set, is called after each packet with the speech so far. It may block.
	After func(spurts [][]air.IMBE)
}

var (
	anyIPv4 = regexp.MustCompile(`\b\d{1,3}(\.\d{1,3}){3}\b`)
	toTag   = regexp.MustCompile(`(?m)^(To:.*;tag=)[^;\r]*`)
)

// Replay sends the requests and RTP that From sent to To, and returns the speech of each spurt. The bytes are
// unchanged, but for IP addresses, the RTP port and the To tag.
func (r *RFSS) Replay(capture Capture, pace Pace) (spurts [][]air.IMBE) {
	r.t.Helper()
	var call *Call
	var previous time.Duration
	var tsn uint8
	due := time.Now()
	for _, datagram := range testenv.Datagrams(r.t, testenv.Shared(r.t, "data", "p25", "issi-lab", capture.File)) {
		if datagram.From.Addr() != netip.MustParseAddr(capture.From) ||
			datagram.To.Addr() != netip.MustParseAddr(capture.To) {
			continue
		}
		due, previous = due.Add(min(datagram.At-previous, pace.MaxPause)), datagram.At
		time.Sleep(time.Until(due))
		if m, _ := sipua.Parse(datagram.Payload); m != nil {
			if m.Method == "INVITE" {
				r.change(func() { call, tsn = r.newCall(m.Headers.Get("Call-ID")), 0 })
			}
			r.replayRequest(call, datagram.Payload, m)
			due = time.Now()
			continue
		}
		p, err := parsePacket(datagram.Payload)
		if err != nil {
			r.t.Fatalf("%s: %v", capture.File, err)
		}
		if len(p.Voice) > 0 && p.TSN != tsn {
			spurts, tsn = append(spurts, nil), p.TSN
		}
		for _, frame := range p.Voice {
			spurts[len(spurts)-1] = append(spurts[len(spurts)-1], frame.IMBE)
		}
		r.change(func() { r.send(call.socket, datagram.Payload, call.media) })
		if pace.After != nil {
			pace.After(spurts)
		}
	}
	return spurts
}

var contentLength = regexp.MustCompile(`(?mi)^(Content-Length: *)\d+`)

func (r *RFSS) replayRequest(call *Call, data []byte, m *sipua.Message) {
	r.t.Helper()
	head, _, _ := bytes.Cut(data, []byte("\r\n\r\n"))
	body := anyIPv4.ReplaceAll(m.Body, []byte("127.0.0.1"))
	body = sdpPort.ReplaceAll(body, fmt.Appendf(nil, "m=audio %d", addressOf(call.socket).Port()))
	head = contentLength.ReplaceAll(
		anyIPv4.ReplaceAll(head, []byte("127.0.0.1")),
		fmt.Appendf(nil, "${1}%d", len(body)),
	)
	r.change(func() {
		call.id = anyIPv4.ReplaceAllString(call.id, "127.0.0.1")
		tag, _ := sipua.Param(call.remote, "tag")
		head = toTag.ReplaceAll(head, []byte("${1}"+tag))
		r.send(r.socket, append(append(head, "\r\n\r\n"...), body...), r.gateway)
	})
	if m.Method == "ACK" {
		return
	}
	if response := r.finalResponse(call.id, m.Headers.Get("CSeq")); response.Status != 200 {
		r.t.Fatalf("the gateway answered the captured %s with %s", m.Method, response)
	}
}
