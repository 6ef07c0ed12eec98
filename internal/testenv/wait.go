package testenv

import (
	"testing"
	"time"
)

// patience is long because it is only ever used up by a test that fails.
const patience = time.Minute

// HoldsSoon polls a condition that no event announces, and reports whether it came to hold.
func HoldsSoon(condition func() bool) bool {
	poll := time.NewTicker(10 * time.Millisecond)
	defer poll.Stop()
	for deadline := time.Now().Add(patience); !condition(); <-poll.C {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// Eventually fails the test unless the condition holds soon.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	if !HoldsSoon(condition) {
		t.Fatalf("gave up waiting: %s", what)
	}
}
