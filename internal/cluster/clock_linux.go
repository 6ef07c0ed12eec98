package cluster

import (
	"time"

	"golang.org/x/sys/unix"
)

// uptime goes on while the machine is suspended, as a lease does. Go's monotonic clock does not.
func uptime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // It fails only for an unknown clock.
	return time.Duration(now.Nano())
}
