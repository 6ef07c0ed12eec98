package main

import (
	"testing"

	"crosspatch/internal/drivers"
)

func TestInitPassesCheckForEveryDriver(t *testing.T) {
	for _, protocol := range drivers.All() {
		started := invoke(t, "init", protocol.Name)
		started.expect(t, 0, "driver: "+protocol.Name)
		invoke(t, "check", "-c", tempFile(t, "g.yaml", started.stdout)).expect(t, 0, "1 peer, 1 channel, 1 group")
	}
}

func TestInitNeedsADriver(t *testing.T) {
	invoke(t, "init").expect(t, 1, "name one driver", "dfsi")
	invoke(t, "init", "dsfi").expect(t, 1, `did you mean "dfsi"?`)
}
