// Package quantar is a Motorola Quantar with its V.24 adapter on a pseudo-terminal, for tests. It shares no framing
// or record code with the driver.
package quantar

import (
	"bytes"
	"context"
	"encoding/binary"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/cable"
)

// The values of a channel's adapter key.
const (
	Board = "dvm-v24"
	HDLC  = "hdlc"
)

const (
	sabmPeriod = 500 * time.Millisecond
	// readyEvery is the number of sabmPeriods between RR frames.
	readyEvery = 10
)

// Quantar is the far end of the cable. Path, Plug, Send and SetDeaf are the cable's.
type Quantar struct {
	*cable.Serial
	adapter string
	log     air.Log

	mu      sync.Mutex
	pending []byte
	// The link is up once the gateway has answered a SABM, sent its own, and answered an XID.
	answered, asked, linked bool
}

// New plugs a station in until the test ends.
func New(t testing.TB, adapter string) *Quantar {
	t.Helper()
	q := &Quantar{adapter: adapter}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.Serial = cable.NewSerial(t, q.receive)
	if adapter == HDLC {
		go q.keepLink(t.Context())
	}
	return q
}

// Unplug pulls the cable. The station loses its link and drops its carrier.
func (q *Quantar) Unplug() {
	q.Serial.Unplug()
	q.mu.Lock()
	defer q.mu.Unlock()
	q.pending, q.answered, q.asked, q.linked = nil, false, false, false
	q.log.SetConnected(false)
	q.log.Unkey(false)
}

// Wait returns the first state for which done is true.
func (q *Quantar) Wait(ctx context.Context, done func(air.State) bool) (air.State, error) {
	return q.log.Wait(ctx, done)
}

// WaitConnected waits for a gateway.
func (q *Quantar) WaitConnected(ctx context.Context) error {
	_, err := q.Wait(ctx, func(state air.State) bool { return state.Connected })
	return err
}

// SendRecord sends one record in the adapter's framing.
func (q *Quantar) SendRecord(record []byte) { q.Send(string(Frame(q.adapter, record))) }

// Frame returns a record as the adapter passes it on.
func Frame(adapter string, record []byte) []byte {
	if adapter == HDLC {
		return hdlcFrame(append([]byte{0x07, 0x03}, record...)...)
	}
	return append([]byte{0xFE, byte(len(record) + 4), 0x31, 0x00}, record...)
}

func hdlcFrame(content ...byte) []byte {
	content = binary.LittleEndian.AppendUint16(bytes.Clone(content), checksum(content))
	content = bytes.ReplaceAll(content, []byte{0x7D}, []byte{0x7D, 0x5D})
	return append(bytes.ReplaceAll(content, []byte{0x7E}, []byte{0x7D, 0x5E}), 0x7E)
}

func checksum(content []byte) uint16 {
	sum := uint16(0xFFFF)
	for i := range 8 * len(content) {
		carry := (sum ^ uint16(content[i/8])>>(i%8)) & 1
		if sum >>= 1; carry != 0 {
			sum ^= 0x8408
		}
	}
	return ^sum
}

func (q *Quantar) sendHDLC(content ...byte) { q.Send(string(hdlcFrame(content...))) }

func (q *Quantar) keepLink(ctx context.Context) {
	for beat := 0; ; beat++ {
		q.mu.Lock()
		if !q.linked {
			q.sendHDLC(0xFD, 0x3F)
		} else if beat%readyEvery == 0 {
			q.sendHDLC(0xFD, 0x01)
		}
		q.mu.Unlock()
		if air.SleepUntil(ctx, time.Now().Add(sabmPeriod)) != nil {
			return
		}
	}
}

func (q *Quantar) receive(data []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.pending = append(q.pending, data...)
	if q.adapter == HDLC {
		q.splitHDLC()
	} else {
		q.splitBoard()
	}
}

func (q *Quantar) splitBoard() {
	for len(q.pending) >= 3 {
		length := int(q.pending[1])
		if q.pending[0] != 0xFE || length < 3 {
			q.pending = q.pending[1:]
			continue
		}
		if len(q.pending) < length {
			return
		}
		q.boardCommand(q.pending[2], q.pending[3:length])
		q.pending = q.pending[length:]
	}
}

func (q *Quantar) boardCommand(command byte, payload []byte) {
	switch {
	case command == 0x00:
		version := append(append([]byte{0xFE, 0, 0x00, 4}, make([]byte, 17)...), "simulated DVM-V24"...)
		version[1] = byte(len(version))
		q.Send(string(version))
	case command == 0x01:
		// Like firmware 2.3, this says 12 octets and writes 15.
		q.Send(string([]byte{0xFE, 12, 0x01, 0xC0, 0, 0, 0, 0, 0, 0, 0x7F, 0, 0, 0, 0}))
		q.link()
	case command == 0x31 && len(payload) > 1:
		q.record(payload[1:])
	}
}

func (q *Quantar) link() {
	if !q.linked {
		q.linked = true
		q.log.SetConnected(true)
	}
}

func (q *Quantar) splitHDLC() {
	for {
		frame, rest, found := bytes.Cut(q.pending, []byte{0x7E})
		if !found {
			return
		}
		q.pending = rest
		frame = bytes.ReplaceAll(frame, []byte{0x7D, 0x5E}, []byte{0x7E})
		frame = bytes.ReplaceAll(frame, []byte{0x7D, 0x5D}, []byte{0x7D})
		if end := len(frame) - 2; end >= 2 && checksum(frame[:end]) == binary.LittleEndian.Uint16(frame[end:]) {
			q.hdlcControl(frame[1], frame[2:end])
		}
	}
}

func (q *Quantar) hdlcControl(control byte, payload []byte) {
	switch {
	case control == 0x73:
		q.answered = true
	case control == 0x3F:
		q.asked = true
		q.sendHDLC(0xFD, 0x73)
		if q.answered {
			q.sendHDLC(0xFD, 0xBF, 0x01, 0x03, 0xC2, 0, 0, 0, 0, 0xFF)
		}
	case control == 0xBF && q.answered && q.asked:
		q.sendHDLC(0xFD, 0x01)
		q.link()
	case control == 0x03 && q.linked && len(payload) > 0:
		q.record(payload)
	}
}
