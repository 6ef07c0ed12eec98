package v24

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"crosspatch/lmr"
)

// line runs an adapter on a clock of its own.
type line struct {
	adapter
	now     time.Time
	state   lmr.Link
	written []string
	records int
	faults  int
}

func newLine(name string) *line {
	l := &line{now: time.Unix(0, 0)}
	l.adapter = patientSettings("", name).newAdapter(l)
	l.tick(l.now)
	return l
}

func (l *line) record([]byte)             { l.records++ }
func (l *line) link(link lmr.Link)        { l.state = link }
func (l *line) write(data []byte)         { l.written = append(l.written, fmt.Sprintf("%x", data)) }
func (l *line) note(bool, string, []byte) {}
func (l *line) unknown(string, []byte)    { l.faults++ }
func (l *line) bad(error, []byte)         { l.faults++ }

func (l *line) wait(span time.Duration) {
	for range span / tickPeriod {
		l.now = l.now.Add(tickPeriod)
		l.tick(l.now)
	}
}

func TestHDLCHandshake(t *testing.T) {
	l := newLine(adapterHDLC)
	l.feed(l.now, unhex(t, "fd 3f 43 0a 7e"))
	if len(l.written) != 2 || l.written[0][:4] != "fd73" || l.written[1] != "fd3f430a7e" || l.state.Up {
		t.Fatalf("SABM is answered with %v, link %+v", l.written, l.state)
	}
	l.feed(l.now, stuff(nil, unhex(t, "fd bf 01 03 c2 00 00 00 00 ff")))
	l.wait(tickPeriod)
	if len(l.written) != 4 || l.written[2][:20] != "0bbf011b0000000000ff" || l.written[3] != "fd01bed27e" ||
		!l.state.Up {
		t.Fatalf("XID is answered with %v, link %+v", l.written[2:], l.state)
	}
}

func TestHDLCLinkFollowsTheStation(t *testing.T) {
	frames := [][]byte{
		{addressLink, controlSABM}, {addressLink, controlRR}, {addressLink, controlXID}, {addressRecords, controlUI, 0},
	}
	for seed := range uint64(100) {
		random, l := rand.New(rand.NewPCG(seed, 0)), newLine(adapterHDLC)
		for range 30 {
			frame, pause := frames[random.IntN(len(frames))], time.Duration(random.IntN(130))*tickPeriod
			l.feed(l.now, stuff(nil, frame))
			l.written = nil
			l.wait(pause)
			if want := frame[1] != controlSABM && pause <= 10*time.Second; l.state.Up != want {
				t.Fatalf("seed %d: %v after %x the link is %+v", seed, pause, frame, l.state)
			}
			if l.state.Up && pause >= 5*time.Second && !slices.Contains(l.written, "fd01bed27e") {
				t.Fatalf("seed %d: no RR in %v", seed, pause)
			}
		}
	}
}

func TestBoardStatusDecidesTheLink(t *testing.T) {
	l := newLine(adapterBoard)
	if !slices.Equal(l.written, []string{"fe0300", "fe0301"}) {
		t.Errorf("first writes are %v", l.written)
	}
	unlinked := lmr.Link{Reason: "the DVM-V24 board has no link to the station"}
	for _, step := range []struct {
		hex  string
		then time.Duration
		want lmr.Link
	}{
		{"", 6 * time.Second, lmr.Link{Reason: "the DVM-V24 board does not answer"}},
		{"fe 0c 01 80 00 00 00 00 00 00 7f 00 00 00 00", 0, unlinked},
		{"fe 05 f1 68 69  fe 04 70 31  fe f0 f1", time.Second, unlinked},
		{"fe 0c 01 c0 00 00 00 00 00 00 7f 00 00 00 00", 4 * time.Second, lmr.Link{Up: true}},
		{"fd 00 0f 31 00 00 02 02 0c 0b 00 00 00 00 00", 4 * time.Second, lmr.Link{Up: true}},
		{"", 2 * time.Second, lmr.Link{Reason: "the DVM-V24 board does not answer"}},
	} {
		l.feed(l.now, unhex(t, step.hex))
		if l.wait(step.then); l.state != step.want {
			t.Errorf("after %q the link is %+v, want %+v", step.hex, l.state, step.want)
		}
	}
	if l.records != 1 || l.faults != 0 {
		t.Errorf("%d records and %d faults, want 1 and 0", l.records, l.faults)
	}
}

func TestEndlessJunkIsNotKept(t *testing.T) {
	var b boardSplitter
	var h hdlcSplitter
	ignore := func([]byte) {}
	for _, octet := range []byte{markShort, markLong, escape, 0} {
		for range 100 {
			b.feed(bytes.Repeat([]byte{octet}, 1000), ignore, ignore)
			h.feed(bytes.Repeat([]byte{octet}, 1000), ignore, ignore)
		}
		if kept := len(b.buffer) + len(b.junk) + len(h.buffer); kept > 2000 {
			t.Errorf("%d octets of %#x are kept", kept, octet)
		}
	}
}
