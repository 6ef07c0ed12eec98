package e2e

import (
	"strings"
	"testing"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/mcptt"
	"crosspatch/media"
)

func TestSIPpDrivesEachBranchOfThePrivateUpgrade(t *testing.T) {
	t.Parallel()
	radios, session := startStation(t, station.Options{}), sdp(newMediaEnd(t).port, "mc_queueing")
	g := newGateway(t).start(county("udp://"+loopback(newMediaEnd(t).port)) +
		"  sip:plain@mcptt.example: {unit: 9003, rights: [private-call]}\n" +
		"  sip:quiet@mcptt.example: {unit: 9004, rights: [private-call, emergency]}\n" +
		"  sip:barred@mcptt.example: {unit: 9005, rights: [emergency]}\n" + hilltop(radios) + peerGroup("hilltop: 819"))
	g.awaitChannel("hilltop", true)
	upgrade := []string{"emergency-ind", "true", "alert-ind", "true"}
	type step func(session string, status int, pairs []string, patterns ...string) string
	for name, test := range map[string]struct {
		user  string
		steps func(invite step) []string
	}{
		"no usable codec": {medic1, func(invite step) []string {
			return []string{invite(session, 200, nil), invite(strings.ReplaceAll(session, "AMR-WB/16000", "G729/8000"), 488, upgrade)}
		}},
		"invalid combination": {medic1, func(invite step) []string {
			return []string{invite(session, 200, nil), invite(session, 403, upgrade[:2], "Warning: 399 [^ ]+ .150 ")}
		}},
		"no emergency right": {"sip:plain@mcptt.example", func(invite step) []string {
			return []string{invite(session, 200, nil), invite(session, 403, upgrade, element("emergency-ind", "false"), element("alert-ind", "false"))}
		}},
		"no alert right, and none to cancel": {"sip:quiet@mcptt.example", func(invite step) []string {
			return []string{
				invite(session, 200, nil), invite(session, 200, upgrade, "Warning: 399 [^ ]+ .149 "),
				expect(`request="INFO"`, element("emergency-ind", "true"), element("alert-ind", "false")), answer(false, noBody),
				invite(session, 403, []string{"emergency-ind", "false"}, element("emergency-ind", "true")),
			}
		}},
		"upgrade and downgrade": {medic1, func(invite step) []string {
			return []string{
				invite(session, 200, nil), invite(session, 200, upgrade, "!Warning", "m=audio"),
				invite(session, 200, []string{"emergency-ind", "false", "alert-ind", "false"}, "!Warning"),
			}
		}},
		"emergency at set-up": {medic1, func(invite step) []string { return []string{invite(session, 200, upgrade, "!Warning")} }},
		"no private-call right": {"sip:barred@mcptt.example", func(invite step) []string {
			return []string{invite(session, 403, nil, "Warning: 399 [^ ]+ .107 ")}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			end := callerEnd()
			steps := test.steps(func(session string, status int, pairs []string, patterns ...string) string {
				params := "<session-type>private</session-type>" + uriParam("mcptt-calling-user-id", test.user) + indicators(pairs...)
				return end.invite(parts(session, params, radio197), status, patterns...)
			})
			if strings.Contains(steps[0], `response="200"`) {
				steps = append(steps, end.bye())
			}
			startSIPp(t, freePort(t), loopback(g.sipPort), steps...).succeeds()
		})
	}
	testenv.Eventually(t, "the three emergencies that were allowed are counted", func() bool {
		return g.metric(`crosspatch_emergency_events_total{event="raised",kind="emergency"}`) == 3
	})
}

func TestPrivateCallsOverDFSI(t *testing.T) {
	t.Parallel()
	_, peer, radios := participatingSite(t, server.Options{}, station.Options{})
	speech := media.EncodeIMBE(syllables(2))

	// The user calls a radio that has never been heard: it is found on the only channel.
	phone := peer.PrivatePhone(medic1, radio201)
	must(t, phone.Speak(soon(t), syllables(2)))
	sent := awaitTransmission(t, radios, 1)
	if sent.Unit != 9001 || sent.Target != 201 {
		t.Errorf("unit %d to unit %d", sent.Unit, sent.Target)
	}
	expectSyllables(t, media.DecodeFrames(sent.Frames), 2)
	must(t, radios.Talk(soon(t), station.Call{Unit: 201, Target: 9001, Frames: speech}))
	expectSyllables(t, awaitTurn(t, peer, radio201).PCM, 2)
	if response, _ := peer.PrivatePhone(medic2, radio201).Call(soon(t)); response.Status != 486 {
		t.Errorf("a second caller got %d", response.Status)
	}

	// A radio calls a user, and then upgrades.
	must(t, radios.Talk(soon(t), station.Call{Unit: 197, Target: 9000, Frames: speech}))
	expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 2)
	must(t, radios.Talk(soon(t), station.Call{Unit: 197, Target: 9000, Frames: speech, Emergency: true}))
	upgrade := awaitRequest(t, peer, "the upgrade", func(r mcptt.Request) bool { return r.Info.Emergency == mcptt.True })
	if !upgrade.InDialog || upgrade.Info.SessionType != mcptt.Private || len(upgrade.Targets) != 1 || upgrade.Targets[0] != dispatcher {
		t.Errorf("the upgrade is %+v", upgrade)
	}
}
