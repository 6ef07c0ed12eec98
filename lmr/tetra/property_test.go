package tetra

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/terminal"
	"crosspatch/lmr"
)

var seeds = flag.Uint64("seeds", 300, "how many random histories to try")

// Lines cross on the cable in every history, and in odd ones they are also lost.
func TestRandomHistories(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			h := &history{bench: readyBench(t), random: rand.New(rand.NewPCG(seed, 0)), lossy: seed%2 == 1}
			for range 300 {
				h.act()
				if h.random.IntN(40) == 0 {
					h.checkUnkeys()
				}
			}
			h.checkUnkeys()
			h.checkRecovers()
			h.checkEvents()
		})
	}
}

type history struct {
	*bench
	random *rand.Rand
	lossy  bool
	// emergencies counts those that reached the gateway.
	emergencies int
}

func (h *history) act() {
	flip := func() bool { return h.random.IntN(2) == 0 }
	group, unit := []lmr.Talkgroup{fire, rescue}[h.random.IntN(2)], uint32(1+h.random.IntN(3))
	priority := 15 * (h.random.IntN(4) / 3)
	switch n := h.random.IntN(40); n {
	case 0, 1, 2:
		if h.m.turn == nil {
			h.key(turn{group: group, emergency: flip(), preempt: flip()})
		}
	case 3:
		if h.m.turn == nil {
			h.key(turn{target: lmr.Unit(unit)})
		}
	case 4:
		h.unkey()
	case 5:
		h.GroupCall(unit, uint32(group), priority)
	case 6:
		h.PrivateCall(unit, priority)
	case 7:
		h.Talk(unit)
	case 8:
		h.Cease()
	case 9:
		h.Release(13)
	case 10:
		h.Answer()
		h.GrantQueued()
	case 11:
		h.SetPolicy(terminal.Policy(h.random.IntN(5) % 3))
	case 12:
		h.Status(unit, uint32(group), 0)
	case 13, 14:
		step := []lmr.PrivateStep{lmr.Offer, lmr.Answer, lmr.End}[h.random.IntN(3)]
		h.command(lmr.Private{Step: step, Radio: lmr.Unit(unit), User: terminal.ISSI, Emergency: priority > 0})
	case 15:
		h.command([]lmr.Command{
			lmr.Announce{Talkgroup: group, Cancel: flip()}, lmr.Poll{Unit: 1}, lmr.Priority{Talkgroup: group},
		}[h.random.IntN(3)])
	case 16:
		if h.lossy {
			shift([]*[]string{&h.toGateway, &h.toTerminal}[h.random.IntN(2)])
		}
	case 17:
		h.now = h.now.Add(time.Duration(h.random.IntN(1500)) * time.Millisecond)
		h.step(nil)
	default:
		if n%4 == 0 {
			h.Write([]byte(shift(&h.toTerminal)))
		} else {
			h.deliver()
		}
	}
}

func (h *history) deliver() {
	line := shift(&h.toGateway)
	if strings.HasSuffix(line, "\r\n0000\r\n") ||
		(strings.Contains(line, "+CTICN") && strings.HasSuffix(line, ",15\r\n")) {
		h.emergencies++
	}
	h.hear(line)
}

// checkUnkeys ends our turn, whatever state it is in. The terminal must then be idle, and stay so.
func (h *history) checkUnkeys() {
	h.unkey()
	for len(h.toGateway) > 0 {
		h.deliver()
	}
	h.pass(2 * replyLimit)
	h.GrantQueued()
	h.settle()
	if state := h.State(); state.Keyed || !h.m.unkeyed() {
		h.t.Fatalf("keyed: %t, confirmed idle: %t, after %q", state.Keyed, h.m.unkeyed(), state.Commands)
	}
}

// checkRecovers shows that no history leaves the channel unable to send an emergency.
func (h *history) checkRecovers() {
	h.SetPolicy(terminal.Grant)
	h.Release(14)
	h.pass(time.Second)
	if c := h.m.call; h.lossy && c != nil && c.emergency {
		// The end of an emergency call was lost. Nothing displaces such a call, until its user or a time limit ends it.
		h.command(lmr.Private{Step: lmr.End, Radio: c.radio, User: c.user})
		h.pass(talkLimit)
	}
	id := h.key(turn{group: fire, emergency: true, preempt: true})
	h.pass(time.Second)
	state := h.State()
	if !state.Keyed || state.Call.Priority != 15 || state.Call.Peer != uint32(fire) ||
		!slices.Contains(h.host.events, lmr.Event(lmr.Transmitting{ID: id})) {
		h.t.Fatalf("no emergency call: %+v", state)
	}
	h.checkUnkeys()
}

func (h *history) checkEvents() {
	alarms, ends := 0, map[lmr.TransmitID]int{}
	for _, event := range h.host.events {
		switch event := event.(type) {
		case lmr.Alarm:
			alarms++
		case lmr.Transmitting:
			if ends[event.ID] > 0 {
				h.t.Errorf("transmission %d was granted after its end", event.ID)
			}
		case lmr.TransmitEnd:
			if ends[event.ID]++; ends[event.ID] > 1 {
				h.t.Errorf("transmission %d ended twice", event.ID)
			}
		}
	}
	if alarms != h.emergencies || len(ends) != int(h.lastID) {
		h.t.Errorf("%d alarms for %d emergencies; %d of %d transmissions ended",
			alarms, h.emergencies, len(ends), h.lastID)
	}
	if slices.ContainsFunc(h.host.spurts, func(s *spurt) bool { return !s.ended }) {
		h.t.Error("a spurt never ended")
	}
}

// Whatever a terminal says, the machine must not key it unasked.
func FuzzMachine(f *testing.F) {
	f.Add("+CTICN: 1,0,0,0,7,0,1,0,0,1,0,8,15\r+CTXG: 1,0,0,0\rOK\r+CTCC: 2\r+CTCR: 1,1\rAT\r+CMGS: 0,5\r")
	f.Fuzz(func(t *testing.T, text string) {
		b := readyBench(t)
		b.key(turn{group: fire})
		b.hear(text[:len(text)/2])
		b.unkey()
		sent := len(b.toTerminal)
		b.hear(text[len(text)/2:])
		for _, command := range b.toTerminal[sent:] {
			if strings.HasPrefix(command, "ATD") || strings.HasPrefix(command, "AT+CTXD") || command == "ATA\r" {
				t.Errorf("%q after the unkey", command)
			}
		}
	})
}
