package p25_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"

	"crosspatch/internal/sim/air"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// Calls follow each other with any mix of lost headers, ends and frames, doubled frames and symbol errors.
func TestAnyCallsAreKeptApartAndWhole(t *testing.T) {
	for seed := range uint64(500) {
		scenario(t, fmt.Sprint("seed ", seed), func(c *channel) {
			random := rand.New(rand.NewPCG(seed, 0))
			var calls []air.Call
			var delivered [][]p25.Voice
			for unit := range lmr.Unit(5) {
				next := call(unit+1, 18*(5+random.IntN(3)))
				next.Encrypted = random.IntN(3) == 0
				next.Emergency, next.EmergencyFrom = random.IntN(2) == 0, random.IntN(36)
				if random.IntN(2) == 0 {
					next.Position, next.PositionFirst = lmr.Position{Latitude: float64(next.Unit)}, random.IntN(2) == 0
				}
				calls, delivered = append(calls, next), append(delivered, c.playBadly(random, next))
			}
			c.End()
			c.checkCalls(calls, delivered)
		})
	}
}

func (c *channel) playBadly(random *rand.Rand, next air.Call) (delivered []p25.Voice) {
	if random.IntN(2) == 0 {
		c.Header(next.Header())
	} else {
		next.LateEntry = random.IntN(18)
	}
	lastHit := -9
	for i, frame := range next.Voice() {
		// One fault in nine frames at most is what the codes are sure to repair.
		fault := random.IntN(12)
		if i-lastHit < 9 || i == 0 {
			fault = -1
		} else if fault < 3 {
			lastHit = i
		}
		switch fault {
		case 0:
			c.pause(1)
			continue
		case 1:
			c.Voice(frame)
		case 2:
			frame.Signalling[random.IntN(3)] ^= byte(random.Uint32())
		}
		c.play([]p25.Voice{frame})
		delivered = append(delivered, frame)
	}
	if random.IntN(2) == 0 {
		c.EndMark()
	} else {
		c.pause(10 + random.IntN(40))
	}
	return delivered
}

func (c *channel) checkCalls(calls []air.Call, delivered [][]p25.Voice) {
	spurts := c.Spurts()
	if len(spurts) != len(calls) {
		c.t.Fatalf("talks are %+v", p25test.Events[lmr.Talk](c.Host))
	}
	for i, sent := range calls {
		want := lmr.Talk{
			Unit: sent.Unit, Talkgroup: 819, Priority: 4, Emergency: sent.Emergency, Encrypted: sent.Encrypted,
		}
		if spurts[i].Talk() != want || !spurts[i].Ended {
			c.t.Fatalf("call %d is %+v, want %+v", i, spurts[i].Talks, want)
		}
		if sent.Encrypted {
			delivered[i] = nil
		}
		heard := slices.DeleteFunc(spurts[i].Frames, func(f voice.Frame) bool { return f.Lost })
		p25test.SameFrames(c.t, heard, speechOf(delivered[i]))
	}
	for _, fix := range p25test.Events[lmr.Located](c.Host) {
		if lmr.Unit(fix.Position.Latitude+0.5) != fix.Unit {
			c.t.Errorf("unit %d was given the position %v", fix.Unit, fix.Position)
		}
	}
}

// FuzzReceiver reads each pair of octets as an action. The Host fails the test on any misuse of a spurt.
func FuzzReceiver(f *testing.F) {
	f.Add([]byte{0, 0, 4, 30, 1, 20, 5, 18, 2, 0, 3, 1, 6, 40})
	secret := call(3, 54)
	secret.Encrypted = true
	sources := [][]p25.Voice{call(1, 54).Voice(), call(2, 54).Voice(), secret.Voice()}
	f.Fuzz(func(t *testing.T, script []byte) {
		synctest.Test(t, func(t *testing.T) {
			c := newChannel(t)
			c.echoing = 2
			for ; len(script) >= 2; script = script[2:] {
				switch action, value := int(script[0]), int(script[1]); action % 7 {
				case 0:
					c.Header([]air.Call{call(1, 0), secret}[value%2].Header())
				case 1:
					c.pause(value % 50)
				case 2:
					c.EndMark()
				case 3:
					c.Analogue(&voice.Frame{Codec: voice.PCM}, value%3)
				default:
					c.play(sources[action%7-4][action/7%18:][:value%37])
				}
			}
			c.pause(50)
			for i, spurt := range c.Spurts() {
				if !spurt.Ended || len(spurt.Talks) == 0 {
					t.Errorf("spurt %d has %d talks and ended=%t", i, len(spurt.Talks), spurt.Ended)
				}
			}
		})
	})
}
