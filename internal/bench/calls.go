package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"crosspatch/mcptt/floor"
	"crosspatch/media/voice"
)

const (
	// lateAfter is the delay from a frame in to its packet out that 99% must keep within.
	lateAfter = 25 * time.Millisecond
	// scrapeFrames is how many frames are spoken while the gateway's counters are read.
	scrapeFrames = 25
)

// load is what a process made of steady speech.
type load struct {
	// cpu is for one frame of one talker, and y is the yardstick at the time.
	cpu, y time.Duration
	// allocations is for one frame too.
	allocations float64
	delays      delays
	// spoken, encoded and lost count the frames of the whole turn.
	spoken, encoded, lost int
}

func (l load) inY() float64   { return ratio(l.cpu, l.y) }
func (l load) String() string { return fmt.Sprintf("%.2f Y (%s)", l.inY(), micros(l.cpu)) }

// meter reads a process's counters. That of rtpengine has only the clock.
type meter struct {
	*process
	scrape func(context.Context) (counters, error)
}

// measureSpeech has a crowd whose calls are up speak, and gives the cost of a frame.
func (r *run) measureSpeech(ctx context.Context, c *crowd, m meter, frames int) (l load, err error) {
	defer c.keepCollecting()()
	var readings [3]counters
	// A scrape takes the gateway some time, during which the talkers must go on.
	scrapeWhileSpeaking := func(first int, into []counters) error {
		scraped := make(chan error, 1)
		go func() {
			var err error
			for i := 0; i < len(into) && err == nil; i++ {
				into[i], err = m.scrape(ctx)
			}
			scraped <- err
		}()
		return errors.Join(c.speak(ctx, first, first+scrapeFrames), <-scraped)
	}
	// A turn takes new memory until it has filled its hold of 5 s.
	warmUp := frames * 2 / 3
	start := warmUp + scrapeFrames
	if err := c.speak(ctx, 0, warmUp); err != nil {
		return l, err
	}
	if err := scrapeWhileSpeaking(warmUp, readings[:2]); err != nil {
		return l, err
	}
	first, used := len(c.talkers[0].sent), m.cpuTime()
	if err := c.speak(ctx, start, start+frames); err != nil {
		return l, err
	}
	l.cpu = (m.cpuTime() - used) / time.Duration(frames*len(c.talkers))
	if err := errors.Join(scrapeWhileSpeaking(start+frames, readings[2:]), c.finish(ctx)); err != nil {
		return l, err
	}
	ofScrape := readings[1].allocations - readings[0].allocations
	ofSpeech := max(0, readings[2].allocations-readings[1].allocations-ofScrape)
	l.allocations = float64(ofSpeech) / float64((frames+scrapeFrames)*len(c.talkers))
	l.delays, l.lost = c.delays(first, first+frames)
	l.spoken = len(c.talkers[0].sent) * len(c.talkers)
	last, err := m.scrape(ctx)
	if err != nil {
		return l, err
	}
	l.encoded = last.encoded
	l.y, err = r.speech.yardstick()
	return l, err
}

func (s *site) radios(count int, words *speech, analogue bool) *crowd {
	c := &crowd{}
	for group := range count {
		c.talkers = append(c.talkers, s.radio(group, words, analogue))
	}
	return c
}

// radiosToPhones runs without catching up, so that each frame has exactly one packet.
func (r *run) radiosToPhones(ctx context.Context, calls, listeners, frames int, analogue bool) (load, error) {
	return withSite(ctx, r, layout{stations: calls, members: listeners}, func(s *site) (load, error) {
		c := s.radios(calls, r.speech, analogue)
		if err := c.leadIn(ctx, listeners); err != nil {
			return load{}, err
		}
		l, err := r.measureSpeech(ctx, c, meter{s.process, s.scrape}, frames)
		if err == nil && len(l.delays) == 0 {
			err = errors.New("no speech came out of the gateway")
		}
		return l, err
	})
}

// openCalls has radios start their calls and fall silent.
func (s *site) openCalls(ctx context.Context, c *crowd) error {
	if err := c.leadIn(ctx, 1); err != nil {
		return err
	}
	return c.finish(ctx)
}

// phonesToRadios gives no delays: a radio gets a frame every 20 ms, whatever has arrived.
func (r *run) phonesToRadios(ctx context.Context) (load, error) {
	return withSite(ctx, r, layout{stations: r.calls, members: 1}, func(s *site) (load, error) {
		if err := s.openCalls(ctx, s.radios(r.calls, r.speech, false)); err != nil {
			return load{}, err
		}
		c := &crowd{}
		for group := range r.calls {
			phone := s.peer.legsOf(group)[0]
			if _, err := phone.awaitFloor(ctx, floor.Idle); err != nil {
				return load{}, err
			}
			if _, err := phone.takeFloor(ctx); err != nil {
				return load{}, err
			}
			c.talkers = append(c.talkers, phone.talker(r.speech))
		}
		l, err := r.measureSpeech(ctx, c, meter{s.process, s.scrape}, r.frames)
		for _, base := range s.stations {
			if err == nil && len(base.State().Last().Frames) < r.frames {
				err = errors.New("a station did not get the phone's speech")
			}
		}
		return l, err
	})
}

// takeFloor returns how long the grant took.
func (l *leg) takeFloor(ctx context.Context) (time.Duration, error) {
	asked := time.Now()
	if err := l.sendFloor(floor.Request); err != nil {
		return 0, err
	}
	granted, err := l.awaitFloor(ctx, floor.Granted)
	return granted.Sub(asked), err
}

func (l *leg) talker(words *speech) *talker {
	send, noModeRequest := rtpSender(l.rtp, l.gatewayRTP, alignedType, 2*voice.Samples), []byte{0xF0}
	return &talker{
		send:  func(frame int) error { return send(noModeRequest, words.amr[max(frame, 0)]) },
		end:   func() error { return l.sendFloor(floor.Release) },
		sinks: func() []*socket { return nil },
	}
}

func (r *run) reportCalls(ctx context.Context) error {
	at := fmt.Sprintf("%d calls, ", r.calls)
	up, err := r.radiosToPhones(ctx, r.calls, 1, r.frames, false)
	if err != nil {
		return err
	}
	r.judge(at+"IMBE to AMR-WB, CPU a frame", up.String(), "1.35 Y", up.inY() <= 1.35)
	r.judgeDelays(at+"frame in to packet out", up.delays, lateAfter)
	r.judge(at+"frames lost", fmt.Sprintf("%d of %d", up.lost, up.spoken), "none", up.lost == 0)
	down, err := r.phonesToRadios(ctx)
	if err != nil {
		return err
	}
	r.note(at+"AMR-WB to IMBE, CPU a frame", down.String())
	analogue, err := r.radiosToPhones(ctx, r.calls, 1, r.frames, true)
	if err != nil {
		return err
	}
	if r.RTPEngine == "" {
		r.note(at+"PCMU to AMR-WB, CPU a frame", analogue.String()+"; --rtpengine gives its target")
	} else {
		other, err := r.measureRTPEngine(ctx)
		if err != nil {
			return fmt.Errorf("rtpengine: %w", err)
		}
		r.judge(at+"PCMU to AMR-WB, CPU a frame", analogue.String(), "below rtpengine", analogue.inY() < other.inY())
		r.note("  rtpengine, the same", other.String())
		r.note("  rtpengine, frame in to packet out", other.delays.String())
	}
	// Keeping the links up allocates a little each second, whether or not anybody talks.
	r.judge("allocations a frame, those three directions",
		fmt.Sprintf("%.2f, %.2f, %.2f", up.allocations, down.allocations, analogue.allocations),
		"none (under 0.5)", max(up.allocations, down.allocations, analogue.allocations) < 0.5)
	return nil
}

// reportCapacity adds calls until over 1% of the frames are late.
func (r *run) reportCapacity(ctx context.Context) error {
	y, err := r.speech.yardstick()
	if err != nil {
		return err
	}
	cores := runtime.GOMAXPROCS(0)
	// The encoder alone would fill the cores at this many calls.
	bound := min(r.mostCalls, cores*int(voice.FrameTime/y))
	carried := 0
	for tenths := 3; tenths <= 10; tenths++ {
		calls := max(1, bound*tenths/10)
		l, err := r.radiosToPhones(ctx, calls, 1, r.frames/2, false)
		if err != nil {
			return fmt.Errorf("at %d calls: %w", calls, err)
		}
		r.note(fmt.Sprintf("%d calls", calls), fmt.Sprintf("%v; %.2f Y; %d lost", l.delays, l.inY(), l.lost))
		if l.lost > 0 || l.delays.percentile(99) > lateAfter {
			break
		}
		carried = calls
	}
	r.note("most calls with 99% of frames within 25 ms", fmt.Sprintf("%d (%d a core)", carried, carried/cores))
	return nil
}
