package iwf_test

import (
	"slices"
	"testing"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

func TestAnAlertPastTheBoundIsRefusedAndLeavesRoomForRadios(t *testing.T) {
	const bound = 10_000
	settings := stageSettings(nil)
	group := settings.Groups["fire"]
	group.Members = []string{settings.Peers["county"].Identity}
	settings.Groups["fire"], settings.Unlisted.Rights = group, iwf.MayAlert
	core, now := iwf.New("run"), time.Unix(1, 0)
	var stored [][]byte
	for _, user := range numbered("early", bound-1) {
		stored = append(stored, durable.Record{Kind: durable.Alert, Group: group.ID, User: user}.Encode())
	}
	core.Configure(now, settings, stored)

	for i, user := range numbered("late", 2) {
		effects := core.Step(now, iwf.FromPeer{Event: mcptt.Request{
			ID: "in", Method: mcptt.Message, Peers: []string{"county"}, ServiceTag: true,
			Content: mcptt.Content{Info: mcptt.Info{RequestURI: group.ID, CallingUser: user, Alert: mcptt.True}},
		}})
		if status := statusIn(effects); status != []int{200, 500}[i] {
			t.Fatalf("alert %d got %d", bound+i, status)
		}
	}
	effects := core.Step(now, iwf.FromRadio{Channel: "hill", Event: lmr.Alarm{Unit: 101, Talkgroup: 1}})
	if view, _ := core.Group("fire"); len(view.Alerts) != bound+1 {
		t.Errorf("%d alerts are open after a radio's alarm, which did %v", len(view.Alerts), effects)
	}
}

func statusIn(effects []iwf.Effect) int {
	for _, effect := range effects {
		if toPeer, ok := effect.(iwf.ToPeer); ok {
			if reply, ok := toPeer.Command.(mcptt.Reply); ok {
				return reply.Status
			}
		}
	}
	return 0
}

func TestAnUnreadableValueIsReportedAndTheRestRestored(t *testing.T) {
	settings, now := stageSettings(nil), time.Unix(1, 0)
	former := iwf.New("former")
	former.Configure(now, settings, nil)
	stored := [][]byte{[]byte("{")}
	for _, effect := range former.Step(now, iwf.FromRadio{Channel: "hill", Event: lmr.Alarm{Unit: 101, Talkgroup: 1}}) {
		if save, ok := effect.(iwf.Save); ok && save.Value != nil {
			stored = append(stored, save.Value)
		}
	}

	core := iwf.New("next")
	reported := slices.ContainsFunc(core.Configure(now, settings, stored), func(effect iwf.Effect) bool {
		note, ok := effect.(iwf.Note)
		return ok && note.Kind == iwf.RestoreFailed
	})
	if view, _ := core.Group("fire"); !reported || len(view.Alerts) != 1 {
		t.Errorf("reported: %v; alerts: %+v", reported, view.Alerts)
	}
}
