package hw

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"crosspatch/media/voice"
)

// The reasons, besides those of the context, set and send, for which a transmission ends early.
var (
	ErrTimeout     = errors.New("the transmit time limit was reached")
	ErrNotOwner    = errors.New("this gateway does not own the channel")
	ErrStalled     = errors.New("the transmit path is stalled")
	ErrInterrupted = errors.New("the transmitter was set idle")
)

const (
	defaultLimit = time.Minute
	// stallLimit is the longest that one Read, send or unkey may take.
	stallLimit = 2 * time.Second
	// unkeyGrace lets a call in progress return, so that set and send overlap only when one of them is stuck.
	unkeyGrace      = 100 * time.Millisecond
	unkeyRetry      = 250 * time.Millisecond
	ownershipPeriod = 50 * time.Millisecond
)

// KeyerOptions may all be left zero.
type KeyerOptions struct {
	// Limit is the longest time from set(true) to set(false). Zero means 60 s.
	Limit time.Duration
	// MayKey is asked just before keying and while keyed.
	MayKey func() bool
	Log    *slog.Logger
	// OnTimeout is called after a transmission was cut at Limit.
	OnTimeout func()
}

// Keyer owns the keying of one transmitter.
type Keyer struct {
	set     func(keyed bool) error
	options KeyerOptions
	// turn is held from before set(true) until the last set(false) has returned.
	turn chan struct{}
	life context.Context
	end  context.CancelFunc

	mu    sync.Mutex
	abort context.CancelCauseFunc
	// inDoubt says that the last unkey failed.
	inDoubt, retrying bool
}

// NewKeyer makes a Keyer, which must be closed. It does not call set.
//
// set(true) may block until the radio is ready. Every set(true), even one that fails, is followed by set(false), which
// is repeated until it succeeds. set(false) must therefore be harmless when idle, and safe to call while set(true) or
// send is stuck.
func NewKeyer(set func(keyed bool) error, options KeyerOptions) *Keyer {
	if options.Limit <= 0 {
		options.Limit = defaultLimit
	}
	if options.MayKey == nil {
		options.MayKey = func() bool { return true }
	}
	options.Log = orDiscard(options.Log)
	k := &Keyer{set: set, options: options, turn: make(chan struct{}, 1)}
	k.life, k.end = context.WithCancel(context.Background())
	live.add(k)
	return k
}

// Transmit keys, passes each frame of speech to send, unkeys and closes speech. It returns nil if all was sent.
// set, Read, send and MayKey run on other goroutines, so none of them can hold the unkey back.
func (k *Keyer) Transmit(ctx context.Context, speech voice.Reader, send func(*voice.Frame) error) error {
	defer speech.Close()
	if !k.options.MayKey() {
		return ErrNotOwner
	}
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	if err := k.begin(ctx, abort); err != nil {
		return err
	}
	limit := time.AfterFunc(k.options.Limit, func() { abort(ErrTimeout) })
	defer limit.Stop()
	keyReturned, pumped := make(chan struct{}), make(chan struct{})
	go guard(abort, func() { k.watchOwnership(ctx, abort) })
	go func() {
		defer close(pumped)
		guard(abort, func() { abort(k.pump(ctx, abort, keyReturned, speech, send)) })
	}()

	<-ctx.Done()
	go speech.Close()
	closedWithin(pumped, unkeyGrace)
	unkeyErr := k.unkeyAndYield(keyReturned)

	cause := context.Cause(ctx)
	var crash *crash
	switch {
	case errors.As(cause, &crash):
		panic(crash)
	case errors.Is(cause, errAllSent):
		return unkeyErr
	case errors.Is(cause, ErrTimeout):
		k.options.Log.Warn("transmission cut at the time limit", "limit", k.options.Limit)
		if k.options.OnTimeout != nil {
			k.options.OnTimeout()
		}
	}
	return cause
}

var errAllSent = errors.New("all speech was sent")

func (k *Keyer) begin(ctx context.Context, abort context.CancelCauseFunc) error {
	// Keying a transmitter that may never have dropped would start its time limit afresh.
	if err := k.takeTurn(ctx); err != nil {
		return err
	}
	if err := k.settle(); err != nil {
		return fmt.Errorf("the last transmission cannot be unkeyed: %w", err)
	}
	if err := k.takeTurn(ctx); err != nil {
		return err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	err := context.Cause(ctx)
	if k.life.Err() != nil || live.halting.Load() > 0 {
		err = ErrInterrupted
	}
	if err != nil {
		<-k.turn
		return err
	}
	k.abort = abort
	return nil
}

func (k *Keyer) takeTurn(ctx context.Context) error {
	select {
	case k.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(stallLimit):
		return fmt.Errorf("%w: the last transmission has not ended", ErrStalled)
	}
}

func (k *Keyer) pump(
	ctx context.Context, abort context.CancelCauseFunc, keyReturned chan<- struct{},
	speech voice.Reader, send func(*voice.Frame) error,
) error {
	err := func() error {
		defer close(keyReturned)
		return k.set(true)
	}()
	if err != nil {
		return fmt.Errorf("keying: %w", err)
	}
	stall := time.AfterFunc(stallLimit, func() { abort(ErrStalled) })
	defer stall.Stop()
	var frame voice.Frame
	for ctx.Err() == nil {
		err := speech.Read(&frame)
		if errors.Is(err, io.EOF) {
			return errAllSent
		}
		if err == nil && !k.options.MayKey() {
			return ErrNotOwner // on some links a frame keys by itself, so not even one may follow a pause
		}
		if err == nil && ctx.Err() == nil {
			err = send(&frame)
		}
		if err != nil {
			return err
		}
		stall.Reset(stallLimit)
	}
	return context.Cause(ctx)
}

func (k *Keyer) watchOwnership(ctx context.Context, abort context.CancelCauseFunc) {
	ticker := time.NewTicker(ownershipPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if !k.options.MayKey() {
				abort(ErrNotOwner)
			}
		}
	}
}

// unkeyAndYield unkeys and gives the turn up. keyReturned is nil when no set(true) can be under way.
func (k *Keyer) unkeyAndYield(keyReturned <-chan struct{}) error {
	result := make(chan error, 1)
	go func() {
		defer UnkeyOnPanic()
		if keyReturned != nil && !isClosed(keyReturned) {
			// A set(true) that is still running may key after this unkey, so another must follow it.
			result <- k.set(false)
			<-keyReturned
		}
		err := k.set(false)
		k.record(err)
		<-k.turn
		select {
		case result <- err:
		default:
		}
	}()
	select {
	case err := <-result:
		return err
	case <-time.After(stallLimit):
		return fmt.Errorf("%w: the unkey has not returned", ErrStalled)
	}
}

func (k *Keyer) record(unkeyErr error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.inDoubt = unkeyErr != nil
	if k.inDoubt && !k.retrying {
		k.retrying = true
		go k.retry(unkeyErr)
	}
}

func (k *Keyer) retry(cause error) {
	// A blocked log must not hold the retries back.
	go k.options.Log.Warn("cannot unkey; trying again until it works", "error", cause)
	for {
		select {
		case <-k.life.Done():
			return
		case <-time.After(unkeyRetry):
		}
		select {
		case k.turn <- struct{}{}:
			_ = k.settle()
		default:
		}
		k.mu.Lock()
		settled := !k.inDoubt
		k.retrying = !settled
		k.mu.Unlock()
		if settled {
			return
		}
	}
}

// settle repeats an unkey that failed. The caller holds the turn, which settle gives up.
func (k *Keyer) settle() error {
	k.mu.Lock()
	inDoubt := k.inDoubt
	k.mu.Unlock()
	if !inDoubt {
		<-k.turn
		return nil
	}
	return k.unkeyAndYield(nil)
}

// interrupt ends any transmission and takes the turn.
func (k *Keyer) interrupt() error {
	k.mu.Lock()
	if k.abort != nil {
		k.abort(ErrInterrupted)
	}
	k.mu.Unlock()
	return k.takeTurn(context.Background())
}

// Idle ends any transmission and writes the idle level. If that fails it is retried in the background.
func (k *Keyer) Idle() error {
	if err := k.interrupt(); err != nil {
		return err
	}
	return k.unkeyAndYield(nil)
}

// halt ends any transmission and waits for the unkey. An idle transmitter is left alone.
func (k *Keyer) halt() {
	if k.interrupt() == nil {
		_ = k.settle()
	}
}

// Close ends any transmission, waits for the unkey and refuses further ones.
func (k *Keyer) Close() {
	k.end()
	k.halt()
	live.remove(k)
}

// crash carries a panic to the goroutine that unkeys.
type crash struct {
	value any
	stack []byte
}

func (c *crash) Error() string { return fmt.Sprintf("%v\n\n%s", c.value, c.stack) }

func guard(abort context.CancelCauseFunc, work func()) {
	defer func() {
		if value := recover(); value != nil {
			abort(&crash{value, debug.Stack()})
		}
	}()
	work()
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func closedWithin(c <-chan struct{}, limit time.Duration) bool {
	select {
	case <-c:
		return true
	case <-time.After(limit):
		return false
	}
}

func orDiscard(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}
