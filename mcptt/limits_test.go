package mcptt

import (
	"strings"
	"testing"

	"crosspatch/internal/sipua"
)

func withLimits(limits Limits) func(*rig) { return func(r *rig) { r.options.Limits = limits } }

func TestSizeAndDepthSpareEmergencies(t *testing.T) {
	r := newRig(t, withLimits(Limits{MessageSize: 1000, XMLDepth: 8}))
	dialog, _ := r.takeCall(routineInfo)
	for _, c := range []struct {
		filler, reason string
		status         int
	}{
		{strings.Repeat(" ", 1000), "size", 413},
		{strings.Repeat("<a>", 7) + strings.Repeat("</a>", 7), "depth", 400},
	} {
		r.far.response(r.far.send("MESSAGE", nil, infoWith(c.filler)), c.status)
		r.wantRefusal("county " + c.reason)
		r.far.send("MESSAGE", nil, infoWith(c.filler+"<alert-ind>true</alert-ind>"))
		r.far.send("INFO", dialog, infoWith(c.filler))
		if alert, info := next[Request](r), next[Request](r); alert.Info.Alert != True || info.Method != InfoNote {
			t.Errorf("got %+v and %+v", alert, info)
		}
	}
}

func TestDialogLimitsSpareEmergencies(t *testing.T) {
	r := newRig(t, withLimits(Limits{Dialogs: 1, Subscriptions: 1}))
	first, _ := r.takeCall(routineInfo)
	r.far.response(r.far.send("INVITE", nil, r.far.sdp(""), routineInfo), 500, "Retry-After: 5")
	r.wantRefusal("county dialogs")
	second, _ := r.takeCall(emergencyInfo)
	r.far.send("BYE", first)
	r.far.send("BYE", second)
	r.takeCall(routineInfo)

	refused := r.far.send("SUBSCRIBE", nil, "Event: presence")
	request := next[Request](r)
	r.far.response(r.far.send("SUBSCRIBE", nil, "Event: presence"), 500, "Retry-After: 5")
	r.Command(Reply{ID: request.ID, Status: 403})
	r.far.response(refused, 403)
	r.far.send("SUBSCRIBE", nil, "Event: presence")
	next[Request](r)
}

func TestRateLimitSparesEmergencies(t *testing.T) {
	r := newRig(t, withLimits(Limits{Rate: 1}))
	for range 20 {
		r.far.send("MESSAGE", nil, routineInfo)
		r.far.send("MESSAGE", nil, alertInfo)
	}
	r.wantRefusal("county rate")
	wantText(t, r.far.messages.take(t, anything), "SIP/2.0 500", "Retry-After: 5")
	for range 20 {
		r.events.take(t, func(e Event) bool { request, ok := e.(Request); return ok && request.urgent() })
	}
}

func TestEmergenciesHaveAHardBound(t *testing.T) {
	l := load{calls: hardBound(200)}
	l.setRate(0)
	invite, body := sipua.Request{Message: &sipua.Message{Method: "INVITE"}}, bodies{}
	body.Info.Emergency = True
	if l.admit(Limits{Dialogs: 200}, invite, &body) == nil {
		t.Error("an emergency was admitted past the hard bound")
	}
}

func TestAnEmergencyTakesThePortsOfARoutineCall(t *testing.T) {
	// An address of its own keeps these ports free of other tests.
	r := newRig(t, func(r *rig) { r.options.Bridge = newBridgeAt(t, "127.0.77.1", 29000, 29003) })
	r.takeCall(emergencyInfo)
	_, routine := r.takeCall(routineInfo)
	r.far.response(r.far.send("INVITE", nil, r.far.sdp(""), routineInfo), 500, "Retry-After")
	r.wantRefusal("county ports")
	r.takeCall(emergencyInfo)
	if got := next[Ended](r); got != (Ended{Dialog: routine, Lost: true}) {
		t.Errorf("got %+v", got)
	}
	r.far.request("BYE")
}

func TestUnreadableBodies(t *testing.T) {
	r := newRig(t)
	r.far.response(r.far.send("MESSAGE", nil, infoWith("<alert-ind>maybe</alert-ind>")), 400, "neither true nor false")
	r.far.response(r.far.send("MESSAGE", nil, infoWith(`<alert-ind type="Encrypted"/>`)), 403, `"140 unable to decrypt`)
	r.far.response(r.far.send("PUBLISH", nil, "Event: presence", routineInfo, "<presence><tuple>"), 400)
	r.far.response(r.far.send("PUBLISH", nil, "Event: poc-settings"), 489, "Allow-Events: presence, conference")
	r.far.response(r.far.send("SUBSCRIBE", nil, "Event: dialog"), 489)
	none[Request](r)
	r.far.send("MESSAGE", nil, "<location-info><Report", alertInfo)
	if got := next[Request](r); got.Info.Alert != True || got.Location != nil {
		t.Errorf("got %+v", got)
	}
}

func TestAPublicationCannotMakeUsKeepLongNames(t *testing.T) {
	r := newRig(t)
	long := strings.Repeat("x", maxIdentity+1)
	for _, body := range []string{
		`<presence entity="` + long + `"/>`,
		`<presence><p-id>` + long + `</p-id></presence>`,
		`<presence><tuple id="` + long + `"><status><affiliation/></status></tuple></presence>`,
		`<presence><tuple id="u"><status><affiliation client="` + long + `"/></status></tuple></presence>`,
	} {
		r.far.response(r.far.send("PUBLISH", nil, "Event: presence", routineInfo, body), 400, "longer than")
	}
}
