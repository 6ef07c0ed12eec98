package admin

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"crosspatch/internal/gateway"
	"crosspatch/iwf"
)

// Status is the answer of /api/v1/status.
type Status struct {
	// Time is the gateway's clock, against which ages are to be reckoned.
	Time time.Time `json:"time"`
	// Actions says whether a token is configured.
	Actions bool `json:"actions"`
	gateway.Status
}

func statusOf(ctx context.Context, g *gateway.Gateway) (Status, error) {
	status, err := g.Status(ctx)
	return Status{Time: time.Now(), Actions: g.Config().Admin.Token != "", Status: status}, err
}

// alive serves readiness too, since the server starts only once the gateway is listening with its state restored.
func (s *Server) alive(ctx context.Context, _ *http.Request) (string, error) {
	return "ok", s.gateway.Alive(ctx)
}

func (s *Server) metrics(w http.ResponseWriter, r *http.Request) error {
	s.gateway.Metrics().Handler().ServeHTTP(w, r)
	return nil
}

func (s *Server) status(ctx context.Context, _ *http.Request) (Status, error) {
	return statusOf(ctx, s.gateway)
}

func (s *Server) channels(ctx context.Context, _ *http.Request) ([]gateway.ChannelView, error) {
	status, err := s.gateway.Status(ctx)
	return status.Channels, err
}

func (s *Server) peers(ctx context.Context, _ *http.Request) ([]gateway.PeerView, error) {
	status, err := s.gateway.Status(ctx)
	return status.Peers, err
}

func (s *Server) groups(ctx context.Context, _ *http.Request) ([]iwf.GroupView, error) {
	return s.gateway.GroupsNamed(ctx, slices.Sorted(maps.Keys(s.gateway.Config().Groups)))
}

func (s *Server) group(ctx context.Context, r *http.Request) (iwf.GroupView, error) {
	return s.gateway.Group(ctx, r.PathValue("name"))
}
