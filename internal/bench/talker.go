package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/station"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// silence stands in the place of a frame's number in the speech.
const silence = -1

var muLawSilence = bytes.Repeat([]byte{0xFF}, voice.Samples)

// talker sends one stream, and knows where its packets should come out.
type talker struct {
	send func(frame int) error
	end  func() error
	// sinks returns the listeners' sockets that exist so far.
	sinks func() []*socket
	sent  []time.Time
}

// radio talks through a station, in IMBE or as analogue audio.
func (s *site) radio(group int, words *speech, analogue bool) *talker {
	base := s.stations[group]
	call := p25.Call{
		Options: p25.ClearOptions(false), Source: lmr.Unit(firstRadio + group), Group: lmr.Talkgroup(group + 1),
	}
	framer := p25.NewFramer(call.LinkControl())
	framer.SetEncryptionSync(air.Call{}.Header().Sync)
	t := &talker{end: func() error { return base.Send(p25rtp.Block{Type: p25rtp.BlockEnd}) }}
	t.send = func(frame int) error {
		if frame == silence {
			return base.Send(p25rtp.VoiceBlock(framer.NextSilence(), p25rtp.DFSI))
		}
		return base.Send(p25rtp.VoiceBlock(framer.Next(words.imbe[frame]), p25rtp.DFSI))
	}
	if analogue {
		t.send = sendAnalogue(base, words)
	}
	t.sinks = func() (sinks []*socket) {
		for _, l := range s.peer.legsOf(group) {
			sinks = append(sinks, l.rtp)
		}
		return sinks
	}
	return t
}

func sendAnalogue(base *station.Station, words *speech) func(int) error {
	return func(frame int) error {
		return base.Send(p25rtp.Block{Type: p25rtp.BlockPCMU, Data: words.muLawOrSilence(frame)})
	}
}

func (s *speech) muLawOrSilence(frame int) []byte {
	if frame == silence {
		return muLawSilence
	}
	return s.muLaw[frame]
}

// rtpSender returns a function that sends each payload as the next packet of a stream.
func rtpSender(from *socket, port int, payloadType byte, ticks uint32) func(payload ...[]byte) error {
	var count uint32
	var packet []byte
	return func(payload ...[]byte) error {
		count++
		packet = binary.BigEndian.AppendUint16(append(packet[:0], 0x80, payloadType), uint16(count))
		packet = binary.BigEndian.AppendUint32(packet, count*ticks)
		packet = binary.BigEndian.AppendUint32(packet, uint32(from.port))
		for _, piece := range payload {
			packet = append(packet, piece...)
		}
		return from.send(packet, port)
	}
}

// crowd is talkers who talk at once. Their frames are spread evenly over each period, as those of unrelated calls
// would be, which denies the gateway the saving of handling them together.
type crowd struct {
	talkers []*talker
	next    time.Time
}

// round has each talker send one frame. Each is at its own place in the speech.
func (c *crowd) round(ctx context.Context, frame int, period time.Duration) error {
	if c.next.IsZero() || time.Since(c.next) > period {
		c.next = time.Now()
	}
	for n, t := range c.talkers {
		// Go's own timers go off a millisecond apart at best.
		if wait := time.Until(c.next.Add(period * time.Duration(n) / time.Duration(len(c.talkers)))); wait > 0 {
			_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(wait))), nil)
		}
		own := silence
		if frame != silence {
			own = (frame + 37*n) % speechFrames
		}
		t.sent = append(t.sent, time.Now())
		if err := t.send(own); err != nil {
			return err
		}
	}
	c.next = c.next.Add(period)
	return context.Cause(ctx)
}

// speak sends the frames from first up to end in real time.
func (c *crowd) speak(ctx context.Context, first, end int) (err error) {
	for frame := first; frame < end && err == nil; frame++ {
		err = c.round(ctx, frame, voice.FrameTime)
	}
	return err
}

// leadIn sends silence at half speed until each call is up and has played what was held for it.
func (c *crowd) leadIn(ctx context.Context, listeners int) error {
	deadline, waiting := time.Now().Add(patience), slices.Clone(c.talkers)
	for rounds := 1; len(waiting) > 0; rounds++ {
		if time.Now().After(deadline) {
			return fmt.Errorf("after %v, %d calls are not up or are still behind", patience, len(waiting))
		}
		if err := c.round(ctx, silence, 2*voice.FrameTime); err != nil {
			return err
		}
		if rounds >= p25.SuperframeLength {
			waiting = slices.DeleteFunc(waiting, func(t *talker) bool { return len(t.sinks()) >= listeners && t.behind() <= 1 })
		}
	}
	// A call that is within one packet may still be two frames behind.
	return c.beSilent(ctx, 4, 2*voice.FrameTime)
}

func (c *crowd) beSilent(ctx context.Context, frames int, period time.Duration) (err error) {
	for ; frames > 0 && err == nil; frames-- {
		err = c.round(ctx, silence, period)
	}
	return err
}

// behind is how many frames the last of the talker's listeners has yet to get.
func (t *talker) behind() (frames int) {
	for _, sink := range t.sinks() {
		frames = max(frames, len(t.sent)-len(sink.collect()))
	}
	return frames
}

// finish ends in silence, so that no encoder needs an extra frame to empty it, and waits until packets stop coming.
func (c *crowd) finish(ctx context.Context) error {
	if err := c.beSilent(ctx, 5, voice.FrameTime); err != nil {
		return err
	}
	for _, t := range c.talkers {
		if err := t.end(); err != nil {
			return err
		}
	}
	const quiet = time.Second
	lastCount, lastChange := 0, time.Now()
	return await(ctx, "the speech to end", func() bool {
		if count := c.packets(); count != lastCount {
			lastCount, lastChange = count, time.Now()
		}
		return !slices.ContainsFunc(c.talkers, func(t *talker) bool { return t.behind() > 0 }) ||
			time.Since(lastChange) > quiet
	})
}

func (c *crowd) packets() (count int) {
	for _, t := range c.talkers {
		for _, sink := range t.sinks() {
			count += len(sink.collect())
		}
	}
	return count
}

// keepCollecting empties the listeners' sockets in turn, each twice a second, until the returned function is called.
func (c *crowd) keepCollecting() (stop func()) {
	const turns = 25
	var sinks []*socket
	for _, t := range c.talkers {
		sinks = append(sinks, t.sinks()...)
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for turn := 0; sleep(ctx, voice.FrameTime) == nil; turn++ {
			for n := turn % turns; n < len(sinks); n += turns {
				sinks[n].collect()
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

// delays pairs the frames from first up to end with their packets, one to one, and counts those that have none.
func (c *crowd) delays(first, end int) (all delays, lost int) {
	for _, t := range c.talkers {
		for _, sink := range t.sinks() {
			arrivals := sink.collect()
			lost += max(0, len(t.sent)-len(arrivals))
			for i := first; i < min(end, len(arrivals)); i++ {
				all = append(all, arrivals[i].Sub(t.sent[i]))
			}
		}
	}
	return all, lost
}
