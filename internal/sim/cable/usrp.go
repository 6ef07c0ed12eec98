package cable

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"crosspatch/internal/testenv"
)

const frameSamples = 160

type usrpHeader struct {
	Magic                                                  [4]byte
	Sequence, Memory, Keyed, Talkgroup, Type, Multiplex, _ uint32
}

// USRP is the radio's end of a USRP audio link on loopback.
type USRP struct {
	// Listen and Send are the gateway's settings of those names.
	Listen, Send netip.AddrPort
	// Pace is the time between the frames that this end sends: 20 ms unless changed.
	Pace time.Duration

	t      testing.TB
	socket *net.UDPConn

	mu       sync.Mutex
	sequence uint32
	keyed    bool
	unkeys   int
	current  []int16
	turns    [][]int16
}

// NewUSRP opens this end, and picks a free port for the gateway's.
func NewUSRP(t testing.TB) *USRP {
	t.Helper()
	socket, spare := listenOnLoopback(t), listenOnLoopback(t)
	u := &USRP{Listen: addressOf(spare), Send: addressOf(socket), Pace: 20 * time.Millisecond, t: t, socket: socket}
	_ = spare.Close()
	_ = socket.SetReadBuffer(1 << 20)
	t.Cleanup(func() { _ = socket.Close() })
	go u.listen()
	return u
}

func listenOnLoopback(t testing.TB) *net.UDPConn {
	t.Helper()
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	return socket
}

func addressOf(socket *net.UDPConn) netip.AddrPort {
	return netip.MustParseAddrPort(socket.LocalAddr().String())
}

// YAML returns the value of a channel's "audio" key.
func (u *USRP) YAML() string { return fmt.Sprintf("{usrp: {listen: %q, send: %q}}", u.Listen, u.Send) }

func (u *USRP) listen() {
	buffer := make([]byte, 2048)
	for {
		n, err := u.socket.Read(buffer)
		if err != nil {
			return
		}
		var header usrpHeader
		size, err := binary.Decode(buffer[:n], binary.BigEndian, &header)
		if err != nil || string(header.Magic[:]) != "USRP" || header.Type != 0 {
			continue
		}
		pcm := make([]int16, (n-size)/2)
		_, _ = binary.Decode(buffer[size:n], binary.LittleEndian, pcm)
		u.take(header.Keyed == 1, pcm)
	}
}

func (u *USRP) take(keyed bool, pcm []int16) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if keyed {
		u.current = append(u.current, pcm...)
	} else {
		u.unkeys++
		if u.keyed {
			u.turns, u.current = append(u.turns, u.current), nil
		}
	}
	u.keyed = keyed
}

// Talk sends a whole turn: keyed audio at 8 kHz, then the unkey.
func (u *USRP) Talk(pcm []int16) {
	u.Stream(pcm, true)
	u.Unkey()
}

// Stream sends audio with the given keyed flag, padding the last frame with silence.
func (u *USRP) Stream(pcm []int16, keyed bool) {
	ticker := time.NewTicker(u.Pace)
	defer ticker.Stop()
	for len(pcm) > 0 {
		frame := make([]int16, frameSamples)
		pcm = pcm[copy(frame, pcm):]
		u.send(keyed, frame)
		<-ticker.C
	}
}

// Unkey sends the bare header that ends a turn.
func (u *USRP) Unkey() { u.send(false, nil) }

func (u *USRP) send(keyed bool, pcm []int16) {
	u.mu.Lock()
	defer u.mu.Unlock()
	header := usrpHeader{Magic: [4]byte([]byte("USRP")), Sequence: u.sequence}
	u.sequence++
	if keyed {
		header.Keyed = 1
	}
	var packet bytes.Buffer
	_ = binary.Write(&packet, binary.BigEndian, header)
	_ = binary.Write(&packet, binary.LittleEndian, pcm)
	_, _ = u.socket.WriteToUDPAddrPort(packet.Bytes(), u.Listen)
}

// Keyed reports whether the gateway is transmitting. This end never unkeys by itself.
func (u *USRP) Keyed() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.keyed
}

// Unkeys counts the unkey packets from the gateway, whether or not it was keyed.
func (u *USRP) Unkeys() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.unkeys
}

// AwaitKeyed waits until the gateway is transmitting, or is not.
func (u *USRP) AwaitKeyed(keyed bool) {
	u.t.Helper()
	testenv.Eventually(u.t, fmt.Sprintf("USRP to have keyed=%t", keyed), func() bool { return u.Keyed() == keyed })
}

// NextTurn waits for the gateway's next whole transmission, from key to unkey, and returns its audio.
func (u *USRP) NextTurn() (pcm []int16) {
	u.t.Helper()
	testenv.Eventually(u.t, "a whole transmission over USRP", func() bool {
		u.mu.Lock()
		defer u.mu.Unlock()
		if len(u.turns) == 0 {
			return false
		}
		pcm, u.turns = u.turns[0], u.turns[1:]
		return true
	})
	return pcm
}
