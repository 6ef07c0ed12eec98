package cable

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"crosspatch/internal/testenv"
)

// Serial is the far end of a serial cable: a pseudo-terminal behind a symbolic link, as udev gives a USB adapter.
type Serial struct {
	// Path is for the gateway's configuration.
	Path string

	t      testing.TB
	onData func([]byte)
	deaf   atomic.Bool

	mu        sync.Mutex
	far, near *os.File
	received  []byte
	// expected is how much of received has been passed by Expect.
	expected int
}

// NewSerial makes a cable that is plugged in. onData, if not nil, gets what the gateway writes, on another goroutine.
func NewSerial(t testing.TB, onData func([]byte)) *Serial {
	t.Helper()
	s := &Serial{Path: filepath.Join(t.TempDir(), "tty"), t: t, onData: onData}
	t.Cleanup(s.Unplug)
	s.Plug()
	return s
}

// Plug makes a new device appear at Path.
func (s *Serial) Plug() {
	s.t.Helper()
	far, near, err := openRawPair()
	if err == nil {
		err = os.Symlink(near.Name(), s.Path)
	}
	if err != nil {
		s.t.Fatal(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// Keeping the near end open lets the far end be read before and between the gateway's openings.
	s.far, s.near = far, near
	go s.listen(far)
}

func openRawPair() (far, near *os.File, err error) {
	blocking, near, err := pty.Open()
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = blocking.Close() }()
	mode := unix.Termios{Cflag: unix.CS8 | unix.CREAD | unix.B38400}
	mode.Cc[unix.VMIN] = 1
	if err := unix.IoctlSetTermios(int(near.Fd()), unix.TCSETS, &mode); err != nil {
		return nil, nil, err
	}
	// Only a non-blocking file can be closed while it is being read.
	fd, err := unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	err = unix.SetNonblock(fd, true)
	return os.NewFile(uintptr(fd), blocking.Name()), near, err
}

func (s *Serial) listen(far *os.File) {
	buffer := make([]byte, 4096)
	for {
		n, err := far.Read(buffer)
		if err != nil {
			return
		}
		s.mu.Lock()
		s.received = append(s.received, buffer[:n]...)
		s.mu.Unlock()
		if s.onData != nil {
			s.onData(buffer[:n])
		}
		for s.deaf.Load() {
			time.Sleep(time.Millisecond)
		}
	}
}

// Unplug removes the device and hangs up on whoever has it open.
func (s *Serial) Unplug() {
	s.deaf.Store(false)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.far != nil {
		_ = os.Remove(s.Path)
		_, _ = s.far.Close(), s.near.Close()
		s.far, s.near = nil, nil
	}
}

// SetDeaf stops or resumes reading, so that the gateway's writes block once the kernel's buffer is full.
func (s *Serial) SetDeaf(deaf bool) { s.deaf.Store(deaf) }

// Send writes to the gateway. What is sent while unplugged is lost.
func (s *Serial) Send(data string) {
	s.mu.Lock()
	far := s.far
	s.mu.Unlock()
	if far != nil {
		_, _ = far.WriteString(data)
	}
}

// Received returns all that the gateway has written, over all pluggings.
func (s *Serial) Received() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return string(s.received)
}

// Expect waits for the gateway to write data, somewhere after what the last Expect found.
func (s *Serial) Expect(data string) {
	s.t.Helper()
	testenv.Eventually(s.t, fmt.Sprintf("%q on the serial port", data), func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		at := bytes.Index(s.received[s.expected:], []byte(data))
		if at >= 0 {
			s.expected += at + len(data)
		}
		return at >= 0
	})
}

// Mode returns the terminal settings that the gateway has left on the device.
func (s *Serial) Mode() *unix.Termios {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	mode, err := unix.IoctlGetTermios(int(s.near.Fd()), unix.TCGETS)
	if err != nil {
		s.t.Fatal(err)
	}
	return mode
}
