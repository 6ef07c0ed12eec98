package ptt

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// world drives a call with random packets, decisions and faults, and watches what it sends.
type world struct {
	*bench
	random *rand.Rand
	ends   []*farEnd
	// sending holds each leg's TSNs that we have begun and not ended.
	sending map[*farEnd]map[uint8]bool
	// owed holds the count of emergencies at each claim that has not been followed by one.
	owed []int
}

func (w *world) addEnd() {
	end := w.addLeg(len(w.ends) > 0 || w.random.IntN(2) == 0)
	sending, ended, granted := map[uint8]bool{}, map[uint8]bool{}, map[*talker]bool{}
	end.onPacket = func(p Packet) {
		switch p.Kind {
		case Request, Start, Progress:
			if ended[p.TSN] || p.TSN == 0 || (p.TSN%2 == 1) != end.Master {
				w.t.Fatalf("sent %v after its end, or under a wrong TSN", p)
			}
			if p.Kind == Progress && w.out.source == nil && !w.tx.granted {
				w.t.Fatal("spoke without the floor")
			}
			sending[p.TSN] = true
		case End:
			delete(sending, p.TSN)
			ended[p.TSN] = true
		case Grant:
			granted[end.talker(p.TSN)] = true
		case Deny:
			if granted[end.talker(p.TSN)] {
				w.t.Fatal("denied after a grant")
			}
		}
	}
	w.ends, w.sending[end] = append(w.ends, end), sending
}

func (w *world) step() {
	r := w.random
	at := r.IntN(len(w.ends))
	end := w.ends[at]
	switch roll := r.IntN(100); {
	case roll < 45:
		kinds := []Kind{Request, Start, Progress, Progress, Progress, End, Heartbeat, 99}
		p := Packet{Kind: kinds[r.IntN(len(kinds))], TSN: uint8(2 + r.IntN(4)), Losing: r.IntN(4) == 0}
		p.Word = &ControlWord{Unit: lmr.Unit(r.IntN(4))}
		if r.IntN(12) == 0 {
			p.Options = p25.OptionEmergency
		}
		if r.IntN(8) == 0 {
			end.sequence += uint16(r.IntN(7) - 3)
		}
		end.Receive(end.next(p))
	case roll < 55:
		end.say([]Kind{Grant, Grant, Wait, Deny, Mute, Unmute}[r.IntN(6)], end.lastTSN, 0, 0)
	case roll < 68:
		spurt := voice.SpurtID(len(w.host.Spurts()) - r.IntN(2))
		w.Floor(spurt, []lmr.Decision{lmr.Grant, lmr.Grant, lmr.Wait, lmr.Deny}[r.IntN(4)])
	case roll < 73 && w.tx == nil:
		w.key(lmr.Transmit{Unit: 9001, Emergency: r.IntN(3) == 0, Preempt: r.IntN(3) == 0})
	case roll < 80:
		w.Speak(p25.Silence(0), false)
	case roll < 83:
		w.Unkey()
	case roll < 86:
		emergency := r.IntN(2) == 0
		// A claim may be only the second sign of an emergency that stands.
		if emergency && !end.Emergency() && !slices.Contains(slices.Collect(maps.Values(w.declared)), true) {
			w.owed = append(w.owed, len(w.emergencies()))
		}
		end.Claim(emergency)
	case roll < 87:
		end.Disconnect()
	case roll < 89:
		end.Connect(100)
	case roll < 90:
		end.Remove()
		w.ends = append(w.ends[:at], w.ends[at+1:]...)
		w.addEnd()
	default:
		w.pass(time.Duration(r.ExpFloat64() * float64(300*time.Millisecond)))
	}
}

func (w *world) checkOneTalker() {
	count := 0
	for _, t := range w.talkers() {
		if t.state == granted {
			count++
		}
	}
	if w.tx != nil && w.tx.granted {
		count++
	}
	if count > 1 {
		w.t.Fatalf("%d talkers hold the floor", count)
	}
}

func TestRandomCalls(t *testing.T) {
	for seed := range uint64(1000) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := &world{
				bench:   newBench(t),
				random:  rand.New(rand.NewPCG(seed, 0)),
				sending: map[*farEnd]map[uint8]bool{},
			}
			for range 1 + seed%3 {
				w.addEnd()
			}
			for range 250 {
				w.step()
				w.checkOneTalker()
			}
			w.pass(waitLimit + answerWait)
			if w.tx != nil && !w.tx.granted {
				t.Fatal("a request was neither granted nor refused")
			}
			w.Unkey()
			equal(t, "Busy", w.Busy(), false)
			for _, spurt := range w.host.Spurts() {
				equal(t, "whether a spurt ended", spurt.Ended, true)
			}
			for _, sending := range w.sending {
				equal(t, "the TSNs left keyed", sending, map[uint8]bool{})
			}
			for _, before := range w.owed {
				equal(t, "whether a claimed emergency was reported", len(w.emergencies()) > before, true)
			}
			for _, end := range w.ends {
				end.Remove()
			}
			w.pass(copies * endRepeat)
			equal(t, "the timers left", len(w.timers), 0)
		})
	}
}
