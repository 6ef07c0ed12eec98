package donor

const (
	// faintMargin is how far below the VOX level a sound may still be a quiet talker's, in dB.
	faintMargin = 10
	// enoughVoiced frames in a row are speech. So are enoughLoud frames of any sound, because a whisper or a voice
	// drowned in noise must get through too. No sound waits longer than screenLimit frames for a verdict.
	enoughVoiced = 2
	enoughLoud   = 25
	screenLimit  = 100
	// burstReach is how many frames before a signal's start a burst may end and still belong to it.
	burstReach = 25
)

// screen decides whether a signal carries speech, or only a data burst with the hiss and clicks around it.
type screen struct {
	previous                 PCM
	voicedRun, loud, audible int
	// sinceSound counts frames from the first audible one.
	sinceSound int
	hasBurst   bool
}

// add takes the next frame and how far it is above the VOX level, and reports whether there is speech.
func (s *screen) add(pcm *PCM, aboveVOX float64, muted bool) bool {
	audible := aboveVOX > -faintMargin
	s.hasBurst = s.hasBurst || muted
	if !muted && (audible || s.sinceSound > 0) {
		s.sinceSound++
	}
	if !muted && audible {
		s.audible++
	}
	if !muted && aboveVOX > 0 {
		s.loud++
	}
	if !muted && audible && voiced(&s.previous, pcm) {
		s.voicedRun++
	} else {
		s.voicedRun = 0
	}
	s.previous = *pcm
	if s.sinceSound >= screenLimit && !s.worthKeeping() {
		s.sinceSound, s.audible, s.loud = 0, 0, 0
	}
	return s.voicedRun >= enoughVoiced || s.loud >= enoughLoud || s.sinceSound >= screenLimit
}

// worthKeeping settles what stayed undecided: any sound counts, unless it is brief and a burst explains it.
func (s *screen) worthKeeping() bool { return s.audible >= enoughLoud || s.audible > 0 && !s.hasBurst }
