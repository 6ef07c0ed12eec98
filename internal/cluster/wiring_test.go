package cluster

import (
	"net/netip"
	"testing"

	"crosspatch/internal/config"
	"crosspatch/lmr"
)

type listening struct {
	lmr.Settings `yaml:"-"`
	Listen       netip.AddrPort `yaml:"listen"`
}

func TestANodeIsWiredToAChannelOnlyIfItHasTheAddress(t *testing.T) {
	// The check only binds, so nothing is sent to the address that this machine lacks.
	for listen, wired := range map[string]bool{"127.0.0.1:5060": true, "203.0.113.77:5060": false} {
		channel := &config.Channel{Settings: &listening{Listen: netip.MustParseAddrPort(listen)}}
		if isWired("a", channel) != wired {
			t.Errorf("with listen: %s, want wired = %v", listen, wired)
		}
	}
}
