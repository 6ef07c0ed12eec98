package admin

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"net/http"
	"time"

	"crosspatch/internal/gateway"
	"crosspatch/media/voice"
)

// streamAudio sends what is said in a group as an endless WAV file, with silence between the turns.
func (s *Server) streamAudio(w http.ResponseWriter, r *http.Request) error {
	by, err := operatorName(r, r.URL.Query().Get("by"))
	if err != nil {
		return err
	}
	select {
	case s.listeners <- struct{}{}:
		defer func() { <-s.listeners }()
	default:
		return fmt.Errorf("%d clients are listening, which is the limit; stop one", maxListeners)
	}
	m := &monitor{gateway: s.gateway, group: r.PathValue("name"), clock: time.NewTicker(voice.FrameTime)}
	defer m.clock.Stop()
	defer m.leave()
	ctx, cancel := context.WithTimeout(r.Context(), answerLimit)
	defer cancel()
	if err := s.gateway.BeginListening(ctx, m.group, by); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "audio/wav")
	w.Header().Set("X-Accel-Buffering", "no")
	for piece := endlessWAVHeader(); s.guard.check(r, operator) == nil && send(w, piece) && r.Method != http.MethodHead; {
		frame, ok := m.next(r.Context())
		if !ok {
			break
		}
		piece, _ = binary.Append(piece[:0], binary.LittleEndian, frame.PCM[:])
	}
	return nil
}

// monitor follows a group from talker to talker.
type monitor struct {
	gateway *gateway.Gateway
	group   string
	// clock paces the silence.
	clock  *time.Ticker
	spurt  voice.SpurtID
	speech voice.Reader
}

// next waits for the next frame. It reports false once the client, the group or the gateway has gone.
func (m *monitor) next(ctx context.Context) (frame voice.Frame, ok bool) {
	if m.speech != nil && m.speech.Read(&frame) != nil {
		m.leave()
	}
	if m.speech == nil {
		<-m.clock.C
	}
	group, err := m.gateway.Group(ctx, m.group)
	if group.Spurt != 0 && group.Spurt != m.spurt {
		m.leave()
		m.spurt, m.speech = group.Spurt, m.gateway.Listen(group.Spurt)
	}
	return frame, err == nil
}

func (m *monitor) leave() {
	if m.speech != nil {
		m.speech.Close()
		m.speech = nil
	}
}

// endlessWAVHeader describes 16-bit mono PCM of the greatest length, which players take as unknown.
func endlessWAVHeader() []byte {
	const formatSize, formatPCM, channels, sampleSize = 16, 1, 1, 2
	order := binary.LittleEndian
	header := order.AppendUint32([]byte("RIFF"), math.MaxUint32)
	header = order.AppendUint32(append(header, "WAVEfmt "...), formatSize)
	header = order.AppendUint16(order.AppendUint16(header, formatPCM), channels)
	header = order.AppendUint32(order.AppendUint32(header, uint32(sampleRate)), uint32(sampleRate*sampleSize))
	header = order.AppendUint16(order.AppendUint16(header, sampleSize), 8*sampleSize)
	return order.AppendUint32(append(header, "data"...), math.MaxUint32)
}
