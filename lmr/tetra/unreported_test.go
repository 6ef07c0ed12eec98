package tetra

import (
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

func (b *bench) sound(levels ...int16) {
	for _, level := range levels {
		b.now = b.now.Add(voice.FrameTime)
		b.step(func() { b.m.onFrame(&[voice.Samples]int16{level}) })
	}
}

// passWithOK lets time go by on a terminal that answers OK and nothing else, and returns what it was sent.
func (b *bench) passWithOK(d time.Duration) (sent []string) {
	for end := b.now.Add(d); b.now.Before(end); b.step(nil) {
		for len(b.toTerminal) > 0 {
			sent = append(sent, strings.TrimSpace(shift(&b.toTerminal)))
			b.hear("OK")
		}
		b.now = b.now.Add(100 * time.Millisecond)
	}
	return sent
}

func TestCallerIsHeardWithNoGrantLine(t *testing.T) {
	b := readyBench(t)
	speech := slices.Repeat([]int16{1000, 2000, 3}, 10)
	b.hear("+CTICN: 1,0,0,5,23404,1,1,0,1,1,5,1000,15")
	b.hear("+CTICN: 1,0,0,5,23404,1,1,0,1,1,5,1000,15")
	b.sound(9999) // a click
	b.sound(make([]int16, 20)...)
	b.wantEvents(
		lmr.Alarm{Unit: radio, Talkgroup: fire, Reason: "call", Call: true},
		lmr.Alarm{Unit: radio, Talkgroup: fire, Reason: "call"})

	b.sound(speech...)
	b.hear("+CDTXC: 1,0")
	b.pass(time.Second)
	b.sound(speech...) // noise in the hang time
	b.wantEvents(lmr.Talk{Spurt: 1, Unit: radio, Talkgroup: fire, Priority: 15, Emergency: true}, lmr.TalkEnd{Spurt: 1})
	if got := b.host.spurts[0].firstSamples; !slices.Equal(got, speech) {
		t.Errorf("heard %v, want %v", got, speech)
	}
}

func TestTerminalThatOnlySaysOKCarriesSpeech(t *testing.T) {
	b := readyBench(t)
	for _, wait := range []time.Duration{b.m.settings.GrantTimeout, presumedGrantWait} {
		id := b.key(turn{group: fire})
		if sent := b.passWithOK(wait); !slices.Contains(sent, "ATD1000") {
			t.Fatalf("no call in %q", sent)
		}
		b.wantEvents()
		b.passWithOK(200 * time.Millisecond)
		b.unkey()
		if sent := b.passWithOK(time.Second); !slices.Contains(sent, "ATH") {
			t.Fatalf("no unkey in %q", sent)
		}
		b.wantEvents(lmr.Transmitting{ID: id}, ended(id, lmr.Sent))
	}
	b.wantLogged("speech sent with no grant")
}

func TestNoGrantIsPresumedOfATerminalThatGivesThem(t *testing.T) {
	b := readyBench(t)
	first := b.key(turn{group: fire})
	b.wantEvents(lmr.Transmitting{ID: first})
	b.unkey()
	b.settle()
	second := b.key(turn{group: fire})
	b.passWithOK(b.m.settings.GrantTimeout + time.Second)
	b.wantEvents(ended(first, lmr.Sent), ended(second, lmr.Refused))
}
