package media

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/dsp"
	"crosspatch/media/internal/imbe"
	"crosspatch/media/internal/wav"
	"crosspatch/media/voice"
)

const (
	// Files are converted in memory, so their size and their length in frames (three hours) are bounded.
	maxFileOctets = 512 << 20
	maxFileFrames = 3 * 3600 * 50
	// What each codec delays speech by, in its own samples. IMBE's windows spread it over half a frame more.
	imbeDelay, amrDelay = voice.Samples * 3 / 2, 96
)

// TranscodeOptions adjusts Transcode.
type TranscodeOptions struct {
	// Rate is the bit rate of an .awb output in kbit/s. The default is 12.65.
	Rate float64
}

// recording is the speech of a file.
type recording struct {
	pcm  []int16
	rate int
	// imbe holds the frames of an .imbe file.
	imbe []byte
}

// Transcode converts between .imbe, .wav and .awb files with the bridge's codecs, without gain control. A .wav output
// has the rate of the input: 8 kHz from IMBE and 16 kHz from AMR-WB. On an error the output is left as it was.
func Transcode(in, out string, options TranscodeOptions) error {
	mode, err := amrwb.ModeOf(cmp.Or(options.Rate, defaultRate))
	if err != nil {
		return err
	}
	kind, err := fileKind(out)
	if err != nil {
		return err
	}
	speech, err := readRecording(in)
	if err != nil {
		return err
	}
	var data []byte
	switch kind {
	case ".imbe":
		data = speech.encodeIMBE()
	case ".awb":
		data, err = speech.encodeAMR(mode)
	default:
		data, err = wav.Marshal(speech.pcm, speech.rate)
	}
	if err != nil {
		return err
	}
	return writeWhole(out, data)
}

// ReadSpeech returns a .wav, .imbe or .awb file as 8 kHz PCM.
func ReadSpeech(path string) ([]int16, error) {
	speech, err := readRecording(path)
	if err != nil {
		return nil, err
	}
	return dsp.Convert(speech.pcm, speech.rate, dsp.NarrowRate), nil
}

// WriteWAV writes a 16-bit mono file.
func WriteWAV(path string, pcm []int16, rate int) error {
	data, err := wav.Marshal(pcm, rate)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return writeWhole(path, data)
}

func fileKind(path string) (string, error) {
	kind := strings.ToLower(filepath.Ext(path))
	if kind != ".imbe" && kind != ".wav" && kind != ".awb" {
		return "", fmt.Errorf("%s: the name must end in .imbe, .wav or .awb", path)
	}
	return kind, nil
}

func readRecording(path string) (speech recording, err error) {
	kind, err := fileKind(path)
	if err != nil {
		return speech, err
	}
	file, err := os.Open(path)
	if err != nil {
		return speech, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileOctets+1))
	if err != nil {
		return speech, err
	}
	if speech, err = decodeRecording(kind, data); err != nil {
		return speech, fmt.Errorf("%s: %w", path, err)
	}
	return speech, nil
}

func decodeRecording(kind string, data []byte) (speech recording, err error) {
	switch {
	case len(data) == 0:
		err = errors.New("the file is empty")
	case len(data) > maxFileOctets:
		err = fmt.Errorf("the file is larger than %d MiB", maxFileOctets>>20)
	case kind == ".imbe":
		speech, err = decodeIMBE(data)
	case kind == ".awb":
		speech, err = decodeAMR(data)
	default:
		speech.pcm, speech.rate, err = wav.Parse(data)
	}
	if err == nil && len(speech.pcm) == 0 {
		err = errors.New("the file has a header but no speech")
	}
	return speech, err
}

func decodeIMBE(data []byte) (recording, error) {
	count, extra := len(data)/voice.IMBEOctets, len(data)%voice.IMBEOctets
	switch {
	case bytes.HasPrefix(data, []byte("RIFF")):
		return recording{}, errors.New("this is a WAV file, not IMBE frames")
	case bytes.HasPrefix(data, []byte("#!AMR")):
		return recording{}, errors.New("this is an AMR file, not IMBE frames")
	case extra != 0:
		return recording{}, fmt.Errorf("truncated, or not IMBE: frame %d has %d of its 11 octets", count+1, extra)
	case count > maxFileFrames:
		return recording{}, errors.New("the file is longer than three hours")
	}
	decoder, pcm := imbe.NewDecoder(), make([]int16, count*voice.Samples)
	for i := range count {
		frame := (*[voice.IMBEOctets]byte)(data[i*voice.IMBEOctets:])
		decoder.Decode(frame, 0, 0, (*[voice.Samples]int16)(pcm[i*voice.Samples:]))
	}
	return recording{pcm, dsp.NarrowRate, data}, nil
}

func decodeAMR(data []byte) (recording, error) {
	frames, err := amrwb.ParseFile(data, maxFileFrames)
	if err != nil {
		return recording{}, err
	}
	decoder, err := amrwb.NewDecoder()
	if err != nil {
		return recording{}, err
	}
	defer decoder.Close()
	pcm := make([]int16, len(frames)*amrwb.Samples)
	for i := range frames {
		decoder.Decode(&frames[i], (*[amrwb.Samples]int16)(pcm[i*amrwb.Samples:]))
	}
	return recording{pcm: pcm, rate: dsp.WideRate}, nil
}

func (r recording) encodeIMBE() []byte {
	if r.imbe != nil {
		return r.imbe
	}
	var data []byte
	var frame [voice.IMBEOctets]byte
	encoder := imbe.NewEncoder()
	for pcm := range slices.Chunk(r.framed(dsp.NarrowRate, imbeDelay), voice.Samples) {
		encoder.Encode((*[voice.Samples]int16)(pcm), &frame)
		data = append(data, frame[:]...)
	}
	return data
}

func (r recording) encodeAMR(mode amrwb.Type) ([]byte, error) {
	encoder, err := amrwb.NewEncoder()
	if err != nil {
		return nil, err
	}
	defer encoder.Close()
	data := []byte(amrwb.FileMagic)
	var frame amrwb.Frame
	for pcm := range slices.Chunk(r.framed(dsp.WideRate, amrDelay), amrwb.Samples) {
		encoder.Encode((*[amrwb.Samples]int16)(pcm), mode, &frame)
		data = append(data, frame.Bytes()...)
	}
	return data, nil
}

// framed returns whole frames at a codec's rate, with enough silence at the end to flush its delay.
func (r recording) framed(rate, delay int) []int16 {
	switch {
	case r.rate == dsp.NarrowRate && rate == dsp.WideRate:
		var up dsp.Upsampler
		narrow := padded(r.pcm, (delay+dsp.ResampleDelay+1)/2, voice.Samples)
		wide := make([]int16, 2*len(narrow))
		for i := 0; i < len(narrow); i += voice.Samples {
			up.Process((*[amrwb.Samples]int16)(wide[2*i:]), (*[voice.Samples]int16)(narrow[i:]))
		}
		return wide
	case r.rate == dsp.WideRate && rate == dsp.NarrowRate:
		var down dsp.Downsampler
		wide := padded(r.pcm, 2*delay+dsp.ResampleDelay, amrwb.Samples)
		narrow := make([]int16, len(wide)/2)
		for i := 0; i < len(narrow); i += voice.Samples {
			down.Process((*[voice.Samples]int16)(narrow[i:]), (*[amrwb.Samples]int16)(wide[2*i:]))
		}
		return narrow
	}
	return padded(dsp.Convert(r.pcm, r.rate, rate), delay, rate/50)
}

func padded(pcm []int16, atLeast, frame int) []int16 {
	out := make([]int16, (len(pcm)+atLeast+frame-1)/frame*frame)
	copy(out, pcm)
	return out
}

// writeWhole makes a file appear complete or not at all.
func writeWhole(path string, data []byte) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".crosspatch-*")
	if err == nil {
		_, err = file.Write(data)
		if err = cmp.Or(err, file.Chmod(0o644), file.Close()); err == nil {
			err = os.Rename(file.Name(), path)
		}
		if err != nil {
			_ = os.Remove(file.Name())
		}
	}
	if err != nil {
		// The system's error names the temporary file, which would only confuse.
		return fmt.Errorf("%s cannot be written: %w", path, cmp.Or(errors.Unwrap(err), err))
	}
	return nil
}
