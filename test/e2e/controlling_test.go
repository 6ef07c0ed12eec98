package e2e

import (
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/media"
	"crosspatch/media/voice"
)

func TestSIPpPlaysTwoUsersAndADispatcher(t *testing.T) {
	t.Parallel()
	const guest = "sip:guest@mcptt.example"
	g, port, session := newGateway(t), freePort(t), sdp(newMediaEnd(t).port, "mc_queueing")
	body := func(user string, pairs ...string) string {
		return parts(session, "<session-type>prearranged</session-type>"+uriParam("mcptt-request-uri", rescueID)+
			uriParam("mcptt-calling-user-id", user)+indicators(pairs...), "")
	}
	declare := []string{"emergency-ind", "true", "alert-ind", "false"}
	toldOfStart := answerReinvite(session, element("emergency-ind", "true"), element("mcptt-calling-user-id", medic1), "mcpttp.15")
	toldOfEnd := answerReinvite(session, element("emergency-ind", "false"), element("mcptt-calling-user-id", dispatcher), "mcpttp.0")

	// One SIPp is the participating function of those who are invited. The guest has left their phone ringing.
	is := func(user, variable string) string {
		return `<ereg regexp="` + element("mcptt-request-uri", user) + `" search_in="msg" assign_to="` + variable + `"/>`
	}
	invited := startSIPp(t, port, "",
		others("OPTIONS", "MESSAGE"),
		expectAnd(`request="INVITE"`, keepParties+is(dispatcher, "dispatcher")+is(guest, "guest"),
			"^INVITE sip:pf@mcptt.example", "isfocus", element("mcptt-calling-group-id", rescueID)),
		`<nop test="guest" next="end"/>`, answer(true, sippContact, sdpBody(session)), `<recv request="ACK"/>`,
		toldOfStart, `<nop test="dispatcher" next="dispatcher"/>`,
		calleeEnd().invite(body(medic2, declare...), 200, "!Warning"), toldOfEnd, mark("medic2-told"), jump("end"),
		label("dispatcher"), awaitCue("end-it"),
		calleeEnd().invite(body(dispatcher, "emergency-ind", "false"), 200, "!Warning", "norefersub", "tdialog"),
		mark("ended"), endOthers)
	g.start(county("udp://"+loopback(port)) + "  " + guest + ": {rights: []}\n" +
		strings.Replace(localGroup(""), "members: [", "members: ["+guest+", ", 1))

	first := callerEnd()
	caller := startSIPp(t, freePort(t), loopback(g.sipPort),
		first.invite(body(medic1), 200, "isfocus"), awaitCue("declare"),
		first.invite(body(medic1, declare...), 200, "!Warning"), awaitCue("cancel"),
		first.invite(body(medic1, "emergency-ind", "false"), 200, "Warning: 399 [^ ]+ .149 SIP INFO request pending"),
		expect(`request="INFO"`, "Info-Package: g.3gpp.mcptt-info", element("outstanding-emergency-ind", "true"), "."+element("emergency-ind", "true")),
		answer(false, noBody), mark("informed"), toldOfEnd, first.bye())
	g.awaitGroup("rescue", "three are in the call", func(v iwf.GroupView) bool { return v.Participants == 3 })
	caller.cue("declare")
	g.awaitGroup("rescue", "both have declared", func(v iwf.GroupView) bool { return len(v.InEmergency) == 2 })
	invited.awaitMessage("MESSAGE sip:pf", element("mcptt-request-uri", dispatcher), element("mcptt-calling-user-id", medic2),
		element("emergency-ind", "true"))

	caller.cue("cancel")
	caller.reached("informed")
	if view := g.group("rescue"); !view.Emergency || !slices.Equal(view.InEmergency, []string{medic2}) {
		t.Errorf("after one cancel the group is %+v", view)
	}
	startSIPp(t, freePort(t), loopback(g.sipPort),
		callerEnd().invite(body(guest, declare...), 403, element("emergency-ind", "false"), element("alert-ind", "false")),
	).succeeds()

	invited.cue("end-it")
	invited.reached("ended")
	invited.reached("medic2-told")
	caller.succeeds()
	if view := g.group("rescue"); view.Emergency || len(view.InEmergency) != 0 {
		t.Errorf("after the dispatcher's cancel the group is %+v", view)
	}
	if failures := invited.read("errors.log"); strings.Contains(failures, "regexp") {
		t.Errorf("SIPp: %s", failures)
	}
	invited.validateBodies("mcpttinfo")
	caller.validateBodies("mcpttinfo")
}

// linkedGateway is the mcptt section of a gateway whose only peer is another gateway.
func linkedGateway(own, other string, otherPort int, peerKeys string) string {
	return "mcptt:\n  identity: sip:iwf@" + own + "\n  listen: [udp://SIP, tcp://SIP]\n  peers:\n    other: {address: [tcp://" +
		loopback(otherPort) + "], controlling: sip:iwf@" + other + ", participating: sip:iwf@" + other + peerKeys + "}\n"
}

func TestTwoGatewaysCarryACallAndAnEmergency(t *testing.T) {
	t.Parallel()
	for affiliation, member := range map[string]string{"gateway": "sip:iwf@east.example", "radio": "sip:197@east.example"} {
		t.Run(affiliation, func(t *testing.T) {
			t.Parallel()
			east, west := newGateway(t), newGateway(t)
			eastRadios, westRadios := startStation(t, station.Options{Echo: true}), startStation(t, station.Options{Echo: true})
			west.start(linkedGateway("west.example", "east.example", east.sipPort, "") + hilltop(westRadios) +
				"groups:\n  joint: {id: sip:joint@west.example, home: local, talkgroups: {hilltop: 820}, members: [" + member + "]}\n" +
				"users:\n  sip:197@east.example: {unit: 7197}\n")
			east.start(linkedGateway("east.example", "west.example", west.sipPort, ", affiliation: "+affiliation) + hilltop(eastRadios) +
				"groups:\n  joint: {id: sip:joint@west.example, home: other, talkgroups: {hilltop: 819}}\n" +
				"users:\n  sip:301@west.example: {unit: 7301}\n")
			east.awaitChannel("hilltop", true)
			west.awaitChannel("hilltop", true)
			speech := media.EncodeIMBE(syllables(3))
			expectOnAir := func(radios *station.Station, number int, unit lmr.Unit, emergency bool) {
				t.Helper()
				sent := awaitTransmission(t, radios, number)
				if sent.Unit != unit || sent.Emergency != emergency {
					t.Errorf("transmission %d: unit %d, emergency %v; want %d, %v", number, sent.Unit, sent.Emergency, unit, emergency)
				}
				expectSyllables(t, media.DecodeFrames(sent.Frames), 3)
			}

			must(t, eastRadios.Talk(soon(t), station.Call{Unit: 197, Talkgroup: 819, Frames: speech}))
			expectOnAir(westRadios, 1, 7197, false)
			must(t, westRadios.Talk(soon(t), station.Call{Unit: 301, Talkgroup: 820, Frames: speech}))
			expectOnAir(eastRadios, 1, 7301, false)

			must(t, eastRadios.Talk(soon(t), station.Call{
				Unit: 197, Talkgroup: 819, Frames: speech, Emergency: true, Position: lmr.Position{Latitude: -22.9068, Longitude: -43.1729},
			}))
			expectOnAir(westRadios, 2, 7197, true)
			view := west.awaitGroup("joint", "the position arrives", func(v iwf.GroupView) bool {
				return len(v.Alerts) == 1 && v.Alerts[0].Latitude != nil
			})
			if !slices.Equal(view.InEmergency, []string{"sip:197@east.example"}) || int(*view.Alerts[0].Latitude*100) != -2290 {
				t.Errorf("the controlling gateway has %+v", view)
			}

			must(t, eastRadios.Alarm(soon(t), lmr.Alarm{Unit: 197, Talkgroup: 819, Cancel: true}))
			for _, g := range []*process{west, east} {
				g.awaitGroup("joint", "all is cancelled", func(v iwf.GroupView) bool { return !v.Emergency && len(v.Alerts) == 0 })
			}
		})
	}
}

func TestPatchedChannelsPassIMBEUntouchedInBothRoles(t *testing.T) {
	t.Parallel()
	for role, groups := range map[string]func(string) string{"participating": peerGroup, "controlling": localGroup} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t)
			peer, near, far := startServer(t, g, server.Options{}), startStation(t, station.Options{}), startStation(t, station.Options{Echo: true})
			g.start(county(peer.Address().String()) + hilltop(near) + "  valley: {driver: dfsi, station: " + far.Addr().String() + "}\n" +
				groups("hilltop: 819, valley: 44"))
			g.awaitChannel("hilltop", true)
			g.awaitChannel("valley", true)
			speech := media.EncodeIMBE(syllables(4))
			must(t, near.Talk(soon(t), station.Call{Unit: 197, Talkgroup: 819, Frames: speech, Emergency: true}))
			sent := awaitTransmission(t, far, 1)
			if sent.Unit != 197 || sent.Talkgroup != 44 || !sent.Emergency || !carriesUntouched(sent.Frames, speech) {
				t.Errorf("unit %d, talkgroup %d, emergency %v, or the frames changed", sent.Unit, sent.Talkgroup, sent.Emergency)
			}
			expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 4)
			if back := near.State().Transmissions; len(back) != 0 {
				t.Errorf("the echo came back as unit %d", back[0].Unit)
			}
		})
	}
}

// carriesUntouched allows for silence put in where a starved test machine left a gap, and for the alternating last bit.
func carriesUntouched(sent []voice.Frame, speech []air.IMBE) bool {
	for _, frame := range sent {
		if len(speech) > 0 && [10]byte(frame.IMBE[:]) == [10]byte(speech[0][:]) && frame.IMBE[10]|1 == speech[0][10]|1 {
			speech = speech[1:]
		}
	}
	return len(speech) == 0
}

func TestARadioInEmergencyTakesTheFloorFromAPhone(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	peer, radios := startServer(t, g, server.Options{}), startStation(t, station.Options{})
	g.start(county(peer.Address().String()) + hilltop(radios) + localGroup("hilltop: 819"))
	g.awaitChannel("hilltop", true)
	ctx, spoke := soon(t), make(chan error, 1)
	go func() { spoke <- peer.Phone(medic1, rescueID).Speak(ctx, syllables(80)) }()
	got(radios.Wait(ctx, func(s station.State) bool { return s.Last().Unit == 9001 })).orFail(t)

	must(t, radios.Talk(ctx, station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(4)), Emergency: true}))
	if <-spoke == nil {
		t.Error("the phone kept the floor")
	}
	awaitTransmission(t, radios, 1)
	for _, listener := range []string{medic1, medic2, dispatcher} {
		turn := got(peer.WaitTurn(ctx, func(turn server.Turn) bool {
			return turn.Talker == radio197 && turn.Listener == listener && turn.Done
		})).orFail(t)
		expectSyllables(t, turn.PCM, 4)
	}

	// The dispatcher answers with the emergency bit, then ends the emergency and the alert.
	phone := peer.Phone(dispatcher, rescueID)
	must(t, phone.Speak(ctx, syllables(2)))
	if sent := awaitTransmission(t, radios, 2); sent.Unit != 9000 || !sent.Emergency {
		t.Errorf("the answer went out as unit %d, emergency %v", sent.Unit, sent.Emergency)
	}
	got(phone.Cancel(ctx)).orFail(t)
	got(phone.CancelAlert(ctx, radio197)).orFail(t)
	if view := g.group("rescue"); view.Emergency || len(view.Alerts) != 0 {
		t.Errorf("the group is %+v", view)
	}
}
