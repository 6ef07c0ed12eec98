package sipua

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"testing"
	"time"
)

// lossyPath carries datagrams between two agents, and loses, repeats and delays some.
func lossyPath(t *testing.T, seed uint64, a, b func() netip.AddrPort) (netip.AddrPort, func()) {
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	equal(t, "the error", err, nil)
	var running sync.WaitGroup
	t.Cleanup(func() {
		_ = socket.Close()
		running.Wait()
	})
	return socketOf(socket.LocalAddr()), func() {
		running.Go(func() {
			for random := rand.New(rand.NewPCG(seed, 1)); ; {
				data := make([]byte, 2048)
				n, from, err := socket.ReadFromUDPAddrPort(data)
				if err != nil {
					return
				}
				to := a()
				if from == to {
					to = b()
				}
				for range []int{0, 1, 1, 1, 1, 1, 1, 1, 1, 2}[random.IntN(10)] {
					time.AfterFunc(
						time.Duration(random.IntN(20))*time.Millisecond,
						func() { _, _ = socket.WriteToUDPAddrPort(data[:n], to) },
					)
				}
			}
		})
	}
}

// Both ends of a call send re-INVITEs and INFOs at once over a bad path. Each request must be answered once, and
// those that arrive must arrive once and in order. The seed fixes the requests and the faults, not the scheduling.
func TestRandomDialogsOverABadPath(t *testing.T) {
	const count = 6
	var all sync.WaitGroup
	defer all.Wait()
	for seed := range uint64(20) {
		all.Go(func() {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				var ends [2]*agent
				path, open := lossyPath(t, seed,
					func() netip.AddrPort { return ends[0].listeners[0].local },
					func() netip.AddrPort { return ends[1].listeners[0].local })
				for i := range ends {
					ends[i] = newAgent(t, func(o *Options) { o.T1, o.Host = 50*time.Millisecond, path.String() })
				}
				open()
				ends[0].invite(AddressOf(UDP, path))
				invite := ends[1].wantRequest("INVITE")
				ends[1].accept(invite)
				random := rand.New(rand.NewPCG(seed, 0))
				for i, dialog := range []DialogID{"call", invite.Dialog} {
					for n := range count {
						m := Message{
							Method:  []string{"INVITE", "INFO"}[random.IntN(2)],
							Headers: Headers{{"Subject", strconv.Itoa(n)}},
						}
						ends[i].Send(Send{ID: RequestID(strconv.Itoa(n)), Dialog: dialog, Message: withSDP(m)})
					}
				}
				var received, answered [2]int
				for answered != [2]int{count, count} {
					var event Event
					var i int
					select {
					case event = <-ends[0].events:
					case event = <-ends[1].events:
						i = 1
					case <-time.After(patience):
						t.Fatalf("stuck with %v received and %v answered", received, answered)
					}
					switch event := event.(type) {
					case Request:
						equal(t, "the request", event.Headers.Get("Subject"), strconv.Itoa(received[i]))
						received[i]++
						ends[i].accept(event)
					case Response:
						equal(t, "the status", event.Status, 200)
						if event.ID != "invite" {
							equal(t, "the answered request", string(event.ID), strconv.Itoa(answered[i]))
							answered[i]++
						}
					case Ended:
						t.Fatal(event.Reason)
					}
				}
				equal(t, "the count received", received, [2]int{count, count})
			})
		})
	}
}
