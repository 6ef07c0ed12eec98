package issi

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"crosspatch/internal/sim/rfss"
	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
)

func TestAPeerCannotChangeOrEndAnothersCall(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "127.0.0.2"} {
		t.Run(host, func(t *testing.T) {
			other, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(host)})
			equal(t, "the error", err, nil)
			defer other.Close()
			g, peer := startWithPeer(t, func(s *setup) {
				s.Peers[otherName], s.Probe = other.LocalAddr().(*net.UDPAddr).AddrPort(), 0
			})
			call := peer.Call(rfss.Invitation{Talkgroup: fire, Emergency: true})
			dialog := call.Response().Headers
			gateway := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(g.Driver.(*driver).ua.Addresses()[0].Port)}
			for n, method := range []string{"INVITE", "BYE"} {
				_, err := other.WriteToUDP(fmt.Appendf(nil, "%s sip:x SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=%d;rport\r\n"+
					"From: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: 9%[3]d %[1]s\r\nPriority: 4;a\r\n\r\n",
					method, peerName, n, dialog.Get("From"), dialog.Get("To"), dialog.Get("Call-ID")), gateway)
				equal(t, "the error", err, nil)
				equal(t, "the answer to "+method, finalStatus(t, other, method), 403)
			}
			equal(t, "the answer to the call's own peer", call.HangUp().Status, 200)
		})
	}
}

func finalStatus(t *testing.T, socket *net.UDPConn, method string) int {
	t.Helper()
	_ = socket.SetReadDeadline(time.Now().Add(30 * time.Second))
	for buffer := make([]byte, 65536); ; {
		n, err := socket.Read(buffer)
		equal(t, "the error", err, nil)
		if m, _ := sipua.Parse(buffer[:n]); m != nil && m.Method == method && m.Status >= 200 {
			return m.Status
		}
	}
}

func TestNoNetworkAllowsMediaToEveryHostOrToThisOne(t *testing.T) {
	d := &driver{settings: settings{MediaNetworks: []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}}}
	for host, want := range map[string]bool{"192.0.2.1": true, "0.0.0.0": false, "224.0.0.1": false} {
		equal(t, "media at "+host, d.mayCarryMedia(&peer{}, netip.MustParseAddr(host)), want)
	}
}

// onePort is a host whose range of media ports holds one.
type onePort struct {
	lmr.Host
	last *net.UDPConn
}

func (h *onePort) ListenUDP() (socket *net.UDPConn, err error) {
	if h.last != nil && h.last.SetWriteDeadline(time.Time{}) == nil {
		return nil, errors.New("all media ports are in use")
	}
	h.last, err = h.Host.ListenUDP()
	return h.last, err
}

func TestAnEmergencyTakesThePortOfARoutineCall(t *testing.T) {
	const roads, flood lmr.Talkgroup = 820, 821
	for name, declare := range map[string]func(*gateway, *rfss.RFSS){
		"their group call": func(g *gateway, peer *rfss.RFSS) {
			call := peer.Connect(rfss.Invitation{Talkgroup: fire, Emergency: true})
			call.Talk(rfss.Spurt{Unit: 197, Frames: p25test.Numbered(1, 3)}, 0)
			equal(g.t, "the talker's emergency", g.talkBy(197).Emergency, true)
		},
		"their private call": func(g *gateway, peer *rfss.RFSS) {
			peer.Call(rfss.Invitation{Unit: 197, Target: 9001, Emergency: true})
			p25test.AwaitEvents[lmr.Private](g.Host, 1)
		},
		"our group call": func(g *gateway, peer *rfss.RFSS) {
			peer.Register(fire, time.Hour)
			g.Command(lmr.Transmit{ID: 1, Talkgroup: fire, Unit: 9001, Emergency: true, Voice: endless()})
			peer.NextCall()
		},
		"our private call": func(g *gateway, peer *rfss.RFSS) {
			g.Command(lmr.Private{Step: lmr.Offer, Radio: 197, User: 9001, Emergency: true})
			peer.NextCall()
		},
	} {
		t.Run(name, func(t *testing.T) {
			g, peer := startWithPeer(t, func(s *setup) { s.talkgroups = []lmr.Talkgroup{fire, roads, flood} })
			d := g.Driver.(*driver)
			d.onLoop(func() { d.Host = &onePort{Host: d.Host} })
			routine := peer.Connect(rfss.Invitation{Talkgroup: roads})
			equal(t, "a second routine call", peer.Call(rfss.Invitation{Talkgroup: flood}).Response().Status, 606)
			declare(g, peer)
			routine.AwaitEnd()
			second := peer.Call(rfss.Invitation{Talkgroup: flood, Emergency: true})
			equal(t, "an emergency that finds only another", second.Response().Status, 606)
		})
	}
}
