package decode

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pion/rtp"

	"crosspatch/internal/reading"
	"crosspatch/lmr/p25"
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
	sound  excerpt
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
func (r *report) spurtOf(from source, sound excerpt) *spurt {
	if s := r.spurts[from]; s != nil && s.sound.form == sound.form {
		return s
	}
	r.endSpurt(from)
	s := &spurt{source: from, sound: excerpt{form: sound.form}, noted: map[string]bool{}}
	s.line = r.queue(from, "")
	s.line.open, r.spurts[from] = s, s
	return s
}

func (r *report) extend(s *spurt, gap time.Duration, sound excerpt) {
	before := s.sound.length()
	s.sound.add(gap, sound)
	s.last = r.now
	r.heldSpeech += s.sound.length() - before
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

func (r *report) takeP25(from source, message reading.Message) {
	from.stream = uint32(message.Spurt)
	if len(message.Voice) == 0 {
		r.note(from, message.Text)
	}
	for _, v := range message.Voice {
		sound := excerptOfFrame(v.Frame())
		s, missing := r.spurtOf(from, sound), 0
		// Timestamps do not show loss: each make counts them in its own way.
		if s.frame != 0 && s.frame != v.Number {
			missing = (v.Number - s.frame - 1 + p25.SuperframeLength) % p25.SuperframeLength
		}
		s.frame, s.missing = v.Number, s.missing+missing
		r.extend(s, time.Duration(missing)*voice.FrameTime, sound)
		r.note(from, message.Text)
		r.note(from, s.words.Add(v))
	}
	if s := r.spurts[from]; s != nil && message.Encrypted {
		s.words.Encrypted = true
	}
	if message.Ends {
		r.endSpurt(from)
	}
}

// takeSpeech keeps the pauses that the timestamps show. A packet that comes late stays missing.
func (r *report) takeSpeech(from source, header rtp.Header, sound excerpt) {
	const farthestStep = 100
	s := r.spurtOf(from, sound)
	var gap time.Duration
	if s.sound.length() > 0 {
		step := int(int16(header.SequenceNumber - s.sequence))
		if step <= 0 && step > -farthestStep {
			return
		}
		gap = time.Duration(int32(header.Timestamp-s.due)) * sound.tick()
		if step < 0 || step > farthestStep || gap < 0 || gap > spurtGap {
			r.endSpurt(from)
			s, gap = r.spurtOf(from, sound), 0
		} else {
			s.missing += step - 1
		}
	}
	s.sequence, s.due = header.SequenceNumber, header.Timestamp+uint32(sound.length()/sound.tick())
	r.extend(s, gap, sound)
}

// changeTalker ends the spurts on a route, but for one so new that it has merely overtaken the news.
func (r *report) changeTalker(way route) {
	const overtaking = 100 * time.Millisecond
	isOld := func(s *spurt) bool { return s.source.route == way && s.sound.length() > overtaking }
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
	length := s.sound.length()
	r.heldSpeech -= length
	r.ended++
	words := []string{fmt.Sprintf("VOICE %.2f s", length.Seconds()), s.sound.form}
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
			r.err = s.sound.writeWAV(path)
		}
		if r.err == nil {
			words = append(words, "saved as "+path)
		}
	}
	s.line.text, s.line.open = strings.Join(words, ", "), nil
}
