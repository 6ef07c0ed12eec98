package dfsi

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"crosspatch/internal/p25rtp"
	"crosspatch/lmr/internal/conventional"
	"crosspatch/lmr/p25"
	"crosspatch/media/g711"
	"crosspatch/media/voice"
)

const (
	// The type octets of the two voice header blocks.
	headerFirst  = 0x60
	headerSecond = 0x61

	// maxAnalogueGap is the largest jump in timestamps that is taken for loss or lateness, not for a new clock.
	maxAnalogueGap = 50 * voice.Samples
	// streamPause separates two streams when the end of the first was lost.
	streamPause = time.Second
)

// inbound reads the voice service. RTP sequence numbers and SSRCs are ignored: dvmhost gets both wrong.
type inbound struct {
	channel *conventional.Channel
	out     *sender
	socket  *socket

	last      time.Time
	streaming bool
	header    p25.HeaderSymbols
	halfway   bool // the first part of header is filled

	analogue      bool
	analogueStamp uint32 // of the last PCMU frame
	analogueSeq   uint16
	gathered      []byte // the buffer for a packet's PCMU
}

// receive reports whether the datagram held anything that a station sends.
func (in *inbound) receive(datagram []byte, from netip.AddrPort) bool {
	var packet rtp.Packet
	if err := packet.Unmarshal(datagram); err != nil {
		in.channel.Bad(fmt.Errorf("RTP header: %w", err), datagram)
		return false
	}
	if packet.Version != rtpVersion || packet.PayloadType != p25rtp.PayloadType {
		in.channel.Unknown("RTP packet", datagram)
		return false
	}
	blocks, err := p25rtp.ParsePayload(packet.Payload, p25rtp.DFSI)
	if errors.Is(err, p25rtp.ErrUnknownBlock) {
		in.channel.Unknown("block", packet.Payload)
	} else if err != nil {
		in.channel.Bad(err, packet.Payload)
	}
	now := time.Now()
	if now.Sub(in.last) > streamPause {
		in.streaming, in.halfway, in.analogue = false, false, false
	}
	in.last = now
	if in.blocks(&packet.Header, blocks) {
		in.socket.trace(false, from, describeBlocks(blocks), datagram)
	}
	return len(blocks) > 0
}

// blocks reports whether the packet began or ended a stream, or answered ours.
func (in *inbound) blocks(header *rtp.Header, blocks []p25rtp.Block) (notable bool) {
	var start, end bool
	audio := in.gathered[:0]
	for _, block := range blocks {
		switch block.Type {
		case p25rtp.BlockVoice:
			in.voice(block.Data)
		case p25rtp.BlockHeader1, p25rtp.BlockHeader2:
			in.headerPart(block)
		case p25rtp.BlockPCMU:
			audio = append(audio, block.Data...)
		case p25rtp.BlockStart:
			start = true
		case p25rtp.BlockEnd:
			end = true
		case p25rtp.BlockKeyAcknowledge:
			notable = in.out.keyAcknowledged()
		default:
			in.channel.Unknown(block.Type.String(), block.Data)
		}
	}
	if in.gathered = audio; len(audio) > 0 {
		in.audio(header, audio)
	}
	// A start opens nothing: it is repeated throughout a call, and may be missing.
	if start {
		in.out.acknowledgeStart()
		notable, in.streaming = notable || !in.streaming, true
	}
	if end {
		in.channel.Receiver.EndMark()
		notable = notable || in.streaming
		in.streaming, in.halfway, in.analogue = false, false, false
	}
	return notable
}

func (in *inbound) voice(data []byte) {
	frame, err := p25rtp.ParseVoice(data)
	if err != nil {
		in.channel.Bad(err, data)
		return
	}
	in.halfway = false
	in.channel.Receiver.Voice(frame)
}

func (in *inbound) headerPart(block p25rtp.Block) {
	switch {
	case len(block.Data) < 1+p25.HeaderHalf:
		in.channel.Bad(fmt.Errorf("%v is cut short", block.Type), block.Data)
	case block.Type == p25rtp.BlockHeader1:
		copy(in.header[:p25.HeaderHalf], block.Data[1:])
		in.halfway = true
	case in.halfway:
		copy(in.header[p25.HeaderHalf:], block.Data[1:])
		in.halfway = false
		in.channel.Header(in.header)
	}
}

// audio finds loss by timestamp, since other packets use up sequence numbers too.
func (in *inbound) audio(header *rtp.Header, audio []byte) {
	if len(audio)%voice.Samples != 0 {
		in.channel.Bad(fmt.Errorf("PCMU block of %d octets is not whole 20 ms frames", len(audio)), audio)
		return
	}
	missing := 0
	if jump := int(int32(header.Timestamp - in.analogueStamp)); in.analogue && max(jump, -jump) <= maxAnalogueGap {
		if jump <= 0 && int16(header.SequenceNumber-in.analogueSeq) <= 0 {
			return
		}
		missing = max(0, jump/voice.Samples-1)
	}
	in.analogue, in.analogueSeq = true, header.SequenceNumber
	in.analogueStamp = header.Timestamp + uint32(len(audio)-voice.Samples)
	frame := voice.Frame{Codec: voice.PCM}
	for ; len(audio) > 0; audio, missing = audio[voice.Samples:], 0 {
		g711.DecodeMuLaw(frame.PCM[:], audio[:voice.Samples])
		in.channel.Receiver.Analogue(&frame, missing)
	}
}
