package decode

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pion/rtp"

	"crosspatch/lmr/p25"
	"crosspatch/media"
	"crosspatch/media/voice"
)

const (
	// spurtGap is the silence that ends a spurt whose end was not signalled.
	spurtGap = time.Second
	// maxNotes bounds a spurt's memory of what has been said of it.
	maxNotes = 64
)

// source is where a message or a spurt comes from.
type source struct {
	route    route
	protocol string
	// stream is an SSRC or the ISSI's spurt number.
	stream uint32
}

// spurt is a run of voice frames.
type spurt struct {
	source source
	line   *line
	last   time.Duration
	sound  media.Sound
	// missing counts the frames or packets that the numbering shows to be absent.
	missing int
	noted   map[string]bool

	words p25.Describer
	// frame is the number of the last P25 frame.
	frame int
	// sequence is that of the last RTP packet, and due the timestamp that follows it.
	sequence uint16
	due      uint32
}

// spurtOf returns the spurt that a sound continues or begins.
func (r *report) spurtOf(from source, sound media.Sound) *spurt {
	if s := r.spurts[from]; s != nil && s.sound.Form == sound.Form {
		return s
	}
	r.endSpurt(from)
	s := &spurt{source: from, sound: media.Sound{Form: sound.Form}, noted: map[string]bool{}}
	s.line = r.queue(from, "")
	s.line.open, r.spurts[from] = s, s
	return s
}

func (r *report) extend(s *spurt, gap time.Duration, sound media.Sound) {
	before := s.sound.Length()
	s.sound.Append(gap, sound)
	s.last = r.now
	r.heldSpeech += s.sound.Length() - before
	r.understood++
}

// note is like message, but says each thing only once in a spurt.
func (r *report) note(from source, text string) {
	s := r.spurts[from]
	if text == "" || s != nil && s.noted[text] {
		return
	}
	if s != nil {
		if len(s.noted) == maxNotes {
			clear(s.noted)
		}
		s.noted[text] = true
	}
	r.repeatedMessage(from, text)
}

func (r *report) takeP25(from source, reading p25.Reading) {
	from.stream = uint32(reading.Spurt)
	if len(reading.Voice) == 0 {
		r.note(from, reading.Text)
	}
	for _, v := range reading.Voice {
		sound := media.SoundOfFrames([]voice.Frame{v.Frame()})
		s, missing := r.spurtOf(from, sound), 0
		// Timestamps do not show loss: each make counts them in its own way.
		if s.frame != 0 && s.frame != v.Number {
			missing = (v.Number - s.frame - 1 + p25.SuperframeLength) % p25.SuperframeLength
		}
		s.frame, s.missing = v.Number, s.missing+missing
		r.extend(s, time.Duration(missing)*voice.FrameTime, sound)
		r.note(from, reading.Text)
		r.note(from, s.words.Add(v))
	}
	if s := r.spurts[from]; s != nil && reading.Encrypted {
		s.words.Encrypted = true
	}
	if reading.Ends {
		r.endSpurt(from)
	}
}

// takeSpeech keeps the pauses that the timestamps show. A packet that comes late stays missing.
func (r *report) takeSpeech(from source, header rtp.Header, sound media.Sound) {
	const farthestStep = 100
	s := r.spurtOf(from, sound)
	var gap time.Duration
	if s.sound.Length() > 0 {
		step := int(int16(header.SequenceNumber - s.sequence))
		if step <= 0 && step > -farthestStep {
			return
		}
		gap = time.Duration(int32(header.Timestamp-s.due)) * sound.Tick()
		if step < 0 || step > farthestStep || gap < 0 || gap > spurtGap {
			r.endSpurt(from)
			s, gap = r.spurtOf(from, sound), 0
		} else {
			s.missing += step - 1
		}
	}
	s.sequence, s.due = header.SequenceNumber, header.Timestamp+uint32(sound.Length()/sound.Tick())
	r.extend(s, gap, sound)
}

// changeTalker ends the spurts on a route, but for one so new that it has merely overtaken the news.
func (r *report) changeTalker(way route) {
	const overtaking = 100 * time.Millisecond
	isOld := func(s *spurt) bool { return s.source.route == way && s.sound.Length() > overtaking }
	for _, from := range r.spurtsWhere(isOld) {
		r.endSpurt(from)
	}
}

func (r *report) endSpurt(from source) {
	s := r.spurts[from]
	if s == nil {
		return
	}
	delete(r.spurts, from)
	length := s.sound.Length()
	r.heldSpeech -= length
	r.ended++
	words := []string{fmt.Sprintf("VOICE %.2f s", length.Seconds()), s.sound.Form}
	switch {
	case s.missing > 0 && from.protocol == "rtp":
		words = append(words, count(s.missing, "packet")+" missing")
	case s.missing > 0:
		words = append(words, count(s.missing, "frame")+" missing")
	}
	if from.protocol == "rtp" {
		words = append(words, fmt.Sprintf("SSRC %08x", from.stream))
	}
	if s.words.Encrypted {
		words = append(words, "encrypted")
	} else if r.wavFolder != "" && r.err == nil {
		path := filepath.Join(r.wavFolder, fmt.Sprintf("%s-%03d-%s.wav", r.wavPrefix, r.ended, from.protocol))
		if r.err = os.MkdirAll(r.wavFolder, 0o755); r.err == nil {
			r.err = s.sound.WriteWAV(path)
		}
		if r.err == nil {
			words = append(words, "saved as "+path)
		}
	}
	s.line.text, s.line.open = strings.Join(words, ", "), nil
}
