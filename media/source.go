package media

import (
	"math"
	"time"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/dsp"
	"crosspatch/media/internal/imbe"
	"crosspatch/media/internal/jitter"
	"crosspatch/media/voice"
)

const (
	// Catching up keeps this many frames at the start and the end of every pause.
	pauseKeptBefore, pauseKeptAfter = 3, 2
	// maxConcealed is how many frames in a row are made up before silence is the better guess.
	maxConcealed = 6
	// maxAMRRepeats is how many of them repeat the last AMR-WB frame. The decoder then fades out by itself.
	maxAMRRepeats = 2
	// levelDecay makes the reported level fall like a meter's needle, in dB a frame.
	levelDecay = 0.5
)

// sourceFrame is 20 ms of a talker, as it came and decoded.
type sourceFrame struct {
	codec Codec // AMRWB, codecIMBE or codecPCM
	lost  bool
	// gap marks a frame that was never sent, and is known only from the timestamp of a later one.
	gap bool
	// heard is set once a listener has had it.
	heard            bool
	errors, errorsU0 uint8
	// coded holds an AMR-WB frame, or an IMBE frame at its start.
	coded          amrwb.Frame
	pcm            [amrwb.Samples]int16
	level, floor   float64
	arrival, ready time.Time
}

func (f *sourceFrame) narrow() *[voice.Samples]int16 { return (*[voice.Samples]int16)(f.pcm[:]) }
func (f *sourceFrame) imbe() *[voice.IMBEOctets]byte { return (*[voice.IMBEOctets]byte)(f.coded[:]) }

// source decodes a talker's frames, once, and keeps them.
type source struct {
	count    *counters
	levelled bool
	frames   history[sourceFrame]
	ended    bool
	err      error

	schedule    jitter.Schedule
	meter       dsp.Meter
	gain        dsp.Gain
	recentLevel float64

	lastCodec   Codec
	missingRun  int
	inDTX       bool
	imbeDecoder *imbe.Decoder
	amrDecoder  *amrwb.Decoder
	concealer   dsp.Concealer
	// lastAMR is the newest good speech frame, and lastAMRLevel its level before gain control.
	lastAMR      amrwb.Frame
	lastAMRLevel float64
}

// begin returns a blank frame to fill and finish, or nil if the talker is flooding the bridge.
func (s *source) begin(codec Codec, arrival time.Time) *sourceFrame {
	if s.schedule.Lead(arrival) >= maxLead {
		s.count.heldDropped.Add(1)
		return nil
	}
	f := s.frames.push()
	*f = sourceFrame{codec: codec, arrival: arrival}
	s.lastCodec = codec
	return f
}

func (s *source) addDriverFrame(frame *voice.Frame, arrival time.Time) {
	switch {
	case frame.Codec == voice.IMBE, frame.Codec != voice.PCM && s.lastCodec != codecPCM:
		s.addIMBE(frame, arrival)
	case frame.Lost || frame.Codec != voice.PCM:
		s.addMissing(codecPCM, true, false, arrival)
	default:
		s.addPCM(&frame.PCM, arrival)
	}
}

func (s *source) addIMBE(frame *voice.Frame, arrival time.Time) {
	f := s.begin(codecIMBE, arrival)
	if f == nil {
		return
	}
	if s.imbeDecoder == nil {
		s.imbeDecoder = imbe.NewDecoder()
	}
	if f.lost = frame.Lost || frame.Codec != voice.IMBE; f.lost {
		s.imbeDecoder.Conceal(f.narrow())
	} else {
		*f.imbe(), f.errors, f.errorsU0 = frame.IMBE, frame.Errors, frame.ErrorsU0
		s.imbeDecoder.Decode(f.imbe(), int(f.errors), int(f.errorsU0), f.narrow())
	}
	s.finish(f)
}

func (s *source) addPCM(pcm *[voice.Samples]int16, arrival time.Time) {
	if f := s.begin(codecPCM, arrival); f != nil {
		*f.narrow() = *pcm
		s.concealer.Heard(f.narrow())
		s.finish(f)
	}
}

func (s *source) addAMR(frame *amrwb.Frame, arrival time.Time) {
	if f := s.begin(AMRWB, arrival); f != nil {
		f.coded = *frame
		f.lost = frame.Type() == amrwb.SpeechLost || frame.Type().IsSpeech() && frame.Damaged()
		s.decodeAMR(f)
		s.finish(f)
	}
}

// addMissing adds a frame that was lost, or else was silence that the talker did not send.
func (s *source) addMissing(codec Codec, lost, gap bool, arrival time.Time) {
	f := s.begin(codec, arrival)
	if f == nil {
		return
	}
	f.lost, f.gap = lost, gap
	switch {
	case codec == AMRWB && lost:
		f.coded = amrwb.Empty(amrwb.SpeechLost)
		s.decodeAMR(f)
	case codec == AMRWB:
		f.coded = amrwb.Empty(amrwb.NoData)
		s.decodeAMR(f)
	case lost:
		s.concealer.Conceal(f.narrow())
	default:
		s.concealer.Heard(f.narrow())
	}
	s.finish(f)
}

func (s *source) decodeAMR(f *sourceFrame) {
	if s.amrDecoder == nil {
		if s.amrDecoder, s.err = amrwb.NewDecoder(); s.err != nil {
			return
		}
	}
	// The library's own concealment also damps the good frames that follow, and is less clear than silence.
	// Decoding the last frame again keeps the decoder's state close to the encoder's.
	if f.lost && !s.inDTX && s.missingRun < maxAMRRepeats && s.lastAMR != (amrwb.Frame{}) {
		s.amrDecoder.Decode(&s.lastAMR, &f.pcm)
		dsp.LowerTo(f.pcm[:], s.lastAMRLevel)
	} else {
		s.amrDecoder.Decode(&f.coded, &f.pcm)
	}
	if kind := f.coded.Type(); kind.IsSpeech() && !f.lost {
		s.inDTX, s.missingRun, s.lastAMR, s.lastAMRLevel = false, 0, f.coded, dsp.Level(f.pcm[:])
	} else {
		s.inDTX, s.missingRun = s.inDTX || kind == amrwb.SID, s.missingRun+1
	}
	// Comfort noise comes in snatches, one for each SID, and would tick between a radio's frames of silence.
	if s.inDTX || s.missingRun > maxConcealed {
		clear(f.pcm[:])
	}
}

// finish measures, levels and schedules a decoded frame.
func (s *source) finish(f *sourceFrame) {
	pcm := f.pcm[:f.codec.samples()]
	f.level = dsp.Level(pcm)
	s.meter.Add(f.level)
	f.floor = s.meter.Floor()
	if s.levelled {
		s.gain.Process(pcm, f.level, f.floor)
	}
	if s.frames.end == 1 {
		s.recentLevel = f.level
	}
	s.recentLevel = max(f.level, s.recentLevel-levelDecay)
	if f.gap {
		f.ready = s.schedule.Skip(f.arrival)
	} else {
		f.ready = s.schedule.Next(f.arrival)
	}
	s.count.framesIn.Add(1)
	if f.lost {
		s.count.concealed.Add(1)
	}
}

// levelBits returns zero before the first frame. Full scale is given as a hair below, to tell the two apart.
func (s *source) levelBits() uint64 {
	if s.frames.end == 0 {
		return 0
	}
	return math.Float64bits(min(s.recentLevel, -1e-9))
}

// isPause reports whether the frames from first to last all exist and hold no speech.
func (s *source) isPause(first, last int) bool {
	for i := first; i <= last; i++ {
		if !s.frames.has(i) {
			return false
		}
		if f := s.frames.at(i); !s.meter.IsPause(f.level, f.floor) {
			return false
		}
	}
	return true
}

// isSpare reports whether a frame lies deep enough in a pause to be left out.
func (s *source) isSpare(index int) bool {
	return s.isPause(index-pauseKeptBefore, max(index+1, min(index+pauseKeptAfter, s.frames.end-1)))
}

func (s *source) dropBefore(index int) {
	for i := s.frames.first; i < index; i++ {
		if f := s.frames.at(i); !f.heard && !f.gap {
			s.count.heldDropped.Add(1)
		}
	}
	s.frames.dropBefore(index)
}

func (s *source) close() {
	if s.amrDecoder != nil {
		s.amrDecoder.Close()
	}
	s.frames.free()
}
