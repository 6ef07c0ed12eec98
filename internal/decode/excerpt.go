package decode

import (
	"errors"
	"fmt"
	"time"

	"crosspatch/media"
	"crosspatch/media/g711"
	"crosspatch/media/voice"
)

const (
	staticPCMU, staticPCMA = 0, 8
	narrowRate, wideRate   = 8000, 16000
	narrowTick             = time.Second / narrowRate
)

// excerpt is speech from a capture, in one form. It is decoded only when it is written.
type excerpt struct {
	// form names the codec, and for AMR-WB the payload form.
	form string

	amr   [][]byte
	radio []voice.Frame
	pcm   []int16
}

// excerptOfRTP reads an RTP payload without its SDP: a dynamic type is taken for AMR-WB, in the form whose length fits.
func excerptOfRTP(payloadType uint8, payload []byte) (excerpt, error) {
	switch {
	case len(payload) == 0:
		return excerpt{}, errors.New("the RTP payload is empty")
	case payloadType == staticPCMU:
		return excerptOfPCMU(payload), nil
	case payloadType == staticPCMA:
		s := excerpt{form: media.PCMA.String(), pcm: make([]int16, len(payload))}
		g711.DecodeALaw(s.pcm, payload)
		return s, nil
	case payloadType < firstDynamicType:
		return excerpt{}, fmt.Errorf("RTP payload type %d is neither G.711 nor dynamic", payloadType)
	}
	// The octet-aligned form pads its first octet with zeros.
	if frames, err := media.SplitAMRWB(payload, true); err == nil && payload[0]&0x0F == 0 {
		return excerpt{form: "AMR-WB, octet-aligned", amr: frames}, nil
	}
	frames, err := media.SplitAMRWB(payload, false)
	if err != nil {
		return excerpt{}, fmt.Errorf("RTP payload type %d is not AMR-WB in either form", payloadType)
	}
	return excerpt{form: "AMR-WB, bandwidth-efficient", amr: frames}, nil
}

// excerptOfPCMU reads G.711 mu-law.
func excerptOfPCMU(octets []byte) excerpt {
	s := excerpt{form: media.PCMU.String(), pcm: make([]int16, len(octets))}
	g711.DecodeMuLaw(s.pcm, octets)
	return s
}

func excerptOfFrame(frame voice.Frame) excerpt {
	if frame.Codec == voice.IMBE {
		return excerpt{form: "IMBE", radio: []voice.Frame{frame}}
	}
	return excerpt{form: "PCM", radio: []voice.Frame{frame}}
}

// length is how long the sound lasts.
func (s *excerpt) length() time.Duration {
	return time.Duration(len(s.amr)+len(s.radio))*voice.FrameTime + time.Duration(len(s.pcm))*narrowTick
}

// tick is the unit of the sound's RTP timestamps.
func (s *excerpt) tick() time.Duration {
	if s.amr != nil {
		return time.Second / wideRate
	}
	return narrowTick
}

// add adds a sound of the same form, after a gap in which nothing arrived.
func (s *excerpt) add(gap time.Duration, next excerpt) {
	for range gap / voice.FrameTime {
		switch {
		case next.amr != nil:
			s.amr = append(s.amr, nil)
		case next.radio != nil:
			s.radio = append(s.radio, voice.Frame{Codec: next.radio[0].Codec, Lost: true})
		default:
			s.pcm = append(s.pcm, make([]int16, voice.Samples)...)
		}
	}
	s.amr, s.radio, s.pcm = append(s.amr, next.amr...), append(s.radio, next.radio...), append(s.pcm, next.pcm...)
}

// writeWAV decodes the sound into a file: at 16 kHz from AMR-WB, and otherwise at 8 kHz.
func (s *excerpt) writeWAV(path string) error {
	switch {
	case s.amr != nil:
		pcm, err := media.DecodeAMRWB(s.amr)
		if err != nil {
			return err
		}
		return media.WriteWAV(path, pcm, wideRate)
	case s.radio != nil:
		return media.WriteWAV(path, media.DecodeFrames(s.radio), narrowRate)
	}
	return media.WriteWAV(path, s.pcm, narrowRate)
}
