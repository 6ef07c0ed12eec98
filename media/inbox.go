package media

import (
	"slices"
	"sync"
	"time"

	"crosspatch/media/internal/jitter"
	"crosspatch/media/voice"
)

// maxWaitingPackets bounds the RTP that a spurt has not yet looked at. The newest is dropped.
const maxWaitingPackets = 1024

// inbox is how everything reaches a spurt. Its lock is only ever held for a copy, so nobody waits for a codec.
// It is the spurt's voice.Writer.
type inbox struct {
	count *counters
	wake  chan struct{}

	mu      sync.Mutex
	waiting mail
	gone    bool
}

// mail is what has come since the spurt last looked.
type mail struct {
	frames   []driverFrame
	packets  []jitter.Packet
	formats  []Format
	commands []func()
	// ended stays set once the talker has finished.
	ended bool
}

type driverFrame struct {
	voice.Frame
	arrival time.Time
}

func (in *inbox) wakeUp() {
	select {
	case in.wake <- struct{}{}:
	default:
	}
}

// Write implements voice.Writer.
func (in *inbox) Write(frame *voice.Frame) {
	now := time.Now()
	in.mu.Lock()
	switch {
	case in.gone || in.waiting.ended:
	case len(in.waiting.frames) >= maxLeadFrames:
		in.count.heldDropped.Add(1)
	default:
		in.waiting.frames = append(in.waiting.frames, driverFrame{*frame, now})
	}
	in.mu.Unlock()
	in.wakeUp()
}

// Close implements voice.Writer.
func (in *inbox) Close() {
	in.mu.Lock()
	in.waiting.ended = true
	in.mu.Unlock()
	in.wakeUp()
}

// addPacket copies a packet. It reports false if the spurt is over.
func (in *inbox) addPacket(p *jitter.Packet, formats []Format) bool {
	defer in.wakeUp()
	in.mu.Lock()
	defer in.mu.Unlock()
	m := &in.waiting
	switch n := len(m.packets); {
	case in.gone || m.ended:
		return false
	case n >= maxWaitingPackets:
		in.count.unusable.Add(1)
	default:
		m.packets, m.formats = slices.Grow(m.packets, 1)[:n+1], formats
		m.packets[n].CopyFrom(p)
	}
	return true
}

// addCommand reports false if the spurt is gone.
func (in *inbox) addCommand(command func()) bool {
	defer in.wakeUp()
	in.mu.Lock()
	defer in.mu.Unlock()
	if !in.gone {
		in.waiting.commands = append(in.waiting.commands, command)
	}
	return !in.gone
}

// exchange swaps the waiting mail for m, whose buffers are then reused.
func (in *inbox) exchange(m *mail) {
	clear(m.commands)
	in.mu.Lock()
	defer in.mu.Unlock()
	*m, in.waiting = in.waiting, mail{m.frames[:0], m.packets[:0], nil, m.commands[:0], in.waiting.ended}
}

// shut refuses all further mail, and returns the commands that were still waiting.
func (in *inbox) shut() []func() {
	in.mu.Lock()
	defer in.mu.Unlock()
	commands := in.waiting.commands
	in.gone, in.waiting = true, mail{}
	return commands
}
