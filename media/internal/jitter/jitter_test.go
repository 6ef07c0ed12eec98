package jitter

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const ms = time.Millisecond

var epoch = time.Unix(1e9, 0)

// run pushes packets written as sequence@millisecond, with x for another SSRC. It lists each delivery in that form,
// with the packets missing before it, and each refusal.
func run(script string) string {
	var log []string
	b := Buffer{Deliver: func(d Delivery) {
		log = append(log, fmt.Sprintf("%s%d@%d", strings.Repeat("?", d.Missing), d.Payload[0], d.At.Sub(epoch)/ms))
	}}
	expireUntil := func(end time.Time) {
		for at := b.Deadline(); !at.IsZero() && at.Before(end); at = b.Deadline() {
			b.Expire(at)
		}
	}
	payload := make([]byte, 1)
	for word := range strings.FieldsSeq(script) {
		var sequence, at int
		_, _ = fmt.Sscanf(word, "%d@%d", &sequence, &at)
		payload[0] = byte(sequence)
		p := Packet{
			SSRC: uint32(1 + strings.Count(word, "x")), Sequence: uint16(sequence - 3), Timestamp: uint32(sequence * 160),
			Marker: sequence == 1, Arrival: epoch.Add(time.Duration(at) * ms), Payload: payload,
		}
		expireUntil(p.Arrival)
		if verdict := b.Push(&p); verdict != Accepted {
			log = append(log, map[Verdict]string{Duplicate: "duplicate", Late: "late"}[verdict])
		}
	}
	expireUntil(epoch.Add(time.Hour))
	return strings.Join(log, " ")
}

func TestBuffer(t *testing.T) {
	for _, c := range []struct{ name, script, want string }{
		{"in order, at once", "1@0 2@20 3@40 4@60", "1@0 2@20 3@40 4@60"},
		{"reordered", "1@0 4@20 3@25 2@30", "1@0 2@30 3@30 4@30"},
		{"lost", "1@0 4@60 5@80", "1@0 ??4@90 5@90"},
		{"duplicates", "1@0 1@1 3@2 3@3 2@4", "1@0 duplicate duplicate 2@4 3@4"},
		{"a late packet lengthens the wait", "1@0 3@40 2@100 5@200 4@260", "1@0 ?3@70 late 4@260 5@260"},
		{"an unmarked start waits for the first", "3@0 2@5 1@10", "1@10 2@10 3@10"},
		{"an unmarked start is no loss", "5@0 6@20", "5@30 6@30"},
		{"a straggler of the former SSRC", "1@0 1@20x 2@25 2@40x", "1@0 1@20 late 2@40"},
		{
			"a sender that starts again", "1@0 2@0 3@0 4@0 5@0 1@300 2@320 3@340 4@360 5@380",
			"1@0 2@0 3@0 4@0 5@0 duplicate duplicate duplicate 4@390 5@390",
		},
	} {
		if got := run(c.script); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func FuzzBuffer(f *testing.F) {
	f.Add([]byte{1, 0, 3, 20, 2, 5, 200, 255})
	f.Fuzz(func(t *testing.T, script []byte) {
		var delivered, accepted int
		var last uint16
		b := Buffer{Deliver: func(d Delivery) {
			if !d.Restart && d.Sequence != last+1+uint16(d.Missing) || d.Payload[0] != byte(d.Sequence) {
				t.Errorf("%d came after %d with %d missing, holding %d", d.Sequence, last, d.Missing, d.Payload[0])
			}
			delivered, last = delivered+1, d.Sequence
		}}
		p := Packet{Arrival: epoch, Payload: make([]byte, 1)}
		for ; len(script) >= 2; script = script[2:] {
			p.Sequence += uint16(int8(script[0]))
			p.Timestamp, p.Payload[0] = uint32(p.Sequence), byte(p.Sequence)
			p.SSRC, p.Marker = uint32(script[1]>>7), script[1]&0x40 != 0
			p.Arrival = p.Arrival.Add(time.Duration(script[1]&0x3F) * ms)
			b.Expire(p.Arrival)
			if b.Push(&p) == Accepted {
				accepted++
			}
			if len(b.held) > maxHeld {
				t.Fatalf("%d packets held", len(b.held))
			}
		}
		if b.Flush(p.Arrival); delivered != accepted {
			t.Errorf("%d accepted, %d delivered", accepted, delivered)
		}
	})
}

func TestScheduleKeepsOnlyTheCushionThatIsNeeded(t *testing.T) {
	for name, c := range map[string]struct {
		arrival  func(frame int) int
		lastWait time.Duration
	}{
		"steady":          {func(i int) int { return 20 * i }, 0},
		"bursts of nine":  {func(i int) int { return i / 9 * 180 }, 160 * ms},
		"one stall":       {func(i int) int { return max(20*i, min(i, 1)*500) }, 0},
		"constant jitter": {func(i int) int { return 20*i + i%2*15 }, 15 * ms},
		"a fast replay":   {func(i int) int { return 2 * i }, 440 * 18 * ms},
	} {
		var s Schedule
		var wait time.Duration
		for i := range 441 {
			at := epoch.Add(time.Duration(c.arrival(i)) * ms)
			wait = s.Next(at).Sub(at)
		}
		if wait != c.lastWait {
			t.Errorf("%s: the last frame waits %v, want %v", name, wait, c.lastWait)
		}
	}
}
