package ptt

import (
	"slices"
	"time"

	"crosspatch/internal/p25rtp"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	requestRepeat = 500 * time.Millisecond
	// answerWait is how long the home has to answer a request. After it an emergency talks anyway.
	answerWait = 1500 * time.Millisecond
	waitRepeat = 5 * time.Second
	// waitLimit is how long we stay in the home's queue.
	waitLimit = 15 * time.Second
	// muteLimit is how long the home may mute us before the talker is told that nobody hears.
	muteLimit = 2 * time.Second
)

// transmission is our own wish to talk.
type transmission struct {
	lmr.Transmit
	granted, queued    bool
	onGrant            func()
	onRevoke           func(lmr.Outcome)
	framer             *p25.Framer
	deadline, silenced alarm
}

// Key asks for the floor. onGrant is called once it is ours. onRevoke is called if it is refused or lost, and the
// transmission is then over. Either may be called before Key returns.
func (c *Call) Key(command lmr.Transmit, onGrant func(), onRevoke func(lmr.Outcome)) {
	var home *Leg
	connected := false
	for _, l := range c.legs {
		if connected = connected || l.connected; l.connected && !l.Master {
			home = l
		}
	}
	taken := slices.ContainsFunc(c.talkers(), func(t *talker) bool { return t.state == granted })
	switch {
	case !connected:
		onRevoke(lmr.LinkDown)
		return
	case c.tx != nil || taken && home == nil && !command.Preempt:
		onRevoke(lmr.Refused)
		return
	case c.out != nil:
		c.endOutbound()
	}
	c.tx = &transmission{
		Transmit: command,
		onGrant:  onGrant,
		onRevoke: onRevoke,
		framer:   p25.NewFramer(p25.LinkControl{}),
	}
	c.out = &outbound{word: ControlWord{Network: c.Network, Priority: normalPriority}}
	if command.Preempt {
		c.out.word.Priority = preemptivePriority
	}
	c.Amend(command.Unit, command.Emergency)
	if home != nil {
		c.request(home)
	} else {
		c.grant()
	}
}

// Amend changes the talker or the emergency bit of the transmission.
func (c *Call) Amend(unit lmr.Unit, emergency bool) {
	if c.tx != nil {
		c.tx.Unit, c.tx.Emergency = unit, emergency
		c.out.word.Unit, c.out.options = unit, p25.ClearOptions(emergency)
	}
}

func (c *Call) request(home *Leg) {
	tx, s := c.tx, &stream{leg: home, tsn: home.nextTSN()}
	c.out.streams = append(c.out.streams, s)
	if tx.granted {
		return // Progress without a request is a talker who went ahead.
	}
	c.sendRequest(s, requestRepeat)
	tx.deadline.set(c.Clock, answerWait, func() {
		if tx.Emergency {
			c.grant()
		} else {
			c.revoke(lmr.LinkDown)
		}
	})
}

func (c *Call) sendRequest(s *stream, pause time.Duration) {
	s.leg.send(c.out.packet(s, Request, nil))
	s.repeat.set(c.Clock, pause, func() { c.sendRequest(s, pause) })
}

func (c *Call) grant() {
	c.tx.granted = true
	c.tx.deadline.stop()
	for _, s := range c.out.streams {
		s.repeat.stop()
	}
	c.displace(nil)
	c.startStreams()
	c.tx.onGrant()
}

// answered takes what a leg says about speech that we send.
func (c *Call) answered(l *Leg, p Packet) {
	o, tx := c.out, c.tx
	if o == nil {
		return
	}
	at := slices.IndexFunc(o.streams, func(s *stream) bool { return s.leg == l && s.tsn == p.TSN })
	if at < 0 {
		return
	}
	s, fromHome := o.streams[at], tx != nil && !l.Master
	switch {
	case p.Kind == Mute:
		if fromHome && !s.muted {
			tx.silenced.set(c.Clock, muteLimit, func() { c.revoke(lmr.Refused) })
		}
		c.setMuted(o, s, true)
	case p.Kind == Unmute:
		if fromHome {
			tx.silenced.stop()
		}
		c.setMuted(o, s, false)
	case !fromHome:
	case p.Kind == Deny:
		c.revoke(lmr.Refused)
	case tx.granted:
	case p.Kind == Grant:
		c.grant()
	case p.Kind == Wait:
		s.repeat.set(c.Clock, waitRepeat, func() { c.sendRequest(s, requestRepeat) })
		if !tx.queued {
			tx.queued = true
			tx.deadline.set(c.Clock, waitLimit, func() { c.revoke(lmr.Refused) })
		}
	}
}

// Speak sends one frame of the transmission. A header word leads each superframe, for those who join late.
func (c *Call) Speak(imbe [voice.IMBEOctets]byte, lost bool) {
	tx := c.tx
	if tx == nil || !tx.granted {
		return
	}
	var next p25.Voice
	if lost {
		next = tx.framer.NextSilence()
	} else {
		next = tx.framer.Next(imbe)
	}
	blocks := []p25rtp.Block{p25rtp.VoiceBlock(next, p25rtp.ISSI)}
	if next.Number == 1 {
		blocks = slices.Insert(blocks, 0, clearHeader(c.Talkgroup))
	}
	c.speak(blocks)
}

// Unkey ends the transmission, if there is one.
func (c *Call) Unkey() {
	if c.tx == nil {
		return
	}
	c.tx.deadline.stop()
	c.tx.silenced.stop()
	c.tx = nil
	c.endOutbound()
	// A talker whom the home still carries was muted only to make way for us.
	for _, t := range c.talkers() {
		if t.state == refused && !t.leg.Master {
			t.state = losing
			t.leg.send(Packet{Kind: Unmute, TSN: t.tsn})
		}
	}
	c.noteQuiet()
}

func (c *Call) revoke(outcome lmr.Outcome) {
	tx := c.tx
	c.Unkey()
	tx.onRevoke(outcome)
}
