package mcptt

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"crosspatch/internal/sipua"
)

func prefixes(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }

func withSpare(spare **farEnd) func(*rig) {
	return func(r *rig) {
		*spare = newFarEnd(r.t, "127.0.0.2")
		county := r.far.peer()
		county.Addresses = append(county.Addresses, (*spare).address())
		r.options.Peers["county"] = county
	}
}

func TestRequestsMoveToTheNextAddressAndStay(t *testing.T) {
	for name, first := range map[string]func(*farEnd){
		"silence": func(f *farEnd) { f.request("MESSAGE") },
		"503":     func(f *farEnd) { f.respond(f.request("MESSAGE"), 503) },
	} {
		t.Run(name, func(t *testing.T) {
			var spare *farEnd
			r := newRig(t, withSpare(&spare))
			spare.agent = r.far.agent
			alert := Send{ID: "1", Method: Message, Peer: "county", Content: Content{Info: Info{Alert: True}}}
			r.Command(alert)
			first(r.far)
			spare.respond(spare.request("MESSAGE"), 200)
			if got := next[Response](r); got.Status != 200 {
				t.Errorf("got %+v", got)
			}
			if got := next[PeerState](r); got != (PeerState{"county", true, spare.address().String()}) {
				t.Errorf("got %+v", got)
			}
			r.Command(alert)
			spare.request("MESSAGE")
			if left := r.far.messages.left(); len(left) > 0 {
				t.Errorf("the failed address was tried first again: %v", left)
			}
		})
	}
}

func TestAddressesShareThePatience(t *testing.T) {
	for count, want := range map[int][2]time.Duration{
		1: {2 * time.Second, 8 * time.Second}, 2: {2 * time.Second, 6 * time.Second}, 8: {time.Second, time.Second},
	} {
		var send sipua.Send
		(&peer{Peer: Peer{Addresses: make([]Address, count)}}).route(&send, requestPatience)
		if got := [2]time.Duration{send.Timeout, send.LastTimeout}; got != want {
			t.Errorf("%d addresses: got %v, want %v", count, got, want)
		}
	}
}

func TestProbesReportThePeersState(t *testing.T) {
	r := newRig(t, func(r *rig) { r.options.ProbeInterval = 10 * time.Millisecond })
	wantText(t, r.far.request("OPTIONS"), "OPTIONS sip:cf@mc.example ")
	if got := next[PeerState](r); got.Up {
		t.Fatalf("a silent peer: %+v", got)
	}
	r.Command(Send{Method: Message, Peer: "county"})
	r.far.request("MESSAGE") // A peer thought down is still tried.
	r.settle()
	if got := next[PeerState](r); !got.Up {
		t.Fatalf("a peer that sends OPTIONS: %+v", got)
	}
	none[Response](r)
}

func TestAnyResponseShowsAPeerUp(t *testing.T) {
	r := newRig(t, func(r *rig) { r.options.ProbeInterval = 10 * time.Millisecond })
	r.far.respond(r.far.request("OPTIONS"), 405)
	r.events.take(t, func(e Event) bool { return e == PeerState{"county", true, r.far.address().String()} })
}

func TestUnknownPeerAndDeadPort(t *testing.T) {
	r := newRig(t, func(r *rig) {
		// This port is ours, and takes no TCP.
		r.options.Peers["closed"] = Peer{Controlling: "sip:x@y",
			Addresses: []Address{{"tcp", "127.0.0.7", r.far.address().Port}}}
	})
	for _, name := range []string{"nobody", "closed"} {
		r.Command(Send{ID: "1", Method: Invite, Dialog: "out", Peer: name})
		if got := next[Response](r); got.Status != 503 {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	if got := next[PeerState](r); got != (PeerState{Peer: "closed"}) {
		t.Errorf("got %+v", got)
	}
	r.placeCall(Content{}) // The failed calls left their name free.
}

func TestRequestsComeFromPeersOnly(t *testing.T) {
	r := newRig(t)
	stranger := r.another("127.0.0.9")
	stranger.send("MESSAGE", nil, alertInfo)
	r.wantRefusal(" foreign")
	none[Request](r)

	dialog, _ := r.takeCall(routineInfo)
	r.options.Peers = map[string]Peer{"county": r.far.peer(), "state": stranger.peer()}
	r.Reconfigure(r.options.Settings)
	r.settle()
	stranger.send("MESSAGE", nil, alertInfo)
	if got := next[Request](r); !slices.Equal(got.Peers, []string{"state"}) {
		t.Errorf("got %v", got.Peers)
	}
	stranger.response(stranger.send("INFO", dialog, alertInfo), 403)
}

func TestDigestChallengeIsAnswered(t *testing.T) {
	r := newRig(t, func(r *rig) {
		county := r.far.peer()
		county.Username, county.Password = "gateway", "hunter2"
		r.options.Peers["county"] = county
	})
	r.Command(Send{Method: Message, Peer: "county"})
	r.far.respond(r.far.request("MESSAGE"), 407, `Proxy-Authenticate: Digest realm="mc", nonce="1"`)
	wantText(t, r.far.request("MESSAGE"), `username="gateway"`, "!hunter2")
}

func TestACancelWaitsForItsAlert(t *testing.T) {
	r := newRig(t)
	for _, info := range []Info{
		{CallingUser: radioUser, Alert: True}, {CallingUser: radioUser, Alert: False},
		{CallingUser: "sip:2@x", Alert: True},
	} {
		r.Command(Send{Method: Message, Peer: "county", Content: Content{Info: info}})
	}
	alert := r.far.request("MESSAGE")
	wantText(t, alert, acceptContact, radioUser, ">true<")
	wantText(t, r.far.request("MESSAGE"), "sip:2@x")
	r.far.respond(alert, 200)
	wantText(t, r.far.request("MESSAGE"), radioUser, ">false<")
}
