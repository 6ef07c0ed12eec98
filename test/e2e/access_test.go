package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/cable"
	"crosspatch/internal/sim/rfss"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
	"crosspatch/media"
)

// stranger is a loopback address that no configuration names.
const stranger = "127.0.0.9"

// udpPorts returns the ports of every UDP socket that the gateway has open.
func (g *process) udpPorts() (ports []int) {
	g.t.Helper()
	proc := fmt.Sprint("/proc/", g.command.Process.Pid)
	held := map[string]bool{}
	for _, descriptor := range got(filepath.Glob(proc + "/fd/*")).orFail(g.t) {
		target, _ := os.Readlink(descriptor)
		held[target] = true
	}
	for _, table := range []string{"/net/udp", "/net/udp6"} {
		text, _ := os.ReadFile(proc + table)
		for line := range strings.Lines(string(text)) {
			if fields := strings.Fields(line); held["socket:["+fields[9]+"]"] {
				_, port, _ := strings.Cut(fields[1], ":")
				ports = append(ports, int(got(strconv.ParseUint(port, 16, 16)).orFail(g.t)))
			}
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

func TestNoSocketTakesAStrangersPackets(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{},
		"channels:", "channels:\n  donor: {driver: analog, audio: "+cable.NewUSRP(t).YAML()+"}",
		"{valley: 820}", "{valley: 820, donor: 1}")
	got(s.rescue.phone().Call(soon(t))).orFail(t)

	alarm := p25.AlarmTSBK(lmr.Alarm{Unit: 197, Talkgroup: 820})
	speech := p25rtp.VoiceBlock(station.Call{Unit: 197, Talkgroup: 820, Frames: air.Silence(1)}.Voice()[0], p25rtp.DFSI)
	rtp := func(payloadType byte) []byte { return []byte{0x80, payloadType, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1} }
	usrp := append([]byte("USRP"), make([]byte, 28+320)...)
	usrp[15] = 1 // keyed
	packets := [][]byte{
		append([]byte{3, 1, 1}, alarm[:]...),
		p25rtp.AppendPayload(rtp(p25rtp.PayloadType), p25rtp.DFSI, speech),
		usrp,
		append(append(rtp(97), 0xf0, 0x14), make([]byte, 32)...),
		floor.Message{Type: floor.Request, Priority: 5}.Marshal(),
	}
	// Ports are reached one at a time, and none may be missed: /proc/net/udp can skip a line while it changes.
	var ports []int
	testenv.Eventually(t, "the gateway has its 8 UDP sockets", func() bool { ports = s.udpPorts(); return len(ports) == 8 })
	for _, port := range ports {
		conn := dialFrom(t, "udp", stranger, port)
		for _, packet := range append(packets, bareRequest(conn.LocalAddr(), "MESSAGE", raisesAlert)) {
			got(conn.Write(packet)).orFail(t)
		}
	}
	if response, err := bareExchange(dialFrom(t, "tcp", stranger, s.sipPort), "MESSAGE", raisesAlert); err == nil {
		t.Errorf("a stranger's connection was answered with %v", response)
	}

	each := float64(len(packets) + 1)
	foreign := `crosspatch_channel_faults_total{channel="%s",kind="` + string(lmr.ForeignPacket) + `"}`
	for series, want := range map[string]float64{
		`crosspatch_requests_refused_total{peer="",reason="foreign"}`: each + 1,
		`crosspatch_rtp_faults_total{kind="foreign"}`:                 2 * each,
		fmt.Sprintf(foreign, "hilltop"):                               2 * each,
		fmt.Sprintf(foreign, "valley"):                                2 * each,
		fmt.Sprintf(foreign, "donor"):                                 each,
	} {
		if !testenv.HoldsSoon(func() bool { return s.metric(series) == want }) {
			t.Errorf("%s is %v; want %v", series, s.metric(series), want)
		}
	}
	view := s.rescue.view()
	if !isCalm(view) || view.Talker != "" || s.metric(`crosspatch_voice_frames_total{event="in"}`) != 0 {
		t.Errorf("a stranger was heard: %+v", view)
	}
	expectStatus(t, dialFrom(t, "tcp", "127.0.0.1", s.sipPort), "MESSAGE", raisesAlert, 200)
}

func TestISSITakesNoStrangersPacketsAndAimsNoMediaAtOne(t *testing.T) {
	t.Parallel()
	g, peer, system := trunkedSite(t, server.Options{}, ownRFSS, otherRFSS, "", localGroup("trunked: 819"))
	var ports []int
	call := system.Connect(rfss.Invitation{Talkgroup: 819, MediaHost: stranger})
	call.Next(rfss.HeartbeatQuery) // at the peer's own host, whatever its SDP says
	testenv.Eventually(t, "the call has its RTP port", func() bool { ports = g.udpPorts(); return len(ports) == 3 })
	for _, port := range slices.DeleteFunc(ports, func(port int) bool { return port == g.sipPort }) {
		conn := dialFrom(t, "udp", stranger, port)
		got(conn.Write(bareRequest(conn.LocalAddr(), "INVITE", ""))).orFail(t)
	}
	testenv.Eventually(t, "both packets are counted", func() bool {
		return g.metric(`crosspatch_channel_faults_total{channel="trunked",kind="`+string(lmr.ForeignPacket)+`"}`) == 2
	})
	if requests := peer.Requests(); len(requests) != 0 {
		t.Errorf("the server was sent %v", requests)
	}
}

func TestAPeerSpeaksOnlyForItsOwnUsers(t *testing.T) {
	t.Parallel()
	for name, host := range map[string]string{"on another host": "127.0.0.2", "on the same host": "127.0.0.1"} {
		t.Run(name, func(t *testing.T) { expectCityToSpeakForItself(t, host) })
	}
}

func expectCityToSpeakForItself(t *testing.T, host string) {
	t.Parallel()
	const officer = "sip:officer@city.example"
	g := newGateway(t)
	s := newTwoRoles(t, g, startServer(t, g, server.Options{}))
	// It even claims county's identity.
	city := startServer(t, g, server.Options{Listen: mcptt.Address{Transport: "udp", Host: host}})
	s.run(s.yaml(s.fire.peer.Address().String(),
		"  peers:", "  peers:\n    city: {address: ["+city.Address().String()+"], controlling: sip:cf@city.example, "+
			"participating: sip:pf@city.example}",
		"members: [", "members: ["+officer+", "+dispatcher+", "))
	got(city.Phone(officer, rescueID).Alert(soon(t), sydney)).orFail(t)
	got(s.rescue.phone().Declare(soon(t), &sydney)).orFail(t)

	expectRefusal(t, errorOf(city.Phone(dispatcher, rescueID).Call(soon(t))), 403)
	expectRefusal(t, errorOf(city.Phone(dispatcher, rescueID).Cancel(soon(t))), 403)
	expectRefusal(t, errorOf(city.Phone(dispatcher, rescueID).CancelAlert(soon(t), medic1)), 403)
	expectRefusal(t, errorOf(city.Phone(medic1, rescueID).CancelAlert(soon(t), "")), 403)
	expectRefusal(t, errorOf(city.Phone(radio197, rescueID).Alert(soon(t), sydney)), 403)
	expectRefusal(t, errorOf(city.Phone(officer, fireID).Alert(soon(t), sydney)), 403)
	expectRefusal(t, errorOf(s.fire.peer.Phone(officer, rescueID).CancelAlert(soon(t), "")), 403)
	if view := s.rescue.view(); !view.Emergency || len(view.Alerts) != 2 || !isCalm(s.fire.view()) {
		t.Errorf("rescue is %+v, and fire %+v", view, s.fire.view())
	}
}

func TestSDPCannotAimMediaOutsideThePeersNetworks(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{Media: netip.MustParseAddr(stranger)})
	call := station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(1))}
	expectRefusal(t, errorOf(s.rescue.phone().Call(soon(t))), 488)
	must(t, s.fire.radios.Talk(soon(t), call))
	testenv.Eventually(t, "the answer is refused too", func() bool { return s.refusals("county", "media-address") >= 2 })
	if sent := s.metric(`crosspatch_voice_frames_total{event="out"}`); sent != 0 {
		t.Errorf("%v frames were sent", sent)
	}

	s.reload(s.yaml(s.fire.peer.Address().String(), "county: {", "county: {media_networks: [127.0.0.8/30], "))
	expectSyllables(t, got(s.rescue.radioTalks(soon(t), call)).orFail(t).PCM, 1)
}
