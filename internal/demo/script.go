package demo

import (
	"context"
	"fmt"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/espeak"
	"crosspatch/media"
	"crosspatch/media/voice"
)

const (
	sampleRate = 8000
	// longestWAV keeps the story within a minute.
	longestWAV = 12 * sampleRate
)

// script is the speech of the story: the radio's as IMBE, and the phone's as PCM.
type script struct {
	routine, mayday []air.IMBE
	answer          []int16
}

func writeScript(ctx context.Context, wav string) (script, error) {
	var s script
	speak := func(speaker, text string) ([]int16, error) {
		pcm, err := espeak.Say(ctx, speaker, text, wav)
		if err == nil && len(pcm) == 0 {
			err = fmt.Errorf("%s holds no sound", wav)
		}
		return pcm[:min(len(pcm), longestWAV)], err
	}
	radio := func(text string) ([]air.IMBE, error) {
		pcm, err := speak("en-us", text)
		if err != nil {
			return nil, err
		}
		return media.EncodeIMBE(pcm), nil
	}
	var err error
	if s.routine, err = radio("Dispatch, Engine seven. On scene, going in."); err != nil {
		return s, err
	}
	if s.answer, err = speak("en-us+f3", "Engine seven, dispatch. Understood."); err != nil {
		return s, err
	}
	s.mayday, err = radio("Mayday, mayday. Engine seven, trapped on the second floor.")
	return s, err
}

func (s script) longest() time.Duration {
	return time.Duration(max(len(s.routine), len(s.mayday), len(s.answer)/voice.Samples)) * voice.FrameTime
}
