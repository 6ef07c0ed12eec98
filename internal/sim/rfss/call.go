package rfss

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
)

// Invitation is a call for the RFSS to make: to a Talkgroup, or from Unit to Target.
type Invitation struct {
	Talkgroup    lmr.Talkgroup
	Unit, Target lmr.Unit
	// AsHome calls as the talkgroup's home. Otherwise the gateway is.
	AsHome    bool
	Emergency bool
	// Manual asks that the called unit of a private call be rung first.
	Manual bool
	// Codec is the name to offer, by default X-TIA-P25-IMBE. MediaHost is what the SDP says, by default the truth.
	Codec, MediaHost string
}

// Call is one dialog with the gateway, and its RTP link.
type Call struct {
	// Invite is the gateway's first INVITE, if it called.
	Invite *sipua.Message

	rfss              *RFSS
	id, local, remote string
	uri               string
	cseq              int
	invitation        Invitation
	socket            *net.UDPConn
	media             netip.AddrPort
	// ports counts the RTP ports that the call has had.
	ports int
	// master says that the RFSS decides the floor.
	master, answered, ended, emergency bool

	sequence uint16
	// tsn counts our spurts; lastSpurt is the TSN that NextSpurt last returned.
	tsn, lastSpurt uint8
	packets        []Packet
	taken          map[int]bool
}

func (r *RFSS) newCall(id string) *Call {
	c := &Call{rfss: r, id: id}
	c.openMedia()
	r.calls = append(r.calls, c)
	return c
}

func (c *Call) openMedia() {
	c.packets, c.taken, c.lastSpurt = nil, map[int]bool{}, 0
	c.ports++
	port := c.ports
	c.socket = c.rfss.listen(func(data []byte, _ netip.AddrPort) {
		if port == c.ports {
			c.receive(data)
		}
	})
}

// MoveMedia takes a new RTP port for the next SDP. Whatever went, or still goes, to the old one is lost.
func (c *Call) MoveMedia() { c.rfss.change(c.openMedia) }

// Call sends an INVITE. Use Response for the outcome.
func (r *RFSS) Call(invitation Invitation) (c *Call) {
	r.change(func() {
		c = r.newCall(fmt.Sprintf("call%d@%s", r.serial, r.Name))
		c.invitation, c.master = invitation, invitation.AsHome
		var route sipua.Headers
		switch {
		case invitation.Target != 0:
			c.local, c.remote = unitHeader(r.Name, invitation.Unit), unitHeader(r.gatewayName, invitation.Target)
			c.uri = strings.Replace(sipua.URIOf(c.remote), "@p25dr;user=TIA-P25-SU", "@"+r.gatewayName, 1)
			route = headers("Route", "<sip:TIA-P25-U2UDest@"+r.gatewayName+";lr>")
		case invitation.AsHome:
			c.local = groupHeader(r.Name, invitation.Talkgroup)
			c.remote, c.uri = c.local, strings.Replace(sipua.URIOf(c.local), "@p25dr", "@"+r.gatewayName, 1)
		default:
			c.local = groupHeader(r.gatewayName, invitation.Talkgroup)
			c.remote, c.uri = c.local, sipua.URIOf(c.local)
			route = headers("Route", "<sip:TIA-P25-Groupcall@"+r.gatewayName+";lr>")
		}
		c.local += ourTag
		c.invite(invitation.Emergency, route)
	})
	return c
}

// Connect makes a call and fails the test unless it is accepted.
func (r *RFSS) Connect(invitation Invitation) *Call {
	r.t.Helper()
	c := r.Call(invitation)
	if response := c.Response(); response.Status != 200 {
		r.t.Fatalf("the gateway answered %s %s", response, response.Headers.Get("Warning"))
	}
	return c
}

func (c *Call) invite(emergency bool, more sipua.Headers) {
	c.emergency = emergency
	more.Add("Priority", map[bool]string{false: "4;a", true: "4;e"}[emergency])
	c.cseq++
	c.request(c.describe(sipua.Message{Method: "INVITE", Headers: more}))
}

func (c *Call) request(m sipua.Message) {
	m.URI = c.uri
	m.Headers = append(m.Headers,
		headers("From", c.local, "To", c.remote, "Call-ID", c.id, "CSeq", fmt.Sprint(c.cseq, " ", m.Method))...)
	c.rfss.request(m)
}

func (c *Call) describe(m sipua.Message) sipua.Message {
	m.Headers.Add("Contact", c.rfss.contact(c.local))
	sdp := sipua.Part{Type: sipua.SDP, Body: fmt.Appendf(nil,
		"v=0\r\no=- 1 1 IN IP4 %s\r\ns=TIA-P25-Groupcall\r\nt=0 0\r\nc=IN IP4 %s\r\n"+
			"m=audio %d RTP/AVP 100\r\na=rtpmap:100 %s/8000\r\n",
		c.rfss.Name, cmp.Or(c.invitation.MediaHost, "127.0.0.1"), addressOf(c.socket).Port(),
		cmp.Or(c.invitation.Codec, "X-TIA-P25-IMBE"))}
	if c.invitation.Manual {
		m.SetMultipart(
			"P25 ISSI body boundary",
			sdp,
			sipua.Part{Type: "application/x-tia-p25-issi", Body: []byte("c-prf:1\r\n")},
		)
	} else {
		m.SetParts(sdp)
	}
	return m
}

var (
	sdpHost = regexp.MustCompile(`c=IN IP4 (\S+)`)
	sdpPort = regexp.MustCompile(`m=audio (\d+)`)
)

func (c *Call) takeMedia(m *sipua.Message) {
	if host, port := sdpHost.FindSubmatch(m.Body), sdpPort.FindSubmatch(m.Body); host != nil && port != nil {
		c.media, _ = netip.ParseAddrPort(string(host[1]) + ":" + string(port[1]))
	}
}

func (c *Call) takeAnswer(response *sipua.Message) {
	c.remote, c.answered = response.Headers.Get("To"), true
	c.takeMedia(response)
	ack := sipua.Message{Method: "ACK"}
	if response.Status >= 300 {
		ack.Headers.Add("Via", response.Headers.Get("Via"))
	}
	if c.uri != "" {
		c.request(ack)
	}
}

// Response waits for the final response to the RFSS's last INVITE.
func (c *Call) Response() *sipua.Message {
	c.rfss.t.Helper()
	return c.rfss.finalResponse(c.id, fmt.Sprint(c.cseq, " INVITE"))
}

// AwaitRinging waits for a 180.
func (c *Call) AwaitRinging() {
	c.rfss.t.Helper()
	c.rfss.take("180", func(m *sipua.Message) bool { return m.Status == 180 && m.Headers.Get("Call-ID") == c.id })
}

func (r *RFSS) receiveInvite(c *Call, invite *sipua.Message) {
	if c == nil {
		c = r.newCall(invite.Headers.Get("Call-ID"))
		c.Invite, c.master = invite, invite.Headers.Get("Route") != ""
		c.local, c.remote = invite.Headers.Get("To")+ourTag, invite.Headers.Get("From")
		c.uri = sipua.URIOf(invite.Headers.Get("Contact"))
		r.incoming = append(r.incoming, c)
	}
	c.takeMedia(invite)
	c.emergency = strings.HasSuffix(invite.Headers.Get("Priority"), ";e")
	if r.policy.Hold && !c.answered {
		r.respond(invite, sipua.Message{Status: 100})
		return
	}
	c.answered = true
	r.respond(invite, c.describe(sipua.Message{Status: 200}))
}

// Answer answers an INVITE that the Policy held. A code other than 0 is the ISSI's reason for a refusal.
func (c *Call) Answer(status, code int) {
	response := sipua.Message{Status: status}
	if code != 0 {
		response.Headers.Add("Warning", fmt.Sprintf(`399 %s "TIA-P25-ISSI-%02X: Refused"`, c.rfss.Name, code))
	}
	c.rfss.change(func() {
		if c.answered = status >= 200; status == 200 {
			response = c.describe(response)
		}
		c.rfss.respond(c.Invite, response)
	})
}

// SetPriority sends a re-INVITE, and returns its response.
func (c *Call) SetPriority(emergency bool) *sipua.Message {
	c.rfss.t.Helper()
	c.rfss.change(func() { c.invite(emergency, nil) })
	return c.Response()
}

// AwaitPriority waits until the last INVITE, whoever sent it, has this priority.
func (c *Call) AwaitPriority(emergency bool) {
	c.rfss.t.Helper()
	c.rfss.await(fmt.Sprint("emergency ", emergency), func() bool { return c.emergency == emergency })
}

// HangUp sends BYE, and returns its response.
func (c *Call) HangUp() *sipua.Message {
	c.rfss.t.Helper()
	c.rfss.change(func() {
		c.cseq++
		c.request(sipua.Message{Method: "BYE"})
	})
	return c.rfss.finalResponse(c.id, fmt.Sprint(c.cseq, " BYE"))
}

// AwaitEnd waits for the gateway's BYE or CANCEL.
func (c *Call) AwaitEnd() {
	c.rfss.t.Helper()
	c.rfss.await("the end of the call", func() bool { return c.ended })
}
