package mcptt

import (
	"bytes"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/sipua"
	"crosspatch/mcptt/floor"
	"crosspatch/media/voice"
	"crosspatch/tap"
)

var (
	acceptContact = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n" +
		`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`
	contactTags = `>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

func TestOutgoingCall(t *testing.T) {
	traced := newInbox[tap.Packet]()
	r := newRig(t, func(r *rig) { r.options.Trace = traced.put })
	r.Command(Send{ID: "1", Method: Invite, Dialog: "out", Peer: "county", To: Controlling, Call: "c7",
		Content: Content{
			Info:     Info{SessionType: Prearranged, RequestURI: fireGroup, CallingUser: radioUser},
			Floor:    &FloorOptions{Queueing: true, Priority: 5, Implicit: true, Granted: true},
			Priority: NormalPriority,
		}})
	r.Command(FloorMessage{Dialog: "out", Message: floor.Message{Type: floor.Release}})
	invite := r.far.request("INVITE")
	wantText(t, invite, "INVITE sip:cf@mc.example ", acceptContact, contactTags+"\r\n", "Resource-Priority: mcpttp.0",
		"P-Asserted-Identity: <sip:iwf@lmr.example>", "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt",
		"Supported: timer", "Session-Expires: 1800", "mc_implicit_request", "!Answer-Mode", "!Referred-By")

	// A grant that overtakes the 200 must come after it.
	granted := floor.Message{Type: floor.Granted}
	_, _ = r.far.control.WriteToUDPAddrPort(granted.Marshal(), controlPort(t, invite))
	r.far.respond(invite, 180)
	r.far.respond(invite, 200, r.far.sdp("mc_priority=3;mc_implicit_request;mc_ssrc=77"),
		`Warning: 399 h "149 pending"`)
	var got []Event
	for range 3 {
		got = append(got, r.events.take(t, func(e Event) bool { _, state := e.(PeerState); return !state }))
	}
	want := []Event{
		Response{ID: "1", Status: 180},
		Response{ID: "1", Status: 200, Content: Content{Warning: 149,
			Floor: &FloorOptions{Priority: 3, Implicit: true}}},
		FloorMessage{Dialog: "out", Message: granted},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	if packet := r.far.floor.take(t, anything); !bytes.Equal(packet,
		floor.Message{Type: floor.Release, SSRC: 77}.Marshal()) {
		t.Errorf("the held Release left as %x", packet)
	}
	packet := traced.take(t, func(p tap.Packet) bool { return p.Summary == "Floor Release" })
	if packet.Call != "c7" || packet.Link != invite.Headers.Get("Call-ID") || packet.Remote != r.far.control.address {
		t.Errorf("traced as %+v", packet)
	}

	spurt, writer := r.options.Bridge.NewSpurt()
	writer.Write(&voice.Frame{Codec: voice.PCM})
	writer.Close()
	r.options.Bridge.Play(spurt, "out", true)
	if rtp := r.far.speech.take(t, anything); rtp[1]&0x7f != 0 || binary.BigEndian.Uint32(rtp[8:]) != 77 {
		t.Errorf("RTP should be PCMU from source 77: %x", rtp[:12])
	}

	r.Command(Send{ID: "2", Method: Invite, Dialog: "out", Content: Content{
		Info: Info{Emergency: True, Alert: True}, Location: &Location{Emergency: true}, Priority: EmergencyPriority,
	}})
	upgrade := r.far.request("INVITE")
	wantText(t, upgrade, "Resource-Priority: mcpttp.15", "mc_queueing;mc_priority=5\r\n", locationType, "!mc_implicit")
	if controlPort(t, upgrade) != controlPort(t, invite) {
		t.Error("the re-INVITE moved the media")
	}
	r.far.respond(upgrade, 403, infoWith("<emergency-ind>false</emergency-ind>"))
	if refused := next[Response](r); refused.ID != "2" || refused.Status != 403 || refused.Info.Emergency != False {
		t.Errorf("got %+v", refused)
	}

	r.Command(FloorMessage{Dialog: "out", Message: floor.Message{Type: floor.Release}})
	r.Command(End{Dialog: "out"})
	r.far.floor.take(t, anything)
	r.far.respond(r.far.request("BYE"), 200)
	none[Ended](r)
	r.Command(Send{ID: "3", Method: InfoNote, Dialog: "out"})
	if late := next[Response](r); late.Status != 481 {
		t.Errorf("got %+v", late)
	}
}

func TestIncomingCallAtTheFocus(t *testing.T) {
	order := newInbox[string]()
	r := newRig(t, func(r *rig) {
		r.options.Trace = func(p tap.Packet) {
			if p.Outbound && p.Summary != "100 Trying" {
				order.put(p.Summary)
			}
		}
	})
	invite := r.far.send("INVITE", nil, r.far.sdp("mc_priority=9;mc_implicit_request"), emergencyInfo,
		"Resource-Priority: ets.0, MCPTTP.15", "Supported: timer", "Session-Expires: 900", "a: *;g.3gpp.mcptt")
	request := next[Request](r)
	if request.Priority != EmergencyPriority || *request.Floor != (FloorOptions{Priority: 9, Implicit: true}) ||
		!request.FeatureTag || request.ServiceTag || request.Focus {
		t.Errorf("got %+v", request)
	}
	r.Command(FloorMessage{Dialog: request.Dialog, Message: floor.Message{Type: floor.Granted}})
	r.Command(Reply{ID: request.ID, Status: 200, Content: Content{
		Session: "fire 1", Warning: 149, Floor: &FloorOptions{Priority: 5, Implicit: true, Granted: true},
	}})
	dialog := r.far.response(invite, 200, contactTags+";isfocus", "Require: timer",
		"Session-Expires: 900;refresher=uac",
		"tdialog, norefersub", `Warning: 399 lmr.example "149 SIP INFO request pending"`,
		"mc_priority=5;mc_implicit_request;mc_ssrc=", "!mc_granted")
	if first, second := order.take(t, anything), order.take(t, anything); first != "200 OK" ||
		second != "Floor Granted" {
		t.Errorf("sent %s and then %s", first, second)
	}
	r.far.send("ACK", dialog)
	if acked := next[Acked](r); acked != (Acked{request.ID, request.Dialog}) {
		t.Errorf("got %+v", acked)
	}
	r.Command(Send{ID: "1", Method: InfoNote, Dialog: request.Dialog, Content: Content{Info: Info{Alert: False}}})
	wantText(t, r.far.request("INFO"), "Info-Package: g.3gpp.mcptt-info", "Content-Type: "+infoType)

	rejoin := &sipua.Message{Method: "SUBSCRIBE", URI: sipua.URIOf(dialog.Headers.Get("Contact"))}
	r.far.write(rejoin, "Via: SIP/2.0/UDP 127.0.0.1;rport;branch=z9hG4bKr", "From: <sip:a@b>;tag=1", "To: <sip:c@d>",
		"Call-ID: r", "CSeq: 1 SUBSCRIBE", "Event: conference")
	if got := next[Request](r); got.Session != "fire 1" {
		t.Errorf("got %+v", got)
	}
	r.far.send("BYE", dialog)
	if ended := next[Ended](r); ended != (Ended{Dialog: request.Dialog}) {
		t.Errorf("got %+v", ended)
	}
}

func TestCancelledCallLeavesNothingBehind(t *testing.T) {
	r := newRig(t)
	invite := r.far.send("INVITE", nil, r.far.sdp(""), routineInfo)
	request := next[Request](r)
	r.far.write(&sipua.Message{Method: "CANCEL", URI: invite.URI, Headers: slices.Clone(invite.Headers)},
		"CSeq: 1 CANCEL")
	if got := next[Ended](r); got != (Ended{Dialog: request.Dialog}) {
		t.Errorf("got %+v", got)
	}
	left := make(chan int)
	r.ua.Do(func() { left <- len(r.dialogs) + len(r.waiting) + r.peers["county"].load.calls })
	if count := <-left; count != 0 {
		t.Errorf("%d entries are left", count)
	}
	r.Command(Reply{ID: request.ID, Status: 200})
	r.far.response(invite, 487)
}

func TestInvitationHeaders(t *testing.T) {
	r := newRig(t)
	for name, c := range map[DialogID]struct {
		content Content
		want    []string
	}{
		"member": {Content{Session: "s", Info: Info{CallingUser: "sip:a@b>\r\nEvil: 1"}},
			[]string{"INVITE sip:pf@mc.example ", ";isfocus", "Referred-By: <sip:a@b%3E%0D%0AEvil:%201>", "!\nEvil"}},
		"automatic": {Content{Info: Info{SessionType: Private}, Targets: []string{"sip:b@c"}},
			[]string{"Answer-Mode: Auto", "Content-Disposition: recipient-list"}},
		"manual": {Content{Info: Info{SessionType: Private}, Manual: true}, []string{"Answer-Mode: Manual"}},
	} {
		r.Command(Send{Method: Invite, Dialog: name, Peer: "county", To: Participating, Content: c.content})
		wantText(t, r.far.request("INVITE"), c.want...)
	}
}

func TestPeerSettingsChangeWithoutDroppingCalls(t *testing.T) {
	r := newRig(t)
	r.placeCall(Content{})
	plain := r.far.peer()
	plain.ResourcePriority, plain.BareBooleans = false, true
	r.options.Peers = map[string]Peer{"county": plain}
	r.Reconfigure(r.options.Settings)
	r.Command(Send{Method: Invite, Dialog: "out",
		Content: Content{Info: Info{Emergency: True}, Priority: EmergencyPriority}})
	wantText(t, r.far.request("INVITE"), "<emergency-ind>true</emergency-ind>", "!Resource-Priority")
}

func TestSessionRefreshesAreAnsweredUnseen(t *testing.T) {
	r := newRig(t)
	dialog, _ := r.takeCall(routineInfo)
	for _, items := range [][]string{{r.far.sdp("mc_queueing;mc_implicit_request")}, nil} {
		again := r.far.response(r.far.send("INVITE", dialog, items...), 200)
		if !bytes.Equal(again.Body, dialog.Body) {
			t.Errorf("the SDP changed: %s", cmp.Diff(string(dialog.Body), string(again.Body)))
		}
		r.far.send("ACK", dialog)
	}
	none[Request](r)
	none[Acked](r)
	r.far.send("INVITE", dialog, r.far.sdp(""), "Resource-Priority: mcpttp.15")
	if got := next[Request](r); !got.InDialog || got.Priority != EmergencyPriority {
		t.Errorf("got %+v", got)
	}
}

func TestOurRefreshRepeatsNoFloorRequest(t *testing.T) {
	r := newRig(t)
	r.placeCall(Content{Info: Info{Emergency: True}, Floor: &FloorOptions{Queueing: true, Implicit: true}})
	made := make(chan sipua.Message)
	r.ua.Do(func() { made <- r.sessionRefresh("out") })
	refresh := <-made
	wantText(t, &refresh, "a=fmtp:MCPTT mc_queueing\r\n", "!mcpttinfo")
}

func TestOfferlessInvitesMoveTheMediaAtTheirAck(t *testing.T) {
	r := newRig(t)
	var dialog *sipua.Message
	for _, mediaEnd := range []*farEnd{r.far, r.another("127.0.0.1")} {
		invite := r.far.send("INVITE", dialog, emergencyInfo)
		request := next[Request](r)
		r.Command(Reply{ID: request.ID, Status: 200})
		dialog = r.far.response(invite, 200, "m=audio", "udp MCPTT")
		r.far.send("ACK", dialog, mediaEnd.sdp(""))
		next[Acked](r)
		r.Command(FloorMessage{Dialog: request.Dialog, Message: floor.Message{Type: floor.Idle}})
		mediaEnd.floor.take(t, anything)
	}
}

func TestUnusableOffers(t *testing.T) {
	r := newRig(t)
	good := r.far.sdp("")
	elsewhere := strings.ReplaceAll(good, "127.0.0.1", "127.0.0.9")
	for offer, reason := range map[string]string{
		strings.Replace(good, "AVP 0", "AVP 18", 1):      "codec",
		strings.Replace(good, "m=audio", "m=video", 1):   "sdp",
		strings.ReplaceAll(good, "127.0.0.1", "0.0.0.0"): "media-address",
		good + "c=IN IP4 127.0.0.9\r\n":                  "media-address",
		elsewhere:                                        "media-address",
	} {
		r.far.response(r.far.send("INVITE", nil, offer, routineInfo), 488, `Warning: 399 lmr.example "refused: the SDP`)
		r.wantRefusal("county " + reason)
	}
	none[Request](r)

	dialog, id := r.takeCall(routineInfo)
	r.far.response(r.far.send("INVITE", dialog, elsewhere, routineInfo), 488)
	r.Command(FloorMessage{Dialog: id, Message: floor.Message{Type: floor.Idle}})
	r.far.floor.take(t, anything)

	wider := r.far.peer()
	wider.MediaNetworks = prefixes("127.0.0.8/30")
	r.options.Peers = map[string]Peer{"county": wider}
	r.Reconfigure(r.options.Settings)
	r.far.send("INVITE", nil, elsewhere, routineInfo)
	next[Request](r)
}

func TestUnusableAnswers(t *testing.T) {
	r := newRig(t)
	elsewhere := strings.ReplaceAll(r.far.sdp(""), "127.0.0.1", "127.0.0.9")
	r.Command(Send{ID: "1", Method: Invite, Dialog: "bad", Peer: "county"})
	r.Command(Send{ID: "2", Method: InfoNote, Dialog: "bad"})
	r.far.respond(r.far.request("INVITE"), 200, elsewhere)
	if first, second := next[Response](r), next[Response](r); first.Status != 488 || second.Status != 481 {
		t.Errorf("got %+v and %+v", first, second)
	}
	r.far.respond(r.far.request("INFO"), 200)
	r.far.request("BYE")

	// In a call that is up, an accepted emergency stands and the media stays where it was.
	r.placeCall(Content{})
	r.Command(Send{ID: "3", Method: Invite, Dialog: "out", Content: Content{Info: Info{Emergency: True}}})
	r.far.respond(r.far.request("INVITE"), 200, elsewhere)
	if got := next[Response](r); got.Status != 200 {
		t.Errorf("got %+v", got)
	}
	r.Command(FloorMessage{Dialog: "out", Message: floor.Message{Type: floor.Request}})
	r.far.floor.take(t, anything)
}

func TestFloorMessagesComeFromThePeerAlone(t *testing.T) {
	r := newRig(t)
	dialog, _ := r.takeCall(routineInfo)
	for _, c := range []struct {
		from *farEnd
		user string
	}{{r.another("127.0.0.9"), "sip:stranger@x"}, {r.far, " SIP:Alice@MC.Example\x00"}} {
		taken := floor.Message{Type: floor.Taken, User: c.user}
		_, _ = c.from.control.WriteToUDPAddrPort(taken.Marshal(), controlPort(t, dialog))
	}
	if got := next[FloorMessage](r); got.User != "sip:Alice@mc.example" {
		t.Errorf("got %s", got)
	}
}

func TestCloseSendsWhatWasCommandedAndHangsUp(t *testing.T) {
	r := newRig(t)
	r.placeCall(Content{})
	r.Command(Send{Method: Message, Peer: "county", Content: Content{Info: Info{Alert: True}}})
	var closing sync.WaitGroup
	closing.Go(func() { r.Close(context.Background()) })
	r.far.respond(r.far.request("MESSAGE"), 200)
	r.far.respond(r.far.request("BYE"), 200)
	closing.Wait()
	leg, err := r.options.Bridge.OpenLeg("out", nil)
	if err != nil {
		t.Fatalf("the leg was not freed: %v", err)
	}
	leg.Close()
}

func TestDialogsOfAFormerRunAreEnded(t *testing.T) {
	var mu sync.Mutex
	saved, deleted := map[string][]byte{"damaged": []byte("{")}, newInbox[string]()
	r := newRig(t, func(r *rig) {
		r.options.SaveDialog = func(id string, data []byte) {
			mu.Lock()
			defer mu.Unlock()
			if saved[id] = data; data == nil {
				deleted.put(id)
			}
		}
	})
	_, invite := r.placeCall(Content{})
	r.ua.Close() // As a crash would, with no BYE.
	r.start()
	mu.Lock()
	former := maps.Clone(saved)
	mu.Unlock()
	r.EndSaved(former)
	wantText(t, r.far.request("BYE"), "Call-ID: "+invite.Headers.Get("Call-ID"), "From: "+invite.Headers.Get("From"),
		"tag=far")
	for id := range former {
		deleted.take(t, func(got string) bool { return got == id })
	}
}
