package ptt

import (
	"slices"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	// nameWait is how long a talker who began without a unit ID may take to show one. The speech is held meanwhile.
	nameWait = 600 * time.Millisecond
	// liveGap is the silence after which a talker no longer stands in another's way. Before the first voice it is
	// firstVoiceGap, because a radio takes that long to begin.
	liveGap       = 250 * time.Millisecond
	firstVoiceGap = time.Second
	// waitLife outlasts the five seconds after which a talker who was told to wait asks again.
	waitLife   = 12 * time.Second
	muteRepeat = 250 * time.Millisecond
)

type talkerState uint8

const (
	// losing: the talker does not have the floor, but may get it back. No spurt is open.
	losing talkerState = iota
	// refused: the gateway denied or displaced the talker. No spurt is open.
	refused
	// unnamed: a spurt is open, and Talk waits for the unit ID.
	unnamed
	asking
	waiting
	granted
)

// talker is one TSN that the far end of a leg began.
type talker struct {
	leg   *Leg
	tsn   uint8
	state talkerState
	// requested says that the talker asked, and mayDeny that it has neither been granted nor gone ahead.
	requested, mayDeny bool
	isNew, losingBit   bool
	heard, muted       time.Time
	expires            time.Time
	expiry, naming     alarm

	word    ControlWord
	options p25.ServiceOptions
	// flagged says that the options bit has been seen; emergency that the talker's own emergency was recognised.
	flagged, emergency bool
	// talk is the last report.
	talk   lmr.Talk
	writer voice.Writer
	speech speech
}

func (l *Leg) newTalker(first Packet) *talker {
	t := &talker{leg: l, tsn: first.TSN, isNew: true, options: first.Options}
	t.word.Network, t.word.Unit = l.call.Network, l.call.Radio
	l.talkers = append(l.talkers, t)
	delete(l.ends, t.tsn)
	return t
}

func (t *talker) isOpen() bool { return t.state >= unnamed }

func (t *talker) isLive() bool {
	gap := liveGap
	if !t.speech.begun {
		gap = firstVoiceGap
	}
	return t.isOpen() && (t.state == waiting || t.leg.call.Clock.Now().Sub(t.heard) < gap)
}

func (t *talker) receive(p Packet) {
	c := t.leg.call
	t.losingBit = p.Losing
	if p.Kind == Request && t.isNew {
		t.requested, t.mayDeny = true, true
	} else if p.Kind == Progress {
		t.mayDeny = false
	}
	unit, wasEmergency := t.word.Unit, t.emergency
	t.identify(p)
	if t.state == refused && t.emergency && !wasEmergency {
		t.state = losing // An emergency earns a fresh decision.
	}
	if t.state == losing && t.wins() {
		t.open()
	}
	if t.isNew || t.word.Unit != unit || t.emergency != wasEmergency {
		c.OnTalker(t.leg, t.word, t.emergency)
	}
	t.isNew = false
	t.takeBlocks(p)
	t.keepAlive()
	switch {
	case t.state == losing:
		t.raiseUnheard()
	case t.state == refused:
		if t.mayDeny || c.Clock.Now().Sub(t.muted) >= muteRepeat {
			t.answer()
		}
	case t.state != unnamed || t.word.Unit != 0 || t.requested:
		if p.Kind == Request {
			t.answer()
		}
		t.report()
	}
}

// identify keeps the best that the packets have said: one make names the unit late, another only at the start.
func (t *talker) identify(p Packet) {
	options := p.Options
	if p.Word != nil && p.Word.Unit != 0 {
		t.word = *p.Word
	}
	for _, block := range p.Blocks {
		if call, ok := linkControl(block); ok {
			options |= call.Options & p25.OptionEmergency
			if t.word.Unit == 0 {
				t.word.Unit = call.Source
			}
		}
	}
	t.options = t.options&^p25.OptionEncrypted | options&(p25.OptionEncrypted|p25.OptionEmergency)
	t.judgeEmergency(options.Emergency())
}

// wins decides whether a talker without a spurt is to be put to the gateway, and clears the way.
// The losing bit counts only against a live rival, because one make sets it on everything.
func (t *talker) wins() bool {
	l, c := t.leg, t.leg.call
	if tx := c.tx; tx != nil && tx.granted && !l.Master {
		if t.losingBit || t.word.Unit == tx.Unit && tx.Unit != 0 || !t.isNew {
			return false
		}
		// The home has given the floor to another.
		if !tx.Preempt || t.emergency {
			c.revoke(lmr.Refused)
		}
	}
	for _, rival := range slices.Clone(l.talkers) {
		switch {
		case rival == t || !rival.isOpen():
		case !rival.isLive() || t.isNew && t.word.Unit != 0 && rival.word.Unit == t.word.Unit:
			rival.close(losing)
		case t.requested:
		case t.losingBit || !t.isNew && !rival.losingBit:
			return false
		case !l.Master:
			rival.close(losing)
		}
	}
	return true
}

func (t *talker) open() {
	c := t.leg.call
	t.state, t.talk = unnamed, lmr.Talk{}
	t.talk.Spurt, t.writer = c.Host.Receive()
	t.speech.backlog = nil
	t.naming.set(c.Clock, nameWait, t.report)
}

// report tells the gateway of the talker, the first time and whenever something has changed.
func (t *talker) report() {
	c := t.leg.call
	talk := lmr.Talk{
		Spurt: t.talk.Spurt, Talkgroup: c.Talkgroup, Target: c.User, Emergency: t.emergency,
		Priority: t.options.Priority(), Encrypted: t.isEncrypted(),
	}
	if t.word.Unit <= p25.MaxUnit {
		talk.Unit = t.word.Unit
	}
	if t.state != unnamed && talk == t.talk {
		return
	}
	t.naming.stop()
	t.talk, t.state = talk, max(t.state, asking)
	if t.emergency {
		c.declare(talk.Unit)
	}
	c.Host.Report(talk)
}

func (t *talker) decide(decision lmr.Decision) {
	c := t.leg.call
	switch {
	case decision == lmr.Deny:
		t.refuse()
	case t.state == granted:
	case decision == lmr.Wait:
		t.state = waiting
		t.keepAlive()
		t.answer()
	case decision == lmr.Grant:
		t.state = granted
		t.keepAlive()
		c.displace(t)
		if c.tx != nil && c.tx.granted {
			c.revoke(lmr.Refused)
		}
		t.answer()
		t.mayDeny = false
		c.repeat(t)
	}
}

// displace takes the floor from every talker but one, which may be nil.
func (c *Call) displace(except *talker) {
	for _, t := range c.talkers() {
		if t != except && t.state == granted && t.leg.Master {
			t.refuse()
		} else if t != except && t.state == granted {
			t.close(losing)
		}
	}
}

func (t *talker) refuse() {
	t.close(refused)
	t.keepAlive()
	t.answer()
}

// answer tells the far end where the talker stands. A deny cannot follow a grant: mute takes its place.
func (t *talker) answer() {
	reply := Packet{TSN: t.tsn, Options: t.options}
	switch {
	case t.state == refused && t.mayDeny:
		reply.Kind = Deny
	case t.state == refused:
		reply.Kind, t.muted = Mute, t.leg.call.Clock.Now()
	case t.state == granted && t.requested:
		reply.Kind = Grant
	case t.state == waiting && t.mayDeny:
		reply.Kind = Wait
	default:
		return
	}
	t.leg.send(reply)
}

func (t *talker) keepAlive() {
	c := t.leg.call
	t.heard = c.Clock.Now()
	life := c.SpurtTimeout
	if t.state == waiting && t.mayDeny {
		life = waitLife
	} else if !t.speech.begun || t.state == refused {
		life *= 3
	}
	// A timer for each packet would be wasteful: one that comes too soon is set again when it does.
	sooner := t.expires.IsZero() || t.heard.Add(life).Before(t.expires)
	if t.expires = t.heard.Add(life); sooner {
		t.expiry.set(c.Clock, life, t.checkExpiry)
	}
}

func (t *talker) checkExpiry() {
	clock := t.leg.call.Clock
	if left := t.expires.Sub(clock.Now()); left > 0 {
		t.expiry.set(clock, left, t.checkExpiry)
	} else {
		t.forget()
	}
}

// close ends the spurt, if one is open.
func (t *talker) close(next talkerState) {
	c := t.leg.call
	if !t.isOpen() {
		t.state = next
		return
	}
	if t.state == unnamed && (t.speech.begun || t.emergency) {
		t.report()
	}
	t.state = next
	t.naming.stop()
	t.writer.Close()
	c.Host.Report(lmr.TalkEnd{Spurt: t.talk.Spurt})
	if c.out != nil && c.out.source == t {
		c.endOutbound()
	}
	c.noteQuiet()
}

func (t *talker) forget() {
	t.close(refused)
	t.expiry.stop()
	t.expires = time.Time{}
	t.leg.talkers = slices.DeleteFunc(t.leg.talkers, func(other *talker) bool { return other == t })
}
