package tetra

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	tickInterval = 40 * time.Millisecond
	// Position requests may fill only half the queue of commands.
	maxCommands = 1024
)

// driver joins a machine to its port, its audio path and the keyer.
type driver struct {
	channel  lmr.Channel
	leadIn   time.Duration
	port     *hw.Port
	audio    hw.Audio
	keyer    *hw.Keyer
	commands chan lmr.Command
	speaking sync.WaitGroup

	mu      sync.Mutex
	machine *machine
	current *transmission
	// unkeyed, if anybody waits for it, is closed when the terminal has confirmed an unkey.
	unkeyed chan struct{}
	// logLines wait until mu is free, so that a blocked log cannot hold back an unkey.
	logLines  []func()
	logBudget map[string]*rate.Limiter
}

func (s *settings) Open(channel lmr.Channel) (lmr.Driver, error) {
	if channel.Log == nil {
		channel.Log = slog.New(slog.DiscardHandler)
	}
	d := &driver{
		channel: channel, leadIn: s.LeadIn,
		commands: make(chan lmr.Command, maxCommands), logBudget: map[string]*rate.Limiter{},
	}
	m := newMachine(s, channel, d)
	d.machine = m
	observer := func(changed func(up bool, reason string)) hw.Observer {
		return hw.Observer{Log: channel.Log, Count: channel.Host.Count, OnState: func(up bool, reason string) {
			d.step(func() { changed(up, reason) })
		}}
	}
	var err error
	d.audio, err = hw.NewAudio(s.Audio, hw.AudioOptions{
		Observer: observer(m.onAudio),
		OnFrame: func(pcm *[voice.Samples]int16) {
			d.step(func() { m.onFrame(pcm) })
		},
	})
	if err != nil {
		return nil, err
	}
	d.port = hw.NewPort(s.PortSettings, hw.PortOptions{
		Observer: observer(m.onPort), Idle: readyLines,
		OnData: func(data []byte) { d.step(func() { m.decoder.write(data) }) },
	})
	return d, nil
}

func (d *driver) Run(ctx context.Context) {
	defer hw.UnkeyOnPanic()
	d.keyer = hw.NewKeyer(d.setKeyed, hw.KeyerOptions{
		Limit: d.channel.TransmitLimit, MayKey: d.channel.Host.MayKey, Log: d.channel.Log,
		OnTimeout: func() { d.channel.Host.Count(lmr.TransmitTimeout) },
	})
	// The devices and the clock outlast ctx, because the last unkey needs them.
	devices, stop := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { d.port.Run(devices) })
	running.Go(func() { d.audio.Run(devices) })
	running.Go(func() { d.tick(devices) })
	for ctx.Err() == nil {
		select {
		case command := <-d.commands:
			d.step(func() { d.obey(ctx, command) })
		case <-ctx.Done():
		}
	}
	d.keyer.Close()
	d.speaking.Wait()
	d.leaveCall()
	stop()
	running.Wait()
	for len(d.commands) > 0 {
		d.discard(<-d.commands)
	}
}

func (d *driver) tick(ctx context.Context) {
	defer hw.UnkeyOnPanic()
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			d.step(nil)
		case <-ctx.Done():
			return
		}
	}
}

// leaveCall hangs up a call that would be left with nobody at our end. A radio's group call goes on without us.
func (d *driver) leaveCall() {
	hungUp := false
	d.step(func() {
		m := d.machine
		if hungUp = m.call != nil && (m.call.private || m.call.ours); hungUp {
			m.hangUp(lmr.HungUp)
		}
	})
	if hungUp {
		_ = d.unkey() // nothing more can be done at exit
	}
	d.step(d.machine.receiver.end)
}

func (d *driver) Command(command lmr.Command) {
	if _, isPoll := command.(lmr.Poll); !isPoll || len(d.commands) < maxCommands/2 {
		select {
		case d.commands <- command:
			return
		default:
		}
	}
	go d.discard(command)
}

func (d *driver) discard(command lmr.Command) {
	d.channel.Host.Count(lmr.DroppedWrite)
	if transmit, ok := command.(lmr.Transmit); ok {
		transmit.Voice.Close()
		d.channel.Host.Report(lmr.TransmitEnd{ID: transmit.ID, Outcome: lmr.LinkDown})
	}
}

func (d *driver) obey(ctx context.Context, command lmr.Command) {
	switch command := command.(type) {
	case lmr.Transmit:
		d.transmit(ctx, command)
	case lmr.Stop:
		if t := d.current; t != nil && t.turn.id == command.ID {
			t.cancel(cutShort(lmr.Stopped))
		}
	case lmr.Amend:
		// This helps only before the call is set up. After that the next turn carries the emergency.
		if t := d.current; t != nil && t.turn.id == command.ID {
			t.turn.emergency = command.Emergency
		}
	default:
		d.machine.onCommand(command)
	}
}

// step gives the machine one input.
func (d *driver) step(input func()) {
	for _, write := range d.stepLocked(input) {
		write()
	}
}

func (d *driver) stepLocked(input func()) (logLines []func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.machine.step(time.Now(), input)
	if d.unkeyed != nil && d.machine.unkeyed() {
		close(d.unkeyed)
		d.unkeyed = nil
	}
	logLines, d.logLines = d.logLines, nil
	return logLines
}

func (d *driver) write(text string)   { d.port.Write([]byte(text)) }
func (d *driver) reopen(reason error) { d.port.Reopen(reason) }

// log has a budget for each message, so that junk on the line cannot hide a warning.
func (d *driver) log(level slog.Level, message string, details ...any) {
	if d.logBudget[message] == nil {
		d.logBudget[message] = rate.NewLimiter(rate.Every(10*time.Second), 10)
	}
	if d.logBudget[message].Allow() {
		d.logLines = append(d.logLines, func() { d.channel.Log.Log(context.Background(), level, message, details...) })
	}
}
