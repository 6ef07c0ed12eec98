package tetra

import (
	"fmt"
	"log/slog"
	"net"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/sim/terminal"
	"crosspatch/lmr"
	"crosspatch/media/voice"
	"crosspatch/tap"
)

const (
	fire   lmr.Talkgroup = 1000
	rescue lmr.Talkgroup = 2000
	radio                = 23404
	cancel               = 0x8001
)

// host records what a driver reports, and fails the test if the life of a spurt is out of order.
type host struct {
	t testing.TB

	mu     sync.Mutex
	events []lmr.Event
	spurts []*spurt
	counts map[lmr.Counter]int
	banned bool
}

type spurt struct {
	host          *host
	firstSamples  []int16
	closed, ended bool
}

func (h *host) Report(event lmr.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(h.events, event)
	switch event := event.(type) {
	case lmr.Talk:
		if h.spurts[event.Spurt-1].closed {
			h.t.Errorf("%+v after its end", event)
		}
	case lmr.TalkEnd:
		s := h.spurts[event.Spurt-1]
		if !s.closed || s.ended {
			h.t.Errorf("%+v of an open or ended spurt", event)
		}
		s.ended = true
	}
}

func (h *host) Receive() (voice.SpurtID, voice.Writer) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if n := len(h.spurts); n > 0 && !h.spurts[n-1].ended {
		h.t.Error("two spurts at once")
	}
	h.spurts = append(h.spurts, &spurt{host: h})
	return voice.SpurtID(len(h.spurts)), h.spurts[len(h.spurts)-1]
}

func (h *host) Count(counter lmr.Counter) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts == nil {
		h.counts = map[lmr.Counter]int{}
	}
	h.counts[counter]++
}

func (h *host) MayKey() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.banned
}

func (h *host) Trace(tap.Packet)                 {}
func (h *host) ListenUDP() (*net.UDPConn, error) { return nil, net.ErrClosed }

func (s *spurt) Write(frame *voice.Frame) {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	s.firstSamples = append(s.firstSamples, frame.PCM[0])
}

func (s *spurt) Close() {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	s.closed = true
}

// bench is a machine and a simulated terminal, with a fake clock and a cable whose delay the test decides.
type bench struct {
	*terminal.Terminal
	t                     testing.TB
	m                     *machine
	host                  *host
	now                   time.Time
	toTerminal, toGateway []string
	logged                []string
	lastID                lmr.TransmitID
	commandsSeen          int
}

func newBench(t testing.TB) *bench {
	b := &bench{t: t, host: &host{t: t}, now: time.Date(2026, time.May, 1, 0, 0, 0, 0, time.UTC)}
	b.Terminal = terminal.New(func(text string) { b.toGateway = append(b.toGateway, text) })
	s := defaults()
	s.CancelStatus = cancel
	b.m = newMachine(s, lmr.Channel{Host: b.host, Talkgroups: []lmr.Talkgroup{fire, rescue}}, b)
	b.step(func() { b.m.onAudio(true, "") })
	b.step(func() { b.m.onPort(true, "") })
	return b
}

func readyBench(t testing.TB) *bench {
	b := newBench(t)
	b.wantEvents(lmr.Link{Up: true})
	b.commands()
	return b
}

func (b *bench) write(text string) { b.toTerminal = append(b.toTerminal, text) }
func (b *bench) reopen(error)      {}
func (b *bench) log(_ slog.Level, message string, details ...any) {
	b.logged = append(b.logged, fmt.Sprint(message, details))
}

func (b *bench) step(input func())           { b.m.step(b.now, input) }
func (b *bench) command(command lmr.Command) { b.step(func() { b.m.onCommand(command) }) }
func (b *bench) hear(text string)            { b.step(func() { b.m.decoder.write([]byte(text + "\r\n")) }) }
func (b *bench) unkey()                      { b.step(func() { b.m.endTurn(lmr.Sent) }) }

func (b *bench) key(t turn) lmr.TransmitID {
	b.lastID++
	t.id, t.granted = b.lastID, func() {}
	t.ended = func(outcome lmr.Outcome) { b.host.Report(lmr.TransmitEnd{ID: t.id, Outcome: outcome}) }
	b.step(func() { b.m.key(&t) })
	return t.id
}

func shift(queue *[]string) (first string) {
	if len(*queue) > 0 {
		first, *queue = (*queue)[0], (*queue)[1:]
	}
	return first
}

func (b *bench) settle() {
	for n := 0; len(b.toTerminal)+len(b.toGateway) > 0; n++ {
		if n > 1000 {
			b.t.Fatalf("the exchange never ends: %q", b.commands()[:40])
		}
		b.Write([]byte(shift(&b.toTerminal)))
		b.hear(shift(&b.toGateway))
	}
}

func (b *bench) pass(d time.Duration) {
	b.settle()
	for end := b.now.Add(d); b.now.Before(end); b.settle() {
		b.now = b.now.Add(100 * time.Millisecond)
		b.step(nil)
	}
}

// commands returns what the terminal was sent since the last call, but for the probes.
func (b *bench) commands() []string {
	all := b.State().Commands
	fresh := slices.Clone(all[b.commandsSeen:])
	b.commandsSeen = len(all)
	return slices.DeleteFunc(fresh, func(command string) bool { return command == probeCommand })
}

func (b *bench) wantCommands(want ...string) {
	b.t.Helper()
	b.settle()
	if got := b.commands(); !slices.Equal(got, want) {
		b.t.Fatalf("the terminal got %q, want %q", got, want)
	}
}

func (b *bench) wantEvents(want ...lmr.Event) {
	b.t.Helper()
	b.settle()
	if !reflect.DeepEqual(b.host.events, want) {
		b.t.Fatalf("got events\n%#v\nwant\n%#v", b.host.events, want)
	}
	b.host.events = nil
}

func (b *bench) wantLogged(text string) {
	b.t.Helper()
	if !strings.Contains(strings.Join(b.logged, "\n"), text) {
		b.t.Fatalf("%q is not in the log: %q", text, b.logged)
	}
}
