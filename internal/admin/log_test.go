package admin_test

import (
	"net"
	"strings"
	"testing"

	"crosspatch/internal/config"
)

func TestLogSaysWhichLinksAreUp(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	wantText(t, s.log.String(), "level=INFO msg=channel-up channel=hilltop")

	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	s.must(err)
	defer silent.Close()
	s.must(s.service.Gateway.Reload(func() (*config.Config, error) {
		return s.parse(strings.Replace(s.yaml("", ""), s.station.Addr().String(), silent.LocalAddr().String(), 1))
	}))
	s.eventually("a station that has never answered is logged", func() bool {
		return strings.Contains(s.log.String(), `WARN msg=channel-down channel=hilltop detail="the station does not answer"`)
	})
}
