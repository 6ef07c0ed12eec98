package p25

import (
	"slices"
	"sync"
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	// endRepeats is how long a station goes on repeating the end of a call.
	endRepeats = 400 * time.Millisecond
	// endGrace is how long a call has to show that such a repeat was not meant for it.
	endGrace = 150 * time.Millisecond
)

// ReceiverOptions must all be set.
type ReceiverOptions struct {
	Host lmr.Host
	// Timeout is the silence that ends a call whose end was not marked.
	Timeout time.Duration
	// IsEcho reports whether a call is the gateway's own transmission coming back.
	IsEcho func(lmr.Talk) bool
	// Unknown is given each valid link control word that means nothing here.
	Unknown func(LinkControl)
}

// Receiver turns what a conventional station hears into spurts and events. It needs no start, header or end, and no
// bad word ends a call. Its methods may be called from any goroutine.
type Receiver struct {
	options ReceiverOptions

	mu       sync.Mutex
	call     *reception // nil on a quiet channel
	deadline time.Time  // of the call, unless more of it arrives
	timer    *time.Timer
	marked   time.Time // when an end mark last closed a call

	sequence sequence
	ldu      int
	gatherer gatherer
	recent   []voice.Frame // of the present LDU
}

// NewReceiver makes a Receiver. Call End when it is no longer fed.
func NewReceiver(options ReceiverOptions) *Receiver { return &Receiver{options: options} }

// Header takes the word that precedes a call.
func (r *Receiver) Header(header Header) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c := r.call; c != nil && !c.named && c.frames == 0 {
		r.call = &reception{prior: c.prior}
	} else if c != nil && c.named && !c.analogue {
		r.call = &reception{prior: c}
	} else {
		r.end()
	}
	c := r.open(false)
	r.sequence.number = 0
	c.talk.Talkgroup, c.secrecy = namedGroup(header.Group), plain
	if header.Sync.Encrypted() {
		c.suspect()
	}
}

// Voice takes one IMBE frame.
func (r *Receiver) Voice(v Voice) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.open(false)
	step := r.sequence.advance(v.Number, time.Now())
	switch {
	case step.late:
		return
	case step.broken && c.named:
		r.call = &reception{prior: c, gap: step.missing}
	case step.broken && max(c.secrecy, c.hint) >= suspected:
		// The held frames must not be released on the word of a clear call that follows them.
		r.finish(c)
		r.call = &reception{}
	default:
		c.held = appendLost(c.held, voice.IMBE, step.missing)
		c.frames += step.missing
	}
	if ldu := r.sequence.ldu(); ldu != r.ldu || v.Number%lduLength == 1 {
		r.ldu, r.gatherer, r.recent, r.call.paused = ldu, gatherer{}, r.recent[:0], false
	}
	if v.HasSignalling() {
		r.signalling(v)
	}
	c = r.call
	r.recent = append(r.recent, v.Frame())
	c.held = append(c.held, v.Frame())
	if c.frames++; c.frames >= patience {
		c.giveUpWaiting()
	}
	r.deliver(c)
}

// Analogue takes one frame of analogue audio, which names no talker, and the number missing before it.
func (r *Receiver) Analogue(frame *voice.Frame, missing int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.open(true)
	if c.named {
		c.held = appendLost(c.held, voice.PCM, missing)
	}
	c.named, c.secrecy = true, plain
	c.held = append(c.held, *frame)
	c.frames++
	r.deliver(c)
}

// EndMark takes the station's word that a call is over.
func (r *Receiver) EndMark() {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.call == nil:
	case r.call.frames < SuperframeLength && time.Since(r.marked) < endRepeats:
		r.expireIn(endGrace)
	default:
		r.marked = time.Now()
		r.end()
	}
}

// End closes the call, if there is one.
func (r *Receiver) End() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.end()
}

func (r *Receiver) end() {
	if r.call != nil {
		r.timer.Stop()
		r.finish(r.call)
		r.call, r.sequence.number, r.gatherer = nil, 0, gatherer{}
	}
}

// open notes that the channel is busy, and returns the call.
func (r *Receiver) open(analogue bool) *reception {
	if r.call != nil && (r.call.analogue != analogue || r.overdue()) {
		r.end()
	}
	if r.call == nil {
		r.call = &reception{analogue: analogue}
	}
	r.expireIn(r.options.Timeout)
	return r.call
}

func (r *Receiver) expireIn(wait time.Duration) {
	r.deadline = time.Now().Add(wait)
	if r.timer == nil {
		r.timer = time.AfterFunc(wait, r.expire)
	}
	r.timer.Reset(wait)
}

func (r *Receiver) overdue() bool { return !time.Now().Before(r.deadline) }

func (r *Receiver) expire() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.overdue() {
		r.end()
	}
}

func (r *Receiver) signalling(v Voice) {
	r.call.peek(v)
	if v.Number < firstSync {
		var word LinkControl
		if r.gatherer.add(v.Number-firstLinkControl, v.Signalling, word[:]) {
			r.linkControl(word)
		}
	} else {
		var data [syncOctets]byte
		if r.gatherer.add(v.Number-firstSync, v.Signalling, data[:]) {
			r.call.synchronise(readSync(data))
		}
	}
	if r.gatherer.received == 1<<wordPieces-1 && !r.gatherer.decoded {
		r.options.Host.Count(lmr.BadFrame)
	}
}

func (r *Receiver) linkControl(word LinkControl) {
	c := r.call
	if call, ok := word.Call(); ok {
		r.voiceUser(call)
	} else if alarm, ok := word.Alarm(); ok {
		r.options.Host.Report(alarm)
	} else if fix, ok := c.locator.add(word); ok {
		c.fix = &fix
	} else if word[0]&formatProtected != 0 && c.secrecy == unknown {
		c.suspect()
	} else if !isPosition(word) && word[0] != formatTermination {
		r.options.Unknown(word)
	}
}

func (r *Receiver) voiceUser(call Call) {
	talk := lmr.Talk{
		Unit: namedUnit(call.Source), Talkgroup: namedGroup(call.Group), Target: namedUnit(call.Target),
		Emergency: call.Options.Emergency(), Priority: call.Options.Priority(),
	}
	if call.Source == 0 && call.Group == 0 && call.Target == 0 && !talk.Emergency && !call.Options.Encrypted() {
		// A weak signal, not a call by nobody to nobody.
		return
	}
	if old := r.call; old.named && !sameTalker(old.talk, talk) {
		// The change shows only now. The start of this LDU is sent again unless its listeners have had it.
		r.call = &reception{held: old.held}
		if old.echo || old.secrecy != plain || !sameListeners(old.talk, talk) {
			r.call.held = slices.Clone(r.recent)
		}
		old.held = nil
		r.finish(old)
	}
	r.call.name(talk, call.Options.Encrypted())
}

// deliver reports what is new about a call and passes its speech on.
func (r *Receiver) deliver(c *reception) {
	if !c.named {
		return
	}
	if prior := c.prior; prior != nil {
		c.prior = nil
		if sameTalker(prior.talk, c.talk) {
			c.resume(prior)
		} else {
			r.finish(prior)
		}
	}
	talk := c.talk
	talk.Spurt, talk.Encrypted = c.reported.Spurt, c.secrecy != plain
	if c.writer == nil && (!c.echo || talk != c.reported) {
		c.echo, c.reported = r.options.IsEcho(talk), talk
	}
	if c.echo {
		c.release()
		return
	}
	if c.fix != nil && (talk.Unit != 0 || c.frames >= patience) {
		r.options.Host.Report(c.fix.located(talk.Unit))
		c.fix = nil
	}
	fresh := c.writer == nil
	if fresh {
		talk.Spurt, c.writer = r.options.Host.Receive()
	}
	c.release()
	if fresh || talk != c.reported {
		c.reported = talk
		r.options.Host.Report(talk)
	}
}

func (r *Receiver) finish(c *reception) {
	if c.prior != nil && c.frames == 0 {
		// A header with no speech after it is no call.
		c = c.prior
	}
	if !c.named && !c.judgeable() {
		return
	}
	c.giveUpWaiting()
	c.frames = max(c.frames, patience)
	r.deliver(c)
	if c.writer != nil {
		c.writer.Close()
		r.options.Host.Report(lmr.TalkEnd{Spurt: c.reported.Spurt})
	}
}
