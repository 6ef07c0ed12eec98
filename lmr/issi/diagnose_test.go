package issi

import (
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"crosspatch/internal/sim/rfss"
	"crosspatch/internal/sipua"
)

func diagnosable(peers ...*rfss.RFSS) *settings {
	s := Protocol.Defaults().(*settings)
	s.Listen, s.RFSS, s.Peers = netip.MustParseAddrPort("127.0.0.1:0"), ourName, map[string]netip.AddrPort{}
	for _, peer := range peers {
		s.Peers[strings.ToUpper(peer.Name)] = peer.Address()
	}
	return s
}

func TestDiagnoseNamesOnlyTheSilentPeer(t *testing.T) {
	t.Parallel()
	live, deaf := rfss.New(t, peerName), rfss.New(t, otherName)
	deaf.SetPolicy(rfss.Policy{Deaf: true})
	problems := diagnosable(live, deaf).Diagnose(t.Context())
	if len(problems) != 1 || !strings.EqualFold(problems[0].Key, "peers."+otherName) ||
		!strings.Contains(problems[0].Message, deaf.Address().String()) {
		t.Errorf("got %+v", problems)
	}
}

func TestDiagnoseAsksAsTheDriverDoes(t *testing.T) {
	_, driven := startWithPeer(t)
	diagnosed := rfss.New(t, peerName)
	if problems := diagnosable(diagnosed).Diagnose(t.Context()); problems != nil {
		t.Fatal(problems)
	}
	got, want := diagnosed.NextRequest(sipua.Probe), driven.NextRequest(sipua.Probe)
	if got.URI != want.URI || got.SentBy() != want.SentBy() {
		t.Errorf("got %s, want %s", got.Bytes(), want.Bytes())
	}
	for _, name := range []string{"From", "To"} {
		if got, want := sipua.URIOf(got.Headers.Get(name)), sipua.URIOf(want.Headers.Get(name)); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}

func TestDiagnoseLeavesPeersAloneWithoutProbes(t *testing.T) {
	t.Parallel()
	deaf := rfss.New(t, peerName)
	deaf.SetPolicy(rfss.Policy{Deaf: true})
	s := diagnosable(deaf)
	s.Probe = 0
	if problems := s.Diagnose(t.Context()); problems != nil {
		t.Errorf("got %+v", problems)
	}

	// Doctor looks for these words, to excuse the port of a running gateway.
	s.Listen = deaf.Address()
	problems := s.Diagnose(t.Context())
	if len(problems) != 1 || problems[0].Key != "listen" ||
		!strings.Contains(problems[0].Message, syscall.EADDRINUSE.Error()) {
		t.Errorf("with the port taken, got %+v", problems)
	}
}
