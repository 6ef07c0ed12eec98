// Package media carries speech between radio drivers and RTP: codecs, levels, jitter, holding and catching up.
//
// A Bridge holds talk spurts. A spurt is fed by a driver or by a Leg's RTP, is decoded once, and is encoded once for
// each codec and mode that its listeners need. No method of a Bridge or a Leg waits for a codec or the network.
// docs/voice.md describes the path.
package media

import (
	"log/slog"
	"net/netip"
	"time"

	"crosspatch/media/voice"
)

// Options configures a Bridge.
type Options struct {
	// Address is where sockets are bound. The default is 127.0.0.1.
	Address netip.Addr
	// FirstPort and LastPort bound the UDP ports. If both are zero the system chooses.
	FirstPort, LastPort uint16
	// Hold is how much speech a spurt keeps for listeners yet to come. The default is 5 s.
	Hold time.Duration
	// Rate is the AMR-WB bit rate to send, in kbit/s, where the peer allows it. The default is 12.65.
	Rate float64
	// GainControl levels all speech that is not passed through untouched.
	GainControl bool
	// CatchUp sheds a listener's backlog by shortening pauses and compressing time.
	CatchUp bool
	Log     *slog.Logger
	// Notify receives events, on any goroutine. It must not block.
	Notify func(Event)
	// ObserveDelay receives, for each RTP packet sent, the time since its speech arrived. It must not block.
	ObserveDelay func(time.Duration)
}

// Event is Drained or Activity.
type Event interface{ mediaEvent() }

// Drained says that a Play has sent the last frame of an ended spurt.
type Drained struct {
	Spurt voice.SpurtID
	Leg   LegID
}

// Activity says that RTP is arriving on a leg. It comes with the first packet after 200 ms of quiet or after
// Capture, and then every 250 ms.
type Activity struct{ Leg LegID }

func (Drained) mediaEvent()  {}
func (Activity) mediaEvent() {}
