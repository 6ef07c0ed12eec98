package dfsi

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"crosspatch/lmr"
)

// Diagnose asks the station for its selections. A connect could take the station away from a running gateway.
func (s *settings) Diagnose(ctx context.Context) []lmr.Problem {
	local := net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.localAddress(), 0))
	conn, err := net.DialUDP("udp", local, net.UDPAddrFromAddrPort(s.station()))
	if err == nil {
		defer func() { _ = conn.Close() }()
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		err = askSelections(conn)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrDeadlineExceeded), ctx.Err() != nil:
		return []lmr.Problem{{
			Key: "station", Message: fmt.Sprintf("the station at %v did not answer", s.Station),
			Cure: "check its power, cabling and firewall; a station that answers only its connected host is " +
				"working if crosspatch status shows the channel up",
		}}
	}
	return []lmr.Problem{{
		Key: "station", Message: fmt.Sprintf("cannot reach the station at %v: %v", s.Station, err),
		Cure: "check the addresses, that DFSI is enabled on the station, and its control port (often 50006 or 7000)",
	}}
}

// askSelections takes any ack, even a refusal, as proof that a station is there.
func askSelections(conn *net.UDPConn) (err error) {
	buffer := make([]byte, maxDatagram)
	for range requestTries {
		if _, err = conn.Write(message{id: idReport, tag: 1}.bytes()); err != nil {
			return err
		}
		if err = conn.SetReadDeadline(time.Now().Add(retryPeriod)); err != nil {
			return err
		}
		var n int
		if n, err = conn.Read(buffer); err == nil {
			if m, err := parseMessage(buffer[:n]); err != nil || m.id != idAck && m.id != idHeartbeat {
				return errors.New("what answers there does not speak DFSI")
			}
			return nil
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	return err
}
