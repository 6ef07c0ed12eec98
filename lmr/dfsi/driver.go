package dfsi

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/conventional"
)

type driver struct {
	channel *conventional.Channel
	station netip.AddrPort
	control *socket
	voice   *socket
	out     *sender
	in      inbound

	// mu guards the control service.
	mu     sync.Mutex
	link   link
	closed bool
	// blockPrefix is what the station last put before a TSBK. Ours go out in the same form.
	blockPrefix []byte
}

func (s *settings) Open(channel lmr.Channel) (lmr.Driver, error) {
	control, err := listen(netip.AddrPortFrom(s.localAddress(), s.Listen.Port()), dscpControl, channel.Host)
	if err != nil {
		return nil, fmt.Errorf("DFSI control port: %w", err)
	}
	voice, err := listen(netip.AddrPortFrom(s.localAddress(), uint16(s.VoicePort)), dscpVoice, channel.Host)
	if err != nil {
		_ = control.conn.Close()
		return nil, fmt.Errorf("DFSI voice port: %w", err)
	}
	return newDriver(s, channel, control, voice), nil
}

func newDriver(s *settings, channel lmr.Channel, control, voice *socket) *driver {
	ssrc := rand.Uint32()
	d := &driver{station: s.station(), control: control, voice: voice, out: newSender(voice, ssrc, s)}
	d.link.heartbeat = s.Heartbeat
	d.link.connect = connectData(voice.local.Port(), ssrc, uint8(s.Heartbeat/time.Second))
	options := conventional.Options{CallTimeout: s.CallTimeout}
	if s.Transmit == transmitAnalogue {
		options.SendAnalogue = d.out.sendAnalogue
	}
	d.channel = conventional.New(channel, d.out, options)
	d.in = inbound{channel: d.channel, out: d.out, socket: voice}
	return d
}

func (d *driver) Command(command lmr.Command) { d.channel.Command(command) }

func (d *driver) Run(ctx context.Context) {
	defer hw.UnkeyOnPanic()
	var readers sync.WaitGroup
	readers.Go(func() {
		defer hw.UnkeyOnPanic()
		d.control.serve(d.station.Addr(), d.receiveControl)
	})
	readers.Go(func() {
		defer hw.UnkeyOnPanic()
		d.voice.serve(d.station.Addr(), d.receiveVoice)
	})
	d.supervise(ctx)

	d.mu.Lock()
	d.closed = true
	d.mu.Unlock()
	d.channel.Close()
	d.out.close()
	if d.link.state.Up {
		d.send(d.link.tagged(idDisconnect, nil))
	}
	_ = d.control.conn.Close()
	_ = d.voice.conn.Close()
	readers.Wait()
	d.channel.Receiver.End()
}

func (d *driver) supervise(ctx context.Context) {
	ticker := time.NewTicker(linkTick)
	defer ticker.Stop()
	d.step(d.link.tick)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			d.step(d.link.tick)
		case <-d.out.ignored:
			d.step(func(now time.Time) []message {
				d.link.doubted = true
				return d.link.tick(now)
			})
		case block := <-d.out.blocks:
			d.step(func(now time.Time) []message {
				return []message{d.link.request(now, idSingleBlock, slices.Concat(d.blockPrefix, block[:]))}
			})
		}
	}
}

// step makes one change to the link and carries out what follows from it.
func (d *driver) step(change func(now time.Time) []message) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return
	}
	connects := d.link.connects
	for _, m := range change(time.Now()) {
		d.send(m)
	}
	if d.link.connects != connects {
		d.out.connect(netip.AddrPortFrom(d.station.Addr(), d.link.voicePort))
	}
	d.channel.SetLink(d.link.state)
}

func (d *driver) send(m message) {
	if m.id == idConnect && !d.channel.Host.MayKey() {
		return // it would take the station from the node that has it now
	}
	datagram := m.bytes()
	d.control.send(datagram, d.station)
	// An outage would otherwise fill the trace with connects.
	if !routine(m) && (m.id != idConnect || d.link.unanswered <= 1) {
		d.control.trace(true, d.station, m.String(), datagram)
	}
}

// routine is true for the messages that only keep the link up.
func routine(m message) bool {
	return m.id == idHeartbeat || m.id == idReport || m.id == idAck && m.answers == idReport
}

func (d *driver) receiveControl(datagram []byte, from netip.AddrPort) {
	m, err := parseMessage(datagram)
	if err != nil {
		d.channel.Bad(err, datagram)
		return
	}
	if !routine(m) {
		d.control.trace(false, from, m.String(), datagram)
	}
	d.step(func(now time.Time) []message { return d.link.receive(now, m) })
	switch {
	case m.id == idSingleBlock:
		d.receiveBlock(m, datagram)
	case m.id == idAck && m.answers == idSingleBlock && m.code != ackDone:
		d.channel.Bad(fmt.Errorf("the station did not take an alarm's acknowledgement: %v", m.code), datagram)
	case m.id != idHeartbeat && m.id != idAck && m.id != idDisconnect:
		d.channel.Unknown("control message", datagram)
	}
}

func (d *driver) receiveBlock(m message, datagram []byte) {
	prefix, block, found := m.block()
	if !found {
		d.channel.Bad(errors.New("single block message holds no TSBK with a good CRC"), datagram)
		return
	}
	d.mu.Lock()
	d.blockPrefix = slices.Clone(prefix)
	d.mu.Unlock()
	d.channel.Block(block)
}

func (d *driver) receiveVoice(datagram []byte, from netip.AddrPort) {
	if d.in.receive(datagram, from) {
		d.step(func(now time.Time) []message {
			d.link.alive(now)
			return nil
		})
	}
}
