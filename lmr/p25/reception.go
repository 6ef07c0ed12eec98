package p25

import (
	"cmp"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// patience is how many frames a call waits for a talker's name. It covers two whole link control words after any
// late entry, since every other word may be a position.
const patience = 45

// secrecy is what is known of a call's encryption.
type secrecy uint8

const (
	unknown secrecy = iota
	plain
	// suspected rests on the header or link control. Encryption sync may yet overrule it, so speech is kept.
	suspected
	encrypted
)

// reception is one transmission by one talker. Its speech is held until it is known whose it is and that it is clear.
type reception struct {
	talk, reported lmr.Talk
	writer         voice.Writer // nil until the call is reported
	named          bool         // a voice user word has arrived, or the wait for one is over
	analogue, echo bool

	secrecy secrecy
	synced  bool    // secrecy comes from encryption sync
	flagged bool    // the last voice user word had the encrypted bit
	hint    secrecy // from octets that no parity has confirmed
	paused  bool    // such an octet says that a clear call has turned encrypted

	frames  int
	held    []voice.Frame
	locator fixFinder
	fix     *positionFix // waits for its talker

	// prior is the call that broke off before this one, kept open in case the same talker goes on.
	prior *reception
	// gap is the number of frames missing between the two.
	gap int
}

// sameTalker treats zero as "not known": stations report it on a weak signal.
func sameTalker(a, b lmr.Talk) bool {
	return (a.Unit == b.Unit || a.Unit == 0 || b.Unit == 0) && sameListeners(a, b)
}

func sameListeners(a, b lmr.Talk) bool {
	return a.Talkgroup == b.Talkgroup && a.Target == b.Target || !addressed(a) || !addressed(b)
}

func addressed(t lmr.Talk) bool { return t.Talkgroup != 0 || t.Target != 0 }

// merged returns what is known once a later word has added to an earlier one.
func merged(earlier, later lmr.Talk) lmr.Talk {
	if later.Unit == 0 {
		later.Unit, later.Priority = earlier.Unit, cmp.Or(later.Priority, earlier.Priority)
		later.Emergency = later.Emergency || earlier.Emergency
	}
	if !addressed(later) {
		later.Talkgroup, later.Target = earlier.Talkgroup, earlier.Target
	}
	return later
}

// name takes a voice user word of this call's talker.
func (c *reception) name(talk lmr.Talk, flagged bool) {
	if !c.named {
		// The header's talkgroup serves only for want of a word.
		c.talk = lmr.Talk{}
	}
	c.talk, c.named = merged(c.talk, talk), true
	if flagged && !c.flagged {
		c.suspect()
	} else if c.secrecy == unknown {
		c.secrecy = plain
	}
	c.flagged, c.paused = flagged, false
}

func (c *reception) suspect() { c.secrecy = max(c.secrecy, suspected) }

func (c *reception) synchronise(sync EncryptionSync) {
	c.secrecy, c.synced = plain, true
	if sync.Encrypted() {
		c.secrecy = encrypted
	}
}

// peek reads the two octets that speak of encryption before their parity has arrived.
func (c *reception) peek(v Voice) {
	const algorithmFrame = firstSync + 3
	switch v.Number {
	case firstLinkControl:
		call, ok := LinkControl{v.Signalling[0], v.Signalling[1], v.Signalling[2]}.Call()
		if ok && call.Options.Encrypted() {
			c.hint, c.paused = suspected, !c.flagged
		} else if ok {
			c.hint = max(c.hint, plain)
		}
	case algorithmFrame:
		if algorithm := Algorithm(v.Signalling[0]); algorithm == Clear {
			c.hint = max(c.hint, plain)
		} else if _, known := algorithmNames[algorithm]; known {
			c.hint = suspected
		}
	}
}

// giveUpWaiting goes on with what little is known.
func (c *reception) giveUpWaiting() {
	c.named = true
	if c.secrecy != unknown {
		return
	}
	c.secrecy = max(c.hint, plain)
	if c.prior != nil {
		c.secrecy = max(c.secrecy, c.prior.secrecy)
	}
}

// judgeable reports whether a call that ends unnamed has shown enough to tell speech from cipher noise.
func (c *reception) judgeable() bool {
	return c.prior != nil || c.frames >= SuperframeLength ||
		c.frames > 0 && (c.secrecy != unknown || c.hint != unknown)
}

// resume makes this call the rest of the prior one.
func (c *reception) resume(prior *reception) {
	c.talk = merged(prior.talk, c.talk)
	c.reported, c.writer, c.echo = prior.reported, prior.writer, prior.echo
	c.frames += prior.frames
	if !c.synced && prior.secrecy == encrypted {
		c.secrecy = encrypted
	}
	c.fix = cmp.Or(c.fix, prior.fix)
	c.held = append(appendLost(prior.held, voice.IMBE, c.gap), c.held...)
}

// release writes the held speech if it is clear, and otherwise keeps only what could yet prove to be.
func (c *reception) release() {
	switch {
	case c.echo || c.secrecy == encrypted:
		c.held = c.held[:0]
	case c.secrecy == suspected || c.paused:
		c.held = c.held[max(0, len(c.held)-patience):]
	default:
		for i := range c.held {
			c.writer.Write(&c.held[i])
		}
		c.held = c.held[:0]
	}
}

func appendLost(frames []voice.Frame, codec voice.Codec, count int) []voice.Frame {
	for range count {
		frames = append(frames, voice.Frame{Codec: codec, Lost: true})
	}
	return frames
}
