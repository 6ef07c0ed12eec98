package v24

import (
	"bytes"
	"sync"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/conventional"
	"crosspatch/lmr/p25"
	"crosspatch/tap"
)

const (
	// recordGap spaces the records that open a call.
	recordGap = 5 * time.Millisecond
	// blockGap lets a block and its stops cross the 9600 bit/s line, so that the board's queue never fills.
	blockGap = 80 * time.Millisecond
	// maxBlocks bounds the waiting blocks. A radio whose answer is dropped asks again.
	maxBlocks = 64
)

// sender writes to the station, and is a conventional.Station.
type sender struct {
	port    *hw.Port
	host    lmr.Host
	wrap    func(dst []byte, r record) []byte
	records encoder

	mu sync.Mutex
	// streaming ends as soon as an unkey is asked for; keyed only once the stop is written.
	streaming, keyed bool
	blocks           []p25.TSBK
	lastBlock        time.Time
	// voice and wrapped are used afresh for each frame.
	voice   [longestRecord]byte
	wrapped []byte
}

func (s *sender) Key(abort <-chan struct{}, header p25.Header) error {
	s.mu.Lock()
	s.streaming, s.keyed = true, true
	s.mu.Unlock()
	first, second := s.records.header(header)
	s.trace(s.records.start())
	for _, r := range []record{s.records.start(), first, second} {
		s.mu.Lock()
		err := s.stream(r)
		s.mu.Unlock()
		if err != nil {
			return err
		}
		select {
		case <-abort:
			return nil
		case <-time.After(recordGap):
		}
	}
	return nil
}

func (s *sender) Send(frame p25.Voice) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stream(s.records.voice(&s.voice, frame))
}

// stream needs the lock while it writes, so that nothing can follow the stop.
func (s *sender) stream(r record) error {
	s.wrapped = s.wrap(s.wrapped[:0], r)
	if !s.streaming || !s.port.Write(s.wrapped) {
		return conventional.ErrLinkDown
	}
	return nil
}

func (s *sender) Unkey() error {
	s.mu.Lock()
	keyed := s.keyed
	s.streaming = false
	s.mu.Unlock()
	if !keyed {
		return nil
	}
	if err := s.port.WriteUrgent(s.stops(payloadVoice)); err != nil {
		return err
	}
	s.trace(s.records.stop(payloadVoice))
	s.mu.Lock()
	s.keyed = false
	s.mu.Unlock()
	s.sendBlock()
	return nil
}

func (s *sender) stops(payload byte) []byte {
	return bytes.Repeat(s.wrap(nil, s.records.stop(payload)), 2)
}

// Signal holds the block back during a call, which its stop records would end.
func (s *sender) Signal(block p25.TSBK) {
	s.mu.Lock()
	full := len(s.blocks) == maxBlocks
	if !full {
		s.blocks = append(s.blocks, block)
	}
	s.mu.Unlock()
	if full {
		s.host.Count(lmr.DroppedWrite)
	}
	s.sendBlock()
}

// sendBlock sends the oldest waiting block if the line is free.
func (s *sender) sendBlock() {
	if r := s.writeBlock(s.host.MayKey()); r != nil {
		s.trace(r)
	}
}

func (s *sender) writeBlock(mayKey bool) record {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !mayKey {
		s.blocks = nil
	}
	if len(s.blocks) == 0 || s.keyed || time.Since(s.lastBlock) < blockGap {
		return nil
	}
	r := s.records.block(s.blocks[0])
	s.blocks, s.lastBlock = s.blocks[1:], time.Now()
	if !s.port.Write(append(s.wrap(nil, r), s.stops(payloadBlock)...)) {
		return nil
	}
	return r
}

func (s *sender) trace(r record) {
	s.host.Trace(tap.Packet{Protocol: "v24", Outbound: true, Summary: r.String(), Data: r})
}
