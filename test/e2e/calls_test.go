package e2e

import (
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/iwf"
	"crosspatch/mcptt"
	"crosspatch/media"
)

// withKeys adds keys to the one group of a groups section.
func withKeys(groups, keys string) string {
	return strings.Replace(groups, "{id:", "{"+keys+", id:", 1)
}

func stationSite(t *testing.T, groups string) (*process, *server.Server, *station.Station) {
	t.Helper()
	g := newGateway(t)
	peer, radios := startServer(t, g, server.Options{}), startStation(t, station.Options{})
	g.start(county(peer.Address().String()) + hilltop(radios) + groups)
	g.awaitChannel("hilltop", true)
	return g, peer, radios
}

func TestAPeersChatGroupIsJoinedAtOnce(t *testing.T) {
	t.Parallel()
	_, peer, radios := stationSite(t, withKeys(peerGroup("hilltop: 819"), "type: chat"))
	awaitRequest(t, peer, "a chat INVITE", func(r mcptt.Request) bool { return r.Info.SessionType == mcptt.Chat })
	must(t, radios.Talk(soon(t), station.Call{Unit: 201, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(2))}))
	expectSyllables(t, awaitTurn(t, peer, radio201).PCM, 2)
}

func TestOurCallEndsAfterItsHangTime(t *testing.T) {
	t.Parallel()
	g, peer, radios := stationSite(t, withKeys(peerGroup("hilltop: 819"), "hang_time: 1s"))
	must(t, radios.Talk(soon(t), station.Call{Unit: 201, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(1))}))
	awaitTurn(t, peer, radio201)
	must(t, peer.Phone(medic1, fireID).WaitCall(soon(t), false))
	if ended := g.metric(`crosspatch_calls_total{fault="none",outcome="completed"}`); ended != 1 {
		t.Errorf("%v calls completed", ended)
	}
}

func TestARadiosPriorityMakesAnImminentPerilCall(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	peer, radios := startServer(t, g, server.Options{}), startStation(t, station.Options{})
	g.start(county(peer.Address().String()) + strings.Replace(hilltop(radios), "nac:", "imminent_peril_priority: 4, nac:", 1) +
		peerGroup("hilltop: 819") + "radios: {rights: [emergency, alert, imminent-peril, cancel-own]}\n")
	g.awaitChannel("hilltop", true)
	call := station.Call{Unit: 201, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(1))}
	must(t, radios.Talk(soon(t), call))
	awaitRequest(t, peer, "a peril call", func(r mcptt.Request) bool {
		return r.Info.ImminentPeril == mcptt.True && r.Priority == mcptt.PerilPriority
	})
	g.awaitGroup("fire", "the group is in peril", func(v iwf.GroupView) bool { return v.ImminentPeril })
	call.Emergency = true
	must(t, radios.Talk(soon(t), call))
	g.awaitGroup("fire", "the emergency replaces it", func(v iwf.GroupView) bool { return v.Emergency && !v.ImminentPeril })
}

func TestALateAffiliateLearnsOfAnEmergencyThatTNG2ThenEnds(t *testing.T) {
	t.Parallel()
	groups := strings.Replace(withKeys(localGroup("hilltop: 819"), "emergency_timeout: 8s"), "static", "publish", 1)
	g, peer, radios := stationSite(t, groups)
	if response, _ := peer.Phone(medic1, rescueID).Call(soon(t)); response.Status != 403 || response.Warning != 120 {
		t.Errorf("an unaffiliated caller got %d, warning %d", response.Status, response.Warning)
	}
	must(t, radios.Talk(soon(t), station.Call{Unit: 197, Talkgroup: 819, Frames: media.EncodeIMBE(syllables(1)), Emergency: true}))
	view := g.awaitGroup("rescue", "the call is over", func(v iwf.GroupView) bool { return v.Call == "" })
	if !view.Emergency || view.Alerts[0].Delivered {
		t.Errorf("with nobody affiliated the group is %+v", view)
	}
	got(peer.Phone(dispatcher, rescueID).Affiliate(soon(t))).orFail(t)
	awaitRequest(t, peer, "the open alert", func(r mcptt.Request) bool { return r.Info.Alert == mcptt.True && r.Info.CallingUser == radio197 })
	awaitRequest(t, peer, "the emergency", func(r mcptt.Request) bool { return r.Info.Emergency == mcptt.True })
	awaitRequest(t, peer, "its end", func(r mcptt.Request) bool { return r.Info.Emergency == mcptt.False })
	if view := g.group("rescue"); view.Emergency || len(view.Alerts) != 1 {
		t.Errorf("after TNG2 the group is %+v", view)
	}
}

func TestOnlyItsCallerTalksInABroadcast(t *testing.T) {
	t.Parallel()
	g, peer, radios := stationSite(t, localGroup("hilltop: 819"))
	phone := peer.Phone(dispatcher, rescueID)
	got(phone.Invite(soon(t), mcptt.Content{Info: mcptt.Info{Broadcast: true}})).orFail(t)
	awaitRequest(t, peer, "a broadcast INVITE", func(r mcptt.Request) bool { return r.Info.Broadcast && r.Info.RequestURI == medic1 })
	g.awaitGroup("rescue", "all have joined", func(v iwf.GroupView) bool { return v.Participants == 3 })
	if peer.Phone(medic1, rescueID).Speak(soon(t), syllables(1)) == nil {
		t.Error("a listener got the floor")
	}
	must(t, phone.Speak(soon(t), syllables(1)))
	expectSyllables(t, media.DecodeFrames(awaitTransmission(t, radios, 1).Frames), 1)
}

func TestTwoGroupsOnOneChannelTakeTurnsEmergencyFirst(t *testing.T) {
	t.Parallel()
	_, peer, radios := stationSite(t, localGroup("hilltop: 820")+strings.TrimPrefix(peerGroup("hilltop: 819"), "groups:\n"))
	must(t, peer.WaitAffiliated(soon(t), fireID))
	ctx, spoke := soon(t), make(chan error, 2)
	onAir := func(number int) {
		got(radios.Wait(ctx, func(s station.State) bool { return len(s.Transmissions) == number && s.Last().Unit != 0 })).orFail(t)
	}
	go func() { spoke <- peer.Phone(medic1, fireID).Speak(ctx, syllables(5)) }()
	onAir(1)
	must(t, peer.Phone(medic2, rescueID).Speak(ctx, syllables(2)))
	must(t, <-spoke)
	expectSyllables(t, media.DecodeFrames(awaitTransmission(t, radios, 1).Frames), 5)
	expectSyllables(t, media.DecodeFrames(awaitTransmission(t, radios, 2).Frames), 2)

	go func() { spoke <- peer.Phone(medic1, fireID).Speak(ctx, syllables(80)) }()
	onAir(3)
	got(peer.Phone(medic2, rescueID).Declare(ctx, nil)).orFail(t)
	must(t, peer.Phone(medic2, rescueID).Speak(ctx, syllables(2)))
	expectSyllables(t, media.DecodeFrames(awaitTransmission(t, radios, 4).Frames), 2)
	var order []int
	for _, sent := range radios.State().Transmissions[:4] {
		order = append(order, int(sent.Talkgroup))
	}
	if !slices.Equal(order, []int{819, 820, 819, 820}) || len(spoke) > 0 {
		t.Errorf("talkgroups on the air: %v; the routine talker has finished: %v", order, len(spoke) > 0)
	}
}
