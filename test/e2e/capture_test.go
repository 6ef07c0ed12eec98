package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
)

// The capture has three calls of 108 frames: unit 201; unit 197 in emergency; unit 201 with a position.
func TestDvmhostCaptureReachesSIPp(t *testing.T) {
	t.Parallel()
	packets := got(station.ReadCapture(testenv.Shared(t, "data", "p25", "dfsi", "dvmhost-both-ends.pcap"))).orFail(t)
	end, port := newMediaEnd(t), freePort(t)
	session := sdp(end.port, "mc_queueing;mc_priority=255")
	server := startSIPp(t, port, "",
		others("OPTIONS", "PUBLISH", "SUBSCRIBE", "MESSAGE"),
		expect(`request="INVITE"`, "^INVITE sip:cf@mcptt.example", "mc_implicit_request", "session-type.prearranged",
			element("mcptt-request-uri", fireID), element("mcptt-calling-user-id", radio201), "!emergency-ind"),
		answer(true, sippContact+";isfocus", sdpBody(session)), `<recv request="ACK"/>`, mark("call"),
		answerReinvite(session, element("mcptt-calling-user-id", radio197), "Resource-Priority: mcpttp.15",
			element("emergency-ind", "true"), element("alert-ind", "true"), "ReportType=.Emergency", "!resource-lists"),
		mark("emergency"), `<recv request="BYE"/>`, answer(false, noBody), endOthers)
	radios := startStation(t, station.Options{})
	g := newGateway(t).start(county("udp://"+loopback(port)) + hilltop(radios) + peerGroup("hilltop: 819") +
		"media: {ports: PORTS, catch_up: false}\n")
	g.awaitChannel("hilltop", true)

	must(t, radios.Replay(soon(t), packets, 300*time.Millisecond))
	if server.reached("call") != server.reached("emergency") {
		t.Error("the emergency came in another dialog")
	}
	view := g.awaitGroup("fire", "the calls are over", func(v iwf.GroupView) bool { return v.Talker == "" })
	if !view.Emergency || !slices.Equal(view.InEmergency, []string{radio197}) || len(view.Alerts) != 1 {
		t.Errorf("the group is %+v", view)
	}

	// 40.0150, -105.2705 is 3729668, 11871255. The radio's own coding is no finer, so the last digit may differ.
	must(t, radios.Alarm(soon(t), lmr.Alarm{Unit: 201, Talkgroup: 819}))
	server.awaitMessage("MESSAGE sip:cf", element("mcptt-calling-user-id", radio201), element("alert-ind", "true"),
		`(?s)<longitude[^>]*>\s*<threebytes>1187125[456]<.*<latitude[^>]*>\s*<threebytes>372966[789]<`)
	server.awaitMessage("PUBLISH sip:cf", "Expires: 4294967295", element("mcptt-calling-user-id", "sip:iwf@lmr.example"))
	server.validateBodies("mcpttinfo", "location-info", "presence")
	if failures := server.read("errors.log"); strings.Contains(failures, "regexp") {
		t.Errorf("SIPp: %s", failures)
	}

	testenv.Eventually(t, "all three turns are released", func() bool {
		_, floor := end.packets()
		return len(slices.DeleteFunc(floor, func(packet []byte) bool { return packet[0] != 0x84 })) >= 3
	})
	rtp, floor := end.packets()
	messages := slices.Compact(dissect(t, floor, []string{"-d", "udp.port==5000,rtcp"},
		"rtcp.app.name", "rtcp.app.subtype", "rtcp.app_data.mcptt.user_id", "rtcp.app_data.mcptt.priority", "_ws.expert.message"))
	turn := func(user, priority string) []string {
		return []string{"MCPT|0|" + user + "|" + priority + "|", "MCPT|10|||", "MCPT|4|" + user + "||"}
	}
	if want := slices.Concat(turn(radio201, "5"), turn(radio197, "255"), turn(radio201, "5")); !isSubsequence(want, messages) {
		t.Errorf("tshark reads the floor messages as\n%s", strings.Join(messages, "\n"))
	}
	frames := dissect(t, rtp, []string{
		"-d", "udp.port==5000,rtp", "-d", "rtp.pt==96,amr", "-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:RFC 3267 BW-efficient",
	}, "amr.wb.toc.ft", "amr.toc.q", "_ws.expert.message")
	if kinds := slices.Compact(slices.Clone(frames)); len(frames) < 3*108 || !slices.Equal(kinds, []string{"2|1|"}) {
		t.Errorf("tshark reads %d AMR-WB frames of kinds %q; want all 324 as good 12.65 frames", len(frames), kinds)
	}
}

func isSubsequence(wanted, all []string) bool {
	for _, item := range all {
		if len(wanted) > 0 && item == wanted[0] {
			wanted = wanted[1:]
		}
	}
	return len(wanted) == 0
}
