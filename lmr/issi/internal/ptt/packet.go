package ptt

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/pion/rtp"

	"crosspatch/internal/p25rtp"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
)

// Kind is a PTT packet's type.
type Kind uint8

// The packet types, in the order of their numbers.
const (
	Request Kind = iota
	Grant
	Progress
	End
	Start
	Mute
	Unmute
	Wait
	Deny
	Heartbeat
	HeartbeatQuery
)

var kindNames = [...]string{
	"request", "grant", "progress", "end", "start", "mute", "unmute", "wait", "deny", "heartbeat", "heartbeat query",
}

func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return fmt.Sprintf("type %d", uint8(k))
}

// Network is a P25 system.
type Network struct {
	WACN   uint32
	System uint16
}

// ControlWord names a talker.
type ControlWord struct {
	Network
	Unit lmr.Unit
	// Priority is the kind in the top four bits and the level in the rest.
	Priority uint8
}

const (
	normalPriority     = 0x04
	preemptivePriority = 0x2F

	// usualBlocks sizes lists of a packet's blocks so that they stay on the stack.
	usualBlocks = 6

	controlWordOctets = 8
	headerWordOctets  = 18
	headerAlgorithm   = 9
	// linkControlMaker puts a link control word in its own block.
	linkControlMaker = 0x34
)

// Packet is one RTP packet of the ISSI.
type Packet struct {
	Sequence uint16
	Kind     Kind
	Muted    bool
	Options  p25.ServiceOptions
	// TSN numbers a talk spurt on one link.
	TSN    uint8
	Losing bool
	// Interval is how often the sender wants heartbeats, in seconds.
	Interval uint8
	Word     *ControlWord
	// Console says that Word came from a console's control word.
	Console bool
	// Blocks holds the header word, voice and makers' blocks. They share the datagram's memory.
	Blocks []p25rtp.Block
}

// Parse reads a datagram.
func Parse(datagram []byte) (Packet, error) {
	var carrier rtp.Packet
	if err := carrier.Unmarshal(datagram); err != nil {
		return Packet{}, fmt.Errorf("RTP header: %w", err)
	}
	if carrier.Version != 2 {
		return Packet{}, fmt.Errorf("RTP version %d is not 2", carrier.Version)
	}
	blocks, err := p25rtp.ParsePayload(carrier.Payload, p25rtp.ISSI)
	if err != nil {
		return Packet{}, err
	}
	p, typed := Packet{Sequence: carrier.SequenceNumber}, false
	for _, block := range blocks {
		data := block.Data
		switch block.Type {
		case p25rtp.BlockPacketType:
			if len(data) < 4 {
				return Packet{}, fmt.Errorf("the packet type block has %d octets, not 4", len(data))
			}
			p.Muted, p.Kind, p.Options = data[0]&0x80 != 0, Kind(data[0]&0x7F), p25.ServiceOptions(data[1])
			p.TSN, p.Losing, p.Interval, typed = data[2]>>1, data[2]&1 != 0, data[3], true
		case p25rtp.BlockControlWord, p25rtp.BlockConsoleWord:
			if len(data) < controlWordOctets {
				return Packet{}, fmt.Errorf("the control word has %d octets, not %d", len(data), controlWordOctets)
			}
			network, rest := binary.BigEndian.Uint32(data), binary.BigEndian.Uint32(data[4:])
			p.Word = &ControlWord{Network{network >> 12, uint16(network & 0xFFF)}, lmr.Unit(rest >> 8), uint8(rest)}
			p.Console = block.Type == p25rtp.BlockConsoleWord
		default:
			p.Blocks = append(p.Blocks, block)
		}
	}
	if !typed {
		return Packet{}, errors.New("the packet has no packet type block")
	}
	return p, nil
}

// ReadHeaderWord reports whether a block is a header word, and whether that names a cipher.
func ReadHeaderWord(block p25rtp.Block) (encrypted, ok bool) {
	ok = block.Type == p25rtp.BlockISSIHeader && len(block.Data) == headerWordOctets
	return ok && p25.Algorithm(block.Data[headerAlgorithm]) != p25.Clear, ok
}

// marshal uses room for the datagram, unless that is too small. It must hold an RTP header.
func (p Packet) marshal(room []byte, header rtp.Header) []byte {
	kind, tsn := byte(p.Kind), p.TSN<<1
	if p.Muted {
		kind |= 0x80
	}
	if p.Losing {
		tsn |= 1
	}
	blocks := make([]p25rtp.Block, 1, usualBlocks)
	blocks[0] = p25rtp.Block{Type: p25rtp.BlockPacketType, Data: []byte{kind, byte(p.Options), tsn, p.Interval}}
	word := make([]byte, controlWordOctets)
	if w := p.Word; w != nil {
		binary.BigEndian.PutUint32(word, w.WACN<<12|uint32(w.System))
		binary.BigEndian.PutUint32(word[4:], uint32(w.Unit)<<8|uint32(w.Priority))
		blocks = append(blocks, p25rtp.Block{Type: p25rtp.BlockControlWord, Data: word})
	}
	header.Version, header.SequenceNumber = 2, p.Sequence
	n, _ := header.MarshalTo(room) // It fails only for lack of room.
	return p25rtp.AppendPayload(room[:n], p25rtp.ISSI, append(blocks, p.Blocks...)...)
}

// clearHeader is the header word of a call without encryption. Its NID is the one that lab equipment sends.
func clearHeader(talkgroup lmr.Talkgroup) p25rtp.Block {
	word := make([]byte, headerWordOctets)
	word[headerAlgorithm] = byte(p25.Clear)
	binary.BigEndian.PutUint16(word[13:], uint16(talkgroup))
	binary.BigEndian.PutUint16(word[15:], 0xF7E0)
	return p25rtp.Block{Type: p25rtp.BlockISSIHeader, Data: word}
}

// linkControl reads the voice user word that one maker sends in a block of its own.
func linkControl(block p25rtp.Block) (p25.Call, bool) {
	var word p25.LinkControl
	if !block.Type.IsMakers() || len(block.Data) != 2+len(word) || block.Data[0] != linkControlMaker {
		return p25.Call{}, false
	}
	return p25.LinkControl(block.Data[2:]).Call()
}

func (p Packet) String() string {
	words := []string{"PTT " + p.Kind.String()}
	add := func(when bool, format string, values ...any) {
		if when {
			words = append(words, fmt.Sprintf(format, values...))
		}
	}
	add(p.TSN != 0, "TSN %d", p.TSN)
	if p.Word != nil {
		add(p.Console, "console")
		add(true, "unit %d", p.Word.Unit)
	}
	add(p.Options.Emergency(), "emergency")
	add(p.Options.Encrypted(), "encrypted")
	add(p.Muted, "muted")
	add(p.Losing, "losing")
	frames := 0
	for _, block := range p.Blocks {
		if block.Type == p25rtp.BlockVoice {
			frames++
		} else {
			add(true, "%v", block.Type)
		}
	}
	add(frames > 0, "%d voice", frames)
	return strings.Join(words, ", ")
}
