package e2e

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/testenv"
)

// rawPeer sends others' SIP messages as they are, but for their addresses.
type rawPeer struct {
	t    *testing.T
	conn net.PacketConn
	sent int
}

func newRawPeer(t *testing.T) *rawPeer {
	p := &rawPeer{t: t, conn: got(net.ListenPacket("udp", "127.0.0.1:0")).orFail(t)}
	t.Cleanup(func() { p.conn.Close() })
	return p
}

// ask returns the final response to a request.
func (p *rawPeer) ask(g *process, request string) string {
	p.t.Helper()
	p.sent++
	own, branch := p.conn.LocalAddr().String(), fmt.Sprintf("z9hG4bKsample%d.", p.sent)
	head, body, _ := strings.Cut(request, "\r\n\r\n")
	body = strings.ReplaceAll(body, "10.10.1.21", "127.0.0.1")
	body = regexp.MustCompile(`(m=\w+) \d+`).ReplaceAllString(body, fmt.Sprint("$1 ", newMediaEnd(p.t).port))
	for pattern, line := range map[string]string{
		`Via: .*`:            "Via: SIP/2.0/UDP " + own + ";branch=" + branch,
		`Call-ID: .*`:        "Call-ID: " + branch,
		`Contact: <[^>]*>`:   "Contact: <sip:peer@" + own + ">",
		`Content-Length: .*`: fmt.Sprint("Content-Length: ", len(body)),
	} {
		head = regexp.MustCompile(`(?m)^`+strings.Replace(pattern, ".*", `[^\r]*`, 1)).ReplaceAllString(head, line)
	}
	got(p.conn.WriteTo([]byte(head+"\r\n\r\n"+body), got(net.ResolveUDPAddr("udp", loopback(g.sipPort))).orFail(p.t))).orFail(p.t)
	return p.await(`^SIP/2.0 [2-6](?s:.*)` + branch)
}

func (p *rawPeer) await(pattern string) string {
	p.t.Helper()
	must(p.t, p.conn.SetReadDeadline(time.Now().Add(patience)))
	for buffer := make([]byte, 1<<16); ; {
		n, _, err := p.conn.ReadFrom(buffer)
		must(p.t, err)
		if regexp.MustCompile(pattern).Match(buffer[:n]) {
			return string(buffer[:n])
		}
	}
}

// outcome is a response's status, and its MCPTT warning if it has one.
func outcome(response string) string {
	if warning := regexp.MustCompile(`Warning: 399 \S+ "(\d+)`).FindStringSubmatch(response); warning != nil {
		return response[8:11] + "/" + warning[1]
	}
	return response[8:11]
}

func TestOthersRequestsAreUnderstoodOrRightlyRefused(t *testing.T) {
	t.Parallel()
	const alice = "sip:alice@mc.example.test"
	peer := newRawPeer(t)
	g := newGateway(t).start(`
mcptt:
  identity: sip:iwf@iwf.example.test
  listen: [udp://SIP]
  peers:
    other: {address: [udp://` + peer.conn.LocalAddr().String() + `], controlling: sip:as@mc.example.test, participating: sip:as@mc.example.test}
groups:
  theirs: {id: sip:fire@mc.example.test, home: other}
  ours: {id: sip:lmr-group@iwf.example.test, home: local, affiliation: static, members: [` + alice + `]}
`)
	sample := func(name string) string {
		return string(got(os.ReadFile(testenv.Shared(t, "data", "mcptt", "sip", name+".sip"))).orFail(t))
	}
	for name, want := range map[string]string{
		"vectorcore-invite-to-controlling": "200", "vectorcore-invite-to-member": "200", "vectorcore-alert-receipt": "200",
		"cims-conference-subscribe": "404/113", // no such group
		"cims-private-invite":       "403/100", // a client's INVITE names no calling user
	} {
		if answer := outcome(peer.ask(g, sample(name))); answer != want {
			t.Errorf("%s: got %s, want %s", name, answer, want)
		}
	}
	if ours, theirs := g.group("ours"), g.group("theirs"); ours.Participants != 1 || theirs.Call == "" || len(theirs.Alerts) != 0 {
		t.Errorf("the groups are %+v and %+v", ours, theirs)
	}

	// The captured server tells a member of an alert, tells its sender of the receipt, and tells the member of the cancel.
	var open []int
	for _, packet := range testenv.Datagrams(t, testenv.Shared(t, "data", "mcptt", "captures", "vectorcore-alert-bare.pcap")) {
		if request := string(packet.Payload); strings.HasPrefix(request, "MESSAGE") && packet.To.Port() != 35060 {
			if answer := outcome(peer.ask(g, request)); answer != "200" {
				t.Errorf("a notification got %s", answer)
			}
			open = append(open, len(g.group("theirs").Alerts))
		}
	}
	if fmt.Sprint(open) != "[1 1 0]" {
		t.Errorf("open alerts after each: %v", open)
	}

	// The conference sample is served once it names a call that is up, and a member.
	subscribe := strings.NewReplacer("tel:g101", "sip:lmr-group@iwf.example.test", "sip:+82510002001@ptt.cims.example.kr", alice).
		Replace(sample("cims-conference-subscribe"))
	if answer := outcome(peer.ask(g, subscribe)); answer != "200" {
		t.Fatalf("SUBSCRIBE got %s", answer)
	}
	peer.await(`^NOTIFY (?s:.*)conference-info(?s:.*)entity="` + alice)
}
