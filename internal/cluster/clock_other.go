//go:build !linux

package cluster

import "time"

// uptime is the wall clock here, since that goes on while the machine is suspended.
func uptime() time.Duration { return time.Duration(time.Now().UnixNano()) }
