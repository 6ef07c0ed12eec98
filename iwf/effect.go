package iwf

import (
	"time"

	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media/voice"
)

// Effect is something for the core's owner to do. Effects are carried out in order, and none may block.
type Effect interface{ effect() }

// ToRadio is a command for a channel's driver.
type ToRadio struct {
	Channel string
	Command lmr.Command
	// Spurt is the speech of an lmr.Transmit, whose Voice the owner fills in.
	Spurt voice.SpurtID
	// AfterSave holds the command back until every Save so far is on disk, or has failed.
	AfterSave bool
}

// ToPeer is a command for the MCPTT side.
type ToPeer struct {
	Command mcptt.Command
	// AfterSave is as in ToRadio.
	AfterSave bool
}

// Capture makes a leg's incoming RTP a new spurt, with what arrived just before if Preroll is set.
type Capture struct {
	Spurt   voice.SpurtID
	Dialog  mcptt.DialogID
	Preroll bool
}

// EndCapture ends a captured spurt.
type EndCapture struct {
	Spurt voice.SpurtID
}

// Play sends a spurt on a leg, from its oldest held frame or from the live point. Drained follows.
type Play struct {
	Spurt     voice.SpurtID
	Dialog    mcptt.DialogID
	FromStart bool
}

// Pause stops a Play. Another Play of the same spurt on the same leg resumes it.
type Pause struct {
	Spurt  voice.SpurtID
	Dialog mcptt.DialogID
}

// Hold sets how much of a spurt is kept for listeners yet to come.
type Hold struct {
	Spurt  voice.SpurtID
	Length time.Duration
}

// Release says that a spurt will get no further listeners.
type Release struct {
	Spurt voice.SpurtID
}

// Save stores a value under a key, or deletes the key if Value is nil. Configure takes the values back, in this
// release or any later one. The Saves of one step must be stored together or not at all.
type Save struct {
	Key   string
	Value []byte
}

func (ToRadio) effect()    {}
func (ToPeer) effect()     {}
func (Capture) effect()    {}
func (EndCapture) effect() {}
func (Play) effect()       {}
func (Pause) effect()      {}
func (Hold) effect()       {}
func (Release) effect()    {}
func (Save) effect()       {}
func (Note) effect()       {}
