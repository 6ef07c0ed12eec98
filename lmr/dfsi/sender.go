package dfsi

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"crosspatch/internal/p25rtp"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/conventional"
	"crosspatch/lmr/p25"
	"crosspatch/media/g711"
	"crosspatch/media/voice"
)

const (
	startPeriod = 2 * voice.FrameTime
	endCopies   = 4
	endPeriod   = 100 * time.Millisecond
	sampleTime  = voice.FrameTime / voice.Samples

	// The data unit IDs that go with the NAC in a start of stream.
	unitHeader = 0x0
	unitLDU1   = 0x5
	unitLDU2   = 0xA
)

// sender is the outward half of the voice service, and a conventional.Station.
type sender struct {
	socket   *socket
	nac      int
	keyWait  time.Duration
	analogue bool
	// blocks go to the control service. When it is full the radio's next repeat gets the answer.
	blocks chan p25.TSBK
	// ignored tells the control service that a station which used to acknowledge keying did not.
	ignored chan struct{}

	mu     sync.Mutex
	to     netip.AddrPort
	header rtp.Header
	buffer []byte
	// idleSince is when the RTP clock stopped following the frames.
	idleSince time.Time

	keyed, acknowledged, everAcknowledged bool
	ready                                 chan struct{} // wakes Key
	endsLeft                              int
	endTimer                              *time.Timer
}

func newSender(voice *socket, ssrc uint32, s *settings) *sender {
	return &sender{
		socket: voice, nac: s.NAC, keyWait: s.KeyWait, analogue: s.Transmit == transmitAnalogue,
		blocks: make(chan p25.TSBK, maxRequests), ignored: make(chan struct{}, 1), ready: make(chan struct{}, 1),
		header: rtp.Header{
			Version: rtpVersion, PayloadType: p25rtp.PayloadType, SSRC: ssrc,
			SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32(),
		},
		idleSince: time.Now(),
	}
}

// connect aims at the station's voice port. A station that restarted has to be told of a stream under way.
func (s *sender) connect(to netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.to, s.acknowledged = to, false
}

// Key repeats the start of stream until the station acknowledges it or the wait is over.
func (s *sender) Key(abort <-chan struct{}, header p25.Header) error {
	s.begin()
	repeat := time.NewTicker(startPeriod)
	defer repeat.Stop()
	giveUp := time.After(s.keyWait)
	for {
		select {
		case <-abort:
			return nil
		case <-s.ready:
			return s.sendHeader(header)
		case <-giveUp:
			s.noteIgnored()
			return s.sendHeader(header)
		case <-repeat.C:
			if err := s.stream(unitHeader, 0); err != nil {
				return err
			}
		}
	}
}

func (s *sender) begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-s.ready:
	default:
	}
	s.header.Timestamp += uint32(time.Since(s.idleSince) / sampleTime)
	s.keyed, s.acknowledged, s.endsLeft = true, false, 0
	s.sendTraced(s.start(unitHeader))
}

func (s *sender) noteIgnored() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.everAcknowledged && s.keyWait > 0 {
		s.everAcknowledged = false
		nudge(s.ignored)
	}
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (s *sender) sendHeader(header p25.Header) error {
	if s.analogue {
		return nil
	}
	symbols := header.Encode()
	status := make([]byte, 3)
	first := slices.Concat([]byte{headerFirst}, symbols[:p25.HeaderHalf], status)
	second := slices.Concat([]byte{headerSecond}, symbols[p25.HeaderHalf:], status)
	if err := s.stream(unitHeader, 0, p25rtp.Block{Type: p25rtp.BlockHeader1, Data: first}); err != nil {
		return err
	}
	return s.stream(unitHeader, 0, p25rtp.Block{Type: p25rtp.BlockHeader2, Data: second})
}

func (s *sender) Send(frame p25.Voice) error {
	unit := unitLDU1
	if frame.Number > p25.SuperframeLength/2 {
		unit = unitLDU2
	}
	return s.stream(unit, voice.Samples, p25rtp.VoiceBlock(frame, p25rtp.DFSI))
}

func (s *sender) sendAnalogue(pcm *[voice.Samples]int16) error {
	var audio [voice.Samples]byte
	g711.EncodeMuLaw(audio[:], pcm[:])
	return s.stream(unitHeader, voice.Samples, p25rtp.Block{Type: p25rtp.BlockPCMU, Data: audio[:]})
}

// stream sends a transmission's next block, if any, beside a start until that is acknowledged. Nothing may follow the end.
func (s *sender) stream(unit int, samples uint32, blocks ...p25rtp.Block) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.keyed {
		return conventional.ErrLinkDown
	}
	// Joining the blocks with append would put every frame on the heap.
	switch {
	case !s.acknowledged && len(blocks) > 0:
		s.send(s.start(unit), blocks[0])
	case !s.acknowledged:
		s.send(s.start(unit))
	case len(blocks) > 0:
		s.send(blocks[0])
	}
	s.header.Timestamp += samples
	return nil
}

func (s *sender) start(unit int) p25rtp.Block {
	return p25rtp.Block{Type: p25rtp.BlockStart, Data: []byte{byte(s.nac >> 4), byte(s.nac<<4 | unit), 0}}
}

// Unkey sends the first end of stream. The copies follow unless a new stream begins.
func (s *sender) Unkey() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.keyed {
		return nil
	}
	s.keyed, s.idleSince, s.endsLeft = false, time.Now(), endCopies-1
	s.sendTraced(p25rtp.Block{Type: p25rtp.BlockEnd})
	if s.endTimer == nil {
		s.endTimer = time.AfterFunc(endPeriod, s.repeatEnd)
	}
	s.endTimer.Reset(endPeriod)
	return nil
}

func (s *sender) repeatEnd() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.endsLeft > 0 {
		s.endsLeft--
		s.send(p25rtp.Block{Type: p25rtp.BlockEnd})
		s.endTimer.Reset(endPeriod)
	}
}

// close sends at once the ends that are still owed.
func (s *sender) close() {
	for range endCopies {
		s.repeatEnd()
	}
}

func (s *sender) Signal(block p25.TSBK) {
	select {
	case s.blocks <- block:
	default:
		s.socket.host.Count(lmr.DroppedWrite)
	}
}

// keyAcknowledged reports whether the acknowledgement was awaited.
func (s *sender) keyAcknowledged() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	awaited := s.keyed && !s.acknowledged
	s.acknowledged, s.everAcknowledged = true, true
	nudge(s.ready)
	return awaited
}

// acknowledgeStart answers the station's own start of stream, which it repeats until then.
func (s *sender) acknowledgeStart() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.send(p25rtp.Block{Type: p25rtp.BlockKeyAcknowledge})
}

func (s *sender) send(blocks ...p25rtp.Block) {
	s.header.SequenceNumber++
	s.buffer = slices.Grow(s.buffer[:0], s.header.MarshalSize())[:s.header.MarshalSize()]
	_, _ = s.header.MarshalTo(s.buffer) // fails only on a short buffer
	s.buffer = p25rtp.AppendPayload(s.buffer, p25rtp.DFSI, blocks...)
	if s.to.IsValid() {
		s.socket.send(s.buffer, s.to)
	}
}

func (s *sender) sendTraced(block p25rtp.Block) {
	s.send(block)
	s.socket.trace(true, s.to, block.String(), s.buffer)
}
