package hw

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// stream is an open device or a connection to a device server.
type stream interface {
	io.ReadWriteCloser
	SetWriteDeadline(time.Time) error
}

var speeds = map[int]uint32{
	300: unix.B300, 600: unix.B600, 1200: unix.B1200, 2400: unix.B2400, 4800: unix.B4800, 9600: unix.B9600,
	19200: unix.B19200, 38400: unix.B38400, 57600: unix.B57600, 115200: unix.B115200, 230400: unix.B230400,
	460800: unix.B460800, 921600: unix.B921600,
}

// device is read through os.File, and so through epoll: select cannot watch a descriptor above 1023.
type device struct{ *os.File }

func openDevice(path string) (device, error) {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return device{}, err
	}
	if info, err := file.Stat(); err != nil || info.Mode()&os.ModeCharDevice == 0 {
		_ = file.Close()
		return device{}, fmt.Errorf("%s is not a device", path)
	}
	return device{file}, nil
}

func (d device) control(action func(fd int) error) error { return control(d.File, action) }

func control(file syscall.Conn, action func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var actionErr error
	if err := raw.Control(func(fd uintptr) { actionErr = action(int(fd)) }); err != nil {
		return err
	}
	return actionErr
}

// unsent counts the bytes that the kernel has taken and not yet put on the wire or, over TCP, had acknowledged.
func unsent(file syscall.Conn) int {
	var count uint32
	_ = control(file, func(fd int) (err error) {
		count, err = unix.IoctlGetUint32(fd, unix.TIOCOUTQ)
		return err
	})
	return int(count)
}

func drainedWithin(file syscall.Conn, limit time.Duration) bool {
	for deadline := time.Now().Add(limit); unsent(file) > 0; time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// lock keeps a second channel or gateway from sharing the device and stealing half of what it says.
func (d device) lock() error {
	if err := d.control(func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) }); err != nil {
		return fmt.Errorf("%s is in use by another channel or program: %w", d.Name(), err)
	}
	return nil
}

// terminal is a serial device.
type terminal struct{ device }

func openTerminal(settings PortSettings, idle IdleLines) (stream, error) {
	opened, err := openDevice(settings.Port)
	if err != nil {
		return nil, err
	}
	t := terminal{opened}
	// Opening has raised RTS and DTR, so they come before all else.
	err = errors.Join(t.Set(RTS, idle.RTS || settings.FlowControl), t.Set(DTR, idle.DTR))
	if err == nil || errors.Is(err, errNoLines) {
		err = t.lock()
	}
	if err == nil {
		err = t.configure(settings, idle.Hold)
	}
	if err != nil {
		_ = opened.Close()
		return nil, err
	}
	return t, nil
}

func (t terminal) configure(settings PortSettings, holdLines bool) error {
	err := t.control(func(fd int) error {
		mode, err := unix.IoctlGetTermios(fd, unix.TCGETS)
		if err != nil {
			return err
		}
		mode.Iflag, mode.Oflag, mode.Lflag = unix.IGNBRK, 0, 0
		mode.Cflag = unix.CS8 | unix.CREAD | unix.CLOCAL | speeds[settings.Baud]
		if !holdLines {
			mode.Cflag |= unix.HUPCL
		}
		if settings.StopBits == 2 {
			mode.Cflag |= unix.CSTOPB
		}
		if settings.FlowControl {
			mode.Cflag |= unix.CRTSCTS
		}
		mode.Cc[unix.VMIN], mode.Cc[unix.VTIME] = 1, 0
		return unix.IoctlSetTermios(fd, unix.TCSETS, mode)
	})
	if err != nil {
		return fmt.Errorf("%s is not a usable serial port: %w", t.Name(), err)
	}
	return nil
}

var modemBits = map[Line]int{
	RTS: unix.TIOCM_RTS, DTR: unix.TIOCM_DTR,
	CTS: unix.TIOCM_CTS, DCD: unix.TIOCM_CAR, DSR: unix.TIOCM_DSR, RI: unix.TIOCM_RNG,
}

func (t terminal) Set(line Line, high bool) error {
	request := uint(unix.TIOCMBIC)
	if high {
		request = unix.TIOCMBIS
	}
	return t.lineError(t.control(func(fd int) error { return unix.IoctlSetPointerInt(fd, request, modemBits[line]) }))
}

func (t terminal) Get(line Line) (bool, error) {
	var bits uint32
	err := t.control(func(fd int) (err error) {
		bits, err = unix.IoctlGetUint32(fd, unix.TIOCMGET)
		return err
	})
	return int(bits)&modemBits[line] != 0, t.lineError(err)
}

func (t terminal) lineError(err error) error {
	if errors.Is(err, unix.ENOTTY) || errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("%s: %w", t.Name(), errNoLines)
	}
	return err
}

func (t terminal) discardUnsent() {
	_ = t.control(func(fd int) error { return unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCOFLUSH) })
}

// Close gives the last bytes a moment and discards the rest, for which the kernel would wait 30 s with the lines up.
func (t terminal) Close() error {
	if !drainedWithin(t, urgentPatience) {
		t.discardUnsent()
	}
	return t.File.Close()
}

// dialServer connects so that a server that lost power is noticed within seconds, whether or not we are sending.
func dialServer(ctx context.Context, address string) (stream, error) {
	dialer := net.Dialer{
		Timeout:         3 * time.Second,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 2 * time.Second, Interval: time.Second, Count: 3},
		Control: func(_, _ string, raw syscall.RawConn) error {
			return raw.Control(func(fd uintptr) {
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(writeLimit.Milliseconds()))
				// A small buffer keeps an unkey from queueing behind minutes of data.
				_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF, 4096)
			})
		},
	}
	return dialer.DialContext(ctx, "tcp", address)
}
