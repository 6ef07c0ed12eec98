package issi

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/rfss"
	"crosspatch/internal/sipua"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
)

func captured(t testing.TB) (all []testenv.Datagram) {
	files, _ := filepath.Glob(testenv.Shared(t, "data", "p25", "issi-*", "*.pcap"))
	for _, file := range files {
		all = append(all, testenv.Datagrams(t, file)...)
	}
	return all
}

func TestEveryCapturedPacketParses(t *testing.T) {
	counts := map[string]int{}
	for _, datagram := range captured(t) {
		read, err := new(settings).ReadDatagram(datagram.Payload)
		if err != nil {
			t.Fatalf("%v:\n%q", err, datagram.Payload)
		}
		if strings.HasPrefix(read.Text, "PTT") {
			counts["RTP"]++
			continue
		}
		counts["SIP"]++
		m, _ := sipua.Parse(datagram.Payload)
		for _, name := range []string{"From", "To"} {
			if id, ok := parseIdentity(
				m.Headers.Get(name),
			); !ok ||
				id.at(anywhere) != sipua.URIOf(m.Headers.Get(name)) {
				t.Fatalf("%s read as %+v", m.Headers.Get(name), id)
			}
		}
		if strings.Contains(string(m.Body), "m=audio") {
			counts["SDP"]++
			if media, err := parseMedia(sdpOf(m)); err != nil || !media.address.Addr().IsValid() {
				t.Fatalf("%v, %v from\n%s", media, err, m.Body)
			}
		}
		if m.Headers.Get("Warning") != "" && warningCode(m) == 0 {
			t.Fatalf("no code in %s", m.Headers.Get("Warning"))
		}
		if parameter(m, "g-ecap", "g-ec") == "1" {
			counts["profiles"]++
		}
	}
	equal(t, "the count", counts, map[string]int{"RTP": 4638, "SIP": 193, "SDP": 50, "profiles": 21})
}

func TestLabCapturesYieldTheirTalkersAndAllSpeech(t *testing.T) {
	frames := map[string][]int{
		"subnet_test.pcap": {117}, "azgate1.pcap": {126, 57}, "all_call_demo.pcap": {89, 36, 198, 207, 198, 279, 252},
	}
	for _, capture := range rfss.LabCaptures {
		t.Run(capture.File, func(t *testing.T) {
			t.Parallel()
			peer := rfss.New(t, capture.Peer)
			g := start(t, []*rfss.RFSS{peer}, func(s *setup) {
				s.RFSS, s.talkgroups = capture.Gateway, []lmr.Talkgroup{capture.Talkgroup}
			})
			sent := peer.Replay(capture, rfss.Pace{MaxPause: 20 * time.Microsecond, After: func(spurts [][]air.IMBE) {
				// Run no further ahead than the socket's buffer holds.
				if last := len(spurts) - 1; last >= 0 && len(spurts[last])%30 == 0 {
					g.Await("speech", func() bool {
						heard := g.Spurts()
						return len(heard) > last && len(heard[last].Frames) == len(spurts[last])
					})
				}
			}})
			last := len(sent) - 1
			g.Await("all the speech", func() bool {
				heard := g.Spurts()
				return len(heard) > last && len(heard[last].Frames) == len(sent[last])
			})
			g.stop()
			var lengths []int
			for i, spurt := range g.AwaitSpurts(len(capture.Talkers)) {
				talk := spurt.Talk()
				talk.Priority = 0
				equal(t, "the talker", talk, lmr.Talk{Unit: capture.Talkers[i], Talkgroup: capture.Talkgroup})
				var speech []air.IMBE
				for _, frame := range spurt.Frames {
					speech = append(speech, frame.IMBE)
				}
				equal(t, "the speech's sameness", slices.Equal(speech, sent[i]), true)
				lengths = append(lengths, len(speech))
			}
			equal(t, "the frames of each spurt", lengths, frames[capture.File])
			equal(t, "the count of bad frames", g.Counted(lmr.BadFrame)+g.Counted(lmr.UnknownFrame), 0)
		})
	}
}

func FuzzDescribe(f *testing.F) {
	f.Add([]byte("INVITE sip:bee07ad50333@p25dr SIP/2.0\r\nTo: <sip:bee07ad50333@p25dr>\r\nPriority: 4;e\r\n" +
		"Warning: 399 x \"TIA-P25-ISSI-21:x\"\r\n\r\n" +
		"v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 2 RTP/AVP 100\r\nr-force:1\r\n"))
	f.Add([]byte("\x80\x64\x00\x01\x00\x00\x00\x00\x00\x00\x00\x02\x01\x81\x00\x00\x04\x0a\x00\x00\x1e"))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if read, err := new(settings).ReadDatagram(datagram); err == nil && strings.ContainsAny(read.Text, "\r\n") {
			t.Fatalf("%q is not one line", read.Text)
		}
		m, _ := sipua.Parse(datagram)
		if m == nil {
			return
		}
		warningCode(m)
		parameter(m, "r-force")
		if id, ok := parseIdentity(m.Headers.Get("To")); ok {
			again, _ := parseIdentity(id.header())
			equal(t, "the identity", again, id)
		}
		if media, err := parseMedia(sdpOf(m)); err == nil && (!isFullRate(media.codec) || media.payloadType > 127) {
			t.Fatalf("accepted %+v", media)
		}
	})
}
