package iwf

import (
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media/voice"
)

// Event is an input to the core.
type Event interface{ event() }

// FromRadio is an event of a channel's driver.
type FromRadio struct {
	Channel string
	Event   lmr.Event
}

// FromPeer is an event of the MCPTT side.
type FromPeer struct {
	Event mcptt.Event
}

// Drained says that the bridge has sent the last frame of a spurt on a call leg.
type Drained struct {
	Spurt  voice.SpurtID
	Dialog mcptt.DialogID
}

// Activity says that RTP is arriving on a call leg.
type Activity struct {
	Dialog mcptt.DialogID
}

// DriverStopped says that a channel's driver is gone and will report nothing more. A new one may follow.
type DriverStopped struct {
	Channel string
}

// Cancel is an operator's order, carried out with a dispatcher's rights through the ordinary procedures.
type Cancel struct {
	Group string
	// Alert is the user whose alert to cancel, or empty.
	Alert string
	// Emergency ends the group's emergency or imminent peril.
	Emergency bool
	// By names the operator, for the journal.
	By string
}

// TestCall is an operator's order to send a spurt, already written and closed, on a group's channels.
type TestCall struct {
	Group string
	Spurt voice.SpurtID
	By    string
}

func (FromRadio) event()     {}
func (FromPeer) event()      {}
func (Drained) event()       {}
func (Activity) event()      {}
func (DriverStopped) event() {}
func (Cancel) event()        {}
func (TestCall) event()      {}
