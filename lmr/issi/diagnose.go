package issi

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
)

const (
	diagnoseTries = 8
	// diagnosePeriod is SIP's T1.
	diagnosePeriod = 500 * time.Millisecond
)

// Diagnose probes the peers from our own address, since that is where their tables send the answer.
// It uses a bare socket: an agent would turn away a call that the peer could still repeat to a starting gateway.
func (s *settings) Diagnose(ctx context.Context) []lmr.Problem {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(s.Listen))
	if err != nil {
		return []lmr.Problem{{
			Key: "listen", Message: err.Error(),
			Cure: "use an address of this machine, and a port above 1023 that no other program has (ss -lnup lists them)",
		}}
	}
	defer func() { _ = socket.Close() }()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	if s.Probe == 0 {
		return nil
	}
	var problems []lmr.Problem
	failures := s.probePeers(socket)
	for _, name := range slices.Sorted(maps.Keys(failures)) {
		problems = append(problems, lmr.Problem{
			Key: "peers." + name, Message: failures[name],
			Cure: fmt.Sprintf("check the address and any firewall, and that its table has %s at %v; "+
				"for equipment that ignores OPTIONS, set probe_interval: 0s", s.RFSS, s.Listen),
		})
	}
	return problems
}

// probePeers returns what went wrong with each peer that has not answered. Any answer will do, as for the driver.
func (s *settings) probePeers(socket *net.UDPConn) map[string]string {
	failures, token := map[string]string{}, rand.Text()
	for name, address := range s.Peers {
		failures[name] = fmt.Sprintf("%v does not answer OPTIONS", address)
	}
	buffer := make([]byte, 1<<16)
	for range diagnoseTries {
		for name := range failures {
			if _, err := socket.WriteToUDPAddrPort(s.wholeProbe(name, token), s.Peers[name]); err != nil {
				failures[name] = err.Error()
			}
		}
		_ = socket.SetReadDeadline(time.Now().Add(diagnosePeriod))
		for len(failures) > 0 {
			n, from, err := socket.ReadFromUDPAddrPort(buffer)
			if err != nil {
				break
			}
			if m, _ := sipua.Parse(buffer[:n]); m != nil && m.Status != 0 {
				name, ours := strings.CutPrefix(m.Headers.Get("Call-ID"), token+"@")
				// The gateway would drop an answer from any other host.
				if ours && from.Addr().Unmap() == s.Peers[name].Addr().Unmap() {
					delete(failures, name)
				}
			}
		}
	}
	return failures
}

// wholeProbe adds the headers that the agent writes for the driver. The Call-ID names the peer.
func (s *settings) wholeProbe(peerName, token string) []byte {
	own := strings.ToLower(s.RFSS)
	request := sipua.Message{Method: sipua.Probe, URI: rfssURI(strings.ToLower(peerName))}
	request.Headers.Add("Via", "SIP/2.0/UDP "+own+";branch=z9hG4bK"+token+"."+peerName)
	request.Headers.Add("Max-Forwards", "70")
	request.Headers.Add("From", "<"+rfssURI(own)+">;tag="+token)
	request.Headers.Add("To", "<"+request.URI+">")
	request.Headers.Add("Call-ID", token+"@"+peerName)
	request.Headers.Add("CSeq", "1 "+sipua.Probe)
	request.Headers.Add("Accept", acceptedTypes)
	return request.Bytes()
}
