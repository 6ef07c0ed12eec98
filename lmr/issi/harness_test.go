package issi

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/rfss"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/media/voice"
)

const (
	ourName   = "03.ad5.bee07.p25dr"
	peerName  = "02.ad5.bee07.p25dr"
	otherName = "04.001.00001.p25dr"

	fire lmr.Talkgroup = 819
)

// gateway is a driver under test, with a host that grants every talker unless the test decides the floor itself.
type gateway struct {
	*p25test.Host
	lmr.Driver
	t      *testing.T
	stop   func()
	manual bool
}

type setup struct {
	settings
	talkgroups []lmr.Talkgroup
	limit      time.Duration
	manual     bool
}

func manualFloor(s *setup) { s.manual = true }
func serving(s *setup)     { s.Homes = map[lmr.Talkgroup]string{fire: peerName} }

func (g *gateway) ListenUDP() (*net.UDPConn, error) {
	return net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
}

func (g *gateway) Report(event lmr.Event) {
	g.Host.Report(event)
	if talk, ok := event.(lmr.Talk); ok && !g.manual {
		g.Command(lmr.Floor{Spurt: talk.Spurt, Decision: lmr.Grant})
	}
}

// Write takes the log, and fails the test on a panic that the SIP agent recovered from.
func (g *gateway) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "panic") {
		g.t.Error(string(line))
	}
	return len(line), nil
}

func start(t *testing.T, peers []*rfss.RFSS, changes ...func(*setup)) *gateway {
	t.Helper()
	s := setup{settings: *Protocol.Defaults().(*settings), talkgroups: []lmr.Talkgroup{fire}}
	s.Listen, s.RFSS, s.Peers = netip.MustParseAddrPort("127.0.0.1:0"), ourName, map[string]netip.AddrPort{}
	// A loaded machine must not look like a talker who has vanished.
	s.SpurtTimeout, s.Query = time.Minute, false
	for _, peer := range peers {
		s.Peers[peer.Name] = peer.Address()
	}
	for _, change := range changes {
		change(&s)
	}
	if problems := s.Check(); problems != nil {
		t.Fatal(problems)
	}
	g := &gateway{Host: p25test.NewHost(t), t: t, manual: s.manual}
	var err error
	g.Driver, err = s.Open(lmr.Channel{
		Host: g, Talkgroups: s.talkgroups, TransmitLimit: s.limit, Log: slog.New(slog.NewTextHandler(g, nil)),
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, peer := range peers {
		peer.SetGateway(netip.AddrPortFrom(s.Listen.Addr(), g.Driver.(*driver).ua.Addresses()[0].Port), s.RFSS)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { g.Driver.Run(ctx) })
	g.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(g.stop)
	return g
}

func startWithPeer(t *testing.T, changes ...func(*setup)) (*gateway, *rfss.RFSS) {
	t.Helper()
	t.Parallel()
	peer := rfss.New(t, peerName)
	return start(t, []*rfss.RFSS{peer}, changes...), peer
}

// talkBy waits for a Talk that names the unit.
func (g *gateway) talkBy(unit lmr.Unit) (talk lmr.Talk) {
	g.t.Helper()
	g.Await("a talker", func() bool {
		for _, candidate := range p25test.Events[lmr.Talk](g.Host) {
			if candidate.Unit == unit {
				talk = candidate
			}
		}
		return talk.Spurt != 0
	})
	return talk
}

func (g *gateway) decide(unit lmr.Unit, decision lmr.Decision) {
	g.t.Helper()
	g.Command(lmr.Floor{Spurt: g.talkBy(unit).Spurt, Decision: decision})
}

func speechOf(frames []air.IMBE) voice.Reader { return p25test.NewSpeech(p25test.Frames(frames)) }

// endless is speech that lasts longer than any test.
func endless() voice.Reader { return speechOf(p25test.Numbered(9, 5000)) }

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s is %+v, want %+v", what, got, want)
	}
}

func wantSpurt(t *testing.T, got p25test.Spurt, talk lmr.Talk, frames []air.IMBE) {
	t.Helper()
	talk.Priority = 4
	equal(t, "the talker", got.Talk(), talk)
	p25test.SameFrames(t, got.Frames, p25test.Frames(frames))
}
