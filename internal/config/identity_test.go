package config_test

import (
	"fmt"
	"testing"

	"crosspatch/internal/config"
	"crosspatch/mcptt"
)

// A configured ID has to equal the same ID as it arrives in a SIP message.
func FuzzIDsMatchReceivedOnes(f *testing.F) {
	for _, id := range []string{"SIP:Fire@MCPTT.Example:5060;User=Phone", "sips:A@[::A]", "TEL:+1-55A;X=Y", "sip:HOST"} {
		f.Add(id)
	}
	f.Fuzz(func(t *testing.T, id string) {
		text := fmt.Sprintf("mcptt: {identity: sip:i@w.f}\ngroups: {g: {home: local, id: %+q}}", id)
		c, err := config.Parse("g.yaml", []byte(text), nil)
		if err != nil {
			return
		}
		if got := c.Groups["g"].ID; got != mcptt.NormaliseID(got) {
			t.Errorf("%q is configured as %q, but received as %q", id, got, mcptt.NormaliseID(got))
		}
	})
}
