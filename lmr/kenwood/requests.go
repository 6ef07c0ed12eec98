package kenwood

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/donor"
	"crosspatch/tap"
)

const (
	maxRequests = 64
	// answerTime is the wait for the radio's verdict. A text to all radios may get none, so silence is no failure.
	answerTime = 3 * time.Second
	textTries  = 3
	retryPause = time.Second
	busyPause  = 50 * time.Millisecond
	// The counter stays within two digits.
	firstSequence, lastSequence = 10, 99
)

// request is something that the radio is to send over the air.
type request struct {
	body string
	// vital is set for a text about an alert. It goes before polls, waits out an outage and is retried if it fails.
	vital bool
}

// requestRadio is the radio as requests see it.
type requestRadio interface {
	Write([]byte) bool
	Receiving() bool
	Transmitting() bool
}

// requests gives the radio one request at a time, because its answers do not say which one they are for.
type requests struct {
	radio    requestRadio
	channel  lmr.Channel
	numbered bool
	sequence int
	wake     chan struct{}
	answers  chan bool

	mu    sync.Mutex
	queue []request
}

func newRequests(radio requestRadio, channel lmr.Channel, numbered bool) *requests {
	return &requests{
		radio: radio, channel: channel, numbered: numbered, sequence: firstSequence,
		wake: make(chan struct{}, 1), answers: make(chan bool, 1),
	}
}

// add drops the newest poll from a full queue, or the oldest text if it holds nothing else.
func (r *requests) add(next request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	place := slices.IndexFunc(r.queue, func(queued request) bool { return next.vital && !queued.vital })
	switch {
	case !next.vital && slices.Contains(r.queue, next):
		return
	case place < 0:
		place = len(r.queue)
	}
	if r.queue = slices.Insert(r.queue, place, next); len(r.queue) > maxRequests {
		r.channel.Host.Count(lmr.DroppedWrite)
		if r.queue[maxRequests].vital {
			r.queue = slices.Delete(r.queue, 0, 1)
		}
		r.queue = r.queue[:maxRequests]
	}
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *requests) take() (request, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.queue) == 0 {
		return request{}, false
	}
	next := r.queue[0]
	r.queue = slices.Delete(r.queue, 0, 1)
	return next, true
}

func (r *requests) answer(succeeded bool) {
	select {
	case r.answers <- succeeded:
	default:
	}
}

func (r *requests) run(ctx context.Context) {
	defer hw.UnkeyOnPanic()
	for ctx.Err() == nil {
		if next, ok := r.take(); ok {
			r.deliver(ctx, next)
			continue
		}
		select {
		case <-ctx.Done():
		case <-r.wake:
		}
	}
}

func (r *requests) deliver(ctx context.Context, next request) {
	for failures := 0; ctx.Err() == nil; pause(ctx, retryPause) {
		// A radio that refused may have been busy with our speech.
		for failures > 0 && r.radio.Transmitting() && ctx.Err() == nil {
			pause(ctx, busyPause)
		}
		// Sending data makes the radio deaf for a moment.
		for began := time.Now(); r.radio.Receiving() && time.Since(began) < donor.Courtesy && ctx.Err() == nil; {
			pause(ctx, busyPause)
		}
		written := ctx.Err() == nil && r.channel.Host.MayKey() && r.write(next.body)
		if written && r.succeeded(ctx) || !next.vital {
			return
		}
		if written {
			failures++
		}
		if failures == textTries {
			r.channel.Log.Error("the radio could not send a text about an alert", "frame", next.body, "tries", failures)
			r.channel.Host.Count(lmr.DroppedWrite)
			return
		}
	}
}

func (r *requests) write(body string) bool {
	select {
	case <-r.answers:
	default:
	}
	m, _ := parse(body)
	if r.numbered {
		body += strconv.Itoa(r.sequence)
	}
	if !r.radio.Write(frame(body)) {
		return false
	}
	if r.sequence++; r.sequence > lastSequence {
		r.sequence = firstSequence
	}
	r.channel.Host.Trace(tap.Packet{Protocol: "kenwood", Outbound: true, Summary: m.String(), Data: frame(body)})
	return true
}

func (r *requests) succeeded(ctx context.Context) bool {
	select {
	case succeeded := <-r.answers:
		return succeeded
	case <-time.After(answerTime):
	case <-ctx.Done():
	}
	return true
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
