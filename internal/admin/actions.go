package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"crosspatch/iwf"
	"crosspatch/media/voice"
)

const (
	maxOrderSize  = 4 << 10
	maxNameLength = 64
	// testInterval and testBurst keep a script from holding a transmitter keyed with test after test.
	testInterval = 5 * time.Second
	testBurst    = 3
	sampleRate   = int(voice.Samples * time.Second / voice.FrameTime)
)

func (s *Server) cancel(w http.ResponseWriter, r *http.Request) error {
	var order struct {
		Alert     string `json:"alert"`
		Emergency bool   `json:"emergency"`
		By        string `json:"by"`
	}
	if err := readOrder(w, r, &order); err != nil {
		return err
	}
	if order.Alert == "" && !order.Emergency {
		return badRequest(`say what to cancel: "alert": "MCPTT ID", "emergency": true, or both`)
	}
	by, err := operatorName(r, order.By)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), answerLimit)
	defer cancel()
	group, err := s.gateway.Cancel(ctx, iwf.Cancel{
		Group: r.PathValue("name"), Alert: order.Alert, Emergency: order.Emergency, By: by,
	})
	if err == nil {
		writeJSON(w, http.StatusAccepted, group)
	}
	return err
}

func (s *Server) transmitTest(w http.ResponseWriter, r *http.Request) error {
	var order struct {
		By string `json:"by"`
	}
	if err := readOrder(w, r, &order); err != nil {
		return err
	}
	by, err := operatorName(r, order.By)
	if err != nil {
		return err
	}
	if !s.tests.Allow() {
		return refusal{status: http.StatusTooManyRequests, reason: "too many tests; wait " + testInterval.String()}
	}
	ctx, cancel := context.WithTimeout(r.Context(), answerLimit)
	defer cancel()
	if err := s.gateway.TestCall(ctx, r.PathValue("name"), by, testSignal()); err != nil {
		return err
	}
	w.WriteHeader(http.StatusAccepted)
	return nil
}

// readOrder takes an empty body as an empty order.
func readOrder(w http.ResponseWriter, r *http.Request, order any) error {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderSize))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(order)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return badRequest("the body is longer than %d bytes", maxOrderSize)
	}
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return badRequest("%s cannot be a JSON %s", cmp.Or(mistyped.Field, "the body"), mistyped.Value)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return badRequest("the body is not a valid order: %v", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return badRequest("the body goes on after its JSON object")
	}
	return nil
}

// operatorName is what the journal calls an operator. The name is only their word, so the address goes too.
func operatorName(r *http.Request, name string) (string, error) {
	if utf8.RuneCountInString(name) > maxNameLength || strings.ContainsFunc(name, unicode.IsControl) {
		return "", badRequest("by must be one line of at most %d characters", maxNameLength)
	}
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	return cmp.Or(strings.TrimSpace(name), "operator") + " at " + host, nil
}

// testSignal is three rising notes. They are rich in harmonics, like a voice, because a vocoder mangles a pure tone.
func testSignal() []int16 {
	const noteLength, fadeLength, harmonics, amplitude = sampleRate / 2, sampleRate / 50, 8, 4000
	var pcm []int16
	for _, pitch := range []float64{200, 250, 300} {
		for i := range noteLength {
			sum := 0.0
			for h := 1.0; h <= harmonics; h++ {
				sum += math.Sin(2*math.Pi*pitch*h*float64(i)/float64(sampleRate)) / h
			}
			fade := float64(min(i, noteLength-i, fadeLength)) / float64(fadeLength)
			pcm = append(pcm, int16(amplitude*fade*sum))
		}
	}
	return pcm
}
