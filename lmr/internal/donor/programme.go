package donor

import (
	"errors"
	"io"
	"sync/atomic"
	"time"

	"crosspatch/media/voice"
)

// maxCatchUp is how far a late transmission may hurry, which is about what a sound card's buffer takes at once.
const maxCatchUp = 3 * voice.FrameTime

// programme is all the audio of one transmission: silence while the transmitter comes up, then speech, with each
// burst put in as soon as it is queued. The speech waits meanwhile, so none is lost.
type programme struct {
	transmitter *transmitter
	// speech is nil in a transmission of bursts alone.
	speech voice.Reader
	lead   int
	burst  Burst
	due    time.Time
	spoken bool
	closed atomic.Bool
}

func (p *programme) Read(frame *voice.Frame) error {
	time.Sleep(time.Until(p.due))
	if earliest := time.Now().Add(-maxCatchUp); p.due.IsZero() {
		p.due = time.Now()
	} else if p.due.Before(earliest) {
		p.due = earliest
	}
	p.due = p.due.Add(voice.FrameTime)

	*frame = voice.Frame{Codec: voice.PCM}
	for !p.closed.Load() {
		switch {
		case p.lead > 0:
			p.lead--
			return nil
		case p.readBurst(frame):
			return nil
		case p.speech == nil || p.spoken:
			// The sound card must play out what it holds before the radio is released.
			if err := p.transmitter.radio.audio.End(); err != nil {
				return err
			}
			return io.EOF
		}
		if err := p.speech.Read(frame); !errors.Is(err, io.EOF) {
			return err
		}
		p.spoken = true
	}
	return io.EOF
}

func (p *programme) readBurst(frame *voice.Frame) bool {
	if len(p.burst.PCM) == 0 {
		if p.burst.Name != "" {
			p.transmitter.withdraw(p.burst.Name)
		}
		var ok bool
		if p.burst, ok = p.transmitter.nextBurst(p.speech == nil); !ok {
			return false
		}
		p.burst.Sending()
	}
	p.burst.PCM = p.burst.PCM[copy(frame.PCM[:], p.burst.PCM):]
	return true
}

func (p *programme) Close() {
	p.closed.Store(true)
	if p.speech != nil {
		p.speech.Close()
	}
}
