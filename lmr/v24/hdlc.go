package v24

import (
	"errors"
	"fmt"
	"time"

	"crosspatch/lmr"
)

// The control octets of the link.
const (
	controlRR   = 0x01
	controlUI   = 0x03
	controlSABM = 0x3F
	controlUA   = 0x73
	controlXID  = 0xBF
)

const (
	// readyPeriod is well inside the station's own 5 s, so that one lost RR does no harm.
	readyPeriod = 2 * time.Second
	stationLost = 10 * time.Second
	// askPeriod spaces our own SABMs, so that two ends which both ask back cannot flood the line.
	askPeriod = 400 * time.Millisecond

	stationConsole = 0x00
)

// hdlc is an asynchronous converter, which leaves the link to us.
type hdlc struct {
	events   adapterEvents
	site     uint8
	splitter hdlcSplitter

	up, restarting      bool
	heard, ready, asked time.Time
}

func (h *hdlc) wrap(dst []byte, r record) []byte {
	return stuff(dst, append(append(make([]byte, 0, 2+longestRecord), addressRecords, controlUI), r...))
}

func (h *hdlc) tick(now time.Time) {
	if h.heard.IsZero() {
		h.heard = now
	}
	if now.Sub(h.heard) > stationLost {
		h.up, h.restarting = false, false
		h.events.link(lmr.Link{Reason: "the station is silent"})
	}
	if h.up && now.Sub(h.ready) >= readyPeriod {
		h.ready = now
		h.events.write(stuff(nil, []byte{addressLink, controlRR}))
	}
}

func (h *hdlc) feed(now time.Time, data []byte) {
	h.splitter.feed(data, func(frame []byte) { h.frame(now, frame) }, func(junk []byte) {
		h.events.bad(errors.New("octets with no valid FCS"), junk)
	})
}

func (h *hdlc) frame(now time.Time, frame []byte) {
	switch frame[1] {
	case controlSABM:
		h.restart(now, frame)
	case controlUA:
	case controlXID:
		h.events.note(false, describeHDLC(frame), frame)
		h.send(true, addressConsole, controlXID, 0x01, 2*h.site+1, stationConsole, 0, 0, 0, 0, 0xFF)
		h.linked()
	case controlRR:
		// A station that stayed linked while the gateway restarted sends no SABM.
		h.linked()
	case controlUI:
		h.linked()
		h.events.record(frame[2:])
	default:
		h.events.unknown("HDLC frame", frame)
		return
	}
	h.heard = now
}

// restart answers a SABM. Some stations start over for ever unless they are sent one as well.
func (h *hdlc) restart(now time.Time, frame []byte) {
	first := !h.restarting
	if first {
		h.events.note(false, describeHDLC(frame), frame)
	}
	if h.up || !first {
		h.events.link(lmr.Link{Reason: "the station is setting the link up"})
	}
	h.up, h.restarting, h.ready = false, true, time.Time{}
	h.send(first, addressLink, controlUA)
	if now.Sub(h.asked) >= askPeriod {
		h.asked = now
		h.send(first, addressLink, controlSABM)
	}
}

func (h *hdlc) linked() {
	if !h.up {
		h.up, h.restarting = true, false
		h.events.link(lmr.Link{Up: true})
	}
}

func (h *hdlc) send(noted bool, frame ...byte) {
	h.events.write(stuff(nil, frame))
	if noted {
		h.events.note(true, describeHDLC(frame), frame)
	}
}

// describeHDLC takes address, control and payload.
func describeHDLC(frame []byte) string {
	if frame[1] == controlXID && len(frame) >= 5 {
		return fmt.Sprintf("XID, site %d, station type %d", frame[3]/2, frame[4])
	}
	return named(frame[1], map[byte]string{
		controlRR: "RR", controlUI: "UI", controlSABM: "SABM", controlUA: "UA", controlXID: "XID",
	})
}
