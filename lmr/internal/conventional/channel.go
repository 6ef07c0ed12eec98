// Package conventional is the part of a driver that DFSI and V.24 share: one P25 voice path each way, with no floor
// control.
package conventional

import (
	"encoding/hex"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	// DefaultCallTimeout rides out a fade or a network stall without holding a group for long.
	DefaultCallTimeout = 750 * time.Millisecond
	minCallTimeout     = 200 * time.Millisecond
	maxCallTimeout     = 5 * time.Second

	loggedOctets = 64
)

// CheckCallTimeout validates the call_timeout key.
func CheckCallTimeout(timeout time.Duration) []lmr.Problem {
	if timeout >= minCallTimeout && timeout <= maxCallTimeout {
		return nil
	}
	return []lmr.Problem{{
		Key:     "call_timeout",
		Message: fmt.Sprintf("%v is not between %v and %v", timeout, minCallTimeout, maxCallTimeout),
		Cure:    fmt.Sprintf("leave it out to get %v", DefaultCallTimeout),
	}}
}

// Station is the protocol's way to the transmitter. Only Key may block.
type Station interface {
	// Key starts a stream and returns when the station is ready for speech, or when abort closes.
	Key(abort <-chan struct{}, header p25.Header) error
	Send(p25.Voice) error
	// Unkey ends the stream. It is harmless when there is none.
	Unkey() error
	// Signal sends one block to the radios.
	Signal(p25.TSBK)
}

// Options are a driver's choices for its Channel.
type Options struct {
	CallTimeout time.Duration
	// SendAnalogue, if set, takes the speech in place of Station.Send.
	SendAnalogue func(*[voice.Samples]int16) error
}

// Channel obeys the gateway's commands through a Station, and reports what the driver feeds to its Receiver.
type Channel struct {
	Receiver *p25.Receiver
	Host     lmr.Host
	Log      *slog.Logger

	station Station
	options Options
	keyer   *hw.Keyer
	logRate *rate.Limiter

	mu     sync.Mutex
	link   lmr.Link
	wasUp  bool
	active *transmission
	last   *transmission
}

// New makes a Channel whose link is down. It must be closed.
func New(channel lmr.Channel, station Station, options Options) *Channel {
	c := &Channel{
		Host: channel.Host, Log: channel.Log, station: station, options: options,
		logRate: rate.NewLimiter(rate.Every(10*time.Second), 5),
	}
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	c.Receiver = p25.NewReceiver(p25.ReceiverOptions{
		Host: c.Host, Timeout: options.CallTimeout, IsEcho: c.isEcho,
		Unknown: func(word p25.LinkControl) { c.Unknown("link control word", word[:]) },
	})
	c.keyer = hw.NewKeyer(c.setKeyed, hw.KeyerOptions{
		Limit: channel.TransmitLimit, MayKey: c.Host.MayKey, Log: c.Log,
		OnTimeout: func() { c.Host.Count(lmr.TransmitTimeout) },
	})
	return c
}

// Close ends the calls in both directions. The Station must work until it returns.
func (c *Channel) Close() {
	c.mu.Lock()
	c.link.Up = false
	active := c.active
	c.mu.Unlock()
	if active != nil {
		active.cancel(errStopped)
		<-active.done
	}
	c.keyer.Close()
	c.Receiver.End()
}

// SetLink reports a change of the link's state or of the reason why it is down. Down ends any transmission.
func (c *Channel) SetLink(link lmr.Link) {
	c.mu.Lock()
	before, again, active := c.link, c.wasUp, c.active
	c.link, c.wasUp = link, c.wasUp || link.Up
	c.mu.Unlock()
	if link == before {
		return
	}
	if link.Up && again {
		c.Host.Count(lmr.Reconnect)
	}
	c.Host.Report(link)
	if !link.Up && active != nil {
		active.cancel(ErrLinkDown)
	}
}

// Command implements lmr.Driver.
func (c *Channel) Command(command lmr.Command) {
	switch command := command.(type) {
	case lmr.Transmit:
		c.transmit(command)
	case lmr.Amend:
		c.amend(command)
	case lmr.Stop:
		c.stop(command.ID)
	case lmr.Acknowledge:
		if c.Host.MayKey() {
			c.station.Signal(p25.AcknowledgeTSBK(command.Alarm.Unit))
		}
	}
}

// Header takes a header word as received.
func (c *Channel) Header(symbols p25.HeaderSymbols) {
	header, err := p25.DecodeHeader(symbols)
	if err != nil {
		c.Bad(fmt.Errorf("header word: %w", err), symbols[:])
		return
	}
	c.Receiver.Header(header)
}

// Block takes a signalling block from the station.
func (c *Channel) Block(block p25.TSBK) {
	if alarm, ok := block.Alarm(); ok {
		c.Host.Report(alarm)
	} else if _, ours := block.Acknowledged(); !ours {
		c.Unknown("signalling block", block[:])
	}
}

// Unknown counts and logs something well formed that the gateway has no use for.
func (c *Channel) Unknown(what string, data []byte) {
	c.Host.Count(lmr.UnknownFrame)
	if c.logRate.Allow() {
		c.Log.Info("unknown "+what, "hex", excerpt(data))
	}
}

// Bad counts and logs something damaged.
func (c *Channel) Bad(err error, data []byte) {
	c.Host.Count(lmr.BadFrame)
	if c.logRate.Allow() {
		c.Log.Warn("bad frame", "error", err, "hex", excerpt(data))
	}
}

func excerpt(data []byte) string { return hex.EncodeToString(data[:min(len(data), loggedOctets)]) }
