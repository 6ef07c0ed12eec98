package e2e

import (
	"strings"
	"syscall"
	"testing"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/media"
)

// reload writes a configuration, sends SIGHUP, and reports whether the gateway took it.
func (g *process) reload(yaml string) bool {
	g.t.Helper()
	counts := func() (taken, refused int) {
		log := g.log.String()
		return strings.Count(log, "configuration was reloaded"), strings.Count(log, "configuration was refused")
	}
	takenBefore, refusedBefore := counts()
	g.configure(yaml)
	g.signal(syscall.SIGHUP)
	var taken, refused int
	testenv.Eventually(g.t, "the reload is done", func() bool {
		taken, refused = counts()
		return taken+refused > takenBefore+refusedBefore
	})
	return taken > takenBefore
}

func TestCallsAndEmergenciesSurviveReloads(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{})
	address := s.fire.peer.Address().String()
	must(t, s.fire.peer.WaitAffiliated(soon(t), fireID))
	harbour := &role{s.process, s.fire.peer, startStation(t, station.Options{}), "hazmat", hazmatID, 822, 300}
	larger := s.yaml(address,
		"channels:", "limits: {rate: 500}\nchannels:\n"+
			"  harbour: {driver: dfsi, station: "+harbour.radios.Addr().String()+"}",
		"groups:", "groups:\n  hazmat: {id: "+hazmatID+", home: local, affiliation: static, "+
			"members: ["+medic1+"], talkgroups: {harbour: 822}}",
		"unit: 9002", "unit: 9012",
		"members: ["+medic1+"], talkgroups: {valley", "members: ["+medic1+", "+medic2+"], talkgroups: {valley")

	// A radio in emergency talks on fire, and a phone in emergency on rescue, all through the reloads.
	ctx, frames, spoken := soon(t), media.EncodeIMBE(syllables(12)), make(chan error, 2)
	got(s.rescue.phone().Declare(ctx, &sydney)).orFail(t)
	go func() { spoken <- s.rescue.phone().Speak(ctx, syllables(12)) }()
	go func() {
		spoken <- s.fire.radios.Talk(ctx, station.Call{Unit: 197, Talkgroup: 819, Frames: frames, Emergency: true})
	}()
	calls, connects := map[string]string{}, map[string]int{}
	for _, r := range s.both() {
		must(t, r.await("somebody talks", func(v iwf.GroupView) bool {
			return v.Talker != "" && v.Emergency && v.Call != ""
		}))
		calls[r.group], connects[r.group] = r.view().Call, r.radios.State().Connects
	}
	if !s.reload(larger) {
		t.Fatal("a good file was refused")
	}
	for fault, yaml := range map[string]string{
		"is not YAML":        larger + "groups: [",
		"has an unknown key": larger + "chanels: {}",
		"drops an emergency": strings.Replace(larger, fireID, policeID, 1),
	} {
		if s.reload(yaml) || s.metric("crosspatch_config_reload_ok") != 0 {
			t.Errorf("a file that %s was not refused", fault)
		}
	}
	must(t, <-spoken)
	must(t, <-spoken)

	expectSyllables(t, awaitTurn(t, s.fire.peer, radio197).PCM, 12)
	expectSyllables(t, media.DecodeFrames(awaitTransmission(t, s.rescue.radios, 1).Frames), 12)
	for _, r := range s.both() {
		if view := r.view(); !view.Emergency || len(view.Alerts) != 1 || view.Call != calls[r.group] ||
			r.radios.State().Connects != connects[r.group] {
			t.Errorf("%s was disturbed: %+v", r.group, view)
		}
	}
	s.awaitChannel("harbour", true)
	got(harbour.phoneTalks(soon(t), syllables(1))).orFail(t)
}
