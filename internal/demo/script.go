package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"crosspatch/internal/sim/air"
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
	dir             string
	routine, mayday []air.IMBE
	answer          []int16
}

func writeScript(ctx context.Context, dir, wav string) (script, error) {
	s := script{dir: dir}
	speak := func(speaker, text string) ([]int16, error) {
		if wav == "" {
			return s.synthesise(ctx, speaker, text)
		}
		pcm, err := media.ReadSpeech(wav)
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
		return s.encode(pcm)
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

func (s script) synthesise(ctx context.Context, speaker, text string) ([]int16, error) {
	path := filepath.Join(s.dir, "spoken.wav")
	out, err := exec.CommandContext(ctx, "espeak-ng", "-v", speaker, "-w", path, text).CombinedOutput()
	if errors.Is(err, exec.ErrNotFound) {
		return nil, errors.New("the demo's speech needs espeak-ng: run sudo apt-get install espeak-ng, or give your own with --wav FILE")
	}
	if err != nil {
		return nil, fmt.Errorf("espeak-ng: %w: %s", err, bytes.TrimSpace(out))
	}
	return media.ReadSpeech(path)
}

// encode does what the radio's vocoder would.
func (s script) encode(pcm []int16) ([]air.IMBE, error) {
	wav, imbe := filepath.Join(s.dir, "radio.wav"), filepath.Join(s.dir, "radio.imbe")
	if err := media.WriteWAV(wav, pcm, sampleRate); err != nil {
		return nil, err
	}
	if err := media.Transcode(wav, imbe, media.TranscodeOptions{}); err != nil {
		return nil, err
	}
	octets, err := os.ReadFile(imbe)
	var frames []air.IMBE
	for frame := range slices.Chunk(octets, voice.IMBEOctets) {
		frames = append(frames, air.IMBE(frame))
	}
	return frames, err
}

// decode gives what a radio's loudspeaker would.
func (s script) decode(frames []voice.Frame) ([]int16, error) {
	var octets []byte
	for _, frame := range frames {
		octets = append(octets, frame.IMBE[:]...)
	}
	path := filepath.Join(s.dir, "air.imbe")
	if err := os.WriteFile(path, octets, 0o600); err != nil {
		return nil, err
	}
	return media.ReadSpeech(path)
}
