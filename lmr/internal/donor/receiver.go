package donor

import (
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	// carrierTail, in frames, waits for audio that is still in the sound card when the carrier drops.
	carrierTail = 5
	// audioGap is how long the audio may stop before the turn is over.
	audioGap = 600 * time.Millisecond
	// echoTime is how long our own audio may still come back after the unkey.
	echoTime = 100 * time.Millisecond
	// idLife is how long an ID waits for the speech that it announces.
	idLife = 3 * time.Second
	// silentLevel, in dBFS, is the level below which frames at the start of a turn are only delay.
	silentLevel = -66
)

type receiverState uint8

const (
	idle      receiverState = iota
	screening               // there is a signal, which may be a data burst alone
	open                    // speech is going to a spurt
	lingering               // the speech has ended, and the spurt waits for an ID at release
)

// receiver turns audio, carrier and IDs into spurts. It has no clock or goroutine of its own.
// Hang times count frames, so that audio which arrives in clumps is judged as it was spoken.
type receiver struct {
	host     lmr.Host
	settings Settings
	// screens is set where the audio carries data bursts, and filterDelay is then how many frames late it comes.
	screens     bool
	filterDelay int

	now, lastFrame time.Time
	carrier        bool
	wasLoud        bool
	// tail is the number of frames for which the signal still counts as present.
	tail         int
	sinceBurst   int
	transmitting bool
	deafUntil    time.Time

	state  receiverState
	held   []PCM
	screen screen

	nextUnit      lmr.Unit
	nextUnitUntil time.Time

	talk     lmr.Talk
	writer   voice.Writer
	reported bool
	// idDeadline ends the wait for an ID, whether at the start or at release.
	idDeadline time.Time
}

func frames(d time.Duration) int { return int((d + voice.FrameTime - 1) / voice.FrameTime) }

func (r *receiver) usesVOX() bool { return r.settings.receiveBy() == vox }

func (r *receiver) deaf() bool { return r.transmitting || r.now.Before(r.deafUntil) }

func (r *receiver) busy() bool {
	return r.state == screening || r.state == open || r.carrier && r.now.Sub(r.lastFrame) < audioGap && !r.deaf()
}

// Frame takes received audio. muted says that a data burst was cut out of it.
func (r *receiver) Frame(pcm *PCM, muted bool) {
	r.lastFrame = r.now
	if r.deaf() {
		return
	}
	if r.sinceBurst = min(r.sinceBurst+1, burstReach); muted {
		r.sinceBurst = 0
	}
	aboveVOX := level(pcm) - r.settings.VOXLevel
	present := r.signalPresent(aboveVOX > 0)
	if !present {
		r.signalEnded()
	} else if r.state == idle || r.state == lingering {
		r.finish()
		r.state, r.screen = screening, screen{hasBurst: r.sinceBurst < burstReach}
	}
	if r.state == open {
		r.write(pcm)
		return
	}
	if !muted || *pcm != (PCM{}) {
		r.held = append(r.held, *pcm)
	}
	if r.state == screening && (!r.screens || r.screen.add(pcm, aboveVOX, muted)) {
		r.openSpurt()
		return
	}
	// One more frame than the pre-roll is kept, because VOX opens on the second loud frame.
	keep := frames(r.settings.Preroll) + 1
	if r.state == screening && r.screen.sinceSound > 0 {
		keep += 2 * screenLimit
	}
	if extra := len(r.held) - keep; extra > 0 {
		r.held = append(r.held[:0], r.held[extra:]...)
	}
}

func (r *receiver) signalPresent(loud bool) bool {
	switch {
	case r.usesVOX() && loud && (r.wasLoud || r.tail > 0):
		r.tail = frames(r.settings.VOXHang)
	case !r.usesVOX() && r.carrier:
		r.tail = carrierTail + r.filterDelay
	case r.tail > 0:
		r.tail--
	}
	r.wasLoud = loud
	return r.tail > 0
}

func (r *receiver) write(pcm *PCM) { r.writer.Write(&voice.Frame{Codec: voice.PCM, PCM: *pcm}) }

func (r *receiver) openSpurt() {
	r.state, r.talk, r.reported, r.idDeadline = open, lmr.Talk{}, false, r.now.Add(r.settings.IDWait)
	r.talk.Spurt, r.writer = r.host.Receive()
	begun := false
	for i := range r.held {
		if begun = begun || level(&r.held[i]) > silentLevel; begun {
			r.write(&r.held[i])
		}
	}
	r.held = r.held[:0]
	if r.now.Before(r.nextUnitUntil) {
		r.talk.Unit = r.nextUnit
	}
	r.nextUnitUntil = time.Time{}
	if r.talk.Unit != 0 || r.settings.IDWait == 0 {
		r.report()
	}
}

func (r *receiver) report() {
	r.reported = true
	r.host.Report(r.talk)
}

// signalEnded closes the speech. The spurt lingers if its talker is still unknown.
func (r *receiver) signalEnded() {
	if r.state == screening && r.screen.worthKeeping() {
		r.openSpurt()
	}
	switch r.state {
	case screening:
		r.state, r.held = idle, r.held[:0]
		// Under VOX the radio may still be keyed, and its user yet to speak.
		if !r.usesVOX() {
			r.nextUnitUntil = time.Time{}
		}
	case open:
		r.writer.Close()
		r.state, r.idDeadline = lingering, r.now.Add(r.settings.IDWait)
		if r.talk.Unit != 0 || r.settings.IDWait == 0 {
			r.finish()
		}
	}
}

// finish ends a lingering spurt.
func (r *receiver) finish() {
	if r.state != lingering {
		return
	}
	if !r.reported {
		r.report()
	}
	r.state = idle
	r.host.Report(lmr.TalkEnd{Spurt: r.talk.Spurt})
}

// audioEnded is for when no more of the turn's audio will come.
func (r *receiver) audioEnded() {
	r.signalEnded()
	r.tail, r.wasLoud, r.held, r.sinceBurst = 0, false, r.held[:0], burstReach
}

// Identify takes a talker's ID, sent at key-up or at release.
func (r *receiver) Identify(unit lmr.Unit, atRelease bool) {
	if unit == 0 {
		return
	}
	hasSpurt := r.state == open || r.state == lingering
	switch {
	case hasSpurt && r.talk.Unit == unit:
	case hasSpurt && r.talk.Unit == 0 && (atRelease || r.state == open || !r.reported):
		r.talk.Unit = unit
		r.report()
		r.finish()
	case atRelease:
		r.nextUnitUntil = time.Time{}
	default:
		// Another radio has keyed up within the hang time, or under a repeater's unbroken carrier.
		if hasSpurt {
			r.signalEnded()
			r.finish()
		}
		r.nextUnit, r.nextUnitUntil = unit, r.now.Add(idLife)
	}
}

// tick runs the timers.
func (r *receiver) tick() {
	if r.now.Sub(r.lastFrame) >= audioGap {
		r.audioEnded()
	}
	if r.state == screening && !r.usesVOX() && r.now.Before(r.nextUnitUntil) {
		r.nextUnitUntil = r.now.Add(idLife)
	}
	if r.now.Before(r.idDeadline) {
		return
	}
	if r.state == open && !r.reported {
		r.report()
	}
	r.finish()
}

// setTransmitting makes a half-duplex radio deaf to its own transmission.
func (r *receiver) setTransmitting(on bool) {
	if r.settings.Duplex || on == r.transmitting {
		return
	}
	r.audioEnded()
	r.transmitting, r.deafUntil = on, r.now.Add(echoTime+time.Duration(r.filterDelay)*voice.FrameTime)
}
