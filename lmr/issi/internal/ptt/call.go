// Package ptt is the media plane of one ISSI call: the PTT packets, and the machines that send and receive them.
// It has no sockets, goroutines or clock of its own. One goroutine must make all calls and run all timers.
package ptt

import (
	"log/slog"
	"slices"
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// Timer is a call that waits to run.
type Timer interface{ Stop() }

// Clock tells the time and runs calls later.
type Clock interface {
	Now() time.Time
	After(time.Duration, func()) Timer
}

// Options must all be set, except that a call has either Talkgroup, or Radio and User.
type Options struct {
	Host  lmr.Host
	Clock Clock
	Log   *slog.Logger
	// Network is our own, under which our talkers are named.
	Network     Network
	Talkgroup   lmr.Talkgroup
	Radio, User lmr.Unit
	// Heartbeat is the interval that we ask for, in whole seconds. Four silent intervals lose a leg.
	Heartbeat time.Duration
	// SpurtTimeout is the silence that ends a spurt whose end packets were lost.
	SpurtTimeout time.Duration
	// RepeatLimit is the longest that one talker is repeated to other legs.
	RepeatLimit time.Duration
	// EveryEmergencyBit takes the options bit as the talker's own emergency, even in an emergency call.
	EveryEmergencyBit bool
	// OnTalker is told when a talker begins, is named, or declares an emergency.
	OnTalker func(leg *Leg, word ControlWord, emergency bool)
	// OnQuiet is told when the last spurt or transmission has ended.
	OnQuiet func()
}

// Call is the floor of one group or private call, across its legs.
type Call struct {
	Options
	legs []*Leg
	// out is the speech that we send: our own transmission, or a talker whom we repeat.
	out *outbound
	tx  *transmission
	// declared holds the units whose emergency was reported. The value is false once that has been cancelled.
	declared map[lmr.Unit]bool
}

// NewCall makes a call without legs.
func NewCall(options Options) *Call {
	return &Call{Options: options, declared: map[lmr.Unit]bool{}}
}

// alarm is one replaceable timer.
type alarm struct{ timer Timer }

func (a *alarm) set(clock Clock, delay time.Duration, f func()) {
	a.stop()
	a.timer = clock.After(delay, f)
}

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
	}
}

// talkers returns a snapshot of all that the legs have heard of, in a fixed order.
func (c *Call) talkers() []*talker {
	var all []*talker
	for _, l := range c.legs {
		all = append(all, l.talkers...)
	}
	return all
}

// Busy reports whether anybody talks, or is about to.
func (c *Call) Busy() bool {
	return c.tx != nil || slices.ContainsFunc(c.talkers(), (*talker).isOpen)
}

func (c *Call) noteQuiet() {
	if !c.Busy() {
		c.OnQuiet()
	}
}

// Floor applies the gateway's decision, and reports whether the spurt is one that this call has reported.
func (c *Call) Floor(spurt voice.SpurtID, decision lmr.Decision) bool {
	for _, t := range c.talkers() {
		if t.state > unnamed && t.talk.Spurt == spurt {
			t.decide(decision)
			return true
		}
	}
	return false
}
