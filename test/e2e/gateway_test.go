package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/mcptt"
)

// patience bounds every wait. It is only reached when a test fails.
const patience = 30 * time.Second

// process is one run of the gateway, or several in turn on the same configuration and state.
type process struct {
	t                  *testing.T
	dir                string
	sipPort, adminPort int
	mediaPorts         string
	// wrap, if set, is put before the command line: "ip netns exec NAME", for example.
	wrap []string
	env  []string
	// dial, if set, connects to the admin port.
	dial func(ctx context.Context, network, address string) (net.Conn, error)

	command *exec.Cmd
	exited  chan struct{}
	log     logBuffer
}

type logBuffer struct {
	mutex sync.Mutex
	text  bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.String()
}

var portCursor = func() *atomic.Int32 {
	cursor := new(atomic.Int32)
	cursor.Store(rand.Int32N(9000))
	return cursor
}()

// freePort returns an even port that is free for UDP and TCP, as are the three after it. It lies below the range that
// the system hands out, so that nothing takes it before it is used.
func freePort(t testing.TB) int {
	t.Helper()
	for range 500 {
		port := 10000 + int(portCursor.Add(4))%9000/4*4
		if isFree(port) && isFree(port+1) && isFree(port+2) && isFree(port+3) {
			return port
		}
	}
	t.Fatal("no free port")
	return 0
}

func isFree(port int) bool {
	udp, err := net.ListenPacket("udp", loopback(port))
	if err != nil {
		return false
	}
	defer udp.Close()
	tcp, err := net.Listen("tcp", loopback(port))
	if err == nil {
		tcp.Close()
	}
	return err == nil
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// newGateway chooses a gateway's ports and folder. Follow it with start.
func newGateway(t *testing.T) *process {
	first := 22000 + 200*rand.IntN(50)
	g := &process{
		t: t, dir: t.TempDir(), sipPort: freePort(t), adminPort: freePort(t),
		mediaPorts: fmt.Sprintf("%d-%d", first, first+399),
	}
	t.Cleanup(func() {
		if g.command != nil {
			g.stop()
		}
		log := g.log.String()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "internal fault") {
			t.Error("the gateway reported a race or an internal fault")
		}
		if t.Failed() {
			t.Logf("gateway log:\n%s", log[max(0, len(log)-20_000):])
		}
	})
	return g
}

func (g *process) sipAddress() mcptt.Address {
	return mcptt.Address{Transport: "udp", Host: "127.0.0.1", Port: uint16(g.sipPort)}
}

func (g *process) configFile() string { return filepath.Join(g.dir, "gateway.yaml") }

// configure writes the configuration: the YAML, with SIP, ADMIN and PORTS replaced by this gateway's own, and
// with version, admin and media sections added where it has none.
func (g *process) configure(yaml string) {
	g.t.Helper()
	for key, section := range map[string]string{
		"version": " 1", "admin": " {listen: ADMIN}", "media": " {address: 127.0.0.1, ports: PORTS}",
	} {
		if !strings.Contains("\n"+yaml, "\n"+key+":") {
			yaml += "\n" + key + ":" + section + "\n"
		}
	}
	yaml = strings.NewReplacer("SIP", loopback(g.sipPort), "ADMIN", loopback(g.adminPort), "PORTS", g.mediaPorts).Replace(yaml)
	if err := os.WriteFile(g.configFile(), []byte(yaml), 0o600); err != nil {
		g.t.Fatal(err)
	}
}

// start configures the gateway and runs it.
func (g *process) start(yaml string) *process {
	g.t.Helper()
	g.configure(yaml)
	g.launch()
	return g
}

// launch runs the gateway on its present configuration and state, and waits until it is ready.
func (g *process) launch() {
	g.t.Helper()
	readyLines := strings.Count(g.log.String(), "msg=ready")
	args := append(append([]string{}, g.wrap...), binary, "run", "-c", g.configFile())
	command, exited := exec.Command(args[0], args[1:]...), make(chan struct{})
	command.Stderr, command.Env = &g.log, append(os.Environ(), g.env...)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := command.Start(); err != nil {
		g.t.Fatal(err)
	}
	g.command, g.exited = command, exited
	go func() {
		_ = command.Wait()
		close(exited)
	}()
	testenv.Eventually(g.t, "the gateway is ready", func() bool {
		select {
		case <-exited:
			g.command = nil
			g.t.Fatalf("the gateway exited: %v", command.ProcessState)
		default:
		}
		return strings.Count(g.log.String(), "msg=ready") > readyLines
	})
}

func (g *process) signal(signal syscall.Signal) {
	g.t.Helper()
	if err := g.command.Process.Signal(signal); err != nil {
		g.t.Errorf("sending %v: %v", signal, err)
	}
}

// stop ends the gateway with SIGTERM, which must give exit status 0.
func (g *process) stop() {
	g.t.Helper()
	_ = g.command.Process.Signal(syscall.SIGCONT)
	g.signal(syscall.SIGTERM)
	select {
	case <-g.exited:
		if !g.command.ProcessState.Success() {
			g.t.Errorf("after SIGTERM: %v", g.command.ProcessState)
		}
		g.command = nil
	case <-time.After(patience):
		g.t.Error("the gateway ignored SIGTERM")
		g.kill()
	}
}

// kill ends the gateway with SIGKILL.
func (g *process) kill() {
	g.signal(syscall.SIGKILL)
	<-g.exited
	g.command = nil
}

// get returns the body of a route, which must answer 200.
func (g *process) get(path string) string {
	g.t.Helper()
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true, DialContext: g.dial}}
	response, err := client.Get("http://" + loopback(g.adminPort) + path)
	if err != nil {
		g.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		g.t.Fatalf("GET %s: %s, %v: %s", path, response.Status, err, body)
	}
	return string(body)
}

func (g *process) group(name string) iwf.GroupView {
	g.t.Helper()
	var view iwf.GroupView
	if err := json.Unmarshal([]byte(g.get("/api/v1/groups/"+name)), &view); err != nil {
		g.t.Fatal(err)
	}
	return view
}

// awaitGroup returns the first view of a group that is as wanted.
func (g *process) awaitGroup(name, what string, wanted func(iwf.GroupView) bool) iwf.GroupView {
	g.t.Helper()
	var view iwf.GroupView
	if !testenv.HoldsSoon(func() bool { view = g.group(name); return wanted(view) }) {
		g.t.Fatalf("gave up waiting until %s; the group is %+v", what, view)
	}
	return view
}

// metric returns the value of one series, given as it is printed: `crosspatch_channel_up{channel="a"}`. Absent is -1.
func (g *process) metric(series string) float64 {
	g.t.Helper()
	for line := range strings.Lines(g.get("/metrics")) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			if err != nil {
				g.t.Fatal(err)
			}
			return value
		}
	}
	return -1
}

func (g *process) awaitChannel(name string, up bool) {
	g.t.Helper()
	testenv.Eventually(g.t, fmt.Sprintf("channel %s has up=%v", name, up), func() bool {
		return g.metric(`crosspatch_channel_up{channel="`+name+`"}`) == 1 == up
	})
}

func (g *process) awaitLog(text string) {
	g.t.Helper()
	testenv.Eventually(g.t, "the log says "+text, func() bool { return strings.Contains(g.log.String(), text) })
}

// soon returns a context for one wait.
func soon(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// must fails the test on an error.
func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// result holds a value and its error, so that a call can be checked in one line: got(call()).orFail(t).
type result[T any] struct {
	value T
	err   error
}

func got[T any](value T, err error) result[T] { return result[T]{value, err} }

func (r result[T]) orFail(t testing.TB) T {
	t.Helper()
	must(t, r.err)
	return r.value
}
