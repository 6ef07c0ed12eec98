package hw

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"crosspatch/lmr"
)

// ErrDown says that a port, a line or an audio path cannot be used for now.
var ErrDown = errors.New("the device is not connected")

var errNoLines = errors.New("the port has no control lines")

const (
	writeQueueLength = 128
	spareBuffers     = 4
	// writeLimit is how long one write may block before the port is given up and reopened.
	writeLimit = 5 * time.Second
	// urgentPatience is how long an urgent write waits behind earlier ones before they are thrown away.
	urgentPatience = 300 * time.Millisecond
)

// IdleLines gives the levels that a port's outputs take as soon as it is open. True is asserted.
type IdleLines struct {
	RTS, DTR bool
	// Hold leaves the lines as they are when the port closes or the process dies. Otherwise both drop (HUPCL).
	Hold bool
}

// PortOptions says what a Port does besides carrying writes.
type PortOptions struct {
	Observer
	Idle IdleLines
	// OnData gets bytes as they arrive, on the same goroutine as OnState. They are valid only during the call.
	OnData func([]byte)
}

// Port is a serial port that reopens itself. Its methods may be called from any goroutine.
type Port struct {
	name    string
	options PortOptions
	open    func(context.Context) (stream, error)
	session atomic.Pointer[portSession]
}

// portSession is one opening of a port. Its queue dies with it, so that a stale key-up never reaches a replugged radio.
type portSession struct {
	stream stream
	queue  chan portWrite
	// spare holds the buffers of finished writes, so that speech allocates nothing.
	spare chan []byte
	ctx   context.Context
	fail  context.CancelCauseFunc
	// discarding makes the writer give up a blocked write without failing the session.
	discarding atomic.Bool
}

type portWrite struct {
	data []byte
	// written, if not nil, is closed once the kernel has all the data.
	written chan struct{}
}

// NewPort makes a Port without opening it.
func NewPort(settings PortSettings, options PortOptions) *Port {
	return newPort(settings.Port, options, func(ctx context.Context) (stream, error) {
		if settings.Remote() {
			return dialServer(ctx, settings.address())
		}
		return openTerminal(settings, options.Idle)
	})
}

func newPort(name string, options PortOptions, open func(context.Context) (stream, error)) *Port {
	options.Observer = options.withDefaults()
	if options.OnData == nil {
		options.OnData = func([]byte) {}
	}
	return &Port{name: name, options: options, open: open}
}

// Run keeps the port open until ctx ends. A Keyer that uses the port must be closed before that.
func (p *Port) Run(ctx context.Context) {
	defer UnkeyOnPanic()
	p.options.keepOpen(ctx, p.name, lmr.Reconnect, func(up func()) error { return p.serve(ctx, up) })
}

// Once opens the port, calls use, lets what was written leave and closes the port. It is for use without Run.
func (p *Port) Once(ctx context.Context, use func() error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	opened, closed := make(chan struct{}), make(chan struct{})
	var serveErr error
	go func() {
		defer close(closed)
		serveErr = p.serve(ctx, func() { close(opened) })
	}()
	select {
	case <-closed:
		return serveErr
	case <-opened:
	}
	err := use()
	cancel()
	<-closed
	return err
}

func (p *Port) serve(ctx context.Context, up func()) error {
	opened, err := p.open(ctx)
	if err != nil {
		return err
	}
	s := &portSession{stream: opened, queue: make(chan portWrite, writeQueueLength), spare: make(chan []byte, spareBuffers)}
	s.ctx, s.fail = context.WithCancelCause(context.Background())
	defer context.AfterFunc(ctx, func() {
		s.writeWithin(nil, urgentPatience)
		s.fail(ctx.Err())
	})()
	closed := make(chan struct{})
	context.AfterFunc(s.ctx, func() {
		p.session.Store(nil)
		_ = opened.Close()
		close(closed)
	})
	p.session.Store(s)
	go s.writeQueued(p.options.Count)
	up()
	buffer := make([]byte, 4096)
	for err == nil {
		var n int
		if n, err = opened.Read(buffer); n > 0 {
			p.options.OnData(buffer[:n])
		}
	}
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("%s was unplugged or closed by the far end", p.name)
	}
	s.fail(err)
	<-closed
	return context.Cause(s.ctx)
}

func (s *portSession) writeQueued(count func(lmr.Counter)) {
	for {
		select {
		case <-s.ctx.Done():
			return
		case write := <-s.queue:
			var err error
			if len(write.data) > 0 {
				_ = s.stream.SetWriteDeadline(time.Now().Add(writeLimit))
				_, err = s.stream.Write(write.data)
				select {
				case s.spare <- write.data:
				default:
				}
			}
			switch {
			case err == nil && write.written != nil:
				close(write.written)
			case errors.Is(err, os.ErrDeadlineExceeded) && s.discarding.Swap(false):
				count(lmr.DroppedWrite)
			case err != nil:
				count(lmr.DroppedWrite)
				s.fail(err)
			}
		}
	}
}

func (s *portSession) copyOf(data []byte) []byte {
	select {
	case buffer := <-s.spare:
		return append(buffer[:0], data...)
	default:
		return bytes.Clone(data)
	}
}

func (s *portSession) writeWithin(data []byte, limit time.Duration) bool {
	write := portWrite{data: s.copyOf(data), written: make(chan struct{})}
	timeout := time.After(limit)
	for queue := s.queue; ; queue = nil {
		select {
		case queue <- write:
		case <-write.written:
			return true
		case <-timeout:
			return isClosed(write.written)
		case <-s.ctx.Done():
			return isClosed(write.written)
		}
	}
}

// Write queues a copy of data and never blocks. If the port is down or its queue full, data is dropped and counted.
func (p *Port) Write(data []byte) bool {
	if s := p.session.Load(); s != nil {
		select {
		case s.queue <- portWrite{data: s.copyOf(data)}:
			return true
		default:
		}
	}
	p.options.Count(lmr.DroppedWrite)
	return false
}

// WriteUrgent is for keying commands. It returns once the kernel or the device server has data, or fails in under
// two seconds. On a healthy port it keeps its place in the order of writes. On a blocked one the earlier writes are
// thrown away, and if that does not help the port is reopened.
func (p *Port) WriteUrgent(data []byte) error {
	s := p.session.Load()
	if s == nil {
		return ErrDown
	}
	written := s.writeWithin(data, urgentPatience)
	switch link := s.stream.(type) {
	case *net.TCPConn:
		// The kernel takes data for a server that is gone, so only its acknowledgement counts.
		if written = written && drainedWithin(link, time.Second) && s.ctx.Err() == nil; !written {
			_ = link.SetLinger(0)
		}
	case terminal:
		if !written || unsent(link) > len(data)+maxBacklog {
			s.discardQueued(p.options.Count)
			link.discardUnsent()
			written = s.writeWithin(data, time.Second)
		}
	}
	if !written {
		s.fail(fmt.Errorf("%s takes no data", p.name))
		return fmt.Errorf("%w: %w", ErrDown, context.Cause(s.ctx))
	}
	return nil
}

// maxBacklog is the most bytes that the kernel may hold ahead of an urgent write: half a second at 9600 bit/s.
const maxBacklog = 512

func (s *portSession) discardQueued(count func(lmr.Counter)) {
	for range len(s.queue) {
		select {
		case <-s.queue:
			count(lmr.DroppedWrite)
		default:
		}
	}
	s.discarding.Store(true)
	_ = s.stream.SetWriteDeadline(time.Now())
}

// Reopen drops the connection, for a driver whose equipment has stopped answering.
func (p *Port) Reopen(reason error) {
	if s := p.session.Load(); s != nil {
		s.fail(reason)
	}
}

// Set drives RTS or DTR. It does not wait behind queued writes.
func (p *Port) Set(line Line, high bool) error {
	lines, err := p.lines()
	if err != nil {
		return err
	}
	return lines.Set(line, high)
}

// Get reads a control line.
func (p *Port) Get(line Line) (bool, error) {
	lines, err := p.lines()
	if err != nil {
		return false, err
	}
	return lines.Get(line)
}

func (p *Port) lines() (Lines, error) {
	s := p.session.Load()
	if s == nil {
		return nil, ErrDown
	}
	if lines, ok := s.stream.(Lines); ok {
		return lines, nil
	}
	return nil, fmt.Errorf("%s: %w", p.name, errNoLines)
}
