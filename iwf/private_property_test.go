package iwf_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"crosspatch/iwf"
	"crosspatch/mcptt"
)

// Whatever the order of events, a radio's private emergency reaches its callee or its group unless it is cancelled,
// and the calls leave nothing behind.
func TestPrivateCallsUnderRandomHistories(t *testing.T) {
	for seed := range uint64(*histories) {
		h := &history{stage: newStage(t, words{"on=hill,trunk", "members=carol"}), random: rand.New(rand.NewPCG(seed, 1))}
		h.script = []string{fmt.Sprintf("scenario seed-%d on=hill,trunk members=carol", seed)}
		owed, alerted := map[string]bool{}, map[string]bool{}
		h.onEffect = func(effect iwf.Effect) {
			note, _ := effect.(iwf.Note)
			switch ownCancel := note.Kind == iwf.EmergencyCancelled && strings.HasPrefix(note.By, "sip:"); {
			case note.Kind == iwf.EmergencyRaised && note.Channel != "" && !alerted[note.User]:
				owed[note.User] = true
			case note.Kind == iwf.AlertRaised && note.Group != "":
				alerted[note.User] = true
				delete(owed, note.User)
			case note.Kind == iwf.EmergencyDelivered, ownCancel:
				delete(owed, note.User)
			}
		}
		h.do("mute alice dispatch")
		for range 50 {
			h.actInPrivate()
		}
		for _, phone := range []string{"alice", "dispatch"} {
			for h.dialogOf(phone) != "" {
				h.do("bye " + phone)
			}
		}
		if len(owed) > 0 {
			h.failf("the emergencies of %v reached nobody", keysInOrder(owed))
		}
		h.checkNothingLingers()
	}
}

func (h *history) actInPrivate() {
	phone, radio := h.pick("alice", "dispatch"), h.pick("101", "301")
	unit := " to=" + map[string]string{"alice": "9001", "dispatch": "9000"}[phone]
	_, talking := h.talks[radio]
	_, ringing := h.askers[mcptt.RequestID(h.dialogOf(phone))]
	waiting := slices.ContainsFunc(h.pending, func(request mcptt.Send) bool { return h.addressee(request) == phone })
	switch dice := h.random.IntN(10); {
	case dice < 2 && h.dialogOf(phone) == "":
		h.do("invite " + phone + " private to=" + radio + h.pick("", " granted", " focus", " emergency alert"))
	case dice < 4 && h.inCall(phone) && !ringing:
		line := h.pick("reinvite $ private emergency alert", "reinvite $ private emergency=false", "bye $", "rtp $",
			"floor $ request", "floor $ release", "floor $ granted", "floor $ taken user=$", "floor $ idle", "floor $ revoke")
		h.do(strings.ReplaceAll(line, "$", phone))
	case dice < 6 && waiting:
		h.do("answer " + phone + " " + h.pick("200", "200 granted", "200 warning=149", "180", "403", "408", "503"))
	case dice < 7:
		step := h.pick("offer", "offer emergency", "answer", "change emergency", "change", "end cause=busy")
		h.do("private 301 " + step + unit)
	case dice < 8:
		h.do("wait " + h.pick("300ms", "4s", "11s"))
	case talking:
		h.do("over " + radio)
	default:
		h.do("talk " + radio + unit + h.pick("", "", " emergency"))
	}
}
