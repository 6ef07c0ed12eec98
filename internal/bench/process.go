package bench

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// process is a program under measurement.
type process struct {
	command *exec.Cmd
	logPath string
	exited  chan struct{}
}

func startProcess(dir, program string, arguments ...string) (*process, error) {
	p := &process{logPath: filepath.Join(dir, "log"), exited: make(chan struct{})}
	p.command = exec.Command(program, arguments...)
	log, err := os.Create(p.logPath)
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	p.command.Dir, p.command.Stdout, p.command.Stderr = dir, log, log
	// It must not outlive a benchmark that is killed.
	p.command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := p.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.command.Wait()
		close(p.exited)
	}()
	return p, nil
}

func (p *process) stop() {
	_ = p.command.Process.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(10 * time.Second):
		_ = p.command.Process.Kill()
		<-p.exited
	}
}

// fault says why the process has ended, and is nil while it runs.
func (p *process) fault() error {
	select {
	case <-p.exited:
		log, _ := os.ReadFile(p.logPath)
		return fmt.Errorf("%s ended (%v): %s", filepath.Base(p.command.Path), p.command.ProcessState,
			bytes.TrimSpace(log[max(0, len(log)-2000):]))
	default:
		return nil
	}
}

// cpuTime is the user and system time of all its threads. /proc has the same count, but only in steps of 10 ms.
func (p *process) cpuTime() time.Duration {
	const schedulerClock = 2
	return readClock(int32(^p.command.Process.Pid<<3 | schedulerClock))
}

// readClock returns zero for the clock of a process that has gone.
func readClock(id int32) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(id, &now)
	return time.Duration(now.Nano())
}

func (p *process) peakMegabytes() (float64, error) {
	text := procField(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid), "VmHWM")
	kibibytes, err := strconv.ParseFloat(strings.TrimSuffix(text, " kB"), 64)
	if err != nil {
		return 0, fmt.Errorf("reading the memory in use from /proc: %w", err)
	}
	return kibibytes * 1024 / 1e6, nil
}

func procField(path, name string) string {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// freeAddresses returns loopback addresses whose TCP ports were free a moment ago.
func freeAddresses(count int) (addresses []string, err error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer func() { _ = listener.Close() }()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}
