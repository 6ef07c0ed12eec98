package station

import (
	"context"
	"errors"
	"slices"
	"time"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/sim/air"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/g711"
	"crosspatch/media/voice"
)

var errNoHost = errors.New("no gateway is connected to the simulated station")

var (
	startBlock = p25rtp.Block{Type: p25rtp.BlockStart, Data: []byte{p25.DefaultNAC >> 4, p25.DefaultNAC & 15 << 4, 0}}
	endBlock   = p25rtp.Block{Type: p25rtp.BlockEnd}
)

// Talk plays a radio's call to the gateway, once one is connected, and returns when it is over.
func (s *Station) Talk(ctx context.Context, call Call) error {
	if err := s.WaitConnected(ctx); err != nil {
		return err
	}
	if call.LateEntry == 0 {
		symbols, status := call.Header().Encode(), []byte{0, 0, 0}
		first := slices.Concat([]byte{0x60}, symbols[:p25.HeaderHalf], status)
		second := slices.Concat([]byte{0x61}, symbols[p25.HeaderHalf:], status)
		err := errors.Join(
			s.Send(startBlock),
			s.Send(p25rtp.Block{Type: p25rtp.BlockHeader1, Data: first}),
			s.Send(p25rtp.Block{Type: p25rtp.BlockHeader2, Data: second}),
		)
		if err != nil {
			return err
		}
	}
	err := call.Play(ctx, func(frame p25.Voice) error { return s.Send(p25rtp.VoiceBlock(frame, p25rtp.DFSI)) })
	if call.NoEnd {
		return err
	}
	return errors.Join(err, s.Send(endBlock))
}

// TalkAnalogue plays 8 kHz audio in real time, as from an analogue radio.
func (s *Station) TalkAnalogue(ctx context.Context, pcm []int16) error {
	if err := s.WaitConnected(ctx); err != nil {
		return err
	}
	err, due := s.Send(startBlock), time.Now()
	for samples := range slices.Chunk(pcm, voice.Samples) {
		if err = errors.Join(err, air.SleepUntil(ctx, due)); err != nil {
			break
		}
		var frame [voice.Samples]int16
		copy(frame[:], samples)
		audio := make([]byte, voice.Samples)
		g711.EncodeMuLaw(audio, frame[:])
		err, due = s.Send(p25rtp.Block{Type: p25rtp.BlockPCMU, Data: audio}), due.Add(voice.FrameTime)
	}
	return errors.Join(err, s.Send(endBlock))
}

// Alarm raises or cancels an alarm as a radio does, repeating it until the gateway acknowledges.
func (s *Station) Alarm(ctx context.Context, alarm lmr.Alarm) error {
	if err := s.WaitConnected(ctx); err != nil {
		return err
	}
	return s.log.RepeatAlarm(ctx, alarm.Unit, func() error { return s.SendAlarm(alarm) })
}

// SendAlarm sends one copy of an alarm or its cancel.
func (s *Station) SendAlarm(alarm lmr.Alarm) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.hostControl.IsValid() {
		return errNoHost
	}
	s.tag++
	block := p25.AlarmTSBK(alarm)
	_, err := s.control.WriteToUDPAddrPort(append([]byte{idSingleBlock, version, s.tag}, block[:]...), s.hostControl)
	return err
}

// Send sends any blocks in one RTP packet.
func (s *Station) Send(blocks ...p25rtp.Block) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sendLocked(blocks...)
}

func (s *Station) sendLocked(blocks ...p25rtp.Block) error {
	s.header.Version, s.header.PayloadType = 2, p25rtp.PayloadType
	s.header.SequenceNumber++
	header, err := s.header.Marshal()
	if err != nil {
		return err
	}
	for _, block := range blocks {
		if block.Type == p25rtp.BlockVoice || block.Type == p25rtp.BlockPCMU {
			s.header.Timestamp += voice.Samples
		}
	}
	return s.write(p25rtp.AppendPayload(header, p25rtp.DFSI, blocks...))
}

func (s *Station) write(datagram []byte) error {
	if !s.hostControl.IsValid() {
		return errNoHost
	}
	_, err := s.voice.WriteToUDPAddrPort(datagram, s.hostRTP)
	return err
}
