package p25test

import (
	"crosspatch/lmr"
	"crosspatch/media/voice"
	"crosspatch/tap"
)

// Discard is a Host for benchmarks: it counts the frames that it gets, and keeps nothing.
type Discard struct {
	lmr.Host
	Frames int
}

func (*Discard) Report(lmr.Event)                         {}
func (*Discard) Count(lmr.Counter)                        {}
func (*Discard) Trace(tap.Packet)                         {}
func (*Discard) MayKey() bool                             { return true }
func (d *Discard) Receive() (voice.SpurtID, voice.Writer) { return 1, d }
func (d *Discard) Write(*voice.Frame)                     { d.Frames++ }
func (*Discard) Close()                                   {}
