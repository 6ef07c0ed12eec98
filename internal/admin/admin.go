// Package admin serves the gateway's HTTP side: health checks, metrics and the API.
package admin

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"crosspatch/internal/gateway"
)

// answerLimit is how long a request waits for the gateway's core.
const answerLimit = 5 * time.Second

// Handler returns the routes of a running gateway.
func Handler(g *gateway.Gateway) http.Handler {
	mux := http.NewServeMux()
	alive := answer(func(ctx context.Context, _ *http.Request) (any, error) { return "ok", g.Alive(ctx) })
	mux.Handle("GET /healthz", alive)
	mux.Handle("GET /readyz", alive)
	mux.Handle("GET /metrics", g.Metrics().Handler())
	mux.Handle("GET /api/v1/groups", answer(func(ctx context.Context, _ *http.Request) (any, error) {
		return g.Groups(ctx)
	}))
	mux.Handle("GET /api/v1/groups/{name}", answer(func(ctx context.Context, r *http.Request) (any, error) {
		return g.Group(ctx, r.PathValue("name"))
	}))
	mux.Handle("GET /api/v1/channels", answer(func(ctx context.Context, _ *http.Request) (any, error) {
		status, err := g.Status(ctx)
		return status.Channels, err
	}))
	mux.Handle("GET /api/v1/peers", answer(func(ctx context.Context, _ *http.Request) (any, error) {
		status, err := g.Status(ctx)
		return status.Peers, err
	}))
	return mux
}

func answer(question func(context.Context, *http.Request) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), answerLimit)
		defer cancel()
		value, err := question(ctx, r)
		w.Header().Set("Content-Type", "application/json")
		if err != nil {
			status := http.StatusServiceUnavailable
			if errors.Is(err, gateway.ErrNoGroup) {
				status = http.StatusNotFound
			}
			w.WriteHeader(status)
			value = map[string]string{"error": err.Error()}
		}
		_ = json.NewEncoder(w).Encode(value)
	}
}
