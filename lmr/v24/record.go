package v24

import (
	"errors"
	"fmt"
	"slices"

	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// The record types other than voice.
const (
	typeStartStop    = 0x00
	typeHeaderFirst  = 0x60
	typeHeaderSecond = 0x61
	typeTerminator   = 0x74
	typeBlock        = 0xA1
)

// The fields of the control word, which follows the type in some records.
const (
	rtrtOn, rtrtOff = 0x02, 0x04

	actionStart, actionStop = 0x0C, 0x25

	payloadVoice, payloadBlock = 0x0B, 0x0F

	afterControlWord = 9
	// statusByte ends most records that a station sends.
	statusByte = 0x02
)

// longestRecord is the first half of a header.
const longestRecord = 30

var errUnknownRecord = errors.New("unknown record type")

// record is one message to or from the station, whose length suits its type.
type record []byte

// voiceLayout gives the length of a voice record and the offset of its speech.
func voiceLayout(number int) (length, speech int) {
	switch number % (p25.SuperframeLength / 2) {
	case 1:
		return 22, 10
	case 2:
		return 14, 1
	case 0:
		return 16, 4
	}
	return 17, 5
}

// recordLengths gives zeros for an unknown type. Where the two differ, the shorter is dvmhost's.
func recordLengths(recordType byte) (shortest, longest int) {
	if number, ok := p25.FrameNumber(recordType); ok {
		length, _ := voiceLayout(number)
		return length, length
	}
	switch recordType {
	case typeStartStop:
		return 9, 10
	case typeHeaderFirst:
		return longestRecord, longestRecord
	case typeHeaderSecond:
		return 22, 22
	case typeTerminator:
		return 21, 21
	case typeBlock:
		return 24, 25
	}
	return 0, 0
}

func parseRecord(data []byte) (record, error) {
	if len(data) == 0 {
		return nil, errors.New("record is empty")
	}
	shortest, _ := recordLengths(data[0])
	if shortest == 0 {
		return nil, fmt.Errorf("%w %#02x", errUnknownRecord, data[0])
	}
	if len(data) < shortest {
		return nil, fmt.Errorf("record of type %#02x has %d octets, not %d", data[0], len(data), shortest)
	}
	return data, nil
}

func (r record) voice() (p25.Voice, bool) {
	number, ok := p25.FrameNumber(r[0])
	if !ok {
		return p25.Voice{}, false
	}
	_, speech := voiceLayout(number)
	v := p25.Voice{Number: number, IMBE: [voice.IMBEOctets]byte(r[speech:])}
	if v.HasSignalling() {
		copy(v.Signalling[:], r[1:])
	}
	return v, true
}

// headerHalf leaves out the status octet that follows every eight symbols.
func (r record) headerHalf() []byte {
	symbols := r[1:]
	if r[0] == typeHeaderFirst {
		symbols = r[afterControlWord:]
	}
	return slices.Concat(symbols[:8], symbols[9:17], symbols[18:20])
}

// endsVoice is false for the stop that follows a signalling block.
func (r record) endsVoice() bool {
	return r[0] == typeTerminator || r[0] == typeStartStop && r[3] == actionStop && r[4] != payloadBlock
}

func (r record) terminator() p25.LinkControl { return p25.LinkControl(r[afterControlWord:]) }

func (r record) block() (p25.TSBK, error) { return p25.ParseTSBK(r[afterControlWord:]) }

func (r record) String() string {
	if v, ok := r.voice(); ok {
		return v.String()
	}
	switch r[0] {
	case typeHeaderFirst, typeHeaderSecond:
		return fmt.Sprintf("header part %d %x", r[0]-typeHeaderFirst+1, r.headerHalf())
	case typeTerminator:
		return "terminator, " + r.terminator().String()
	case typeBlock:
		block, err := r.block()
		if err != nil {
			return err.Error()
		}
		return block.String()
	}
	return fmt.Sprintf("%s of %s, RT/RT %s",
		named(r[3], map[byte]string{actionStart: "start", actionStop: "stop"}),
		named(r[4], map[byte]string{payloadVoice: "voice", payloadBlock: "signalling"}),
		named(r[2], map[byte]string{rtrtOn: "on", rtrtOff: "off"}))
}

func named(value byte, names map[byte]string) string {
	if name, ok := names[value]; ok {
		return name
	}
	return fmt.Sprintf("%#02x", value)
}

// encoder makes the records that go to the station.
type encoder struct{ rtrt bool }

func (e encoder) begin(recordType, action, payload byte) record {
	rtrt := byte(rtrtOff)
	if e.rtrt {
		rtrt = rtrtOn
	}
	return record{recordType, 0x02, rtrt, action, payload, 0, 0, 0, 0}
}

func (e encoder) start() record { return append(e.begin(typeStartStop, actionStart, payloadVoice), 0) }

func (e encoder) stop(payload byte) record {
	return append(e.begin(typeStartStop, actionStop, payload), 0)
}

func (e encoder) header(header p25.Header) (first, second record) {
	symbols := header.Encode()
	half := func(start record, symbols []byte) record {
		return slices.Concat(start, symbols[:8], []byte{0}, symbols[8:16], []byte{0}, symbols[16:], []byte{statusByte})
	}
	return half(e.begin(typeHeaderFirst, actionStart, payloadVoice), symbols[:p25.HeaderHalf]),
		half(record{typeHeaderSecond}, symbols[p25.HeaderHalf:])
}

func (e encoder) voice(room *[longestRecord]byte, v p25.Voice) record {
	length, speech := voiceLayout(v.Number)
	r := record(room[:length])
	clear(r)
	r[0] = v.Type()
	copy(r[speech:], v.IMBE[:])
	switch {
	case v.HasSignalling():
		copy(r[1:], v.Signalling[:])
		r[length-1] = statusByte
	case speech > afterControlWord:
		copy(r, e.begin(v.Type(), actionStart, payloadVoice))
		r[afterControlWord] = 0x80
	case speech > 1:
		r[speech-1] = statusByte
	}
	return r
}

func (e encoder) block(block p25.TSBK) record {
	return slices.Concat(e.begin(typeBlock, actionStart, payloadBlock), block[:], []byte{0, 0, 0, statusByte})
}
