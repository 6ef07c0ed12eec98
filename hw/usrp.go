package hw

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"crosspatch/internal/usrp"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// usrpSilence ends a turn whose closing header was lost.
const usrpSilence = 500 * time.Millisecond

type usrpLink struct {
	socket  *net.UDPConn
	far     netip.AddrPort
	options AudioOptions
	logging rate.Sometimes

	mu       sync.Mutex
	sequence uint32
	inTurn   bool
}

func listenUSRP(settings USRPSettings, options AudioOptions) (Audio, error) {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(settings.Listen))
	if err != nil {
		return nil, fmt.Errorf("audio.usrp.listen: %w", err)
	}
	far := netip.AddrPortFrom(settings.Send.Addr().Unmap(), settings.Send.Port())
	link := &usrpLink{socket: socket, far: far, options: options, logging: rate.Sometimes{Interval: time.Minute}}
	// An earlier process may have died in a turn, so the first End is always sent.
	link.inTurn = true
	return link, nil
}

func (u *usrpLink) Run(ctx context.Context) {
	defer func() { _ = u.socket.Close() }()
	// This runs before the socket closes, because the unkey may need it.
	defer UnkeyOnPanic()
	defer context.AfterFunc(ctx, func() { _ = u.socket.Close() })()
	// USRP has no keep-alive, so a bound socket is all that "up" can mean.
	u.options.OnState(true, "")
	var pcm [voice.Samples]int16
	var keyed bool
	setKeyed := func(now bool) {
		var deadline time.Time
		if now {
			deadline = time.Now().Add(usrpSilence)
		}
		_ = u.socket.SetReadDeadline(deadline)
		if now != keyed {
			keyed = now
			u.options.OnKeyed(now)
		}
	}
	buffer := make([]byte, 2048)
	for ctx.Err() == nil {
		n, from, err := u.socket.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			setKeyed(false)
		}
		if err != nil {
			continue
		}
		flag, samples, ok := u.accept(buffer[:n], from)
		if !ok {
			continue
		}
		setKeyed(flag)
		if len(samples) > 0 {
			usrp.DecodeSamples(&pcm, samples)
			u.options.OnFrame(&pcm)
		}
	}
}

func (u *usrpLink) accept(packet []byte, from netip.AddrPort) (keyed bool, samples []byte, ok bool) {
	keyed, samples, err := usrp.Parse(packet)
	counter := lmr.BadFrame
	switch {
	case from.Addr().Unmap() != u.far.Addr():
		counter, err = lmr.ForeignPacket, errors.New("not from the host of audio.usrp.send")
	case errors.Is(err, usrp.ErrNotVoice):
		counter = lmr.UnknownFrame
	case err == nil:
		return keyed, samples, true
	}
	u.options.Count(counter)
	u.logging.Do(func() {
		u.options.Log.Warn("USRP packet ignored", "from", from, "reason", err, "hex", fmt.Sprintf("%.48x", packet))
	})
	return false, nil, false
}

func (u *usrpLink) Send(pcm *[voice.Samples]int16) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.inTurn = true
	return u.write(pcm)
}

func (u *usrpLink) End() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !u.inTurn {
		return nil
	}
	err := u.write(nil)
	u.inTurn = err != nil
	return err
}

func (u *usrpLink) write(pcm *[voice.Samples]int16) error {
	_ = u.socket.SetWriteDeadline(time.Now().Add(time.Second))
	_, err := u.socket.WriteToUDPAddrPort(usrp.Packet(u.sequence, pcm), u.far)
	u.sequence++
	return err
}

// unkey sends from our own host but a free port, since the listening port may still be taken.
func (s USRPSettings) unkey() error {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.Listen.Addr(), 0)))
	if err != nil {
		return err
	}
	defer func() { _ = socket.Close() }()
	_, err = socket.WriteToUDPAddrPort(usrp.Packet(0, nil), s.Send)
	return err
}

func (s USRPSettings) diagnose() []lmr.Problem {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(s.Listen))
	if err == nil {
		_ = socket.Close()
		return nil
	}
	cure := "use an address of this machine"
	if errors.Is(err, unix.EADDRINUSE) {
		cure = "if it is not the running gateway that holds this port, choose another"
	}
	return []lmr.Problem{{Key: "audio.usrp.listen", Message: err.Error(), Cure: cure}}
}
