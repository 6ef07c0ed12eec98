package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"crosspatch/internal/testenv"
)

// sipp is one SIPp process. Its scenario is put together from the steps below, which share no code with the gateway.
type sipp struct {
	t      *testing.T
	dir    string
	port   int
	exited chan struct{}
	state  *os.ProcessState
}

// startSIPp runs a scenario on a port. With a target it makes one call, whose Call-ID is "call-PORT";
// without one it answers calls until the test ends.
func startSIPp(t *testing.T, port int, target string, steps ...string) *sipp {
	t.Helper()
	s := &sipp{t: t, dir: t.TempDir(), port: port, exited: make(chan struct{})}
	scenario := `<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<scenario name="test">` + strings.Join(steps, "\n")
	if strings.Contains(scenario, `assign_to="unused"`) {
		scenario += `<Reference variables="unused"/>`
	}
	must(t, os.WriteFile(filepath.Join(s.dir, "scenario.xml"), []byte(scenario+"</scenario>\n"), 0o600))
	args := []string{
		"-sf", "scenario.xml", "-i", "127.0.0.1", "-p", strconv.Itoa(port), "-bind_local", "-nostdin",
		"-mi", "127.0.0.1", "-mp", strconv.Itoa(freePort(t)), "-ci", "127.0.0.1", "-cp", strconv.Itoa(freePort(t)),
		"-trace_msg", "-message_file", "messages.log", "-trace_err", "-error_file", "errors.log",
		"-trace_logs", "-log_file", "marks.log",
	}
	if target != "" {
		args = append(args, "-m", "1", "-cid_str", s.ownCall(), target)
	}
	command := exec.Command(testenv.Tool(t, "sipp"), args...)
	var output logBuffer
	command.Dir, command.Stderr = s.dir, &output
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, command.Start())
	go func() {
		_ = command.Wait()
		s.state = command.ProcessState
		close(s.exited)
	}()
	t.Cleanup(func() {
		_ = command.Process.Kill()
		<-s.exited
		if t.Failed() {
			messages := s.read("messages.log")
			t.Logf("SIPp on port %d: %s\n%s\n%s", port, &output, s.read("errors.log"), messages[max(0, len(messages)-6000):])
		}
	})
	if target == "" {
		testenv.Eventually(t, "SIPp listens", func() bool {
			table, _ := os.ReadFile("/proc/net/udp")
			return strings.Contains(string(table), fmt.Sprintf("0100007F:%04X", port))
		})
	}
	return s
}

func (s *sipp) ownCall() string { return "call-" + strconv.Itoa(s.port) }

func (s *sipp) read(name string) string {
	text, _ := os.ReadFile(filepath.Join(s.dir, name))
	return string(text)
}

// reached waits until a call has passed a mark, and returns its Call-ID.
func (s *sipp) reached(name string) (call string) {
	s.t.Helper()
	pattern := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`)
	testenv.Eventually(s.t, "SIPp reaches "+name, func() bool {
		if match := pattern.FindStringSubmatch(s.read("marks.log")); match != nil {
			call = match[1]
		}
		return call != ""
	})
	return call
}

// cue lets the call that waits at awaitCue(name) go on.
func (s *sipp) cue(name string) {
	s.t.Helper()
	call := s.reached(name)
	conn := got(net.Dial("udp", loopback(s.port))).orFail(s.t)
	defer conn.Close()
	got(fmt.Fprintf(conn, "REFER sip:cue SIP/2.0\r\nTo: <sip:cue>\r\nCall-ID: %s\r\nCSeq: 1 REFER\r\nSubject: %s\r\n\r\n", call, name)).orFail(s.t)
}

// succeeds waits for a calling SIPp to end, with every check met.
func (s *sipp) succeeds() {
	s.t.Helper()
	select {
	case <-s.exited:
		if !s.state.Success() {
			s.t.Fatalf("SIPp: %v", s.state)
		}
	case <-time.After(patience):
		s.t.Fatal("SIPp did not finish")
	}
}

// received returns the messages that SIPp got and that match every pattern.
func (s *sipp) received(patterns ...string) (messages []string) {
next:
	for _, entry := range strings.Split(s.read("messages.log"), "-----------------------------------------------") {
		_, message, found := strings.Cut(entry, "message received")
		for _, pattern := range patterns {
			if !regexp.MustCompile(pattern).MatchString(message) {
				continue next
			}
		}
		if found {
			messages = append(messages, message)
		}
	}
	return messages
}

func (s *sipp) awaitMessage(patterns ...string) {
	s.t.Helper()
	testenv.Eventually(s.t, fmt.Sprintf("SIPp gets a message with %q", patterns), func() bool { return len(s.received(patterns...)) > 0 })
}

// validateBodies has xmllint check every XML body that SIPp got, and wants to have seen the given root elements.
func (s *sipp) validateBodies(roots ...string) {
	s.t.Helper()
	args := []string{"--nonet", "--noout", "--schema", testenv.Shared(s.t, "data", "mcptt", "xsd", "all.xsd")}
	all := strings.Join(s.received(), "")
	bodies := regexp.MustCompile(`(?s)<\?xml.*?</(mcpttinfo|location-info|presence|resource-lists|conference-info)>`)
	seen := map[string]bool{}
	for i, body := range bodies.FindAllStringSubmatch(all, -1) {
		path := filepath.Join(s.dir, fmt.Sprintf("body%d.xml", i))
		must(s.t, os.WriteFile(path, []byte(body[0]), 0o600))
		args, seen[body[1]] = append(args, path), true
	}
	for _, root := range roots {
		if !seen[root] {
			s.t.Errorf("SIPp got no %s body", root)
		}
	}
	if out, err := exec.Command(testenv.Tool(s.t, "xmllint"), args...).CombinedOutput(); err != nil {
		s.t.Errorf("xmllint: %v\n%s", err, out)
	}
}

// The steps of a scenario.

func mark(name string) string {
	return `<nop><action><log message="` + name + ` [call_id]"/></action></nop>`
}

func awaitCue(name string) string { return mark(name) + `<recv request="REFER"/>` }
func label(name string) string    { return `<label id="` + name + `"/>` }
func jump(name string) string     { return `<nop next="` + name + `"/>` }

// expect receives a message, such as `response="200"`, which must match every pattern.
func expect(what string, patterns ...string) string { return expectAnd(what, "", patterns...) }

func expectAnd(what, actions string, patterns ...string) string {
	for _, pattern := range patterns {
		check := "check_it"
		if negated, found := strings.CutPrefix(pattern, "!"); found {
			pattern, check = negated, "check_it_inverse"
		}
		actions += `<ereg regexp="` + pattern + `" search_in="msg" ` + check + `="true" assign_to="unused"/>`
	}
	return `<recv ` + what + `><action>` + actions + `</action></recv>`
}

// element is a pattern for a wrapped element of mcptt-info with a value.
func element(name, value string) string {
	return name + `( type=.Normal.)?.[[:space:]]*.mcptt(URI|Boolean).` + value + `./mcptt`
}

const (
	mcpttTags     = `+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	sippContact   = "Contact: <sip:sipp@[local_ip]:[local_port]>;" + mcpttTags
	acceptContact = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\n" +
		`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit` + "\n" +
		"P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt"
	sippVia = "Via: SIP/2.0/UDP [local_ip]:[local_port];branch="
	noBody  = "Content-Length: 0\n"
)

func send(attributes string, lines ...string) string {
	return "<send " + attributes + "><![CDATA[\n" + strings.Join(lines, "\n") + "\n]]></send>"
}

// sdp names the ports of a media end: RTP, and floor control two above it.
func sdp(port int, floorParameters string) string {
	return fmt.Sprintf("v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=audio %d RTP/AVP 96\ni=speech\n"+
		"a=rtpmap:96 AMR-WB/16000\nm=application %d udp MCPTT\na=fmtp:MCPTT %s\n", port, port+2, floorParameters)
}

func sdpBody(session string) string {
	return "Content-Type: application/sdp\nContent-Length: [len]\n\n" + session
}

// parts is a multipart body of SDP and mcptt-info, and of resource-lists if there is a callee.
func parts(session, params, callee string) string {
	body := "Content-Type: multipart/mixed;boundary=b\nContent-Length: [len]\n\n--b\nContent-Type: application/sdp\n\n" + session +
		"\n--b\nContent-Type: application/vnd.3gpp.mcptt-info+xml\n\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + "</mcptt-Params></mcpttinfo>\n"
	if callee != "" {
		body += "--b\nContent-Type: application/resource-lists+xml\n\n" +
			`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + callee + `"/></list></resource-lists>` + "\n"
	}
	return body + "--b--"
}

func uriParam(name, uri string) string {
	return "<" + name + ` type="Normal"><mcpttURI>` + uri + "</mcpttURI></" + name + ">"
}

// indicators takes names and values: indicators("emergency-ind", "true").
func indicators(pairs ...string) (params string) {
	for i := 0; i < len(pairs); i += 2 {
		params += "<" + pairs[i] + ` type="Normal"><mcpttBoolean>` + pairs[i+1] + "</mcpttBoolean></" + pairs[i] + ">"
	}
	return params
}

// answer replies 200 to the request just received. A first answer adds a To tag.
func answer(first bool, rest ...string) string {
	to := "[last_To:]"
	if first {
		to += ";tag=sipp[call_number]"
	}
	head := []string{"SIP/2.0 200 OK", "[last_Via:]", "[last_From:]", to, "[last_Call-ID:]", "[last_CSeq:]"}
	return send("", append(head, rest...)...)
}

// answerReinvite takes a re-INVITE that matches the patterns, through to its ACK.
func answerReinvite(session string, patterns ...string) string {
	return expect(`request="INVITE"`, patterns...) + answer(false, sippContact, sdpBody(session)) + `<recv request="ACK"/>`
}

// dialogEnd writes the requests of one end of a dialog.
type dialogEnd struct {
	from, to string
	cseq     int
}

func callerEnd() *dialogEnd {
	return &dialogEnd{from: "From: <sip:pf@mcptt.example>;tag=caller", to: "To: <sip:iwf@lmr.example>[peer_tag_param]"}
}

// calleeEnd needs keepParties among the actions of the first INVITE.
func calleeEnd() *dialogEnd {
	return &dialogEnd{from: "From:[$us];tag=sipp[call_number]", to: "To:[$them]"}
}

const keepParties = `<ereg regexp=".*" search_in="hdr" header="To:" assign_to="us"/>` +
	`<ereg regexp=".*" search_in="hdr" header="From:" assign_to="them"/>`

func (d *dialogEnd) head(method, branch string) []string {
	return []string{
		method + " sip:iwf@lmr.example SIP/2.0", sippVia + "z9hG4bK-[local_port]-[call_number]-" + branch, d.from, d.to,
		"Call-ID: [call_id]", fmt.Sprintf("CSeq: %d %s", d.cseq, method), "Max-Forwards: 70",
	}
}

// invite sends an INVITE, wants a status that matches the patterns, and acknowledges it.
func (d *dialogEnd) invite(body string, status int, patterns ...string) string {
	d.cseq++
	branch := strconv.Itoa(d.cseq)
	steps := send(`retrans="500"`, append(d.head("INVITE", branch), sippContact, acceptContact, body)...) +
		`<recv response="100" optional="true"/>` + expect(fmt.Sprintf(`response="%d"`, status), patterns...)
	if status == 200 {
		branch += "ack"
	}
	return steps + send("", append(d.head("ACK", branch), noBody)...)
}

func (d *dialogEnd) bye() string {
	d.cseq++
	return send(`retrans="500"`, append(d.head("BYE", strconv.Itoa(d.cseq)), noBody)...) + `<recv response="200"/>`
}

// others begins a serving scenario: requests of these methods get 200, and the call goes on only for an INVITE.
// End the scenario with endOthers.
func others(methods ...string) (steps string) {
	for _, method := range methods {
		steps += `<recv request="` + method + `" optional="true" next="other"/>`
	}
	return steps
}

var endOthers = jump("end") + label("other") + answer(true, sippContact, "[last_Expires:]", noBody) + label("end") + "<nop/>"
