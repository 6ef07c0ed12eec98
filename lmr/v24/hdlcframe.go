package v24

import (
	"bytes"
	"encoding/binary"
)

const (
	flag      = 0x7E
	escape    = 0x7D
	escapeBit = 0x20

	// The addresses of the link itself, of records, and of a console.
	addressLink    = 0xFD
	addressRecords = 0x07
	addressConsole = 0x0B

	fcsLength    = 2
	maxHDLCFrame = 512
)

// fcs is CRC-16/X-25.
func fcs(data []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, octet := range data {
		crc ^= uint16(octet)
		for range 8 {
			crc = crc>>1 ^ crc&1*0x8408
		}
	}
	return ^crc
}

// stuff appends address, control and payload as they are written to the converter.
func stuff(dst, frame []byte) []byte {
	sum := fcs(frame)
	return append(escaped(escaped(dst, frame...), byte(sum), byte(sum>>8)), flag)
}

func escaped(dst []byte, octets ...byte) []byte {
	for _, octet := range octets {
		if octet == flag || octet == escape {
			dst, octet = append(dst, escape), octet^escapeBit
		}
		dst = append(dst, octet)
	}
	return dst
}

// unstuff returns address, control and payload, in room if they fit, or nil if the FCS is wrong.
func unstuff(room, stuffed []byte) []byte {
	frame := room[:0]
	for i := 0; i < len(stuffed); i++ {
		if octet := stuffed[i]; octet != escape {
			frame = append(frame, octet)
		} else if i++; i < len(stuffed) {
			frame = append(frame, stuffed[i]^escapeBit)
		}
	}
	end := len(frame) - fcsLength
	if end < 2 || fcs(frame[:end]) != binary.LittleEndian.Uint16(frame[end:]) {
		return nil
	}
	return frame[:end]
}

// hdlcSplitter finds frames in the converter's byte stream.
type hdlcSplitter struct {
	buffer    []byte
	unstuffed [2 + longestRecord + fcsLength]byte
}

// feed passes on each frame without its FCS, and whatever else lay between two flags as junk.
func (s *hdlcSplitter) feed(data []byte, frame, junk func([]byte)) {
	for _, octet := range data {
		switch {
		case octet == flag:
			s.split(frame, junk)
			s.buffer = s.buffer[:0]
			continue
		case len(s.buffer) == 2*maxHDLCFrame:
			junk(s.buffer[:maxHDLCFrame])
			s.buffer = s.buffer[:copy(s.buffer, s.buffer[maxHDLCFrame:])]
		}
		s.buffer = append(s.buffer, octet)
	}
}

// split looks for a frame at the end of the buffer, because no flag parts one from the junk before it.
func (s *hdlcSplitter) split(frame, junk func([]byte)) {
	at, found := s.lastRecord()
	if found == nil {
		at, found = s.firstFrame()
	}
	if at > 0 {
		junk(s.buffer[:at])
	}
	if found != nil {
		frame(found)
	}
}

// lastRecord is tried first, because one time in 65,536 the FCS also fits junk and record together.
func (s *hdlcSplitter) lastRecord() (at int, frame []byte) {
	for at = len(s.buffer); at > 0 && frame == nil; {
		if at = bytes.LastIndex(s.buffer[:at], []byte{addressRecords, controlUI}); at >= 0 {
			frame = unstuff(s.unstuffed[:], s.buffer[at:])
		}
	}
	return at, frame
}

// firstFrame returns the length of the buffer if it holds none.
func (s *hdlcSplitter) firstFrame() (at int, frame []byte) {
	for at, octet := range s.buffer {
		if at > 0 && octet != addressLink && octet != addressRecords && octet != addressConsole {
			continue
		}
		if frame := unstuff(s.unstuffed[:], s.buffer[at:]); frame != nil {
			return at, frame
		}
	}
	return len(s.buffer), nil
}
