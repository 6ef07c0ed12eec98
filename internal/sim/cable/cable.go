// Package cable holds what tests plug into a gateway in place of a radio's cables: a serial port that can be pulled
// out, a CM108's pins, a USRP end and a Kenwood radio. It shares no code with the drivers.
package cable

import (
	"testing"
	"time"
)

// patience is long because it is only ever used up by a test that fails.
const patience = 30 * time.Second

// Eventually waits until condition holds, and fails the test if it never does.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
