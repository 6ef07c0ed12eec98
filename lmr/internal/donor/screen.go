package donor

const (
	// faintMargin is how far below the VOX level a sound may still be a quiet talker's, in dB.
	faintMargin = 10
	// enoughVoiced frames in a row are speech. So are enoughLoud frames of any sound, or a wait of screenLimit
	// frames after the first: a whisper or a voice drowned in noise must get through too.
	enoughVoiced = 2
	enoughLoud   = 25
	screenLimit  = 100
	// burstReach is how many frames before a signal's start a burst may end and still belong to it.
	burstReach = 25
)

// screen decides whether a signal carries speech, or only a data burst with the hiss and clicks around it.
type screen struct {
	previous        PCM
	voicedRun, loud int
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
	if !muted && aboveVOX > 0 {
		s.loud++
	}
	if !muted && audible && voiced(&s.previous, pcm) {
		s.voicedRun++
	} else {
		s.voicedRun = 0
	}
	s.previous = *pcm
	return s.voicedRun >= enoughVoiced || s.loud >= enoughLoud || s.sinceSound >= screenLimit
}

// worthKeeping is for a signal that ended undecided: any sound in it counts unless a burst explains it.
func (s *screen) worthKeeping() bool { return s.sinceSound > 0 && !s.hasBurst }
