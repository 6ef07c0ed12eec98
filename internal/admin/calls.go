package admin

import (
	"context"
	"maps"
	"net/http"
	"slices"

	"crosspatch/internal/trace"
)

func (s *Server) calls(context.Context, *http.Request) ([]trace.Call, error) {
	return s.recorder.Calls(), nil
}

func (s *Server) ladder(ctx context.Context, r *http.Request) (trace.Ladder, error) {
	call, err := s.findCall(ctx, r.PathValue("id"))
	return call.Ladder(), err
}

func (s *Server) capture(w http.ResponseWriter, r *http.Request) error {
	call, err := s.findCall(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	offerDownload(w, "application/x-pcapng", "crosspatch-"+call.ID+".pcapng")
	if call.WriteCapture(w) != nil {
		panic(http.ErrAbortHandler) // breaks the download, which must not pass for the whole call
	}
	return nil
}

func (s *Server) findCall(ctx context.Context, id string) (call trace.Trace, err error) {
	found := false
	err = s.search(ctx, func() { call, found = s.recorder.Find(id, s.channelsOf) })
	if err == nil && !found {
		err = refusal{
			status: http.StatusNotFound,
			reason: "no such call is in memory; messages are kept for recent calls only, and not over a restart",
		}
	}
	return call, err
}

func (s *Server) channelsOf(name string) []string {
	if group := s.gateway.Config().Groups[name]; group != nil {
		return slices.Collect(maps.Keys(group.Talkgroups))
	}
	return nil
}
