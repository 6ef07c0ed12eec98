// Package mdc is MDC-1200: short data bursts sent as tones inside analogue speech.
package mdc

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

// Packet is the content of one burst.
type Packet struct {
	Op, Arg byte
	Unit    uint16
	// Extra is the second block of a packet that has one.
	Extra [4]byte
}

// Kind is what a packet means.
type Kind string

// The kinds of packet that are known.
const (
	KeyUp        Kind = "ID at key-up"
	Release      Kind = "ID at release"
	Emergency    Kind = "emergency"
	EmergencyAck Kind = "emergency acknowledgement"
	CallAlert    Kind = "call alert"
	RadioCheck   Kind = "radio check"
	Status       Kind = "status"
	Message      Kind = "message"
	StatusAck    Kind = "status acknowledgement"
	Unknown      Kind = "unknown"
)

// NewID makes the ID that opens a transmission.
func NewID(unit uint16) Packet { return Packet{Op: 0x01, Arg: 0x80, Unit: unit} }

// NewEmergency makes a unit's emergency.
func NewEmergency(unit uint16) Packet { return Packet{Op: 0x00, Arg: 0x80, Unit: unit} }

// NewEmergencyAck makes the acknowledgement of a unit's emergency.
func NewEmergencyAck(unit uint16) Packet { return Packet{Op: 0x20, Arg: 0x00, Unit: unit} }

// Kind says what the packet means.
func (p Packet) Kind() Kind {
	switch code := uint16(p.Op)<<8 | uint16(p.Arg); {
	case code == 0x0180:
		return KeyUp
	case code == 0x0100:
		return Release
	case code == 0x0080, code == 0x0081:
		return Emergency
	case code == 0x2000:
		return EmergencyAck
	case code == 0x3589:
		return CallAlert
	case code == 0x6385:
		return RadioCheck
	case code == 0x2300:
		return StatusAck
	case code>>4 == 0x460:
		return Status
	case code>>4 == 0x470:
		return Message
	}
	return Unknown
}

func (p Packet) String() string { return fmt.Sprintf("MDC %s, unit %04X", p.Kind(), p.Unit) }

func (p Packet) hasSecondBlock() bool { return p.Op == 0x35 || p.Op == 0x55 }

// Bytes returns the packet's four or eight bytes of data.
func (p Packet) Bytes() []byte {
	data := binary.BigEndian.AppendUint16([]byte{p.Op, p.Arg}, p.Unit)
	if p.hasSecondBlock() {
		data = append(data, p.Extra[:]...)
	}
	return data
}

const (
	dataBits  = 56
	blockBits = 2 * dataBits
	dataMask  = 1<<dataBits - 1
	// parityTaps has a bit at each distance from a data bit to the parity bits that it enters.
	parityTaps = 1 | 1<<2 | 1<<5 | 1<<6
	// maxParityErrors is the most parity bits that may still disagree once the data has been corrected.
	// It makes a chance match of the 16-bit CRC far less likely to pass for an emergency.
	maxParityErrors = 10
)

// block is 56 bits of data, CRC and padding, and their 56 parity bits, each numbered from the least significant.
type block struct{ data, parity uint64 }

func crc(data [4]byte) uint16 {
	var sum uint16
	for _, b := range data {
		sum ^= uint16(b)
		for range 8 {
			sum = sum>>1 ^ 0x8408*(sum&1)
		}
	}
	return ^sum
}

func parityOf(data uint64) uint64 { return (data ^ data<<2 ^ data<<5 ^ data<<6) & dataMask }

func newBlock(content [4]byte) block {
	data := uint64(binary.LittleEndian.Uint32(content[:])) | uint64(crc(content))<<32
	return block{data, parityOf(data)}
}

// content corrects errors by majority: no two data bits share more than one parity bit.
func (b block) content() (content [4]byte, ok bool) {
	for n := range dataBits - 6 {
		if disagreeing := (b.parity ^ parityOf(b.data)) >> n; bits.OnesCount64(disagreeing&parityTaps) >= 3 {
			b.data ^= 1 << n
		}
	}
	binary.LittleEndian.PutUint32(content[:], uint32(b.data))
	return content, uint16(b.data>>32) == crc(content) && bits.OnesCount64(b.parity^parityOf(b.data)) <= maxParityErrors
}

func placeOnAir(n int) int { return n%7*16 + n/7 }

func (b block) interleave() (air [blockBits]bool) {
	for n := range dataBits {
		air[placeOnAir(n)] = b.data>>n&1 == 1
		air[placeOnAir(dataBits+n)] = b.parity>>n&1 == 1
	}
	return air
}

func deinterleave(air *[blockBits]bool) (b block) {
	for n := range dataBits {
		if air[placeOnAir(n)] {
			b.data |= 1 << n
		}
		if air[placeOnAir(dataBits+n)] {
			b.parity |= 1 << n
		}
	}
	return b
}
