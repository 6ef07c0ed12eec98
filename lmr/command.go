package lmr

import "crosspatch/media/voice"

// Command is something that the gateway asks of a channel.
type Command interface{ command() }

// TransmitID names one transmission.
type TransmitID uint64

// Transmit keys up, sends Voice until it ends, and unkeys. The driver closes Voice and reports TransmitEnd.
// The next Transmit on the same voice path comes only after that.
type Transmit struct {
	ID        TransmitID
	Unit      Unit
	Talkgroup Talkgroup
	// Target is the called radio of a private call, and otherwise zero.
	Target Unit
	// Emergency sets the emergency flag on the air.
	Emergency bool
	// Preempt says that the talker is in emergency and may displace another.
	Preempt bool
	Voice   voice.Reader
}

// Amend changes the talker or the emergency flag of a transmission under way.
type Amend struct {
	ID        TransmitID
	Unit      Unit
	Emergency bool
}

// Stop cuts a transmission short.
type Stop struct {
	ID TransmitID
}

// Floor answers a Talk on a channel with Revoke. Wait is followed by Grant or Deny. Deny after Grant stops the talker.
// The driver reports TalkEnd after a Deny.
type Floor struct {
	Spurt    voice.SpurtID
	Decision Decision
}

// Decision is the answer to a radio's wish to talk.
type Decision string

// The decisions on the floor.
const (
	Grant Decision = "grant"
	Wait  Decision = "wait"
	Deny  Decision = "deny"
)

// Acknowledge tells a radio that its Alarm is safely recorded. Each copy of an alarm gets one.
type Acknowledge struct {
	Alarm Alarm
}

// Announce tells the radios, in the protocol's own way, that an MCPTT user has raised or cancelled an alert.
type Announce struct {
	Unit      Unit
	Talkgroup Talkgroup
	Cancel    bool
	// Name is the user's name or ID. It is untrusted text.
	Name string
}

// Priority says that a talkgroup's emergency began or ended, for protocols whose calls outlast a spurt.
type Priority struct {
	Talkgroup Talkgroup
	Emergency bool
}

// Resume says that a talkgroup had a call or an emergency when its last gateway stopped, for protocols whose calls
// outlast a spurt: the far end may still believe in that call. It comes once, after Link and any Priority.
// The driver may set the call up again, but keys nothing.
type Resume struct {
	Talkgroup Talkgroup
}

// Poll asks a radio for its position.
type Poll struct {
	Unit Unit
}

// Retune replaces Channel.Talkgroups after a reload. Calls on the talkgroups that stay go on.
type Retune struct {
	Talkgroups []Talkgroup
}

func (Retune) command()      {}
func (Transmit) command()    {}
func (Amend) command()       {}
func (Stop) command()        {}
func (Floor) command()       {}
func (Acknowledge) command() {}
func (Announce) command()    {}
func (Priority) command()    {}
func (Resume) command()      {}
func (Poll) command()        {}
func (Private) command()     {}
