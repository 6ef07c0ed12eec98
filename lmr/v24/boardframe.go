package v24

import "encoding/binary"

// The framing of the DVM-V24 board: a mark, the length of the whole frame, a command and its payload.
const (
	markShort = 0xFE
	markLong  = 0xFD // the length takes two octets

	commandVersion = 0x00
	commandStatus  = 0x01
	commandRecord  = 0x31
	commandAck     = 0x70
	commandNak     = 0x7F

	maxBoardFrame = 255
	// signatureLength is the octets of FE, length, 31, 00 and the record's type.
	signatureLength = 5
	// statusOverrun is what firmware 2.3 writes beyond the stated length of its status.
	statusOverrun = 3
)

func isDebug(command byte) bool { return command >= 0xF1 && command <= 0xF5 || command == 0xFA }

// boardSplitter finds frames in a byte stream that has neither checksums nor escapes. It relies on the first five
// octets of a record's frame, which speech all but never imitates.
type boardSplitter struct {
	buffer []byte
	// spent is how much of buffer is the tail of a delivered frame. If that one was cut, the next begins there.
	spent int
	// excused is how many stray octets are expected.
	excused int
	junk    []byte
}

// feed passes on each frame from its command onwards, and before it the start of any junk.
func (s *boardSplitter) feed(data []byte, frame, junk func([]byte)) {
	s.buffer = append(s.buffer, data...)
	rest := s.buffer
	for len(rest) > 0 {
		length, command, verdict := s.judge(rest)
		if verdict == needMore {
			break
		}
		if verdict == notFrame {
			s.skip(rest[0])
			rest = rest[1:]
			continue
		}
		if len(s.junk) > 0 {
			junk(s.junk)
		}
		frame(rest[command:length])
		s.junk, s.spent, s.excused = s.junk[:0], min(signatureLength, length)-1, 0
		if rest[command] == commandStatus {
			s.excused = statusOverrun
		}
		rest = rest[length-s.spent:]
	}
	s.buffer = s.buffer[:copy(s.buffer, rest)]
}

func (s *boardSplitter) skip(octet byte) {
	switch {
	case s.spent > 0:
		s.spent--
	case s.excused > 0:
		s.excused--
	case len(s.junk) < maxBoardFrame:
		s.junk = append(s.junk, octet)
	}
}

type verdict uint8

const (
	notFrame verdict = iota
	needMore
	isFrame
)

func (s *boardSplitter) judge(b []byte) (length, command int, _ verdict) {
	switch {
	case b[0] != markShort && b[0] != markLong:
		return 0, 0, notFrame
	case s.spent > 0 && signature(b) != isFrame:
		return 0, 0, signature(b)
	case len(b) < 3, b[0] == markLong && len(b) < 4:
		return 0, 0, needMore
	case b[0] == markLong:
		length, command = int(binary.BigEndian.Uint16(b[1:])), 3
	default:
		length, command = int(b[1]), 2
	}
	if length > maxBoardFrame || !plausible(b[command], length-command-1) {
		return 0, 0, notFrame
	}
	for at := 1; at < min(length, len(b)); at++ {
		if signature(b[at:]) == isFrame {
			return 0, 0, notFrame
		}
	}
	if len(b) < length {
		return 0, 0, needMore
	}
	return length, command, isFrame
}

// signature says whether b begins the frame of a known record.
func signature(b []byte) verdict {
	switch {
	case b[0] != markShort, len(b) > 2 && b[2] != commandRecord, len(b) > 3 && b[3] != 0:
		return notFrame
	case len(b) < signatureLength:
		return needMore
	}
	shortest, longest := recordLengths(b[4])
	if length := int(b[1]) - 4; shortest == 0 || length < shortest || length > longest {
		return notFrame
	}
	return isFrame
}

func plausible(command byte, payload int) bool {
	switch command {
	case commandRecord:
		return payload >= 2
	case commandStatus:
		return payload >= 1 && payload <= 32
	case commandVersion:
		return payload >= versionText
	case commandAck, commandNak:
		return payload >= 0 && payload <= 2
	}
	return isDebug(command) && payload >= 0
}
