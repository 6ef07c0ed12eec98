package media

import (
	"slices"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/dsp"
	"crosspatch/media/internal/imbe"
	"crosspatch/media/voice"
)

// EncodeIMBE encodes 8 kHz speech, with enough silence after it to flush the codec's delay.
func EncodeIMBE(pcm []int16) [][voice.IMBEOctets]byte {
	var frames [][voice.IMBEOctets]byte
	for frame := range slices.Chunk(recording{pcm: pcm, rate: dsp.NarrowRate}.encodeIMBE(), voice.IMBEOctets) {
		frames = append(frames, [voice.IMBEOctets]byte(frame))
	}
	return frames
}

// DecodeFrames returns a radio's frames as 8 kHz speech. Lost IMBE frames are concealed.
func DecodeFrames(frames []voice.Frame) []int16 {
	decoder, pcm := imbe.NewDecoder(), make([]int16, 0, len(frames)*voice.Samples)
	for _, frame := range frames {
		if frame.Codec == voice.IMBE && frame.Lost {
			decoder.Conceal(&frame.PCM)
		} else if frame.Codec == voice.IMBE {
			decoder.Decode(&frame.IMBE, int(frame.Errors), int(frame.ErrorsU0), &frame.PCM)
		}
		pcm = append(pcm, frame.PCM[:]...)
	}
	return pcm
}

// SplitAMRWB returns the frames of an RTP payload, each in the storage form of RFC 4867 5.3.
func SplitAMRWB(payload []byte, octetAligned bool) ([][]byte, error) {
	var p amrwb.Payload
	if err := p.Unmarshal(payload, octetAligned); err != nil {
		return nil, err
	}
	frames := make([][]byte, len(p.Frames))
	for i := range frames {
		frames[i] = p.Frames[i].Bytes()
	}
	return frames, nil
}

// DecodeAMRWB returns up to three hours of frames in storage form as 16 kHz speech. An empty frame is one that never
// arrived.
func DecodeAMRWB(frames [][]byte) ([]int16, error) {
	file, absent := []byte(amrwb.FileMagic), amrwb.Empty(amrwb.NoData)
	for _, frame := range frames {
		if len(frame) == 0 {
			frame = absent.Bytes()
		}
		file = append(file, frame...)
	}
	speech, err := decodeAMR(file)
	return speech.pcm, err
}
