package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/espeak"
	"crosspatch/media"
	"crosspatch/media/g711"
	"crosspatch/media/voice"
)

const (
	sampleRate = 8000
	// The speech is repeated or cut to this many frames.
	speechFrames = 1000
	// A stored AMR-WB file has this header, and at 12.65 kbit/s frames of this size.
	amrHeader, amrOctets = "#!AMR-WB\n", 33

	script = "Dispatch, Engine seven. We are on scene at the corner of Mill Road and Station Street. " +
		"Smoke is showing from the second floor. Send a ladder and an ambulance, and ask the police to close the road."
)

// speech is one recording in every form that the talkers send, so that nothing is encoded during a run.
type speech struct {
	dir   string
	pcm   []int16
	imbe  []air.IMBE
	muLaw [][]byte
	amr   [][]byte
}

func prepareSpeech(ctx context.Context, dir, wav string) (*speech, error) {
	s := &speech{dir: dir}
	pcm, err := espeak.Say(ctx, "en-us", script, wav)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(pcm, func(sample int16) bool { return sample != 0 }) {
		return nil, fmt.Errorf("%s holds no sound", wav)
	}
	const samples = speechFrames * voice.Samples
	s.pcm = slices.Repeat(pcm, samples/len(pcm)+1)[:samples]
	return s, s.encode()
}

func (s *speech) path(name string) string { return filepath.Join(s.dir, name) }

func (s *speech) transcode(in, out string) error {
	return media.Transcode(s.path(in), s.path(out), media.TranscodeOptions{})
}

func (s *speech) encode() error {
	if err := media.WriteWAV(s.path("narrow.wav"), s.pcm, sampleRate); err != nil {
		return err
	}
	steps := [][2]string{{"narrow.wav", "radio.imbe"}, {"narrow.wav", "phone.awb"}, {"phone.awb", "wide.wav"}}
	for _, step := range steps {
		if err := s.transcode(step[0], step[1]); err != nil {
			return err
		}
	}
	radio, radioErr := os.ReadFile(s.path("radio.imbe"))
	phone, phoneErr := os.ReadFile(s.path("phone.awb"))
	if err := errors.Join(radioErr, phoneErr); err != nil {
		return err
	}
	for i := range speechFrames {
		octets := make([]byte, voice.Samples)
		g711.EncodeMuLaw(octets, s.pcm[i*voice.Samples:][:voice.Samples])
		s.muLaw = append(s.muLaw, octets)
		s.imbe = append(s.imbe, air.IMBE(radio[i*voice.IMBEOctets:]))
		s.amr = append(s.amr, phone[len(amrHeader)+i*amrOctets:][:amrOctets])
	}
	return nil
}
