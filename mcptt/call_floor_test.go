package mcptt

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"testing"

	"crosspatch/internal/sipua"
	"crosspatch/mcptt/floor"
)

// The first octets of floor messages: TS 24.380 8.2.2.
const plainTaken, takenWantingAck, plainIdle = 0x82, 0x92, 0x85

// listener is the far end of a call in which the Agent announces talkers.
type listener struct {
	*rig
	dialog  DialogID
	control netip.AddrPort
}

func newListener(t *testing.T) listener {
	r := newRig(t)
	response, id := r.takeCall(routineInfo)
	return listener{r, id, controlPort(t, response)}
}

func (l listener) announce(kind floor.Type, sequence uint16) {
	message := floor.Message{Type: kind, User: radioUser, Sequence: sequence, HasSequence: true}
	l.Command(FloorMessage{Dialog: l.dialog, Message: message})
}

func (l listener) say(octets string) {
	packet, _ := hex.DecodeString(octets)
	if _, err := l.far.control.WriteToUDPAddrPort(packet, l.control); err != nil {
		l.t.Fatal(err)
	}
}

func (l listener) want(first byte, sequence byte) []byte {
	l.t.Helper()
	return l.far.floor.take(l.t, func(packet []byte) bool {
		return packet[0] == first && bytes.Contains(packet, []byte{8, 2, 0, sequence})
	})
}

// wantQuiet returns once a whole series of repeats has passed on another leg, in which time this one must have none.
func (l listener) wantQuiet() {
	l.t.Helper()
	const marker = 99
	l.announce(floor.Deny, 0) // it stops no repeats, and follows any that have left
	l.far.floor.take(l.t, func(packet []byte) bool { return packet[0] == 0x83 })
	before := len(l.far.floor.left())
	_, id := l.takeCall(routineInfo)
	listener{rig: l.rig, dialog: id}.announce(floor.Taken, marker)
	l.want(plainTaken, marker)
	for range 4 {
		l.want(takenWantingAck, marker)
	}
	if left := l.far.floor.left(); len(left) != before {
		l.t.Errorf("the repeats went on: %x", left[before:])
	}
}

const (
	ackOfTaken   = "8acc0004112233444d4350540a0200000c020200"
	floorRequest = "80cc0003112233444d43505400020500"
	floorRelease = "84cc0002112233444d435054"
)

func TestFloorTakenIsRepeatedFourTimesAtMost(t *testing.T) {
	l := newListener(t)
	l.announce(floor.Taken, 7)
	first := l.want(plainTaken, 7)
	for range 4 {
		if again := l.want(takenWantingAck, 7); !bytes.Equal(again[1:], first[1:]) {
			t.Errorf("%x was repeated as %x", first, again)
		}
	}
	l.wantQuiet()
}

func TestAFloorAckEndsTheRepeats(t *testing.T) {
	l := newListener(t)
	l.announce(floor.Taken, 7)
	l.want(takenWantingAck, 7)
	l.say(ackOfTaken + floorRelease)
	if got := next[FloorMessage](l.rig); got.Type != floor.Release {
		t.Errorf("got %v", got)
	}
	l.wantQuiet()

	l.announce(floor.Taken, 8)
	l.want(takenWantingAck, 8)
	for _, packet := range l.far.floor.left() {
		if packet[0] == plainTaken && bytes.Contains(packet, []byte{8, 2, 0, 8}) {
			t.Error("a peer that acknowledges was sent a plain copy as well")
		}
	}
}

func TestAFloorTakenThatIsOutOfDateIsNotRepeated(t *testing.T) {
	for name, outdate := range map[string]func(listener){
		"idle":    func(l listener) { l.announce(floor.Idle, 8); l.want(plainIdle, 8) },
		"granted": func(l listener) { l.announce(floor.Granted, 0) },
		"request": func(l listener) { l.say(floorRequest); next[FloorMessage](l.rig) },
	} {
		t.Run(name, func(t *testing.T) {
			l := newListener(t)
			l.announce(floor.Taken, 7)
			l.want(plainTaken, 7)
			outdate(l)
			l.wantQuiet()
		})
	}
}

func TestNoLaterSDPMovesACallToAStranger(t *testing.T) {
	for name, move := range map[string]func(r *rig, dialog *sipua.Message, sdp string){
		"an offer in a re-INVITE": func(r *rig, dialog *sipua.Message, sdp string) {
			r.far.response(r.far.send("INVITE", dialog, sdp), 488)
		},
		"an offer in an UPDATE": func(r *rig, dialog *sipua.Message, sdp string) {
			r.far.response(r.far.send("UPDATE", dialog, sdp), 488)
		},
		"an answer in an ACK": func(r *rig, dialog *sipua.Message, sdp string) {
			r.far.response(r.far.send("INVITE", dialog), 200)
			r.far.send("ACK", dialog, sdp)
			r.wantRefusal("county media-address")
		},
		"an answer to a re-INVITE": func(r *rig, _ *sipua.Message, sdp string) {
			r.Command(Send{Method: Invite, Dialog: "out"})
			r.far.respond(r.far.request("INVITE"), 200, sdp)
			r.wantRefusal("county media-address")
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			dialog, _ := r.placeCall(Content{})
			move(r, dialog, r.another("127.0.0.9").sdp(""))
			move(r, dialog, r.far.sdp("")+"c=IN IP4 127.0.0.9\r\n") // floor control alone
			r.Command(FloorMessage{Dialog: "out", Message: floor.Message{Type: floor.Idle}})
			r.far.floor.take(t, anything)
		})
	}
}
