package v24

import (
	"errors"
	"fmt"
	"time"

	"crosspatch/lmr"
)

const (
	pollPeriod = time.Second
	boardLost  = 5 * time.Second
	// framePause ends a frame that was never completed. It is shorter than pollPeriod, so each status starts afresh.
	framePause = 500 * time.Millisecond

	statusLinked = 0x40
	// versionText is where the firmware's name begins in the payload of a version.
	versionText = 18
)

// board is the DVM-V24, which runs the HDLC link itself and says in its status whether the station is there.
type board struct {
	events   adapterEvents
	splitter boardSplitter

	fed, heard, polled time.Time
	// answers means that the board has sent a status. Until then a record is the only sign of the station.
	answers, linked bool
}

func (b *board) wrap(dst []byte, r record) []byte {
	return append(append(dst, markShort, byte(4+len(r)), commandRecord, 0), r...)
}

func (b *board) tick(now time.Time) {
	if b.polled.IsZero() {
		b.heard = now
		b.events.write([]byte{markShort, 3, commandVersion})
	}
	if now.Sub(b.polled) >= pollPeriod {
		b.polled = now
		b.events.write([]byte{markShort, 3, commandStatus})
	}
	if now.Sub(b.heard) > boardLost && (b.answers || !b.linked) {
		b.setLinked(false, "the DVM-V24 board does not answer")
	}
}

func (b *board) setLinked(linked bool, reason string) {
	if b.linked = linked; linked {
		reason = ""
	}
	b.events.link(lmr.Link{Up: linked, Reason: reason})
}

func (b *board) feed(now time.Time, data []byte) {
	if now.Sub(b.fed) > framePause && !b.midRecord() {
		b.splitter.buffer, b.splitter.spent = b.splitter.buffer[:0], 0
	}
	b.fed = now
	b.splitter.feed(data, func(frame []byte) {
		b.heard = now
		b.frame(frame)
	}, func(junk []byte) {
		b.events.bad(errors.New("stray octets between frames"), junk)
	})
}

// midRecord reports whether what is waiting could be a record, which a slow device server may deliver in halves.
func (b *board) midRecord() bool {
	return len(b.splitter.buffer) > 0 && signature(b.splitter.buffer) != notFrame
}

func (b *board) frame(frame []byte) {
	switch command, payload := frame[0], frame[1:]; command {
	case commandRecord:
		if _, err := parseRecord(payload[1:]); err == nil && !b.linked {
			b.setLinked(true, "")
		}
		b.events.record(payload[1:])
	case commandStatus:
		b.answers = true
		b.setLinked(payload[0]&statusLinked != 0, "the DVM-V24 board has no link to the station")
	case commandVersion:
		b.events.note(false, fmt.Sprintf("board version %q", payload[versionText:]), frame)
	case commandNak:
		b.events.bad(errors.New("the DVM-V24 board refused a frame"), frame)
	}
}
