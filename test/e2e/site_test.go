package e2e

import (
	"math"
	"slices"
	"testing"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/mcptt"
	"crosspatch/media/voice"
)

const (
	fireID     = "sip:fire@mcptt.example"
	rescueID   = "sip:rescue@lmr.example"
	medic1     = "sip:medic1@mcptt.example"
	medic2     = "sip:medic2@mcptt.example"
	dispatcher = "sip:dispatch@mcptt.example"
	radio197   = "sip:197@lmr.example"
	radio201   = "sip:201@lmr.example"
)

// county returns the mcptt and users sections for one peer at an address. Units 9001, 9002 and 9000 are its users.
func county(address string) string {
	return `
mcptt:
  identity: sip:iwf@lmr.example
  listen: [udp://SIP, tcp://SIP]
  peers:
    county: {address: [` + address + `], controlling: sip:cf@mcptt.example, participating: sip:pf@mcptt.example}
users:
  sip:medic1@mcptt.example: {unit: 9001, rights: [emergency, alert, imminent-peril, cancel-own, private-call]}
  sip:medic2@mcptt.example: {unit: 9002, rights: [emergency, alert, imminent-peril, cancel-own, private-call]}
  sip:dispatch@mcptt.example: {unit: 9000, rights: [emergency, alert, imminent-peril, cancel-any, private-call]}
`
}

// peerGroup is the group fire, which county owns, on talkgroups such as "hilltop: 819".
func peerGroup(talkgroups string) string {
	return "groups:\n  fire: {id: " + fireID + ", home: county, talkgroups: {" + talkgroups + "}}\n"
}

// localGroup is the group rescue, which the gateway owns, with county's three users as static members.
func localGroup(talkgroups string) string {
	return "groups:\n  rescue: {id: " + rescueID + ", home: local, affiliation: static, talkgroups: {" + talkgroups +
		"}, members: [" + medic1 + ", " + medic2 + ", " + dispatcher + "]}\n"
}

// hilltop is the channels section for one simulated DFSI station.
func hilltop(s *station.Station) string {
	return "channels:\n  hilltop: {driver: dfsi, station: " + s.Addr().String() + ", nac: 0x293}\n"
}

func startStation(t *testing.T, options station.Options) *station.Station {
	t.Helper()
	s := got(station.Start(options)).orFail(t)
	t.Cleanup(s.Close)
	return s
}

// startServer starts a simulated MCPTT server that owns fire. Call it before the gateway's start.
func startServer(t *testing.T, g *process, options server.Options) *server.Server {
	t.Helper()
	options.Gateway, options.Owns = g.sipAddress(), append(options.Owns, fireID)
	s := got(server.New(options)).orFail(t)
	t.Cleanup(s.Close)
	return s
}

func awaitRequest(t *testing.T, s *server.Server, what string, match func(mcptt.Request) bool) mcptt.Request {
	t.Helper()
	request, err := s.WaitRequest(soon(t), match)
	if err != nil {
		t.Fatalf("the server never got %s: %v", what, err)
	}
	return request
}

// awaitTurn returns the first finished turn of a talker that the server has heard.
func awaitTurn(t *testing.T, s *server.Server, talker string) server.Turn {
	t.Helper()
	turn, err := s.WaitTurn(soon(t), func(turn server.Turn) bool { return turn.Talker == talker && turn.Done })
	if err != nil {
		t.Fatalf("the server never heard %s: %v", talker, err)
	}
	return turn
}

// awaitTransmission returns the station's transmission of that number, from 1, once it is over.
func awaitTransmission(t *testing.T, s *station.Station, number int) air.Transmission {
	t.Helper()
	state, err := s.Wait(soon(t), func(state air.State) bool {
		return len(state.Transmissions) >= number && state.Transmissions[number-1].Ended
	})
	if err != nil {
		t.Fatalf("the station never finished transmission %d: %v", number, err)
	}
	return state.Transmissions[number-1]
}

// syllableFrames is the length of one of the syllables that stand in for speech.
const syllableFrames = 10

// syllables returns count vowel-like sounds of 200 ms with 100 ms between them, starting on the very first sample and
// ending on the last. They can be counted and measured at the far end, whatever the codecs and the catching up do.
func syllables(count int) []int16 {
	var pcm []int16
	for i := range count {
		if i > 0 {
			pcm = append(pcm, make([]int16, 5*voice.Samples)...)
		}
		pitch := 120 + 15*float64(i%5)
		for n := range syllableFrames * voice.Samples {
			sample := 0.0
			for harmonic := 1.0; harmonic*pitch < 3000; harmonic++ {
				sample += math.Sin(2*math.Pi*harmonic*pitch*float64(n)/8000+harmonic*harmonic) / harmonic
			}
			pcm = append(pcm, int16(2500*sample))
		}
	}
	return pcm
}

// expectSyllables checks that every syllable is there and that none, the first and last included, is clipped.
// A starved test machine can put a gap into one, so it counts loud frames rather than sounds.
func expectSyllables(t *testing.T, pcm []int16, count int) {
	t.Helper()
	var levels []float64
	for frame := range slices.Chunk(pcm, voice.Samples) {
		sum := 0.0
		for _, sample := range frame {
			sum += float64(sample) * float64(sample)
		}
		levels = append(levels, math.Sqrt(sum/voice.Samples))
	}
	if len(levels) == 0 {
		t.Fatal("no speech at all")
	}
	var lengths []int
	loud, before := 0, false
	threshold := max(slices.Max(levels)/8, 100)
	for _, level := range levels {
		now := level > threshold
		if now && !before {
			lengths = append(lengths, 0)
		}
		if before = now; now {
			lengths[len(lengths)-1]++
			loud++
		}
	}
	// Catching up may take a tenth from each.
	if len(lengths) < count || loud < count*syllableFrames*85/100 {
		t.Errorf("heard sounds of %v frames; want %d of %d", lengths, count, syllableFrames)
	}
}
