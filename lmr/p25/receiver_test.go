package p25_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/sim/air"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const timeout = 750 * time.Millisecond

var boulder = lmr.Position{Latitude: 40.015, Longitude: -105.2705}

// channel is a Receiver on a fake clock.
type channel struct {
	*p25.Receiver
	*p25test.Host
	t       *testing.T
	echoing lmr.Unit
}

func newChannel(t *testing.T) *channel {
	c := &channel{Host: p25test.NewHost(t), t: t}
	c.Receiver = p25.NewReceiver(p25.ReceiverOptions{
		Host: c.Host, Timeout: timeout,
		IsEcho:  func(talk lmr.Talk) bool { return talk.Unit != 0 && talk.Unit == c.echoing && !talk.Emergency },
		Unknown: func(p25.LinkControl) { c.Count(lmr.UnknownFrame) },
	})
	return c
}

func scenario(t *testing.T, name string, run func(*channel)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { run(newChannel(t)) }) })
}

func (c *channel) play(frames ...[]p25.Voice) {
	for _, frame := range slices.Concat(frames...) {
		time.Sleep(voice.FrameTime)
		c.Voice(frame)
	}
}

func (c *channel) pause(frames int) { time.Sleep(time.Duration(frames) * voice.FrameTime) }

// expect lets the last call time out, and compares the reports and each spurt's speech.
func (c *channel) expect(talks []string, speech ...[]voice.Frame) {
	c.t.Helper()
	time.Sleep(timeout)
	synctest.Wait()
	var got []string
	for _, event := range p25test.Events[lmr.Event](c.Host) {
		got = append(got, summary(event))
	}
	if diff := cmp.Diff(talks, got); diff != "" {
		c.t.Fatal(diff)
	}
	for i, spurt := range c.Spurts() {
		p25test.SameFrames(c.t, spurt.Frames, speech[i])
	}
}

func summary(event lmr.Event) string {
	switch e := event.(type) {
	case lmr.Talk:
		return fmt.Sprintf("%d>%d", e.Unit, e.Talkgroup) +
			map[bool]string{true: " emergency"}[e.Emergency] + map[bool]string{true: " encrypted"}[e.Encrypted]
	case lmr.Located:
		return fmt.Sprintf("%d at %.3f", e.Unit, e.Position.Latitude)
	case lmr.Alarm:
		return fmt.Sprintf("%d alarm", e.Unit)
	}
	return "end"
}

// call has speech that is labelled with its unit.
func call(unit lmr.Unit, frames int) air.Call {
	return air.Call{Unit: unit, Talkgroup: 819, Frames: p25test.Numbered(byte(unit), frames)}
}

func speechOf(frames ...[]p25.Voice) (speech []voice.Frame) {
	for _, frame := range slices.Concat(frames...) {
		speech = append(speech, frame.Frame())
	}
	return speech
}

func lost(count int) []p25.Voice { return slices.Repeat([]p25.Voice{{Lost: true}}, count) }

// withWord puts a word into the six frames from index first.
func withWord(frames []p25.Voice, first int, word p25.Codeword) {
	for i := range 6 {
		frames[first+i].Signalling = [3]byte(word[3*i:])
	}
}

var garbage = p25.Codeword([]byte("no codeword at all"))

func TestLateEntry(t *testing.T) {
	for entry := range 19 {
		scenario(t, fmt.Sprint("clear at ", entry), func(c *channel) {
			frames := call(1, 54).Voice()[entry:]
			c.play(frames)
			c.expect([]string{"1>819", "end"}, speechOf(frames))
		})
		scenario(t, fmt.Sprint("encrypted at ", entry), func(c *channel) {
			secret := call(1, 54)
			secret.Encrypted, secret.Emergency = true, true
			c.play(secret.Voice()[entry:])
			c.expect([]string{"1>819 emergency encrypted", "end"}, nil)
		})
	}
}

func TestTalker(t *testing.T) {
	scenario(t, "is named at frame 6", func(c *channel) {
		if c.play(call(1, 18).Voice()[:6]); len(c.Spurts()) != 1 || len(c.Spurts()[0].Frames) != 6 {
			c.t.Errorf("events are %+v", p25test.Events[lmr.Event](c.Host))
		}
		c.End()
	})
	scenario(t, "never decodes", func(c *channel) {
		nameless := call(1, 72)
		frames := nameless.Voice()
		for first := 2; first < 72; first += 9 {
			withWord(frames, first, garbage)
		}
		c.Header(nameless.Header())
		c.play(frames)
		c.expect([]string{"0>819", "end"}, speechOf(frames))
	})
	scenario(t, "is named after the wait is over", func(c *channel) {
		frames := call(1, 72).Voice()
		for first := 2; first < 54; first += 18 {
			withWord(frames, first, garbage)
		}
		c.play(frames)
		c.expect([]string{"0>0", "1>819", "end"}, speechOf(frames))
	})
	scenario(t, "survives bad, empty and unknown words", func(c *channel) {
		urgent := call(1, 108)
		urgent.Emergency = true
		frames := urgent.Voice()
		withWord(frames, 20, garbage)
		withWord(frames, 38, p25.LinkControl{}.Encode())
		withWord(frames, 56, p25.LinkControl{0x23, 0, 0x40, 1, 2, 3, 4, 5, 6}.Encode())
		withWord(frames, 74, p25.LinkControl{0x4F}.Encode())
		withWord(frames, 92, p25.Call{Group: 819}.LinkControl().Encode())
		c.play(frames)
		c.expect([]string{"1>819 emergency", "end"}, speechOf(frames))
		if bad, unknown := c.Counted(lmr.BadFrame), c.Counted(lmr.UnknownFrame); bad != 1 || unknown != 1 {
			c.t.Errorf("%d bad and %d unknown words were counted", bad, unknown)
		}
	})
	scenario(t, "raises an emergency in mid-call", func(c *channel) {
		urgent := call(1, 54)
		urgent.Emergency, urgent.EmergencyFrom = true, 18
		frames := urgent.Voice()
		withWord(frames, 38, p25.LinkControl{0x0A, 0x90, 3, 0x33, 0, 0, 0, 0, 1}.Encode())
		c.play(frames)
		c.expect([]string{"1>819", "1>819 emergency", "1 alarm", "end"}, speechOf(frames))
	})
}

func TestTalkerChangeWithoutAnEnd(t *testing.T) {
	first, second := call(1, 36).Voice(), call(2, 36).Voice()
	both := []string{"1>819", "end", "2>819", "end"}
	scenario(t, "after a pause", func(c *channel) {
		c.play(first)
		c.pause(15)
		c.play(second)
		c.expect(both, speechOf(first), speechOf(second))
	})
	scenario(t, "after a header", func(c *channel) {
		c.play(first)
		c.Header(call(2, 0).Header())
		c.play(second)
		c.expect(both, speechOf(first), speechOf(second))
	})
	scenario(t, "in mid-superframe", func(c *channel) {
		c.play(first[:27], second)
		c.expect(both, speechOf(first[:27]), speechOf(second))
	})
	scenario(t, "seamless", func(c *channel) {
		c.play(first, second)
		c.expect(both, speechOf(first, second[:5]), speechOf(second[5:]))
	})
	scenario(t, "seamless to another talkgroup", func(c *channel) {
		other := call(2, 36)
		other.Talkgroup = 820
		c.play(first, other.Voice())
		c.expect([]string{"1>819", "end", "2>820", "end"}, speechOf(first, other.Voice()[:5]), speechOf(other.Voice()))
	})
	scenario(t, "from an echo", func(c *channel) {
		c.echoing = 1
		c.play(first, second)
		c.expect(both[2:], speechOf(second))
	})
}

func TestGaps(t *testing.T) {
	frames := call(1, 90).Voice()
	whole := []string{"1>819", "end"}
	for _, missing := range []int{1, 2, 9, 16, 17, 20, 30} {
		scenario(t, fmt.Sprint(missing, " frames lost"), func(c *channel) {
			c.play(frames[:20])
			c.pause(missing)
			c.play(frames[20+missing:])
			c.expect(whole, speechOf(frames[:20], lost(missing), frames[20+missing:]))
		})
	}
	scenario(t, "stall without loss", func(c *channel) {
		c.play(frames[:18])
		c.pause(25)
		c.play(frames[18:])
		c.expect(whole, speechOf(frames))
	})
	scenario(t, "doubled and swapped", func(c *channel) {
		c.play(frames[:10], frames[9:20], frames[21:22], frames[20:21], frames[22:])
		c.expect(whole, speechOf(frames[:20], lost(1), frames[21:]))
	})
	scenario(t, "repeated header", func(c *channel) {
		c.play(frames[:36])
		c.Header(call(1, 0).Header())
		c.Header(call(1, 0).Header())
		c.play(frames[36:])
		c.expect(whole, speechOf(frames))
	})
	scenario(t, "header with no speech", func(c *channel) {
		c.play(frames)
		c.Header(air.Call{Talkgroup: 820}.Header())
		c.expect(whole, speechOf(frames))
	})
	scenario(t, "repeated end of the call before", func(c *channel) {
		c.play(frames[:18])
		c.EndMark()
		for at := 0; at < 15; at += 5 {
			c.play(frames[at : at+5])
			c.EndMark()
		}
		c.play(frames[15:])
		c.expect(slices.Concat(whole, whole), speechOf(frames[:18]), speechOf(frames))
	})
	scenario(t, "longer than the timeout", func(c *channel) {
		c.play(frames[:18])
		c.pause(54)
		c.play(frames[72:])
		c.expect(slices.Concat(whole, whole), speechOf(frames[:18]), speechOf(frames[72:]))
	})
}

func TestPositionBelongsToItsTalker(t *testing.T) {
	located := call(2, 36)
	located.Position, located.PositionFirst = boulder, true
	scenario(t, "seen before the talker is known", func(c *channel) {
		c.play(located.Voice())
		c.expect([]string{"2 at 40.015", "2>819", "end"}, speechOf(located.Voice()))
	})
	scenario(t, "not to the talker before", func(c *channel) {
		c.play(call(1, 18).Voice())
		c.pause(15)
		c.play(located.Voice())
		c.expect([]string{"1>819", "end", "2 at 40.015", "2>819", "end"},
			speechOf(call(1, 18).Voice()), speechOf(located.Voice()))
	})
}

func TestEncryption(t *testing.T) {
	secret := call(2, 36)
	secret.Encrypted = true
	scenario(t, "sync overrules a wrong header", func(c *channel) {
		c.Header(secret.Header())
		c.play(call(1, 36).Voice())
		c.expect([]string{"1>819 encrypted", "1>819", "end"}, speechOf(call(1, 36).Voice()))
	})
	scenario(t, "link control overrules a clear header", func(c *channel) {
		c.Header(call(2, 0).Header())
		c.play(secret.Voice())
		c.expect([]string{"2>819 encrypted", "end"}, nil)
	})
	scenario(t, "algorithm zero is a cipher", func(c *channel) {
		frames := call(1, 36).Voice()
		withWord(frames, 11, p25.EncryptionSync{}.Encode())
		withWord(frames, 29, p25.EncryptionSync{}.Encode())
		c.play(frames[9:])
		c.expect([]string{"1>819 encrypted", "end"}, nil)
	})
	scenario(t, "a scrap that shows nothing is withheld", func(c *channel) {
		c.play(secret.Voice()[6:13])
		c.expect(nil)
	})
	scenario(t, "after a clear call with no end", func(c *channel) {
		c.play(call(1, 18).Voice())
		c.pause(15)
		c.play(secret.Voice())
		c.expect([]string{"1>819", "end", "2>819 encrypted", "end"}, speechOf(call(1, 18).Voice()), nil)
	})
	scenario(t, "seamless after a clear call shows at frame 3", func(c *channel) {
		c.play(call(1, 18).Voice(), secret.Voice())
		c.expect([]string{"1>819", "end", "2>819 encrypted", "end"},
			speechOf(call(1, 18).Voice(), secret.Voice()[:2]), nil)
	})
}
