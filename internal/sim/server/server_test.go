package server

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

const (
	fire  = "sip:fire@mcptt.example"
	alice = "sip:alice@mcptt.example"
	bob   = "sip:bob@lmr.example"
	carol = "sip:carol@lmr.example"
)

// pair returns two servers, each in the gateway's place for the other. The first owns the group.
func pair(t *testing.T, options Options) (ctx context.Context, owner, other *Server) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	options.Owns = append(options.Owns, fire)
	owner = must(New(options))(t)
	t.Cleanup(owner.Close)
	other = must(New(Options{Gateway: owner.Address()}))(t)
	t.Cleanup(other.Close)
	owner.SetGateway(other.Address())
	return ctx, owner, other
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tone(hertz float64, length time.Duration) []int16 {
	pcm := make([]int16, int(length.Seconds()*8000))
	for n := range pcm {
		pcm[n] = int16(8000 * math.Sin(2*math.Pi*hertz*float64(n)/8000))
	}
	return pcm
}

// framesWith counts the 20 ms frames that hold a tone at half the level of ours or more.
func framesWith(hertz float64, pcm []int16) (count int) {
	for ; len(pcm) >= 160; pcm = pcm[160:] {
		var re, im float64
		for n, sample := range pcm[:160] {
			sin, cos := math.Sincos(2 * math.Pi * hertz * float64(n) / 8000)
			re, im = re+float64(sample)*cos, im+float64(sample)*sin
		}
		if math.Hypot(re, im)/80 > 4000 {
			count++
		}
	}
	return count
}

func wantHeard(ctx context.Context, t *testing.T, s *Server, talker string, hertz float64) Turn {
	t.Helper()
	turn := must(s.WaitTurn(ctx, func(turn Turn) bool { return turn.Talker == talker && turn.Done }))(t)
	if count := framesWith(hertz, s.Heard(talker)); count < 10 || count > 30 {
		t.Errorf("%d frames of %s hold the tone, of 20 that were spoken", count, talker)
	}
	return turn
}

func TestGroupCallBothWays(t *testing.T) {
	ctx, owner, other := pair(t, Options{GrantDelay: 50 * time.Millisecond})
	must(other.Phone(bob, fire).Affiliate(ctx))(t)
	must(other.Phone(carol, fire).Affiliate(ctx))(t)
	check(t, owner.WaitAffiliated(ctx, fire))

	check(t, owner.Phone(alice, fire).Speak(ctx, tone(500, 400*time.Millisecond)))
	wantHeard(ctx, t, other, alice, 500)
	if invitations := other.Requests(); len(invitations) != 2 || !invitations[0].Focus {
		t.Errorf("each member should be invited by the focus: %+v", invitations)
	}

	check(t, other.Phone(bob, fire).Speak(ctx, tone(1000, 400*time.Millisecond)))
	wantHeard(ctx, t, owner, bob, 1000)
	if turn := wantHeard(ctx, t, other, bob, 1000); turn.Listener != carol {
		t.Errorf("%s heard bob", turn.Listener)
	}
	check(t, owner.WaitIdle(ctx))
	owner.Phone(alice, fire).HangUp()
	check(t, other.Phone(carol, fire).WaitCall(ctx, false))
}

func TestEmergencyTakesTheFloorFromAPhone(t *testing.T) {
	ctx, owner, other := pair(t, Options{})
	phone := other.Phone(bob, fire)
	must(phone.Call(ctx))(t)
	interrupted := make(chan error)
	go func() { interrupted <- owner.Phone(alice, fire).Speak(ctx, tone(500, time.Minute)) }()
	must(other.WaitFloor(ctx, func(m mcptt.FloorMessage) bool { return m.Type == floor.Taken }))(t)
	if err := phone.Speak(ctx, tone(1000, time.Second)); err == nil || !strings.Contains(err.Error(), "Floor Deny") {
		t.Errorf("a routine request got %v", err)
	}

	must(phone.Declare(ctx, &mcptt.Location{Known: true, Latitude: 48, Longitude: 2}))(t)
	check(t, phone.Speak(ctx, tone(1000, 400*time.Millisecond)))
	if err := <-interrupted; err == nil {
		t.Error("alice was not interrupted")
	}
	if turn := wantHeard(ctx, t, owner, bob, 1000); !turn.Emergency {
		t.Error("the turn was not an emergency")
	}
	must(phone.Cancel(ctx))(t)
	requests := owner.Requests()
	if declared := requests[1]; declared.Info.Alert != mcptt.True || !declared.Location.Known || !declared.InDialog {
		t.Errorf("declared as %+v", declared)
	}
	if cancelled := requests[2]; cancelled.Info.Emergency != mcptt.False || cancelled.Method != mcptt.Invite {
		t.Errorf("cancelled as %+v", cancelled)
	}
}

func TestAlertsGetReceipts(t *testing.T) {
	ctx, _, other := pair(t, Options{})
	phone := other.Phone(bob, fire)
	must(phone.Alert(ctx, mcptt.Location{}))(t)
	must(phone.CancelAlert(ctx, ""))(t)
	for _, alert := range []mcptt.Flag{mcptt.True, mcptt.False} {
		receipt := must(other.WaitRequest(ctx, func(r mcptt.Request) bool { return r.Info.Alert == alert }))(t).Info
		if receipt.AlertReceived != mcptt.True || receipt.RequestURI != bob || receipt.ClientID != phone.clientID() {
			t.Errorf("got %s", receipt)
		}
	}
}

func TestAffiliationIsNotified(t *testing.T) {
	ctx, _, other := pair(t, Options{})
	must(other.exchange(ctx, func() []mcptt.Send {
		return []mcptt.Send{{Method: mcptt.Subscribe, Dialog: "sub", Peer: gatewayPeer, Content: mcptt.Content{
			Event: mcptt.PresenceEvents, Info: mcptt.Info{RequestURI: fire, CallingUser: bob},
		}}}
	}))(t)
	must(other.Phone(carol, fire).Affiliate(ctx))(t)
	must(other.Phone(bob, fire).Affiliate(ctx))(t)
	notify := must(other.WaitRequest(ctx, func(r mcptt.Request) bool { return len(r.Presence.Affiliations) > 0 }))(t)
	if got := notify.Presence.Affiliations; len(got) != 1 || got[0].User != bob {
		t.Errorf("got %+v", got)
	}
}

func TestPrivateCalls(t *testing.T) {
	for name, owns := range map[string][]string{"caller controls": {bob}, "callee controls": nil} {
		t.Run(name, func(t *testing.T) {
			ctx, owner, other := pair(t, Options{Owns: owns})
			check(t, owner.PrivatePhone(alice, bob).Speak(ctx, tone(500, 400*time.Millisecond)))
			wantHeard(ctx, t, other, alice, 500)
			check(t, other.PrivatePhone(bob, alice).Speak(ctx, tone(1000, 400*time.Millisecond)))
			wantHeard(ctx, t, owner, bob, 1000)
			if len(owner.Requests()) != 0 {
				t.Errorf("the answer should use the same call: %+v", owner.Requests())
			}
		})
	}
}

func TestRefusals(t *testing.T) {
	ctx, _, other := pair(t, Options{Intercept: func(r mcptt.Request) mcptt.Reply {
		if r.Info.Emergency == mcptt.True {
			return mcptt.Reply{Status: 403}
		}
		return mcptt.Reply{}
	}})
	phone := other.Phone(bob, fire)
	var refused *RefusedError
	if _, err := phone.Declare(ctx, nil); !errors.As(err, &refused) || refused.Status != 403 || phone.InCall() {
		t.Errorf("an intercepted call: %v", err)
	}
	if _, err := other.Phone(bob, "sip:none@x").Call(ctx); !errors.As(err, &refused) || refused.Warning != 113 {
		t.Errorf("an unknown group: %v", err)
	}
}
