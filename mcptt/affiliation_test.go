package mcptt

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

const fireAffiliation = `<presence entity="` + fireGroup + `"><tuple id="` + radioUser + `"><status>` +
	`<affiliation client="urn:uuid:1"/></status></tuple></presence>`

func TestOurPublicationsUseEntityTags(t *testing.T) {
	r := newRig(t)
	publish := Send{ID: "1", Method: Publish, Peer: "county", Content: Content{
		Info: Info{RequestURI: fireGroup, CallingUser: radioUser}, Presence: &Presence{Group: fireGroup},
		Event: PresenceEvents, Expires: Forever, HasExpires: true,
	}}
	r.Command(publish)
	first := r.far.request("PUBLISH")
	wantText(t, first, "Event: presence", "Expires: 4294967295", "P-Asserted-Service", presenceType, "!SIP-If-Match")
	r.far.respond(first, 200, "SIP-ETag: one", "Expires: 3600")
	if got := next[Response](r); got.Expires != 3600 {
		t.Errorf("got %+v", got)
	}

	// The peer has restarted and forgotten the tag.
	r.Command(publish)
	second := r.far.request("PUBLISH")
	wantText(t, second, "SIP-If-Match: one")
	r.far.respond(second, 412)
	third := r.far.request("PUBLISH")
	wantText(t, third, "!SIP-If-Match", presenceType)
	r.far.respond(third, 412)
	if got := next[Response](r); got.ID != "1" || got.Status != 412 {
		t.Errorf("got %+v", got)
	}
	none[Response](r)
}

func TestTheirPublications(t *testing.T) {
	r := newRig(t)
	info := infoWith("<mcptt-request-uri>" + fireGroup + "</mcptt-request-uri>")
	brief := r.far.send("PUBLISH", nil, "Event: presence", "Expires: 60", info, fireAffiliation)
	r.Command(Reply{ID: next[Request](r).ID, Status: 423})
	r.far.response(brief, 423, "Min-Expires: 4294967295")

	publish := r.far.send("PUBLISH", nil, "Event: presence", "Expires: 4294967295", info, fireAffiliation)
	first := next[Request](r)
	r.Command(Reply{ID: first.ID, Status: 200})
	tag := r.far.response(publish, 200, "Expires: 4294967295").Headers.Get("SIP-ETag")

	removal := r.far.send("PUBLISH", nil, "Event: presence", "Expires: 0", "SIP-If-Match: "+tag)
	second := next[Request](r)
	first.Expires = 0
	if diff := cmp.Diff(first.Content, second.Content); diff != "" || first.Presence.Affiliations[0].User != radioUser {
		t.Errorf("a removal by tag should say what it removes: %+v\n%s", first.Presence, diff)
	}
	r.Command(Reply{ID: second.ID, Status: 200})
	r.far.response(removal, 200, "Expires: 0")
	r.far.response(r.far.send("PUBLISH", nil, "Event: presence", "SIP-If-Match: "+tag), 412)
}

func TestOurSubscriptionIsRenewed(t *testing.T) {
	r := newRig(t)
	r.Command(Send{ID: "1", Method: Subscribe, Dialog: "sub", Peer: "county", Content: Content{
		Info: Info{RequestURI: fireGroup}, Event: PresenceEvents, Expires: Forever, HasExpires: true,
	}})
	dialog := r.far.respond(r.far.request("SUBSCRIBE"), 200, "Expires: 1")
	next[Response](r)
	renewal := r.far.request("SUBSCRIBE")
	wantText(t, renewal, "tag=far", "Event: presence", "Accept: "+presenceType, fireGroup)
	r.far.respond(renewal, 200, "Expires: 3600")
	r.far.response(r.far.send("NOTIFY", dialog, "Event: presence", "Subscription-State: active;expires=3599",
		fireAffiliation), 200)
	if got := next[Request](r); got.Dialog != "sub" || got.Expires != 3599 || len(got.Presence.Affiliations) != 1 {
		t.Errorf("got %+v", got)
	}
	r.far.response(r.far.send("NOTIFY", dialog, "Event: presence", "Subscription-State: terminated"), 200)
	if got := next[Ended](r); got != (Ended{Dialog: "sub"}) {
		t.Errorf("got %+v", got)
	}
	none[Response](r)
}

func TestTheirSubscriptionIsRenewedUnseen(t *testing.T) {
	r := newRig(t)
	subscribe := r.far.send("SUBSCRIBE", nil, "Event: conference;id=4", "Expires: 4294967295", routineInfo)
	request := next[Request](r)
	r.Command(Reply{ID: request.ID, Status: 200})
	r.Command(Send{Method: Notify, Dialog: request.Dialog, Content: Content{
		Event: ConferenceEvents, Conference: &Conference{Group: fireGroup, Version: 1, Users: []string{radioUser}},
	}})
	dialog := r.far.response(subscribe, 200, "Expires: 4294967295")
	notified := func(texts ...string) {
		notify := r.far.request("NOTIFY")
		wantText(t, notify, append(texts, "Event: conference;id=4", radioUser)...)
		r.far.respond(notify, 200)
	}
	notified("Subscription-State: active;expires=42949", `version="1"`)
	next[Response](r)
	r.far.response(r.far.send("SUBSCRIBE", dialog, "Event: conference;id=4", "Expires: 600"), 200, "Expires: 600")
	notified("Subscription-State: active", `version="2"`)
	r.far.response(r.far.send("SUBSCRIBE", dialog, "Event: conference;id=4", "Expires: 0"), 200)
	notified("Subscription-State: terminated", `version="3"`)
	if got := next[Ended](r); got != (Ended{Dialog: request.Dialog}) {
		t.Errorf("got %+v", got)
	}
	none[Request](r)
	none[Response](r)
}
