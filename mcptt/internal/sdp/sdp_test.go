package sdp

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	pion "github.com/pion/sdp/v3"

	"crosspatch/media"
)

const head = "v=0\no=- 1 1 IN IP4 127.0.0.2\ns=-\nc=IN IP4 127.0.0.2\nt=0 0\n"

func newSession() *Session {
	return NewSession(netip.MustParseAddrPort("127.0.0.1:20000"), netip.MustParseAddrPort("127.0.0.1:20002"), 7)
}

func parse(t *testing.T, text string) *Description {
	t.Helper()
	d, err := Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func answer(t *testing.T, s *Session, offer string, floor *Floor) string {
	t.Helper()
	d := parse(t, offer)
	remote, err := s.Consider(d)
	if err != nil {
		t.Fatal(err)
	}
	return checked(t, s.Answer(d, remote.Format, floor))
}

// checked has pion's strict parser pass what we wrote. It knows the floor line's protocol only in capitals.
func checked(t *testing.T, text []byte) string {
	t.Helper()
	if err := new(pion.SessionDescription).UnmarshalString(strings.Replace(string(text), " udp ", " UDP ",
		1)); err != nil {
		t.Errorf("%v in\n%s", err, text)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func TestOffer(t *testing.T) {
	s := newSession()
	want := `v=0
o=- 7 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 20000 RTP/AVP 97 98 0 8
i=speech
a=rtpmap:97 AMR-WB/16000
a=fmtp:97 mode-change-capability=2;max-red=0
a=rtpmap:98 AMR-WB/16000
a=fmtp:98 octet-align=1;mode-change-capability=2;max-red=0
a=rtpmap:0 PCMU/8000
a=rtpmap:8 PCMA/8000
a=ptime:20
a=maxptime:240
a=sendrecv
m=application 20002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request
`
	if diff := cmp.Diff(want, checked(t, s.Offer(&Floor{true, 5, true, true}))); diff != "" {
		t.Error(diff)
	}
	want = strings.NewReplacer("o=- 7 1", "o=- 7 2", ";mc_granted;mc_implicit_request", "").Replace(want)
	for range 2 {
		if diff := cmp.Diff(want, checked(t, s.Offer(nil))); diff != "" {
			t.Errorf("a later offer should ask for no floor, and then stay the same: %s", diff)
		}
	}
}

var formatCases = map[string]struct {
	lines string
	want  media.Format
}{
	"no rtpmap": {"m=audio 4000 RTP/AVP 97\n", media.Format{Codec: media.AMRWB, PayloadType: 97}},
	"PCMU":      {"m=audio 4000 RTP/AVP 18 0 8\n", media.Format{Codec: media.PCMU}},
	"events first": {"m=audio 4000 RTP/AVP 101 8\na=rtpmap:101 telephone-event/8000\n",
		media.Format{Codec: media.PCMA, PayloadType: 8}},
	"every parameter": {"m=audio 4000 RTP/AVP 104\na=rtpmap:104 amr-wb/16000/1\n" +
		"a=fmtp:104 Octet-Align=1; mode-set=0, 2; mode-change-period=2; mode-change-neighbor=1; crc=0\ni=speech",
		media.Format{
			Codec: media.AMRWB, PayloadType: 104, OctetAlign: true, Modes: 5, ModeChangePeriod2: true,
			ModeChangeNeighbor: true,
		}},
	"forms that we cannot use": {"m=audio 4000 RTP/AVP 96 97 98 99 100 102\n" +
		"a=fmtp:96 crc=1\na=fmtp:97 interleaving=4\n" +
		"a=fmtp:98 robust-sorting=1\na=rtpmap:99 AMR-WB/16000/2\na=fmtp:100 mode-set=9\n",
		media.Format{Codec: media.AMRWB, PayloadType: 102}},
}

func TestChoiceOfFormat(t *testing.T) {
	for name, c := range formatCases {
		remote, err := newSession().Consider(parse(t, head+c.lines))
		if err != nil || remote.Format != c.want || remote.RTP.String() != "127.0.0.2:4000" ||
			remote.Control.IsValid() {
			t.Errorf("%s: got %+v, %v; want %+v", name, remote, err, c.want)
		}
	}
}

func TestUnusableDescriptions(t *testing.T) {
	for text, want := range map[string]string{
		head:                                                  "no RTP/AVP audio",
		head + "m=audio 0 RTP/AVP 0":                          "no RTP/AVP audio",
		head + "m=audio 4000 RTP/SAVP 0":                      "no RTP/AVP audio",
		head + "m=audio 70000 RTP/AVP 0":                      "bad port",
		head + "m=audio 4000 RTP/AVP":                         "malformed media line",
		head + "m=audio 4000 RTP/AVP 9 18":                    "none of AMR-WB",
		"m=audio 4000 RTP/AVP 0\nc=IN IP4 media.example":      `"media.example", is not an IP address`,
		head + strings.Repeat("m=audio 4000 RTP/AVP 0\n", 17): "more than 16 streams",
	} {
		d, err := Parse([]byte(text))
		if err == nil {
			_, err = newSession().Consider(d)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestFloorLineQuirks(t *testing.T) {
	for lines, want := range map[string]Floor{
		"udp MCPTT": {},
		"udp MCPTT\na=fmtp:MCPTT MCPTT mc_priority=0;mc_queueing":                   {Queueing: true},
		"UDP MCPTT\na=floorid:0 mstrm:audio\na=fmtp:MCPTT mc_queing; mc_priority=9": {Queueing: true, Priority: 9},
		"udp mcptt\na=fmtp:mcptt mc_granted:mc_implicit_request":                    {Implicit: true, Granted: true},
	} {
		d := parse(t, head+"m=audio 4000 RTP/AVP 0\nm=application 4002 "+lines+"\nc=IN IP4 127.0.0.3")
		if remote, _ := newSession().Consider(d); *d.Floor != want || remote.Control.String() != "127.0.0.3:4002" {
			t.Errorf("%q: got %+v at %s", lines, d.Floor, remote.Control)
		}
	}
}

func TestAnswerFollowsTheOffer(t *testing.T) {
	offer := head + `m=video 5000 RTP/AVP 99
m=application 4002 udp MCPTT
a=fmtp:MCPTT mc_priority=3;mc_implicit_request;mc_floor_ssrc=9
m=audio 4000 RTP/AVP 96 0
a=fmtp:96 octet-align=1;mode-set=0,1
a=sendonly
`
	_, got, _ := strings.Cut(answer(t, newSession(), offer, &Floor{true, 5, true, true}), "t=0 0\n")
	want := `m=video 0 RTP/AVP 99
m=application 20002 udp MCPTT
a=fmtp:MCPTT mc_priority=3;mc_implicit_request;mc_ssrc=7;mc_floor_ssrc=7
m=audio 20000 RTP/AVP 96
i=speech
a=rtpmap:96 AMR-WB/16000
a=fmtp:96 octet-align=1;mode-set=0,1;mode-change-capability=2;max-red=0
a=ptime:20
a=maxptime:240
a=recvonly
`
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestLaterExchangesChangeNothing(t *testing.T) {
	const floorLines = "m=application 4002 udp MCPTT\na=fmtp:MCPTT mc_queueing\n"
	s := newSession()
	first := answer(t, s, head+"m=audio 4000 RTP/AVP 8\n"+floorLines, &Floor{Queueing: true})
	if again := answer(t, s, head+"m=audio 4000 RTP/AVP 0 8\n"+floorLines, nil); again != first {
		t.Errorf("second answer: %s", cmp.Diff(first, again))
	}
	if offer := checked(t, s.Offer(nil)); offer != first {
		t.Errorf("our offer: %s", cmp.Diff(first, offer))
	}
}

func TestAnswerWithoutRtpmapMeansWhatWeOffered(t *testing.T) {
	remote, err := newSession().TakeAnswer(parse(t, head+"m=audio 4000 RTP/AVP 98\n"))
	if err != nil || remote.Format != offeredFormats[1] || len(remote.Receive) != len(offeredFormats) {
		t.Errorf("got %+v, %v", remote, err)
	}
}

func FuzzAnswer(f *testing.F) {
	for _, c := range formatCases {
		f.Add(head + c.lines + "\nm=application 4002 udp MCPTT\na=fmtp:MCPTT mc_priority=5;mc_ssrc=1\n")
	}
	f.Fuzz(func(t *testing.T, text string) {
		offer, err := Parse([]byte(text))
		if err != nil {
			return
		}
		s := newSession()
		remote, err := s.Consider(offer)
		if _, asAnswer := newSession().TakeAnswer(offer); (asAnswer == nil) != (err == nil) {
			t.Fatalf("as an offer: %v; as an answer: %v", err, asAnswer)
		}
		if err != nil {
			return
		}
		ours := parse(t, string(s.Answer(offer, remote.Format, nil)))
		if len(ours.streams) != len(offer.streams) || len(ours.speech.usableFormats(nil)) != 1 {
			t.Fatalf("the answer does not fit the offer:\n%s", s.last)
		}
	})
}
