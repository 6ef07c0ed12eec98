package bench

import (
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

var loopback = [4]byte{127, 0, 0, 1}

// socket is a UDP port on which the kernel notes when each packet arrives. Nothing waits on it, so a packet wakes
// nobody, and it can be emptied at leisure without spoiling the times.
type socket struct {
	fd, port int

	mu       sync.Mutex
	arrivals []time.Time
	// lastSize is that of the newest packet.
	lastSize int
}

func openSocket() (*socket, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a socket: %w", err)
	}
	var address unix.Sockaddr
	if err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1); err == nil {
		err = unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback})
	}
	if err == nil {
		address, err = unix.Getsockname(fd)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("opening a socket: %w", err)
	}
	return &socket{fd: fd, port: address.(*unix.SockaddrInet4).Port}, nil
}

func (s *socket) close() { _ = unix.Close(s.fd) }

func (s *socket) send(packet []byte, port int) error {
	return unix.Sendto(s.fd, packet, 0, &unix.SockaddrInet4{Addr: loopback, Port: port})
}

// receive returns the next waiting packet, or nil.
func (s *socket) receive(buffer []byte) ([]byte, time.Time) {
	var control [64]byte
	size, _, _, _, err := unix.Recvmsg(s.fd, buffer, control[:], 0)
	if err != nil {
		return nil, time.Time{}
	}
	stamp := control[unix.CmsgLen(0):]
	return buffer[:size], time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
}

// collect empties the socket, and returns the times of all its packets so far.
func (s *socket) collect() []time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	var buffer [256]byte
	for packet, at := s.receive(buffer[:]); packet != nil; packet, at = s.receive(buffer[:]) {
		s.arrivals, s.lastSize = append(s.arrivals, at), len(packet)
	}
	return s.arrivals
}
