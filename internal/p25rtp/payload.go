// Package p25rtp reads and writes the RTP payload that the DFSI and the ISSI share: a list of typed blocks.
package p25rtp

import (
	"errors"
	"fmt"

	"crosspatch/media/voice"
)

// PayloadType is the RTP payload type of the DFSI, and the usual one of the ISSI.
const PayloadType = 100

// Interface selects the habits of the DFSI or the ISSI in an RTP payload.
type Interface uint8

// The interfaces that carry blocks in RTP.
const (
	// DFSI sends compact headers, and has analogue audio.
	DFSI Interface = iota
	// ISSI sends full headers. The E bit is ignored, because one make leaves it clear.
	ISSI
)

// BlockType says what a block holds. Values from 128 are ordinary RTP payload types plus 128.
type BlockType uint8

// The block types of both interfaces.
const (
	BlockVoice          BlockType = 0
	BlockPacketType     BlockType = 1
	BlockISSIHeader     BlockType = 5
	BlockHeader1        BlockType = 6
	BlockHeader2        BlockType = 7
	BlockStart          BlockType = 9
	BlockEnd            BlockType = 10
	BlockControlWord    BlockType = 11
	BlockKeyAcknowledge BlockType = 14
	BlockConsoleWord    BlockType = 15
	// firstMakers is the first of the makers' own types, which hold a maker's ID, a length and data.
	firstMakers BlockType = 63
	BlockPCMU   BlockType = 128
)

// IsMakers reports whether the type is a maker's own.
func (t BlockType) IsMakers() bool { return t >= firstMakers && t < BlockPCMU }

// blockKinds has the blocks of a fixed size, and voice.
var blockKinds = map[BlockType]struct {
	name   string
	octets int
}{
	BlockVoice:          {"voice", 0},
	BlockPacketType:     {"packet type", 4},
	BlockISSIHeader:     {"header word", 18},
	BlockHeader1:        {"header part 1", 22},
	BlockHeader2:        {"header part 2", 22},
	BlockStart:          {"start of stream", 3},
	BlockEnd:            {"end of stream", 0},
	BlockControlWord:    {"control word", 8},
	BlockKeyAcknowledge: {"key acknowledge", 0},
	BlockConsoleWord:    {"console control word", 24},
	BlockPCMU:           {"PCMU", voice.Samples},
}

func (t BlockType) String() string {
	if kind, ok := blockKinds[t]; ok {
		return kind.name
	}
	if t.IsMakers() {
		return fmt.Sprintf("maker's block %d", uint8(t))
	}
	return fmt.Sprintf("block type %d", uint8(t))
}

// Block is one block of an RTP payload.
type Block struct {
	Type BlockType
	Data []byte
}

func (b Block) String() string {
	if v, err := ParseVoice(b.Data); b.Type == BlockVoice && err == nil {
		return v.String()
	}
	if len(b.Data) == 0 || b.Type == BlockPCMU {
		return b.Type.String()
	}
	return fmt.Sprintf("%v %x", b.Type, b.Data)
}

// ErrUnknownBlock means that a compact header names a block whose length is not known, which hides all that follow.
var ErrUnknownBlock = errors.New("block of unknown length")

const (
	compactBit = 0x40
	countMask  = 0x3F
	p25Bit     = 0x80 // the E bit
)

// ParsePayload splits an RTP payload into blocks, which share its memory. With an error it still returns the
// blocks that came before the fault. A block with a full header has the length that the header gives.
func ParsePayload(payload []byte, on Interface) ([]Block, error) {
	// This is short enough to be inlined, so that the usual few blocks stay on the caller's stack.
	return appendBlocks(make([]Block, 0, 4), payload, on)
}

func appendBlocks(blocks []Block, payload []byte, on Interface) ([]Block, error) {
	if len(payload) == 0 {
		return nil, errors.New("RTP payload is empty")
	}
	count, compact, headerSize := int(payload[0]&countMask), payload[0]&compactBit != 0, 4
	if compact {
		headerSize = 1
	}
	if len(payload) < 1+count*headerSize {
		return nil, fmt.Errorf("RTP payload of %d octets cannot hold %d block headers", len(payload), count)
	}
	headers, data := payload[1:], payload[1+count*headerSize:]
	for i := range count {
		header := headers[i*headerSize:]
		kind := BlockType(header[0] ^ p25Bit)
		if on == ISSI {
			kind &^= p25Bit
		}
		octets, known := impliedLength(kind, data)
		if !compact {
			octets = int(header[2]&3)<<8 | int(header[3])
		} else if !known {
			return blocks, fmt.Errorf("%w: %v", ErrUnknownBlock, kind)
		}
		if octets > len(data) {
			return blocks, fmt.Errorf("%v needs %d octets but %d are left", kind, octets, len(data))
		}
		blocks = append(blocks, Block{Type: kind, Data: data[:octets:octets]})
		data = data[octets:]
	}
	return blocks, nil
}

// impliedLength gives the length of the block at the start of data, or the least that it could be.
func impliedLength(kind BlockType, data []byte) (octets int, known bool) {
	switch {
	case kind == BlockVoice && len(data) == 0:
		return bareVoiceOctets, true
	case kind == BlockVoice:
		_, octets = voiceShape(data[0])
		return octets, octets > 0
	case kind.IsMakers() && len(data) < 2:
		return 2, true
	case kind.IsMakers():
		return 2 + int(data[1]), true
	}
	fixed, known := blockKinds[kind]
	return fixed.octets, known
}

// AppendPayload appends an RTP payload of up to 63 blocks. Time offsets are zero, as real equipment sends them.
func AppendPayload(dst []byte, on Interface, blocks ...Block) []byte {
	control := byte(len(blocks))
	if on == DFSI {
		control |= compactBit
	}
	dst = append(dst, control)
	for _, block := range blocks {
		dst = append(dst, byte(block.Type)^p25Bit)
		if on == ISSI {
			dst = append(dst, 0, byte(len(block.Data)>>8&3), byte(len(block.Data)))
		}
	}
	for _, block := range blocks {
		dst = append(dst, block.Data...)
	}
	return dst
}
