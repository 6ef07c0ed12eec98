package bench

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"strconv"
	"sync"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/mcptt/floor"
)

// The gateway offers AMR-WB under these payload types.
const efficientType, alignedType = 97, 98

var (
	groupInBody = regexp.MustCompile(`sip:g(\d+)@`)
	radioInBody = regexp.MustCompile(`sip:(\d+)@`)
	audioPort   = regexp.MustCompile(`m=audio (\d+)`)
	floorPort   = regexp.MustCompile(`m=application (\d+)`)
)

// numberIn returns -1 if there is no match.
func numberIn(text []byte, pattern *regexp.Regexp) int {
	if match := pattern.FindSubmatch(text); match != nil {
		if number, err := strconv.Atoi(string(match[1])); err == nil {
			return number
		}
	}
	return -1
}

// peer is an MCPTT server that agrees to everything. Unlike the simulated one it reads no XML and decodes no speech,
// which leaves the cores to the gateway.
type peer struct {
	ua *sipua.UA

	mu      sync.Mutex
	dialogs map[sipua.DialogID]*leg
	legs    map[int][]*leg
	// alerts has the times of the MESSAGEs about each radio.
	alerts map[int][]time.Time
	fault  error
}

// leg is one phone in a call.
type leg struct {
	rtp, control               *socket
	gatewayRTP, gatewayControl int
}

func startPeer() (p *peer, err error) {
	p = &peer{dialogs: map[sipua.DialogID]*leg{}, legs: map[int][]*leg{}, alerts: map[int][]time.Time{}}
	p.ua, err = sipua.Listen(sipua.Options{
		Listen: []sipua.Address{{Transport: "tcp", Host: "127.0.0.1"}}, Allow: netip.Addr.IsLoopback, Handle: p.handle,
	})
	if err != nil {
		return nil, err
	}
	p.ua.Start()
	return p, nil
}

func (p *peer) close() {
	p.ua.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.dialogs {
		l.rtp.close()
		l.control.close()
	}
}

func (p *peer) handle(event sipua.Event) {
	now := time.Now()
	request, ok := event.(sipua.Request)
	if !ok {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	reply := sipua.Reply{ID: request.ID, Message: sipua.Message{Status: http.StatusOK}}
	switch request.Method {
	case "MESSAGE":
		radio := numberIn(request.Body, radioInBody)
		p.alerts[radio] = append(p.alerts[radio], now)
	case "INVITE":
		if l, err := p.legFor(request); err != nil {
			p.fault, reply.Status = err, http.StatusInternalServerError
		} else {
			reply.SetParts(sipua.Part{Type: sipua.SDP, Body: l.answer()})
		}
	}
	p.ua.Reply(reply)
}

func (p *peer) legFor(request sipua.Request) (l *leg, err error) {
	if l := p.dialogs[request.Dialog]; l != nil {
		return l, nil
	}
	l = &leg{gatewayRTP: numberIn(request.Body, audioPort), gatewayControl: numberIn(request.Body, floorPort)}
	if l.rtp, err = openSocket(); err != nil {
		return nil, err
	}
	if l.control, err = openSocket(); err != nil {
		l.rtp.close()
		return nil, err
	}
	group := numberIn(request.Body, groupInBody)
	p.dialogs[request.Dialog], p.legs[group] = l, append(p.legs[group], l)
	return l, nil
}

const sessionLines = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"

func (l *leg) answer() []byte {
	return fmt.Appendf(nil, sessionLines+"m=audio %d RTP/AVP %d\r\na=rtpmap:%[2]d AMR-WB/16000\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT mc_priority=5\r\n", l.rtp.port, efficientType, l.control.port)
}

func (p *peer) legsOf(group int) []*leg {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.legs[group]
}

func (p *peer) alertsOf(radio int) []time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.alerts[radio]
}

func (p *peer) explain(err error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return errors.Join(err, p.fault)
}

func (l *leg) sendFloor(kind floor.Type) error {
	message := floor.Message{Type: kind, SSRC: 1, Indicator: floor.NormalCall, Duration: 10 * time.Minute}
	return l.control.send(message.Marshal(), l.gatewayControl)
}

// awaitFloor passes over other messages, and returns when the wanted one arrived.
func (l *leg) awaitFloor(ctx context.Context, kind floor.Type) (at time.Time, err error) {
	buffer := make([]byte, 1500)
	err = await(ctx, kind.String(), func() bool {
		for {
			var packet []byte
			if packet, at = l.control.receive(buffer); packet == nil {
				return false
			}
			if messages, _ := floor.Parse(packet); len(messages) > 0 && messages[0].Type == kind {
				return true
			}
		}
	})
	return at, err
}
