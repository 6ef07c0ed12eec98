// Package donortest holds the audio and the set-up that tests of the drivers with analogue audio share.
package donortest

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/go-audio/wav"

	"crosspatch/internal/config"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/media/voice"
)

const gatewayFile = `version: 1
mcptt:
  identity: sip:iwf@lmr.example
  listen: [udp://127.0.0.1:5060]
media: {address: 127.0.0.1}
channels:
  radio: {driver: %s, %s}
`

// Parse reads a channel's keys, written on one line, as the gateway would.
func Parse(protocol lmr.Protocol, keys string) (*config.Channel, error) {
	parsed, err := config.Parse(
		"gateway.yaml",
		fmt.Appendf(nil, gatewayFile, protocol.Name, keys),
		[]lmr.Protocol{protocol},
	)
	if err != nil {
		return nil, err
	}
	return parsed.Channels["radio"], nil
}

// Gateway is a running driver and the record of what it has reported.
type Gateway struct {
	*p25test.Host
	lmr.Driver
	Settings lmr.Settings
	// Stop ends the driver and waits for it.
	Stop func()
}

// Start runs a driver with the given keys until the test ends.
func Start(t *testing.T, protocol lmr.Protocol, keys string, args ...any) Gateway {
	t.Helper()
	channel, err := Parse(protocol, fmt.Sprintf(keys, args...))
	if err != nil {
		t.Fatal(err)
	}
	host := p25test.NewHost(t)
	log := slog.New(slog.NewTextHandler(t.Output(), nil))
	driver, err := channel.Settings.Open(
		lmr.Channel{Host: host, Log: log, TransmitLimit: channel.TransmitLimit},
	)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { driver.Run(ctx) })
	stop := func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return Gateway{Host: host, Driver: driver, Settings: channel.Settings, Stop: stop}
}

// Refuses checks that each set of keys is refused with an error that holds the given words.
func Refuses(t *testing.T, protocol lmr.Protocol, cases map[string]string) {
	t.Helper()
	for keys, want := range cases {
		if _, err := Parse(protocol, keys); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", keys, err, want)
		}
	}
}

// Samples reads a file of JSON lines under data/serial.
func Samples[T any](t testing.TB, path ...string) (samples []T) {
	t.Helper()
	file, err := os.Open(testenv.Shared(t, append([]string{"data", "serial"}, path...)...))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	for lines := bufio.NewScanner(file); lines.Scan(); {
		var sample T
		if err := json.Unmarshal(lines.Bytes(), &sample); err != nil {
			t.Fatal(err)
		}
		samples = append(samples, sample)
	}
	if len(samples) == 0 {
		t.Fatalf("%s is empty", file.Name())
	}
	return samples
}

// ReadWAV reads a 16-bit mono file. Of one at 16 kHz it takes the mean of each pair of samples.
func ReadWAV(t testing.TB, path string) []int16 {
	t.Helper()
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	buffer, err := wav.NewDecoder(bytes.NewReader(file)).FullPCMBuffer()
	if err != nil {
		t.Fatal(err)
	}
	var pcm []int16
	for group := range slices.Chunk(buffer.Data, buffer.Format.SampleRate/8000) {
		pcm = append(pcm, int16((group[0]+group[len(group)-1])/2))
	}
	return pcm
}

// Burst reads one of the reference encoder's MDC-1200 files, which have 100 ms of silence at each end.
func Burst(t testing.TB, name string) []int16 {
	t.Helper()
	return ReadWAV(t, testenv.Shared(t, "data", "serial", "mdc1200", name+".wav"))
}

// Vowel returns frames of a loud, steady 210 Hz sound in which no sample is zero.
func Vowel(frames int) []int16 {
	pcm := make([]int16, frames*voice.Samples)
	for i := range pcm {
		phase := 2 * math.Pi * 210 * float64(i) / 8000
		pcm[i] = int16(4000*math.Sin(phase)+2000*math.Sin(3*phase)) | 1
	}
	return pcm
}

// Silence returns frames of nothing.
func Silence(frames int) []int16 { return make([]int16, frames*voice.Samples) }

// WithNoise returns pcm with white noise of the given RMS added.
func WithNoise(pcm []int16, rms float64, random *rand.Rand) []int16 {
	noisy := make([]int16, len(pcm))
	for i, sample := range pcm {
		noisy[i] = int16(max(math.MinInt16, min(math.MaxInt16, float64(sample)+rms*random.NormFloat64())))
	}
	return noisy
}

// Frames cuts audio into frames, padding the last with silence.
func Frames(pcm []int16) (frames []voice.Frame) {
	for part := range slices.Chunk(pcm, voice.Samples) {
		frame := voice.Frame{Codec: voice.PCM}
		copy(frame.PCM[:], part)
		frames = append(frames, frame)
	}
	return frames
}

// Speech makes what a Transmit sends.
func Speech(pcm []int16) *p25test.Speech { return p25test.NewSpeech(Frames(pcm)) }

// Audio joins a spurt's frames.
func Audio(spurt p25test.Spurt) (pcm []int16) {
	for _, frame := range spurt.Frames {
		pcm = append(pcm, frame.PCM[:]...)
	}
	return pcm
}

// Audible returns the samples that are not zero, to compare audio wherever silence was added or cut.
func Audible(pcm []int16) []int16 {
	return slices.DeleteFunc(slices.Clone(pcm), func(sample int16) bool { return sample == 0 })
}
