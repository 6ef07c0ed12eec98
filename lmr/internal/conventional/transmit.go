package conventional

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	// echoTail is how long after a transmission a repeater may still be sending it back.
	echoTail = time.Second
	// echoUnits bounds the talkers remembered for one transmission.
	echoUnits = 8
)

// ErrLinkDown means that the station cannot be reached.
var ErrLinkDown = errors.New("the link to the station is down")

var errStopped = errors.New("the transmission was stopped")

// transmission is one Transmit. The Channel's lock guards the fields below done.
type transmission struct {
	id     lmr.TransmitID
	speech voice.Reader
	ctx    context.Context
	cancel context.CancelCauseFunc
	done   chan struct{}

	call             p25.Call
	framer           *p25.Framer
	started, stopped bool
	// units and emergency are all that has gone on the air, by which an echo is known.
	units     []lmr.Unit
	emergency bool
	ended     time.Time
}

func (c *Channel) transmit(command lmr.Transmit) {
	call := p25.Call{Options: p25.ClearOptions(command.Emergency), Source: command.Unit, Target: command.Target}
	if call.Target == 0 {
		call.Group = cmp.Or(command.Talkgroup, p25.Everybody)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !c.link.Up:
		go c.turnAway(command, lmr.LinkDown)
	case c.active != nil, call.Target != 0 && c.options.SendAnalogue != nil:
		// Analogue audio would let everybody hear a private call.
		go c.turnAway(command, lmr.Refused)
	default:
		t := &transmission{
			id: command.ID, speech: command.Voice, done: make(chan struct{}),
			call: call, framer: p25.NewFramer(call.LinkControl()),
			units: []lmr.Unit{call.Source}, emergency: command.Emergency,
		}
		t.ctx, t.cancel = context.WithCancelCause(context.Background())
		c.active = t
		go c.run(t)
	}
}

func (c *Channel) turnAway(command lmr.Transmit, outcome lmr.Outcome) {
	command.Voice.Close()
	c.Host.Report(lmr.TransmitEnd{ID: command.ID, Outcome: outcome})
}

func (c *Channel) amend(command lmr.Amend) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.active
	if t == nil || t.id != command.ID {
		return
	}
	t.call.Source, t.call.Options = command.Unit, p25.ClearOptions(command.Emergency)
	t.framer.SetLinkControl(t.call.LinkControl())
	t.emergency = t.emergency || command.Emergency
	if !slices.Contains(t.units, command.Unit) {
		t.units = append(t.units[max(0, len(t.units)-echoUnits):], command.Unit)
	}
}

// stop gives up the speech but lets the superframe finish, because some stations count frames to stay aligned.
func (c *Channel) stop(id lmr.TransmitID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.active
	if t == nil || t.id != id {
		return
	}
	t.stopped = true
	go t.speech.Close()
	if !t.started {
		t.cancel(errStopped)
	}
}

func (c *Channel) run(t *transmission) {
	defer hw.UnkeyOnPanic()
	defer close(t.done)
	err := c.keyer.Transmit(t.ctx, &padded{channel: c, transmission: t}, func(frame *voice.Frame) error {
		return c.send(t, frame)
	})
	t.cancel(nil)
	c.mu.Lock()
	c.active, t.ended = nil, time.Now()
	if t.started {
		c.last = t
	}
	if err == nil && t.stopped {
		err = errStopped
	}
	c.mu.Unlock()
	outcome := outcomeOf(err)
	if outcome == lmr.LinkDown {
		c.Log.Warn("transmission cut short", "error", err)
	}
	c.Host.Report(lmr.TransmitEnd{ID: t.id, Outcome: outcome})
}

func outcomeOf(err error) lmr.Outcome {
	switch {
	case err == nil:
		return lmr.Sent
	case errors.Is(err, errStopped), errors.Is(err, hw.ErrInterrupted):
		return lmr.Stopped
	case errors.Is(err, hw.ErrTimeout), errors.Is(err, hw.ErrStalled):
		return lmr.TimedOut
	case errors.Is(err, hw.ErrNotOwner):
		return lmr.Refused
	}
	return lmr.LinkDown
}

func (c *Channel) setKeyed(keyed bool) error {
	if !keyed {
		return c.station.Unkey()
	}
	c.mu.Lock()
	t := c.active
	if t == nil {
		c.mu.Unlock()
		return errStopped
	}
	header := p25.Header{Sync: p25.EncryptionSync{Algorithm: p25.Clear}, Group: t.call.Group}
	c.mu.Unlock()
	return c.station.Key(t.ctx.Done(), header)
}

func (c *Channel) send(t *transmission, frame *voice.Frame) error {
	c.mu.Lock()
	t.started = true
	if c.options.SendAnalogue != nil {
		c.mu.Unlock()
		if frame.Lost || frame.Codec != voice.PCM {
			clear(frame.PCM[:])
		}
		return c.options.SendAnalogue(&frame.PCM)
	}
	var next p25.Voice
	if frame.Lost || frame.Codec != voice.IMBE {
		next = t.framer.NextSilence()
	} else {
		next = t.framer.Next(frame.IMBE)
	}
	c.mu.Unlock()
	return c.station.Send(next)
}

// isEcho is never true for an emergency that the gateway did not itself send.
func (c *Channel) isEcho(talk lmr.Talk) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	sent := func(t *transmission) bool {
		return t != nil && t.started && (t.ended.IsZero() || time.Since(t.ended) < echoTail) &&
			slices.Contains(t.units, talk.Unit) && (t.emergency || !talk.Emergency)
	}
	return talk.Unit != 0 && (sent(c.active) || sent(c.last))
}

// padded is a transmission's speech, followed by gaps up to the end of the superframe.
type padded struct {
	channel      *Channel
	transmission *transmission
	ended        bool
	due          time.Time
}

func (p *padded) Read(frame *voice.Frame) error {
	if !p.ended {
		err := p.transmission.speech.Read(frame)
		if !errors.Is(err, io.EOF) {
			p.due = time.Now()
			return err
		}
		p.ended = true
	}
	p.channel.mu.Lock()
	remaining := p.transmission.framer.Remaining()
	p.channel.mu.Unlock()
	if remaining == 0 {
		return io.EOF
	}
	p.due = p.due.Add(voice.FrameTime)
	time.Sleep(time.Until(p.due))
	*frame = voice.Frame{Lost: true}
	return nil
}

func (p *padded) Close() { p.transmission.speech.Close() }
