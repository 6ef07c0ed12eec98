package media

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/voice"
)

const (
	defaultHold = 5 * time.Second
	maxHold     = 10 * time.Minute
	defaultRate = 12.65
)

var errClosed = errors.New("the media bridge is closed")

// Bridge joins talkers to listeners. Its methods may be called from any goroutine. They ignore unknown spurts and
// legs, except where they say otherwise.
type Bridge struct {
	options Options
	mode    amrwb.Type
	ports   *portPool
	// openSockets is replaced in tests that run on a fake clock.
	openSockets func() (rtp, control socket, err error)
	count       counters
	running     sync.WaitGroup

	mu        sync.Mutex
	legs      map[LegID]*Leg
	spurts    map[voice.SpurtID]*spurt
	lastSpurt voice.SpurtID
	closed    bool
}

// New checks the options and returns a Bridge. If an AMR-WB library is missing, the error says how to install it.
func New(options Options) (*Bridge, error) {
	mode, err := amrwb.ModeOf(cmp.Or(options.Rate, defaultRate))
	if err != nil {
		return nil, err
	}
	if options.Hold < 0 || options.Hold > maxHold {
		return nil, fmt.Errorf("the hold time %v is outside 0 to %v", options.Hold, maxHold)
	}
	if err := amrwb.Check(); err != nil {
		return nil, err
	}
	options.Address = cmp.Or(options.Address, netip.AddrFrom4([4]byte{127, 0, 0, 1})).Unmap()
	options.Hold = cmp.Or(options.Hold, defaultHold)
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	if options.Notify == nil {
		options.Notify = func(Event) {}
	}
	ports, err := newPortPool(options.Address, options.FirstPort, options.LastPort)
	if err != nil {
		return nil, err
	}
	return &Bridge{
		options: options, mode: mode, ports: ports, openSockets: ports.openPair,
		legs: map[LegID]*Leg{}, spurts: map[voice.SpurtID]*spurt{},
	}, nil
}

// Close closes every leg and ends every spurt at once. Readers then return io.EOF.
func (b *Bridge) Close() {
	b.mu.Lock()
	b.closed = true
	legs, spurts := slices.Collect(maps.Values(b.legs)), slices.Collect(maps.Values(b.spurts))
	b.mu.Unlock()
	for _, leg := range legs {
		leg.Close()
	}
	for _, s := range spurts {
		s.post(func() { s.aborted = true })
	}
	b.running.Wait()
}

// ListenUDP opens an even port of the range for a driver, which must close it. Its packets are marked as voice.
func (b *Bridge) ListenUDP() (*net.UDPConn, error) {
	conns, err := b.ports.open(1)
	if err != nil {
		return nil, err
	}
	return conns[0], nil
}

// NewSpurt starts a spurt that a driver feeds. IDs count up from 1. The spurt lasts until Release.
func (b *Bridge) NewSpurt() (voice.SpurtID, voice.Writer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lastSpurt++
	s := newSpurt(b, b.lastSpurt)
	b.start(s)
	return s.id, &s.inbox
}

// start runs a spurt, unless its ID is taken or the bridge is closed. The caller holds b.mu.
func (b *Bridge) start(s *spurt) bool {
	if b.closed || b.spurts[s.id] != nil {
		s.inbox.shut()
		return false
	}
	b.spurts[s.id] = s
	b.running.Go(s.run)
	return true
}

func (b *Bridge) spurt(id voice.SpurtID) *spurt {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.spurts[id]
}

func (b *Bridge) leg(id LegID) *Leg {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.legs[id]
}

// Capture starts a spurt that the leg's RTP feeds, and ends the leg's former one. The caller picks an ID with the top
// bit set. With preroll, the last 300 ms that went to no spurt are included, because RTP can overtake Floor Taken.
func (b *Bridge) Capture(id voice.SpurtID, legID LegID, preroll bool) {
	leg := b.leg(legID)
	if leg == nil {
		return
	}
	s := newSpurt(b, id)
	s.capture = newCapture(s, leg)
	b.mu.Lock()
	started := b.start(s)
	b.mu.Unlock()
	if started {
		leg.startCapture(s, preroll)
	}
}

// EndCapture ends a captured spurt, after a short grace for packets that the Floor Release overtook.
func (b *Bridge) EndCapture(id voice.SpurtID) {
	if s := b.spurt(id); s != nil && s.capture != nil {
		s.capture.leg.endCapture(s)
	}
}

// Play sends a spurt on a leg, from its oldest held frame or from the live point, in place of whatever the leg was
// playing. After Stop it resumes where it stopped. It waits for the leg's Connect. If the spurt or the leg is
// unknown, Drained is reported at once.
func (b *Bridge) Play(id voice.SpurtID, legID LegID, fromStart bool) {
	s, leg := b.spurt(id), b.leg(legID)
	if s == nil || leg == nil || !leg.startPlay(s, fromStart) {
		b.options.Notify(Drained{id, legID})
	}
}

// Stop halts a Play. No packet of it is sent after Stop returns.
func (b *Bridge) Stop(id voice.SpurtID, legID LegID) {
	if s, leg := b.spurt(id), b.leg(legID); s != nil && leg != nil {
		leg.stopPlay(s)
	}
}

// Reader gives a spurt to a radio, from its oldest held frame, paced from the first Read. For an unknown spurt
// Read returns io.EOF.
func (b *Bridge) Reader(id voice.SpurtID, codec voice.Codec) voice.Reader {
	return newReader(b.spurt(id), codec, false)
}

// Listen gives a spurt as PCM from the live point. What it hears does not count as delivered.
func (b *Bridge) Listen(id voice.SpurtID) voice.Reader {
	return newReader(b.spurt(id), voice.PCM, true)
}

// SetHold changes how much speech a spurt keeps for listeners yet to come, up to ten minutes.
func (b *Bridge) SetHold(id voice.SpurtID, hold time.Duration) {
	if s := b.spurt(id); s != nil {
		s.post(func() { s.hold = max(0, min(hold, maxHold)) })
	}
}

// Release says that no further Play or Reader will come. Those under way finish, and the spurt is then freed.
func (b *Bridge) Release(id voice.SpurtID) {
	if s := b.spurt(id); s != nil {
		s.post(func() { s.released = true })
	}
}

// Level returns the talker's recent level before gain control, if any speech has arrived.
func (b *Bridge) Level(id voice.SpurtID) (dBFS float64, ok bool) {
	s := b.spurt(id)
	if s == nil {
		return 0, false
	}
	bits := s.level.Load()
	return math.Float64frombits(bits), bits != 0
}
