package iwf_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/iwf"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

var histories = flag.Int("histories", 150, "how many random histories of a controlling group to try")

var (
	historyPhones = []string{"alice", "bob", "dispatch", "nora", "guest"}
	historyRadios = []string{"101", "102", "301", "555"}
)

// rulings is a second statement of who is in emergency, written from docs/conformance.md and not from the core.
type rulings struct {
	firstAuthorised bool
	tng2            time.Duration
	// declared and alerts hold users' names; deferred holds the radios whose cancel waits for a talker to stop.
	declared, alerts, deferred map[string]bool
	talking                    map[string]int
	expires                    time.Time
}

func mayCancelOwn(name string) bool { return name != "nora" && name != "guest" && name != "555" }

func (r *rulings) declare(name string, alert bool, now time.Time) {
	if name == "guest" {
		return
	}
	if len(r.declared) == 0 {
		r.expires = now.Add(r.tng2)
	}
	r.declared[name] = true
	delete(r.deferred, name)
	r.alert(name, alert)
}

func (r *rulings) alert(name string, asked bool) {
	if asked && name != "guest" && name != "nora" {
		r.alerts[name] = true
	}
}

func (r *rulings) contested(name string) bool {
	return slices.ContainsFunc(keysInOrder(r.declared), func(other string) bool {
		return other != name && r.talking[other] > 0
	})
}

// cancel reports whether the cancel of the group's emergency is accepted.
func (r *rulings) cancel(name string) bool {
	switch {
	case len(r.declared) == 0:
	case name != "dispatch" && (!r.declared[name] || !mayCancelOwn(name)), r.contested(name):
		return false
	case r.declared[name] && !r.firstAuthorised:
		delete(r.declared, name)
		delete(r.deferred, name)
	default:
		clear(r.declared)
		clear(r.deferred)
	}
	return true
}

func (r *rulings) cancelAlert(name, owner string) {
	if name == "dispatch" || name == owner && mayCancelOwn(name) {
		delete(r.alerts, owner)
	}
}

func (r *rulings) settle(now time.Time) {
	if !now.Before(r.expires) {
		clear(r.declared)
		clear(r.deferred)
	}
	for _, name := range keysInOrder(r.deferred) {
		r.cancel(name)
	}
}

// belief is what a member makes of the messages that reach it.
type belief struct {
	emergency, peril bool
	alerts           map[string]bool
}

func (b *belief) learn(info mcptt.Info) {
	if info.Emergency != mcptt.Absent {
		b.emergency = info.Emergency == mcptt.True
		b.peril = b.peril && !b.emergency
	}
	if info.ImminentPeril != mcptt.Absent {
		b.peril = info.ImminentPeril == mcptt.True
	}
	switch {
	case info.Alert == mcptt.True:
		b.alerts[shorten(info.CallingUser)] = true
	case info.Alert == mcptt.False && info.Emergency != mcptt.True && info.OriginatedBy != "":
		delete(b.alerts, shorten(info.OriginatedBy))
	case info.Alert == mcptt.False && info.Emergency != mcptt.True:
		delete(b.alerts, shorten(info.CallingUser))
	}
}

// history drives a group at random, while members answer late, out of order, or with failures.
type history struct {
	*stage
	random  *rand.Rand
	model   rulings
	beliefs map[string]*belief
	// asked is the request under way; promised says that its answer bore warning 149.
	asked    mcptt.Info
	promised bool
	// permitted holds the legs that were granted the floor and have not been told otherwise.
	permitted map[mcptt.DialogID]bool
}

func TestControllingGroupUnderRandomHistories(t *testing.T) {
	for seed := range uint64(*histories) {
		h := newHistory(t, seed)
		for range 80 {
			h.act()
		}
		h.do("unmute all")
		h.do("wait 31s") // the longest wait before a notice is repeated
		h.checkBeliefs()
		h.onRest = nil
		h.checkNothingLingers()
	}
}

func newHistory(t *testing.T, seed uint64) *history {
	tng2 := []time.Duration{20 * time.Second, time.Hour, time.Hour}[seed%3]
	options := fmt.Sprintf("on=hill,trunk tng2=%s t2=6s members=%s", tng2, strings.Join(historyPhones, ","))
	options += []string{"", " chat", " first-authorised", " tng3=15s max-participants=3"}[seed%4]
	h := &history{
		stage: newStage(t, strings.Fields(options)), random: rand.New(rand.NewPCG(seed, 0)),
		beliefs: map[string]*belief{}, permitted: map[mcptt.DialogID]bool{},
		model: rulings{
			firstAuthorised: seed%4 == 2, tng2: tng2, talking: map[string]int{},
			declared: map[string]bool{}, alerts: map[string]bool{}, deferred: map[string]bool{},
		},
	}
	for _, name := range historyPhones {
		h.beliefs[name] = &belief{alerts: map[string]bool{}}
	}
	h.script = []string{fmt.Sprintf("scenario seed-%d %s", seed, options)}
	h.do("mute all")
	h.onEffect, h.onAnswer, h.onRest = h.observe, h.deliver, h.check
	return h
}

func (h *history) pick(choices ...string) string { return choices[h.random.IntN(len(choices))] }

func (h *history) act() {
	phone, radio := h.pick(historyPhones...), h.pick(historyRadios...)
	switch dice := h.random.IntN(20); {
	case dice < 4:
		h.phoneCalls(phone)
	case dice < 6:
		h.phoneWrites(phone)
	case dice < 9 && h.inCall(phone):
		line := h.pick("floor $ request", "floor $ request", "floor $ release", "rtp $", "bye $", "bye $ lost")
		h.do(strings.ReplaceAll(line, "$", phone))
	case dice < 12:
		h.radioActsAtRandom(radio)
	case dice < 14:
		h.do("wait " + h.pick("100ms", "700ms", "3s", "9s"))
	default:
		for n := h.random.IntN(6); n > 0 && len(h.pending) > 0; n-- {
			request := h.pending[h.random.IntN(len(h.pending))]
			if request.Dialog != "" { // a dialog keeps its order
				request = h.pending[slices.IndexFunc(h.pending, func(r mcptt.Send) bool { return r.Dialog == request.Dialog })]
			}
			h.do("answer " + string(request.ID) + " " + h.pick("200", "200", "200", "200", "408", "486", "500"))
		}
	}
}

func (h *history) inCall(phone string) bool {
	dialog := h.dialogOf(phone)
	return dialog != "" && !slices.ContainsFunc(h.pending, func(r mcptt.Send) bool {
		return r.Dialog == dialog && r.Peer != ""
	})
}

func (h *history) send(verb, phone, indicators string) {
	h.asked, h.promised = contentOf(strings.Fields(indicators)).Info, false
	h.asked.CallingUser = idOf(phone)
	h.do(verb + " " + phone + " " + indicators)
	if h.promised {
		h.do("ack " + phone)
	}
}

func (h *history) phoneCalls(phone string) {
	verb, choices := "invite", 4
	if h.inCall(phone) {
		verb, choices = "reinvite", 8
	}
	switch h.random.IntN(choices) {
	case 0, 1:
		h.send(verb, phone, h.pick("", "granted", "no-queueing", "peril"))
	case 2, 3:
		alert := h.pick("true", "false")
		h.model.declare(phone, alert == "true", h.now)
		h.send(verb, phone, "emergency alert="+alert+h.pick("", " granted"))
	case 4:
		h.send(verb, phone, "peril=false")
	case 5:
		h.model.cancel(phone)
		h.send(verb, phone, "emergency=false")
	default:
		owner := h.pick(phone, phone, "101", "alice")
		if h.model.cancel(phone) {
			h.model.cancelAlert(phone, owner)
		}
		h.send(verb, phone, "emergency=false alert=false originated-by="+owner)
	}
}

func (h *history) phoneWrites(phone string) {
	indicators := h.pick("alert", "alert=false", "alert=false emergency=false", "emergency=false")
	h.model.alert(phone, indicators == "alert")
	if strings.Contains(indicators, "emergency=false") {
		h.model.cancel(phone)
	}
	if strings.Contains(indicators, "alert=false") {
		owner := h.pick(phone, phone, "555", "bob")
		h.model.cancelAlert(phone, owner)
		indicators += " originated-by=" + owner
	}
	h.send("message", phone, indicators)
}

func (h *history) radioActsAtRandom(radio string) {
	_, talking := h.talks[radio]
	switch dice := h.random.IntN(6); {
	case dice == 0:
		h.model.alert(radio, true)
		h.do("alarm " + radio)
	case dice == 1:
		h.model.cancelAlert(radio, radio)
		if h.model.declared[radio] && !h.model.cancel(radio) && mayCancelOwn(radio) {
			h.model.deferred[radio] = true
		}
		h.do("cancel " + radio)
	case talking:
		h.do("over " + radio)
	case dice == 2:
		h.model.declare(radio, true, h.now)
		h.do("talk " + radio + " emergency")
	default:
		if h.model.alerts[radio] {
			h.model.declare(radio, true, h.now)
		}
		h.do("talk " + radio + h.pick("", "", " priority=7"))
	}
}

func (h *history) observe(effect iwf.Effect) {
	switch effect := effect.(type) {
	case iwf.Note:
		h.model.talking[shorten(effect.User)] += map[iwf.Kind]int{iwf.TalkStarted: 1, iwf.TalkEnded: -1}[effect.Kind]
		// A deferred cancel may use a gap between two talkers that is over by the next check. The model still judges it.
		if by := shorten(effect.By); effect.Kind == iwf.EmergencyCancelled && h.model.deferred[by] {
			h.model.cancel(by)
		}
	case iwf.ToPeer:
		h.observeCommand(effect.Command)
	}
}

func (h *history) observeCommand(command mcptt.Command) {
	switch command := command.(type) {
	case mcptt.FloorMessage:
		if kind := command.Type; kind == floor.Granted || kind == floor.Revoke || kind == floor.Taken || kind == floor.Idle {
			h.permitted[command.Dialog] = kind == floor.Granted
		}
	case mcptt.Reply:
		if h.promised = command.Warning == 149; command.Status != 200 {
			return
		}
		// A 200 settles what was asked, except what an INFO or a receipt is to settle.
		settled := h.asked
		byMessage := strings.HasPrefix(h.script[len(h.script)-1], "message")
		if h.promised {
			settled.Alert, settled.ImminentPeril = mcptt.Absent, mcptt.Absent
		}
		if !byMessage || settled.Alert == mcptt.True {
			h.beliefs[shorten(h.asked.CallingUser)].learn(settled)
		}
	case mcptt.Send:
		if command.Method != mcptt.InfoNote && command.Info.AlertReceived == mcptt.Absent {
			return
		}
		sender := h.beliefs[shorten(h.asked.CallingUser)]
		if command.Method == mcptt.InfoNote {
			sender.learn(mcptt.Info{Emergency: command.Info.Emergency})
		}
		if command.Info.Alert == mcptt.False && h.asked.Alert == mcptt.False {
			delete(sender.alerts, shorten(h.asked.OriginatedBy))
		}
	}
}

// deliver has a member take in a request at the moment when it answers 200.
func (h *history) deliver(request mcptt.Send, status int) {
	info := request.Info
	if info.AlertReceived != mcptt.Absent {
		info.Alert = mcptt.Absent
	}
	if status == 200 && request.Method != mcptt.InfoNote {
		h.beliefs[shorten(info.RequestURI)].learn(info)
	}
}

func (h *history) check() {
	h.model.settle(h.now)
	view, _ := h.core.Group("fire")
	got, want := namesIn(view.Emergencies), keysInOrder(h.model.declared)
	if !slices.Equal(got, want) || view.Emergency != (len(want) > 0) {
		h.failf("in emergency: %v (%t), but by the rulings %v", got, view.Emergency, want)
	}
	if got, want := namesIn(view.Alerts), keysInOrder(h.model.alerts); !slices.Equal(got, want) {
		h.failf("open alerts: %v, but by the rulings %v", got, want)
	}
	maps.DeleteFunc(h.permitted, func(leg mcptt.DialogID, may bool) bool { return !may || h.parties[leg] == "" })
	heard := map[string]bool{}
	for leg := range h.permitted {
		heard[h.parties[leg]] = true
	}
	for _, spurt := range h.plays {
		heard[h.talkers[spurt]] = true
	}
	if len(heard) > 1 {
		h.failf("%v hold the floor at once", keysInOrder(heard))
	}
}

func (h *history) checkBeliefs() {
	view, _ := h.core.Group("fire")
	for _, name := range historyPhones {
		b := h.beliefs[name]
		if b.emergency != view.Emergency || b.peril != view.ImminentPeril ||
			!slices.Equal(keysInOrder(b.alerts), namesIn(view.Alerts)) {
			h.failf("%s believes %+v, but the server has %v", name, *b, h.state())
		}
	}
}

func namesIn(incidents []iwf.IncidentView) []string {
	var names []string
	for _, incident := range incidents {
		names = append(names, shorten(incident.User))
	}
	return slices.Sorted(slices.Values(names))
}
