package v24

import (
	"bytes"
	"fmt"

	"crosspatch/lmr/p25"
)

// Describe gives one readable line for a record, which may be bare, in a DVM-V24 frame or in an HDLC frame, and for
// the other HDLC frames.
func Describe(data []byte) (string, error) {
	data, isRecord := unwrap(data)
	if !isRecord {
		return describeHDLC(data), nil
	}
	r, err := parseRecord(data)
	if err != nil {
		return "", err
	}
	return r.String(), nil
}

// unwrap returns the record in a frame, or else an HDLC frame that holds none.
func unwrap(data []byte) (_ []byte, isRecord bool) {
	if frame := unstuff(bytes.TrimSuffix(data, []byte{flag})); frame != nil {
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
	// framingWhole is one frame to each Write, as in a log that a program has already split.
	framingWhole
	framingBoard
	framingHDLC
)

// Describer reads one direction of a link. The first frame shows which adapter it is.
type Describer struct {
	// Emit gets each frame, and each fault.
	Emit func(p25.Reading, error)

	framing framing
	board   boardSplitter
	hdlc    hdlcSplitter
	header  p25.HeaderSymbols
	halfway bool
}

// Write takes the link's next octets.
func (d *Describer) Write(data []byte) {
	if d.framing == framingWhole || d.framing == framingUnknown && isWholeFrame(data) {
		d.framing = framingWhole
		d.frame(data)
		return
	}
	junk := func(of framing) func([]byte) {
		return func(junk []byte) {
			if d.framing == of {
				d.Emit(p25.Reading{}, fmt.Errorf("octets that make no good frame: %.32x", junk))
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

func (d *Describer) boardFrame(frame []byte) {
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
	d.Emit(p25.Reading{Text: text}, nil)
}

func (d *Describer) frame(data []byte) {
	if data, isRecord := unwrap(data); isRecord {
		d.record(data)
	} else {
		d.Emit(p25.Reading{Text: describeHDLC(data)}, nil)
	}
}

func (d *Describer) record(data []byte) {
	r, err := parseRecord(data)
	if err != nil {
		d.Emit(p25.Reading{}, err)
		return
	}
	reading := p25.Reading{Text: r.String(), Ends: r.endsVoice()}
	switch v, isVoice := r.voice(); {
	case isVoice:
		reading = p25.Reading{Voice: []p25.Voice{v}}
	case r[0] == typeHeaderFirst:
		copy(d.header[:], r.headerHalf())
	case r[0] == typeHeaderSecond && d.halfway:
		copy(d.header[p25.HeaderHalf:], r.headerHalf())
		if header, err := p25.DecodeHeader(d.header); err == nil {
			reading.Text = header.String()
		}
	}
	d.halfway = r[0] == typeHeaderFirst
	d.Emit(reading, nil)
}
