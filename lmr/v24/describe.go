package v24

import (
	"bytes"
	"fmt"

	"crosspatch/internal/reading"
	"crosspatch/lmr/p25"
)

func (*settings) ReadStream(emit reading.Emit) (write func([]byte)) {
	return (&describer{emit: emit}).write
}

// unwrap returns the record in a frame, or else an HDLC frame that holds none.
func unwrap(data []byte) (_ []byte, isRecord bool) {
	if frame := unstuff(nil, bytes.TrimSuffix(data, []byte{flag})); frame != nil {
		data = frame
	}
	switch {
	case len(data) < 2:
	case len(data) > 4 && data[0] == markShort && data[2] == commandRecord:
		return data[4:], true
	case data[0] != addressLink && data[0] != addressRecords && data[0] != addressConsole:
	case data[1] == controlUI:
		return data[2:], true
	default:
		return data, false
	}
	return data, true
}

type framing uint8

const (
	framingUnknown framing = iota
	// framingWhole is one frame to each write, as in a log that a program has already split.
	framingWhole
	framingBoard
	framingHDLC
)

// describer reads one direction of a link. The first frame shows which adapter it is.
type describer struct {
	emit    reading.Emit
	framing framing
	board   boardSplitter
	hdlc    hdlcSplitter
	header  p25.HeaderSymbols
	halfway bool
}

func (d *describer) write(data []byte) {
	if d.framing == framingWhole || d.framing == framingUnknown && isWholeFrame(data) {
		d.framing = framingWhole
		d.frame(data)
		return
	}
	junk := func(of framing) func([]byte) {
		return func(junk []byte) {
			if d.framing == of {
				d.emit.Fault(fmt.Errorf("octets that make no good frame: %.32x", junk))
			}
		}
	}
	if d.framing != framingHDLC {
		d.board.feed(data, d.boardFrame, junk(framingBoard))
	}
	if d.framing != framingBoard {
		d.hdlc.feed(data, func(frame []byte) {
			d.framing = framingHDLC
			d.frame(frame)
		}, junk(framingHDLC))
	}
}

// isWholeFrame is false for what a splitter can find by itself.
func isWholeFrame(data []byte) bool {
	if len(data) < 2 || data[0] == markShort || data[len(data)-1] == flag {
		return false
	}
	data, isRecord := unwrap(data)
	if !isRecord {
		return len(data) == 2 || data[1] == controlXID && !bytes.Contains(data, []byte{flag})
	}
	r, err := parseRecord(data)
	if err != nil {
		return false
	}
	_, longest := recordLengths(r[0])
	return len(r) <= longest+fcsLength
}

func (d *describer) boardFrame(frame []byte) {
	command, payload := frame[0], frame[1:]
	if command == commandRecord || command == commandStatus {
		d.framing = framingBoard
	}
	var text string
	switch {
	case d.framing != framingBoard:
		// The board's other frames are so short that speech in HDLC can imitate them.
		return
	case command == commandRecord:
		d.record(payload[1:])
		return
	case command == commandStatus && payload[0]&statusLinked != 0:
		text = "board status: linked to the station"
	case command == commandStatus:
		text = "board status: no link to the station"
	case command == commandVersion:
		text = fmt.Sprintf("board version %q", payload[versionText:])
	default:
		name := named(command, map[byte]string{commandAck: "ack", commandNak: "nak"})
		text = fmt.Sprintf("board %s %x", name, payload)
	}
	d.emit.Text(text)
}

func (d *describer) frame(data []byte) {
	if data, isRecord := unwrap(data); isRecord {
		d.record(data)
	} else {
		d.emit.Text(describeHDLC(data))
	}
}

func (d *describer) record(data []byte) {
	r, err := parseRecord(data)
	if err != nil {
		d.emit.Fault(err)
		return
	}
	message := reading.Message{Text: r.String(), Ends: r.endsVoice()}
	switch v, isVoice := r.voice(); {
	case isVoice:
		message = reading.Message{Voice: []p25.Voice{v}}
	case r[0] == typeHeaderFirst:
		copy(d.header[:], r.headerHalf())
	case r[0] == typeHeaderSecond && d.halfway:
		copy(d.header[p25.HeaderHalf:], r.headerHalf())
		if header, err := p25.DecodeHeader(d.header); err == nil {
			message.Text = header.String()
		}
	}
	d.halfway = r[0] == typeHeaderFirst
	d.emit(message, nil)
}
