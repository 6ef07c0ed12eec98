package hw

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"crosspatch/internal/sim/cable"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
)

// witness records what a device tells its Observer.
type witness struct {
	t      *testing.T
	mu     sync.Mutex
	states []lmr.Link
	counts map[lmr.Counter]int
	log    strings.Builder
	data   []byte
}

func newWitness(t *testing.T) *witness { return &witness{t: t, counts: map[lmr.Counter]int{}} }

func (w *witness) locked(action func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	action()
}

func (w *witness) Write(line []byte) (int, error) {
	w.locked(func() { w.log.Write(line) })
	return len(line), nil
}

func (w *witness) observer() Observer {
	return Observer{
		Log:   slog.New(slog.NewTextHandler(w, nil)),
		Count: func(c lmr.Counter) { w.locked(func() { w.counts[c]++ }) },
		OnState: func(up bool, reason string) {
			w.locked(func() { w.states = append(w.states, lmr.Link{Up: up, Reason: reason}) })
		},
	}
}

func (w *witness) take(data []byte) { w.locked(func() { w.data = append(w.data, data...) }) }

func (w *witness) await(what string, condition func() bool) {
	w.t.Helper()
	testenv.Eventually(w.t, what, func() (holds bool) {
		w.locked(func() { holds = condition() })
		return holds
	})
}

// next waits for the next change of state, which must be the given one, and returns its reason.
func (w *witness) next(up bool) string {
	w.t.Helper()
	var state lmr.Link
	w.await("a change of state", func() bool { return len(w.states) > 0 })
	w.locked(func() { state, w.states = w.states[0], w.states[1:] })
	if state.Up != up {
		w.t.Fatalf("the state became %+v, want up=%t", state, up)
	}
	return state.Reason
}

func (w *witness) awaitData(want string) {
	w.t.Helper()
	w.await("the data "+want, func() bool { return strings.HasSuffix(string(w.data), want) })
}

func (w *witness) awaitCount(counter lmr.Counter, want int) {
	w.t.Helper()
	w.await("the counter "+string(counter), func() bool { return w.counts[counter] == want })
}

func start(t *testing.T, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func runPort(t *testing.T, settings PortSettings, idle IdleLines) (*Port, *witness) {
	w := newWitness(t)
	port := NewPort(settings, PortOptions{Observer: w.observer(), Idle: idle, OnData: w.take})
	start(t, port.Run)
	return port, w
}

func at(path string) PortSettings { return PortSettings{Port: path, Baud: 9600} }

func TestPortCarriesEveryByte(t *testing.T) {
	far := cable.NewSerial(t, nil)
	port, w := runPort(t, at(far.Path), IdleLines{})
	w.next(true)
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	port.Write(all)
	far.Expect(string(all))
	far.Send(string(all))
	w.awaitData(string(all))
	if _, err := port.Get(CTS); !errors.Is(err, errNoLines) || !errors.Is(port.Set(RTS, true), errNoLines) {
		t.Errorf("a pseudo-terminal's lines gave %v", err)
	}
}

func TestPortSetsTheLineDiscipline(t *testing.T) {
	const watched = unix.CBAUD | unix.HUPCL | unix.CSTOPB | unix.CRTSCTS | unix.CLOCAL
	for want, c := range map[uint32]struct {
		settings PortSettings
		idle     IdleLines
	}{
		unix.B9600 | unix.CLOCAL | unix.HUPCL | unix.CSTOPB:    {PortSettings{Baud: 9600, StopBits: 2}, IdleLines{}},
		unix.B115200 | unix.CLOCAL | unix.HUPCL | unix.CRTSCTS: {PortSettings{Baud: 115200, FlowControl: true}, IdleLines{}},
		unix.B1200 | unix.CLOCAL:                               {PortSettings{Baud: 1200}, IdleLines{RTS: true, Hold: true}},
	} {
		far := cable.NewSerial(t, nil)
		c.settings.Port = far.Path
		_, w := runPort(t, c.settings, c.idle)
		w.next(true)
		if got := far.Mode().Cflag & watched; got != want {
			t.Errorf("%+v: flags %#o, want %#o", c, got, want)
		}
	}
}

func TestPortIsReopenedWithOneLineForEachOutage(t *testing.T) {
	far := cable.NewSerial(t, nil)
	far.Unplug()
	w, attempts := newWitness(t), 0
	port := newPort(
		far.Path,
		PortOptions{Observer: w.observer(), OnData: w.take},
		func(context.Context) (stream, error) {
			w.locked(func() { attempts++ })
			return openTerminal(at(far.Path), IdleLines{})
		},
	)
	start(t, port.Run)
	if reason := w.next(false); !strings.Contains(reason, "no such file") {
		t.Errorf("reason %q", reason)
	}
	if port.Write([]byte("stale")) || !errors.Is(port.WriteUrgent([]byte("stale")), ErrDown) {
		t.Error("a missing port took a write")
	}
	w.await("a second attempt", func() bool { return attempts >= 2 })
	far.Plug()
	w.next(true)
	far.Unplug()
	w.next(false)
	far.Plug()
	w.next(true)
	far.Send("again")
	w.awaitData("again")
	port.Write([]byte("fresh"))
	far.Expect("fresh")
	w.locked(func() {
		if lines := strings.Count(w.log.String(), "level=WARN"); lines != 2 || w.counts[lmr.Reconnect] != 2 {
			t.Errorf("two outages gave counts %v and the log\n%s", w.counts, &w.log)
		}
	})
	if far.Received() != "fresh" {
		t.Errorf("the radio got %q", far.Received())
	}
}

func TestPortWithMoreThan1024FilesOpen(t *testing.T) {
	far := cable.NewSerial(t, nil)
	for range 1100 {
		file, err := os.Open(os.DevNull)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = file.Close() })
	}
	port, w := runPort(t, at(far.Path), IdleLines{})
	w.next(true)
	_ = port.session.Load().stream.(terminal).control(func(fd int) error {
		if fd < 1024 {
			t.Errorf("the port has descriptor %d, which proves nothing", fd)
		}
		return nil
	})
	far.Send("ping")
	w.awaitData("ping")
	port.Write([]byte("pong"))
	far.Expect("pong")
}

func TestBlockedWritesHoldNothingBack(t *testing.T) {
	far := cable.NewSerial(t, nil)
	port, w := runPort(t, at(far.Path), IdleLines{})
	w.next(true)
	far.SetDeaf(true)
	filler, queued := []byte(strings.Repeat("v", 4096)), 0
	for port.Write(filler) {
		queued += len(filler)
	}
	far.Send("still heard")
	w.awaitData("still heard")

	if err := port.WriteUrgent([]byte("unkey")); err != nil {
		t.Fatal(err)
	}
	far.SetDeaf(false)
	far.Expect("unkey")
	if ahead := strings.Index(far.Received(), "unkey"); ahead > queued/8 {
		t.Errorf("the unkey waited behind %d of %d bytes", ahead, queued)
	}
}

func TestUrgentWriteKeepsItsPlaceOnAHealthyPort(t *testing.T) {
	far := cable.NewSerial(t, nil)
	port, w := runPort(t, at(far.Path), IdleLines{})
	w.next(true)
	port.Write([]byte("last words, "))
	if err := port.WriteUrgent([]byte("unkey")); err != nil {
		t.Fatal(err)
	}
	far.Expect("last words, unkey")
}

func TestPortRefusesWhatIsNotItsOwnSerialDevice(t *testing.T) {
	file := filepath.Join(t.TempDir(), "notes")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	far := cable.NewSerial(t, nil)
	_, first := runPort(t, at(far.Path), IdleLines{})
	first.next(true)
	for path, want := range map[string]string{file: "not a device", far.Path: "in use"} {
		_, w := runPort(t, at(path), IdleLines{})
		if reason := w.next(false); !strings.Contains(reason, want) {
			t.Errorf("%s: %q, want %q", path, reason, want)
		}
	}
}

func TestPortOverTCP(t *testing.T) {
	server, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	port, w := runPort(t, at("tcp://"+server.Addr().String()), IdleLines{})
	for _, word := range []string{"one", "two"} {
		link, err := server.Accept()
		if err != nil {
			t.Fatal(err)
		}
		w.next(true)
		port.Write([]byte(word))
		if _, err := io.CopyN(link, link, int64(len(word))); err != nil {
			t.Fatal(err)
		}
		w.awaitData(word)
		_ = link.Close()
		w.next(false)
	}
	// A server that takes nothing must cost the connection, so that the Keyer's retry gets a fresh one.
	w.next(true)
	for port.Write(make([]byte, 1<<16)) {
	}
	if err := port.WriteUrgent([]byte("unkey")); err == nil {
		t.Error("an urgent write to a server that reads nothing succeeded")
	}
	w.next(false)
	w.next(true)
}

func TestUnkeyIsRetriedAfterAReplug(t *testing.T) {
	radio := cable.NewKenwood(t)
	port, w := runPort(t, at(radio.Path), IdleLines{})
	w.next(true)
	commands := map[bool]string{true: "\x02A\x03", false: "\x02C\x03"}
	keyer := NewKeyer(func(keyed bool) error { return port.WriteUrgent([]byte(commands[keyed])) }, KeyerOptions{})
	defer keyer.Close()
	speech := &rig{frames: 1 << 20}
	speech.atFrame = func(int) error {
		if !radio.Keyed() {
			return nil
		}
		radio.Unplug()
		w.next(false)
		return ErrDown
	}
	if err := keyer.Transmit(t.Context(), speech, speech.send); err == nil || !radio.Keyed() {
		t.Fatalf("Transmit returned %v with keyed=%t", err, radio.Keyed())
	}
	radio.Plug()
	radio.AwaitKeyed(false)
}

func keysOf(problems []lmr.Problem) string {
	var keys []string
	for _, problem := range problems {
		keys = append(keys, problem.Key)
	}
	slices.Sort(keys)
	return strings.Join(keys, " ")
}

func TestPortSettings(t *testing.T) {
	for settings, want := range map[PortSettings]string{
		at("/dev/ttyUSB0"):       "",
		at("tcp://[::1]:4001"):   "",
		at("tcp://server"):       "port",
		at("tcp://:4001"):        "port",
		at("tcp://server:70000"): "port",
		at("ttyUSB0"):            "port",
		{}:                       "baud port",
		{Port: "/dev/x", Baud: 9601, StopBits: 3}: "baud stop_bits",
	} {
		if got := keysOf(settings.Check()); got != want {
			t.Errorf("%+v: problems with %q, want %q", settings, got, want)
		}
	}
}

func TestDiagnoseDoesNotOpenTheDevice(t *testing.T) {
	far := cable.NewSerial(t, nil)
	watcher, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Close(watcher) }()
	if _, err := unix.InotifyAddWatch(watcher, far.Path, unix.IN_OPEN); err != nil {
		t.Fatal(err)
	}
	opened := func() bool {
		n, _ := unix.Read(watcher, make([]byte, 256))
		return n > 0
	}
	if problems := at(far.Path).Diagnose(t.Context()); problems != nil || opened() {
		t.Errorf("Diagnose opened the device, or found %v", problems)
	}
	if err := NewPort(
		at(far.Path),
		PortOptions{},
	).Once(t.Context(), func() error { return nil }); err != nil ||
		!opened() {
		t.Errorf("a real opening went unseen: %v", err)
	}
	far.Unplug()
	for _, path := range []string{far.Path, t.TempDir()} {
		if got := keysOf(at(path).Diagnose(t.Context())); got != "port" {
			t.Errorf("%s: problems with %q", path, got)
		}
	}
}
