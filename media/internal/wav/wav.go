// Package wav reads the WAV files that recorders and speech synthesisers make, and writes 16-bit mono ones.
package wav

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"crosspatch/media/g711"
)

const (
	minRate, maxRate = 4000, 384000

	tagInteger    = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagExtensible = 0xFFFE

	// A program that writes to a pipe cannot know the length, and gives 0 or about 2 or 4 GiB.
	streamedSize = 0x7FFF0000
)

var little = binary.LittleEndian

type format struct {
	channels, rate, sampleOctets int
	sample                       func([]byte) float64
}

// Parse returns a file's samples, mixed down to one channel, and its rate.
func Parse(file []byte) (pcm []int16, rate int, err error) {
	if len(file) < 12 || string(file[:4]) != "RIFF" || string(file[8:12]) != "WAVE" {
		return nil, 0, errors.New("not a WAV file: it has no RIFF WAVE header")
	}
	var f *format
	for rest := file[12:]; len(rest) >= 8; {
		name, size, body := string(rest[:4]), int64(little.Uint32(rest[4:])), rest[8:]
		if name == "data" && (size == 0 || size >= streamedSize) {
			size = int64(len(body))
		}
		if size > int64(len(body)) {
			return nil, 0, fmt.Errorf("truncated: the %q chunk has %d of its %d octets", name, len(body), size)
		}
		switch name {
		case "fmt ":
			if f, err = parseFormat(body[:size]); err != nil {
				return nil, 0, err
			}
		case "data":
			if f == nil {
				return nil, 0, errors.New("the samples come before any format chunk")
			}
			return f.mix(body[:size]), f.rate, nil
		}
		rest = body[min(size+size%2, int64(len(body))):]
	}
	return nil, 0, errors.New("truncated: there is no data chunk")
}

func parseFormat(chunk []byte) (*format, error) {
	if len(chunk) < 16 {
		return nil, fmt.Errorf("the format chunk has %d octets, and needs 16", len(chunk))
	}
	tag, bits := little.Uint16(chunk), int(little.Uint16(chunk[14:]))
	if tag == tagExtensible && len(chunk) >= 26 {
		tag = little.Uint16(chunk[24:])
	}
	f := &format{
		channels: int(little.Uint16(chunk[2:])), rate: int(little.Uint32(chunk[4:])),
		sampleOctets: bits / 8, sample: sampleReader(tag, bits),
	}
	switch {
	case f.sample == nil:
		return nil, fmt.Errorf("encoding %#x with %d bits is not supported: use PCM, floating point or G.711", tag, bits)
	case f.channels == 0:
		return nil, errors.New("the file has no channels")
	case f.rate < minRate || f.rate > maxRate:
		return nil, fmt.Errorf("the sample rate %d Hz is outside %d to %d", f.rate, minRate, maxRate)
	}
	return f, nil
}

// sampleReader returns a function that reads one sample on the 16-bit scale, or nil.
func sampleReader(tag uint16, bits int) func([]byte) float64 {
	switch {
	case tag == tagInteger && bits == 8:
		return func(b []byte) float64 { return (float64(b[0]) - 128) * 256 }
	case tag == tagInteger && (bits == 16 || bits == 24 || bits == 32):
		return func(b []byte) float64 { return float64(int16(little.Uint16(b[bits/8-2:]))) }
	case tag == tagFloat && bits == 32:
		return func(b []byte) float64 { return float64(math.Float32frombits(little.Uint32(b))) * 32768 }
	case tag == tagFloat && bits == 64:
		return func(b []byte) float64 { return math.Float64frombits(little.Uint64(b)) * 32768 }
	case (tag == tagALaw || tag == tagMuLaw) && bits == 8:
		decode, sample := g711.DecodeALaw, make([]int16, 1)
		if tag == tagMuLaw {
			decode = g711.DecodeMuLaw
		}
		return func(b []byte) float64 { decode(sample, b); return float64(sample[0]) }
	}
	return nil
}

func (f *format) mix(data []byte) []int16 {
	pcm := make([]int16, len(data)/(f.channels*f.sampleOctets))
	for i := range pcm {
		sum := 0.0
		for range f.channels {
			sum, data = sum+f.sample(data), data[f.sampleOctets:]
		}
		if !math.IsNaN(sum) {
			pcm[i] = int16(max(math.MinInt16, min(math.MaxInt16, math.Round(sum/float64(f.channels)))))
		}
	}
	return pcm
}

// Marshal returns a 16-bit mono file.
func Marshal(pcm []int16, rate int) ([]byte, error) {
	if rate < minRate || rate > maxRate {
		return nil, fmt.Errorf("the sample rate %d Hz is outside %d to %d", rate, minRate, maxRate)
	}
	if len(pcm) >= streamedSize/2 {
		return nil, fmt.Errorf("%d samples are too many for a WAV file", len(pcm))
	}
	size := uint32(2 * len(pcm))
	file := little.AppendUint32(append(make([]byte, 0, 44+size), "RIFF"...), 36+size)
	file = little.AppendUint32(append(file, "WAVEfmt "...), 16)
	file = little.AppendUint16(little.AppendUint16(file, tagInteger), 1)
	file = little.AppendUint32(little.AppendUint32(file, uint32(rate)), uint32(2*rate))
	file = little.AppendUint16(little.AppendUint16(file, 2), 16)
	file = little.AppendUint32(append(file, "data"...), size)
	return binary.Append(file, little, pcm)
}
