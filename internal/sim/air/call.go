// Package air is the radio side of the simulated P25 stations: what a radio sends, and a log of what the radios
// would have heard.
package air

import (
	"context"
	"math"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// IMBE is one frame of speech.
type IMBE = [voice.IMBEOctets]byte

// Call is one press of a radio's talk button.
type Call struct {
	Unit      lmr.Unit
	Talkgroup lmr.Talkgroup
	// Target makes it a private call.
	Target lmr.Unit
	// Frames is the speech. Silence fills the last superframe.
	Frames []IMBE

	// Emergency sets the emergency bit in every link control word that begins at or after Frames[EmergencyFrom].
	Emergency     bool
	EmergencyFrom int
	// Position, if valid, takes the place of every other link control word, from the second or, with
	// PositionFirst, from the first.
	Position      lmr.Position
	PositionFirst bool
	// Encrypted labels the speech as AES-256.
	Encrypted bool

	// LateEntry leaves out the start, the header and this many frames.
	LateEntry int
	// NoEnd leaves out the end mark.
	NoEnd bool
	// Period is the time between frames. Zero is real time.
	Period time.Duration
	// OnFrame, if set, is called just before each frame goes out.
	OnFrame func(index int)
}

// Silence returns that many frames of IMBE silence.
func Silence(frames int) []IMBE {
	speech := make([]IMBE, frames)
	for i := range speech {
		speech[i] = p25.Silence(i)
	}
	return speech
}

// Header returns the call's header word.
func (c Call) Header() p25.Header {
	header := p25.Header{Sync: p25.EncryptionSync{Algorithm: p25.Clear}, Group: c.Talkgroup}
	if c.Encrypted {
		header.Sync = p25.EncryptionSync{Indicator: [9]byte{1, 2, 3, 4, 5, 6, 7, 8}, Algorithm: 0x84, Key: 1}
	}
	return header
}

func (c Call) linkControl(index int) p25.LinkControl {
	if even := index/p25.SuperframeLength%2 == 0; c.Position.Valid() && even == c.PositionFirst {
		return positionWord(c.Position)
	}
	options := p25.ClearOptions(c.Emergency && index >= c.EmergencyFrom)
	if c.Encrypted {
		options |= p25.OptionEncrypted
	}
	return p25.Call{Options: options, Source: c.Unit, Group: c.Talkgroup, Target: c.Target}.LinkControl()
}

// Voice returns the frames that the station receives.
func (c Call) Voice() []p25.Voice {
	framer := p25.NewFramer(c.linkControl(0))
	framer.SetEncryptionSync(c.Header().Sync)
	var frames []p25.Voice
	for i := 0; i < len(c.Frames) || framer.Remaining() > 0; i++ {
		framer.SetLinkControl(c.linkControl(i))
		if i < len(c.Frames) {
			frames = append(frames, framer.Next(c.Frames[i]))
		} else {
			frames = append(frames, framer.NextSilence())
		}
	}
	return frames[min(c.LateEntry, len(frames)):]
}

// Play passes each frame to send when it is due.
func (c Call) Play(ctx context.Context, send func(p25.Voice) error) error {
	period, start := c.Period, time.Now()
	if period == 0 {
		period = voice.FrameTime
	}
	for i, frame := range c.Voice() {
		if err := SleepUntil(ctx, start.Add(time.Duration(i)*period)); err != nil {
			return err
		}
		if c.OnFrame != nil {
			c.OnFrame(c.LateEntry + i)
		}
		if err := send(frame); err != nil {
			return err
		}
	}
	return nil
}

// SleepUntil returns early, with the cause, if ctx ends.
func SleepUntil(ctx context.Context, due time.Time) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(time.Until(due)):
		return nil
	}
}

// positionWord is Motorola's: latitude as sign and magnitude, longitude as two's complement.
func positionWord(p lmr.Position) p25.LinkControl {
	const format, maker, fullScale, south = 0x06, 0x90, 0x7FFFFF, 0x800000
	lat, lon := int32(math.Round(math.Abs(p.Latitude)/90*fullScale)), int32(math.Round(p.Longitude/180*fullScale))
	if p.Latitude < 0 {
		lat |= south
	}
	return p25.LinkControl{
		format, maker, 0, byte(lat >> 16), byte(lat >> 8), byte(lat), byte(lon >> 16), byte(lon >> 8), byte(lon),
	}
}
