package ptt

import (
	"log/slog"
	"reflect"
	"slices"
	"testing"
	"time"

	"crosspatch/internal/p25rtp"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
)

type fakeTimer struct {
	due     time.Time
	f       func()
	stopped bool
}

func (t *fakeTimer) Stop() { t.stopped = true }

// bench is a call on a fake clock.
type bench struct {
	*Call
	t      testing.TB
	host   *p25test.Host
	now    time.Time
	timers []*fakeTimer
	// outcomes lists what Key's callbacks were told, with "granted" for a grant.
	outcomes []lmr.Outcome
}

func newBench(t testing.TB) *bench {
	b := &bench{t: t, host: p25test.NewHost(t), now: time.Unix(1e9, 0)}
	b.Call = NewCall(Options{
		Host: b.host, Clock: b, Log: slog.New(slog.DiscardHandler), Network: Network{0xBEE07, 0xAD5}, Talkgroup: 819,
		Heartbeat: 10 * time.Second, SpurtTimeout: time.Second, RepeatLimit: time.Minute,
		OnTalker: func(*Leg, ControlWord, bool) {}, OnQuiet: func() {},
	})
	return b
}

func (b *bench) Now() time.Time { return b.now }

func (b *bench) After(delay time.Duration, f func()) Timer {
	timer := &fakeTimer{due: b.now.Add(delay), f: f}
	b.timers = append(b.timers, timer)
	return timer
}

func (b *bench) pass(span time.Duration) {
	for end := b.now.Add(span); ; {
		b.timers = slices.DeleteFunc(b.timers, func(t *fakeTimer) bool { return t.stopped })
		slices.SortStableFunc(b.timers, func(x, y *fakeTimer) int { return x.due.Compare(y.due) })
		if len(b.timers) == 0 || b.timers[0].due.After(end) {
			b.now = end
			return
		}
		timer := b.timers[0]
		b.now, timer.stopped = timer.due, true
		timer.f()
	}
}

func (b *bench) key(command lmr.Transmit) {
	b.Key(command, func() { b.outcomes = append(b.outcomes, "granted") },
		func(outcome lmr.Outcome) { b.outcomes = append(b.outcomes, outcome) })
}

// decide answers the newest spurt.
func (b *bench) decide(decision lmr.Decision) {
	talks := p25test.Events[lmr.Talk](b.host)
	b.Floor(talks[len(talks)-1].Spurt, decision)
}

// farEnd is the other end of a leg.
type farEnd struct {
	*Leg
	sequence uint16
	framers  map[uint8]*p25.Framer
	got      []Packet
	onPacket func(Packet)
	lost     bool
}

// addLeg adds a connected leg. master says that the call's own end decides the floor.
func (b *bench) addLeg(master bool) *farEnd {
	end := &farEnd{framers: map[uint8]*p25.Framer{}}
	end.Leg = b.AddLeg(LegOptions{Master: master, SSRC: 1, OnLost: func() { end.lost = true },
		Write: func(_ Packet, datagram []byte) {
			p, err := Parse(slices.Clone(datagram))
			if err != nil {
				b.t.Fatal(err)
			}
			if end.got = append(end.got, p); end.onPacket != nil {
				end.onPacket(p)
			}
		}})
	end.Connect(100)
	end.got = nil
	return end
}

// next numbers a packet, and gives a progress packet one frame unless it has blocks.
func (e *farEnd) next(p Packet) Packet {
	e.sequence++
	p.Sequence = e.sequence
	if p.Kind == Progress && p.Blocks == nil {
		if e.framers[p.TSN] == nil {
			e.framers[p.TSN] = p25.NewFramer(p25.LinkControl{})
		}
		frame := e.framers[p.TSN].Next([11]byte{p.TSN, byte(p.Sequence)})
		p.Blocks = []p25rtp.Block{p25rtp.VoiceBlock(frame, p25rtp.ISSI)}
	}
	return p
}

func (e *farEnd) say(kind Kind, tsn uint8, unit lmr.Unit, options p25.ServiceOptions) {
	e.Receive(e.next(Packet{Kind: kind, TSN: tsn, Word: &ControlWord{Unit: unit}, Options: options}))
}

// kinds returns the types of the packets since the last call.
func (e *farEnd) kinds() (kinds []Kind) {
	for _, p := range e.got {
		kinds = append(kinds, p.Kind)
	}
	e.got = nil
	return kinds
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s is %+v, want %+v", what, got, want)
	}
}
