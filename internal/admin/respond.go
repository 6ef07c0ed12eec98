package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"time"

	"crosspatch/internal/gateway"
)

// refusal is an error with its HTTP status.
type refusal struct {
	status int
	reason string
	// challenge is the WWW-Authenticate header of a 401.
	challenge string
}

func (r refusal) Error() string { return r.reason }

func badRequest(format string, args ...any) error {
	return refusal{status: http.StatusBadRequest, reason: fmt.Sprintf(format, args...)}
}

// handler returns an error only if it has written nothing.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := h(w, r)
	if err == nil {
		return
	}
	status := http.StatusServiceUnavailable
	if refused, ok := errors.AsType[refusal](err); ok {
		status = refused.status
		if refused.challenge != "" {
			w.Header().Set("WWW-Authenticate", refused.challenge)
		}
	} else if _, ok := errors.AsType[gateway.Conflict](err); ok {
		status = http.StatusConflict
	} else if errors.Is(err, gateway.ErrNoGroup) {
		status = http.StatusNotFound
	}
	writeJSON(w, status, map[string]string{"error": err.Error()})
}

// answer serves the result of a question as JSON.
func answer[T any](question func(context.Context, *http.Request) (T, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		ctx, cancel := context.WithTimeout(r.Context(), answerLimit)
		defer cancel()
		value, err := question(ctx, r)
		if err == nil {
			writeJSON(w, http.StatusOK, value)
		}
		return err
	}
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value)
}

func offerDownload(w http.ResponseWriter, contentType, name string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
}

// send writes one piece of an answer that may go on for ever, and reports whether the client took it.
func send(w http.ResponseWriter, piece []byte) bool {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(writeLimit))
	_, err := w.Write(piece)
	return err == nil && control.Flush() == nil
}

// search runs costly work in its turn, so that it never takes every core from the calls.
func (s *Server) search(ctx context.Context, work func()) error {
	select {
	case s.searches <- struct{}{}:
		defer func() { <-s.searches }()
		work()
		return nil
	case <-ctx.Done():
		return errors.New("other searches are still running; try again")
	}
}
