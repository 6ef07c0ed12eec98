package ptt

import (
	"crosspatch/internal/p25rtp"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	firstSyncFrame, lastSyncFrame = 12, 17
	// maxBacklog is how many packets from the start of a spurt are kept for a leg that joins late.
	maxBacklog = 60
)

// speech is how far a talker's voice has come.
type speech struct {
	begun bool
	// sequence and first belong to the last packet that had voice; frame is the number of its last frame.
	sequence     uint16
	first, frame int
	gaps         int
	// cipher says that the header word or, better, the last encryption sync named one.
	cipher bool
	sync   p25.Codeword
	pieces int
	// backlog holds the blocks that came before the grant.
	backlog [][]p25rtp.Block
	// written is here because a local frame would be allocated.
	written voice.Frame
}

func (t *talker) isEncrypted() bool { return t.options.Encrypted() || t.speech.cipher }

// takeBlocks passes a packet's voice to the gateway, and to the other legs.
func (t *talker) takeBlocks(p Packet) {
	c, s := t.leg.call, &t.speech
	frames, usable := make([]p25.Voice, 0, usualBlocks), make([]p25rtp.Block, 0, usualBlocks)
	for _, block := range p.Blocks {
		switch encrypted, isHeader := ReadHeaderWord(block); {
		case block.Type == p25rtp.BlockVoice:
			frame, err := p25rtp.ParseVoice(block.Data)
			if err != nil {
				c.Host.Count(lmr.BadFrame)
				continue
			}
			frames = append(frames, frame)
		case isHeader:
			s.cipher = encrypted
		case !block.Type.IsMakers():
			c.Host.Count(lmr.UnknownFrame)
			continue
		}
		usable = append(usable, block)
	}
	relayed := p.Blocks
	if len(usable) < len(relayed) {
		relayed = append([]p25rtp.Block(nil), usable...)
	}
	if len(frames) > 0 {
		if s.begun && (isLate(p.Sequence, s.sequence) || p.Sequence == s.sequence && frames[0].Number == s.first) {
			return
		}
		t.write(frames)
		s.begun, s.sequence, s.first, s.gaps = true, p.Sequence, frames[0].Number, t.leg.gaps
	}
	switch {
	case len(relayed) == 0:
	case c.out != nil && c.out.source == t:
		c.out.word, c.out.options = t.word, t.options|c.out.options&p25.OptionEmergency
		c.speak(relayed)
	case t.isOpen() && len(s.backlog) < maxBacklog:
		s.backlog = append(s.backlog, relayed)
	}
}

func (t *talker) write(frames []p25.Voice) {
	s := &t.speech
	if s.begun && s.gaps != t.leg.gaps && t.isOpen() && !t.isEncrypted() {
		// Frame numbers say how much is missing; the timestamps of real equipment do not.
		for range (frames[0].Number - s.frame - 1 + p25.SuperframeLength) % p25.SuperframeLength {
			t.writer.Write(&voice.Frame{Codec: voice.IMBE, Lost: true})
		}
	}
	for _, frame := range frames {
		s.frame = frame.Number
		s.gatherSync(frame)
		if t.isOpen() && !t.isEncrypted() {
			s.written = frame.Frame()
			t.writer.Write(&s.written)
		}
	}
}

func (s *speech) gatherSync(frame p25.Voice) {
	if frame.Number < firstSyncFrame || frame.Number > lastSyncFrame {
		s.pieces = 0
		return
	}
	copy(s.sync[(frame.Number-firstSyncFrame)*len(frame.Signalling):], frame.Signalling[:])
	// All zeros passes the parity check and names cipher 0, but means only that the sender filled nothing in.
	if s.pieces++; s.pieces <= lastSyncFrame-firstSyncFrame || s.sync == (p25.Codeword{}) {
		return
	}
	if sync, err := p25.DecodeEncryptionSync(s.sync); err == nil && sync != (p25.EncryptionSync{}) {
		s.cipher = sync.Encrypted()
	}
}
