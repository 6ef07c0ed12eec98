package media

import (
	"errors"
	"fmt"
	"time"

	"crosspatch/media/g711"
	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/dsp"
	"crosspatch/media/internal/imbe"
	"crosspatch/media/voice"
)

const (
	staticPCMU, staticPCMA = 0, 8
	firstDynamicType       = 96

	narrowTick = time.Second / dsp.NarrowRate
)

// Sound is speech from a capture, in one form. It is decoded only when it is written.
type Sound struct {
	// Form names the codec, and for AMR-WB the payload form.
	Form string

	amr   []amrwb.Frame
	radio []voice.Frame
	pcm   []int16
}

// SoundOfRTP reads an RTP payload without its SDP: a dynamic type is taken for AMR-WB, in the form whose length fits.
func SoundOfRTP(payloadType uint8, payload []byte) (Sound, error) {
	switch {
	case len(payload) == 0:
		return Sound{}, errors.New("the RTP payload is empty")
	case payloadType == staticPCMU:
		return SoundOfPCMU(payload), nil
	case payloadType == staticPCMA:
		s := Sound{Form: PCMA.String(), pcm: make([]int16, len(payload))}
		g711.DecodeALaw(s.pcm, payload)
		return s, nil
	case payloadType < firstDynamicType:
		return Sound{}, fmt.Errorf("RTP payload type %d is neither G.711 nor dynamic", payloadType)
	}
	// The octet-aligned form pads its first octet with zeros.
	var p amrwb.Payload
	if payload[0]&0x0F == 0 && p.Unmarshal(payload, true) == nil {
		return Sound{Form: "AMR-WB, octet-aligned", amr: p.Frames}, nil
	}
	if p.Unmarshal(payload, false) != nil {
		return Sound{}, fmt.Errorf("RTP payload type %d is not AMR-WB in either form", payloadType)
	}
	return Sound{Form: "AMR-WB, bandwidth-efficient", amr: p.Frames}, nil
}

// SoundOfPCMU reads G.711 mu-law.
func SoundOfPCMU(octets []byte) Sound {
	s := Sound{Form: PCMU.String(), pcm: make([]int16, len(octets))}
	g711.DecodeMuLaw(s.pcm, octets)
	return s
}

// SoundOfFrames takes one or more of a radio's frames, all of one codec.
func SoundOfFrames(frames []voice.Frame) Sound {
	if frames[0].Codec == voice.IMBE {
		return Sound{Form: "IMBE", radio: frames}
	}
	return Sound{Form: "PCM", radio: frames}
}

// Length is how long the sound lasts.
func (s *Sound) Length() time.Duration {
	return time.Duration(len(s.amr)+len(s.radio))*voice.FrameTime + time.Duration(len(s.pcm))*narrowTick
}

// Tick is the unit of the sound's RTP timestamps.
func (s *Sound) Tick() time.Duration {
	if s.amr != nil {
		return time.Second / dsp.WideRate
	}
	return narrowTick
}

// Append adds a sound of the same form, after a gap in which nothing arrived.
func (s *Sound) Append(gap time.Duration, next Sound) {
	for range gap / voice.FrameTime {
		switch {
		case next.amr != nil:
			s.amr = append(s.amr, amrwb.Empty(amrwb.NoData))
		case next.radio != nil:
			s.radio = append(s.radio, voice.Frame{Codec: next.radio[0].Codec, Lost: true})
		default:
			s.pcm = append(s.pcm, make([]int16, voice.Samples)...)
		}
	}
	s.amr, s.radio, s.pcm = append(s.amr, next.amr...), append(s.radio, next.radio...), append(s.pcm, next.pcm...)
}

// WriteWAV decodes the sound into a file: at 16 kHz from AMR-WB, and otherwise at 8 kHz.
func (s *Sound) WriteWAV(path string) error {
	switch {
	case s.amr != nil:
		file := []byte(amrwb.FileMagic)
		for i := range s.amr {
			file = append(file, s.amr[i].Bytes()...)
		}
		speech, err := decodeAMR(file)
		if err != nil {
			return err
		}
		return WriteWAV(path, speech.pcm, speech.rate)
	case s.radio != nil:
		decoder, pcm := imbe.NewDecoder(), make([]int16, 0, len(s.radio)*voice.Samples)
		for _, frame := range s.radio {
			if frame.Codec == voice.IMBE && frame.Lost {
				decoder.Conceal(&frame.PCM)
			} else if frame.Codec == voice.IMBE {
				decoder.Decode(&frame.IMBE, int(frame.Errors), int(frame.ErrorsU0), &frame.PCM)
			}
			pcm = append(pcm, frame.PCM[:]...)
		}
		return WriteWAV(path, pcm, dsp.NarrowRate)
	}
	return WriteWAV(path, s.pcm, dsp.NarrowRate)
}
