package floor

import "time"

// The timers and counters of TS 24.380, under its own numbers. T2 is a setting, and T4 belongs to the call.
const (
	t1   = 4 * time.Second // end of RTP
	t3   = 3 * time.Second // grace after a revoke
	t7   = time.Second     // repeat Floor Idle
	c7   = 10
	t8   = time.Second // repeat Floor Revoke
	t20  = time.Second // repeat Floor Granted to a queued participant
	c20  = 3
	t100 = 500 * time.Millisecond // repeat Floor Release
	t101 = 500 * time.Millisecond // repeat Floor Request
	t104 = 2 * time.Second        // repeat Floor Queue Position Request
	// participantTries is C100, C101 and C104.
	participantTries = 3
)

// EndOfMedia is T103: a listener takes a talker to have stopped after this long without RTP.
const EndOfMedia = t1

func expired(now, deadline time.Time) bool {
	return !deadline.IsZero() && !now.Before(deadline)
}

func earliest(deadlines ...time.Time) time.Time {
	var first time.Time
	for _, deadline := range deadlines {
		if !deadline.IsZero() && (first.IsZero() || deadline.Before(first)) {
			first = deadline
		}
	}
	return first
}
