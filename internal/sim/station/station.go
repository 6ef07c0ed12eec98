// Package station simulates a DFSI base station and the radios that it hears, for the demo, the benchmark and tests.
package station

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/sim/air"
	"crosspatch/lmr/p25"
	"crosspatch/media/g711"
	"crosspatch/media/voice"
)

// The types that the simulated stations share.
type (
	Call         = air.Call
	State        = air.State
	Transmission = air.Transmission
)

// The control messages and ack codes in use.
const (
	idConnect     = 0x00
	idHeartbeat   = 0x01
	idAck         = 0x02
	idSingleBlock = 0x03
	idReport      = 0x08
	idDisconnect  = 0x09

	ackDone        = 0
	ackRefused     = 1
	ackUnsupported = 5

	version = 1
)

// carrierDrop is how long a station stays keyed without voice.
const carrierDrop = 4 * time.Second

// Options may all be left zero.
type Options struct {
	// Listen is the control address, on loopback. Zero is a free port of 127.0.0.1.
	Listen netip.AddrPort
	// KeyDelay is how long the transmitter takes to come up. Speech sent before then is clipped.
	KeyDelay time.Duration
	// NoKeyAcknowledge makes a station that never says when it is ready.
	NoKeyAcknowledge bool
	// Echo sends everything that the station transmits back to the gateway, as a repeater may.
	Echo bool
	// OnFrame is called with each frame that goes on the air. It must not block.
	OnFrame func(voice.Frame)
}

// Station is one simulated base station. The newest gateway to connect is its host.
type Station struct {
	options        Options
	control, voice *net.UDPConn
	log            air.Log
	stop           chan struct{}
	closing        sync.Once
	workers        sync.WaitGroup

	mu                   sync.Mutex
	hostControl, hostRTP netip.AddrPort
	// partedRTP is the host that last disconnected. Voice has its own socket, so its last packets may be read late.
	partedRTP           netip.AddrPort
	heartbeat           time.Duration
	lastBeat, lastVoice time.Time
	keyed               bool
	readyAt             time.Time
	header              rtp.Header
	tag                 uint8
}

// Start opens the station's ports.
func Start(options Options) (*Station, error) {
	if !options.Listen.IsValid() {
		options.Listen = netip.MustParseAddrPort("127.0.0.1:0")
	}
	if !options.Listen.Addr().IsLoopback() {
		return nil, fmt.Errorf("the simulated station listens on loopback only, not on %v", options.Listen)
	}
	s := &Station{options: options, stop: make(chan struct{})}
	var err error
	if s.control, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(options.Listen)); err != nil {
		return nil, fmt.Errorf("simulated station: %w", err)
	}
	if s.voice, err = net.ListenUDP("udp", &net.UDPAddr{IP: options.Listen.Addr().AsSlice()}); err != nil {
		_ = s.control.Close()
		return nil, fmt.Errorf("simulated station: %w", err)
	}
	s.workers.Go(func() { s.serve(s.control, s.receiveControl) })
	s.workers.Go(func() { s.serve(s.voice, s.receiveVoice) })
	s.workers.Go(s.keepTime)
	return s, nil
}

// Addr is the value for the channel's station key.
func (s *Station) Addr() netip.AddrPort { return addressOf(s.control) }

func addressOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// Close stops the station without a word to its host, like a power cut.
func (s *Station) Close() {
	s.closing.Do(func() {
		close(s.stop)
		_ = s.control.Close()
		_ = s.voice.Close()
	})
	s.workers.Wait()
}

// State returns what the station has been told so far.
func (s *Station) State() State { return s.log.State() }

// Wait returns the first state for which done is true.
func (s *Station) Wait(ctx context.Context, done func(State) bool) (State, error) {
	return s.log.Wait(ctx, done)
}

// WaitConnected waits for a gateway.
func (s *Station) WaitConnected(ctx context.Context) error {
	_, err := s.Wait(ctx, func(state State) bool { return state.Connected })
	return err
}

func (s *Station) serve(conn *net.UDPConn, handle func([]byte, netip.AddrPort)) {
	buffer := make([]byte, 2048)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			s.mu.Lock()
			handle(buffer[:n], from)
			s.mu.Unlock()
		}
	}
}

func (s *Station) keepTime() {
	ticker := time.NewTicker(250 * time.Millisecond)
	defer ticker.Stop()
	for {
		select {
		case <-s.stop:
			return
		case now := <-ticker.C:
			s.mu.Lock()
			if s.hostControl.IsValid() && now.Sub(s.lastBeat) >= s.heartbeat {
				s.lastBeat = now
				_, _ = s.control.WriteToUDPAddrPort([]byte{idHeartbeat, version}, s.hostControl)
			}
			if s.keyed && now.Sub(s.lastVoice) > carrierDrop {
				s.keyed = false
				s.log.Unkey(false)
			}
			s.mu.Unlock()
		}
	}
}

func (s *Station) receiveControl(m []byte, from netip.AddrPort) {
	if len(m) < 3 || m[0] == idHeartbeat || m[0] == idAck {
		return
	}
	answer := func(code byte, data ...byte) {
		ack := append([]byte{idAck, version, m[0], m[1], m[2], code, byte(len(data))}, data...)
		_, _ = s.control.WriteToUDPAddrPort(ack, from)
	}
	switch {
	case m[0] == idConnect && len(m) >= 11:
		s.hostControl, s.hostRTP = from, netip.AddrPortFrom(from.Addr(), binary.BigEndian.Uint16(m[3:]))
		s.header.SSRC = binary.BigEndian.Uint32(m[5:])
		s.heartbeat, s.lastBeat = time.Duration(m[9])*time.Second, time.Now()
		answer(ackDone, binary.BigEndian.AppendUint16([]byte{version}, addressOf(s.voice).Port())...)
		s.log.SetConnected(true)
	case from != s.hostControl:
		answer(ackRefused)
	case m[0] == idReport:
		answer(ackDone, version, 1, 1, 1, 1)
	case m[0] == idSingleBlock:
		answer(ackDone)
		if block, err := p25.ParseTSBK(m[3:]); err == nil {
			s.log.Block(block)
		}
	case m[0] == idDisconnect:
		answer(ackDone)
		s.hostControl, s.partedRTP = netip.AddrPort{}, s.hostRTP
		s.log.SetConnected(false)
	default:
		answer(ackUnsupported)
	}
}

func (s *Station) receiveVoice(datagram []byte, from netip.AddrPort) {
	var packet rtp.Packet
	if from != s.hostRTP && from != s.partedRTP || packet.Unmarshal(datagram) != nil {
		return
	}
	blocks, _ := p25rtp.ParsePayload(packet.Payload, p25rtp.DFSI)
	blocks = slices.DeleteFunc(blocks, func(b p25rtp.Block) bool { return b.Type == p25rtp.BlockKeyAcknowledge })
	onAir := s.keyed
	for _, block := range blocks {
		s.lastVoice = time.Now()
		switch block.Type {
		case p25rtp.BlockStart:
			s.key()
		case p25rtp.BlockEnd:
			s.keyed = false
			s.log.Unkey(true)
		case p25rtp.BlockVoice, p25rtp.BlockPCMU:
			s.transmit(block)
		}
	}
	if s.options.Echo && (onAir || s.keyed) && len(blocks) > 0 {
		_ = s.sendLocked(blocks...)
	}
}

func (s *Station) key() {
	if s.log.Key() {
		s.keyed, s.readyAt = true, time.Now().Add(s.options.KeyDelay)
	}
	if !s.options.NoKeyAcknowledge && !time.Now().Before(s.readyAt) {
		_ = s.sendLocked(p25rtp.Block{Type: p25rtp.BlockKeyAcknowledge})
	}
}

func (s *Station) transmit(block p25rtp.Block) {
	if time.Now().Before(s.readyAt) {
		s.log.Clip()
		return
	}
	frame := voice.Frame{Codec: voice.PCM}
	if block.Type == p25rtp.BlockPCMU && len(block.Data) == voice.Samples {
		g711.DecodeMuLaw(frame.PCM[:], block.Data)
		s.log.Analogue(frame)
	} else if v, err := p25rtp.ParseVoice(block.Data); err == nil {
		frame = v.Frame()
		s.log.Voice(v)
	} else {
		return
	}
	if s.options.OnFrame != nil {
		s.options.OnFrame(frame)
	}
}
