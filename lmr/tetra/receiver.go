package tetra

import (
	"slices"
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	// preroll is how much speech is kept from before a +CTXG, which the audio can overtake.
	preroll = 300 * time.Millisecond
	// quietPeak, about -42 dBFS, is the level below which audio is not worth delaying a turn for.
	quietPeak = 256
	// talkLimit ends a turn whose +CDTXC was lost.
	talkLimit = 5 * time.Minute
)

// receiver cuts the terminal's audio into spurts, where the signalling says that they begin and end.
type receiver struct {
	host lmr.Host
	tail time.Duration

	// writer is nil between spurts.
	writer voice.Writer
	talk   lmr.Talk
	endAt  time.Time
	ceased bool
	early  []earlyFrame
}

type earlyFrame struct {
	at    time.Time
	frame voice.Frame
}

func (r *receiver) talking() bool { return r.writer != nil && !r.ceased }

// hear starts a spurt, or amends the one under way if the talker is the same.
func (r *receiver) hear(now time.Time, talk lmr.Talk) {
	if r.talking() && (talk.Unit == r.talk.Unit || r.talk.Unit == 0) {
		if talk.Spurt = r.talk.Spurt; talk != r.talk {
			r.talk = talk
			r.host.Report(talk)
		}
		return
	}
	r.end()
	talk.Spurt, r.writer = r.host.Receive()
	r.talk, r.ceased, r.endAt = talk, false, now.Add(talkLimit)
	r.trimEarly(now)
	for i := range r.early {
		r.write(&r.early[i].frame)
	}
	r.early = r.early[:0]
	r.host.Report(talk)
}

func (r *receiver) onFrame(now time.Time, pcm *[voice.Samples]int16) {
	frame := voice.Frame{Codec: voice.PCM, PCM: *pcm}
	if r.writer != nil {
		r.write(&frame)
		return
	}
	r.early = append(r.early, earlyFrame{now, frame})
	r.trimEarly(now)
}

func (r *receiver) write(frame *voice.Frame) {
	if !r.talk.Encrypted {
		r.writer.Write(frame)
	}
}

// trimEarly drops what is too old, and the quiet before the first sound.
func (r *receiver) trimEarly(now time.Time) {
	first := max(0, len(r.early)-int(preroll/voice.FrameTime))
	for first < len(r.early) && (now.Sub(r.early[first].at) > preroll || quiet(r.early[first].frame.PCM[:])) {
		first++
	}
	r.early = slices.Delete(r.early, 0, first)
}

func quiet(pcm []int16) bool { return slices.Max(pcm) < quietPeak && slices.Min(pcm) > -quietPeak }

// cease lets the spurt run on for the audio that is still on its way.
func (r *receiver) cease(now time.Time) {
	if r.talking() {
		r.ceased, r.endAt = true, now.Add(r.tail)
	}
}

func (r *receiver) expire(now time.Time) {
	if !now.Before(r.endAt) {
		r.end()
	}
}

func (r *receiver) end() {
	if r.writer != nil {
		r.writer.Close()
		r.writer = nil
		r.host.Report(lmr.TalkEnd{Spurt: r.talk.Spurt})
	}
}
