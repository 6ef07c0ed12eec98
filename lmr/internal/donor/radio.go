// Package donor is what the drivers of radios with analogue audio share: the wiring, the cutting of received audio
// into spurts, and transmission.
package donor

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// carrierDebounce is short because the pre-roll must cover it.
const carrierDebounce = 15 * time.Millisecond

// Listener takes what a Filter has made of the audio.
type Listener interface {
	// Frame takes audio. muted says that a data burst was cut out of it.
	Frame(pcm *PCM, muted bool)
	// Identify takes a talker's ID.
	Identify(unit lmr.Unit, atRelease bool)
}

// Filter takes data bursts out of received audio. It is called with the Radio locked, so it must use only the Listener.
type Filter interface {
	Push(*PCM, Listener)
	// Flush gives up the frames held back, when the audio has stopped.
	Flush(Listener)
	// Delay is the number of frames held back.
	Delay() int
}

// Protocol is a driver's own part. Any field may be left zero.
type Protocol struct {
	Filter Filter
	// OnData gets what the serial port reads.
	OnData func([]byte)
	// KeyCommands serve ptt: serial.
	KeyCommands KeyCommands
	// Opening gives the bursts that start a transmission, or that mark a change of its talker or emergency flag.
	Opening func(unit lmr.Unit, emergency bool) []Burst
	// Inputs are further lines to watch.
	Inputs []Input
}

// Input is a line to watch.
type Input struct {
	Pin      hw.Pin
	Debounce time.Duration
	Changed  func(active bool)
}

// Radio is one radio with its cables.
type Radio struct {
	settings Settings
	channel  lmr.Channel
	protocol Protocol
	controls
	audio       hw.Audio
	transmitter *transmitter
	unknownLog  rate.Sometimes

	mu       sync.Mutex
	receiver receiver
}

// New makes a Radio from settings that are valid. Run must be called, since it frees what New has taken.
func New(settings Settings, channel lmr.Channel, protocol Protocol) (*Radio, error) {
	r := &Radio{settings: settings, channel: channel, protocol: protocol}
	r.unknownLog = rate.Sometimes{First: 5, Interval: 10 * time.Second}
	r.receiver = receiver{host: channel.Host, settings: settings, sinceBurst: burstReach}
	if protocol.Filter != nil {
		r.receiver.screens, r.receiver.filterDelay = true, protocol.Filter.Delay()
	}
	r.transmitter = newTransmitter(r)
	var err error
	r.audio, err = hw.NewAudio(settings.Audio,
		hw.AudioOptions{Observer: r.observe("audio"), OnFrame: r.takeFrame, OnKeyed: r.takeKeyedFlag})
	if err != nil {
		return nil, err
	}
	if settings.Port != "" {
		r.port = hw.NewPort(settings.PortSettings,
			hw.PortOptions{Observer: r.observe("port"), Idle: settings.idleLines(), OnData: protocol.OnData})
	}
	if settings.CM108 != "" {
		r.cm108 = hw.NewCM108(settings.CM108, settings.pttPin(), r.observe("cm108"))
	}
	return r, nil
}

func (r *Radio) observe(device string) hw.Observer {
	r.transmitter.expect(device)
	return hw.Observer{Log: r.channel.Log, Count: r.channel.Host.Count, OnState: func(up bool, reason string) {
		if device == "port" && !up {
			r.SerialCarrier(false)
		}
		r.transmitter.deviceChanged(device, up, reason)
	}}
}

// Run serves the radio until ctx ends, and unkeys before it lets go of the devices.
func (r *Radio) Run(ctx context.Context) {
	defer hw.UnkeyOnPanic()
	devices, release := context.WithCancel(context.WithoutCancel(ctx))
	defer release()
	var running sync.WaitGroup
	running.Go(func() { r.audio.Run(devices) })
	running.Go(func() { r.runTimers(devices) })
	if r.port != nil {
		running.Go(func() { r.port.Run(devices) })
	}
	if r.cm108 != nil {
		running.Go(func() { r.cm108.Run(devices) })
	}
	inputs := r.protocol.Inputs
	if r.settings.Receive.Input() {
		pin := hw.Pin{Line: r.settings.Receive, Inverted: r.settings.ReceiveInverted}
		inputs = append(inputs, Input{Pin: pin, Debounce: carrierDebounce, Changed: r.setCarrier})
	}
	for _, input := range inputs {
		running.Go(func() { input.Pin.Watch(devices, r.lines(input.Pin.Line), input.Debounce, input.Changed) })
	}
	r.transmitter.run(ctx)
	release()
	running.Wait()
	r.receive(func(rx *receiver) {
		r.flush()
		rx.audioEnded()
		rx.finish()
	})
}

func (r *Radio) receive(step func(*receiver)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.receiver.now = time.Now()
	step(&r.receiver)
}

func (r *Radio) runTimers(ctx context.Context) {
	defer hw.UnkeyOnPanic()
	ticker := time.NewTicker(voice.FrameTime)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		r.receive(func(rx *receiver) {
			if rx.now.Sub(rx.lastFrame) >= audioGap {
				r.flush()
			}
			rx.tick()
		})
	}
}

func (r *Radio) flush() {
	if r.protocol.Filter != nil {
		r.protocol.Filter.Flush(&r.receiver)
	}
}

func (r *Radio) takeFrame(pcm *PCM) {
	r.receive(func(rx *receiver) {
		if r.protocol.Filter == nil {
			rx.Frame(pcm, false)
			return
		}
		rx.lastFrame = rx.now
		r.protocol.Filter.Push(pcm, rx)
	})
}

func (r *Radio) takeKeyedFlag(keyed bool) {
	r.receive(func(rx *receiver) {
		if !keyed {
			r.flush()
			rx.audioEnded()
		}
		if r.settings.receiveBy() == usrp {
			rx.carrier = keyed
		}
	})
}

func (r *Radio) setCarrier(on bool) { r.receive(func(rx *receiver) { rx.carrier = on }) }

// SerialCarrier takes the radio's own report of a carrier. It counts only with receive: serial.
func (r *Radio) SerialCarrier(on bool) {
	if r.settings.Receive == Serial {
		r.setCarrier(on)
	}
}

// Identify takes a talker's ID that came by another way than the audio.
func (r *Radio) Identify(unit lmr.Unit, atRelease bool) {
	r.receive(func(rx *receiver) { rx.Identify(unit, atRelease) })
}

// Receiving reports whether transmitting now would cut a talker off.
func (r *Radio) Receiving() (busy bool) {
	r.receive(func(rx *receiver) { busy = rx.busy() && !r.settings.Duplex })
	return busy
}

// Transmitting reports whether the radio is keyed.
func (r *Radio) Transmitting() bool { return r.transmitter.keyed.Load() }

// Write queues a serial command, and reports whether the port took it.
func (r *Radio) Write(data []byte) bool { return r.port.Write(data) }

// Command obeys Transmit, Amend and Stop, and ignores the rest. It never blocks.
func (r *Radio) Command(command lmr.Command) { r.transmitter.command(command) }

// Signal queues a burst. It goes out within the transmission under way, or else in one of its own.
func (r *Radio) Signal(burst Burst) { r.transmitter.signal(burst) }

// Withdraw takes a burst back if it is still waiting.
func (r *Radio) Withdraw(name string) { r.transmitter.withdraw(name) }

// Ignore counts a frame that cannot be used, and logs a few in hex. A Filter may call it.
func (r *Radio) Ignore(counter lmr.Counter, frame []byte) {
	r.channel.Host.Count(counter)
	r.unknownLog.Do(func() {
		r.channel.Log.Warn("frame ignored", "kind", counter, "hex", fmt.Sprintf("%.128x", frame))
	})
}
