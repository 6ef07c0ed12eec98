package sipua

import (
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
)

func TestIdleConnectionsKeepNobodyOut(t *testing.T) {
	a, _ := startRaw(t, func(o *Options) { o.Allow = netip.Addr.IsLoopback })
	serial := 0
	ask := func(s *stream) {
		serial++
		_, _ = io.WriteString(s, requestText("TCP "+s.LocalAddr().String(), "OPTIONS", serial, ""))
		equal(t, "the status", s.read().Status, 200)
	}
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP("127.0.0.2")}}
	conn, err := dialer.Dial("tcp", a.listeners[1].local.String())
	equal(t, "the error", err, nil)
	otherHost := newStream(t, conn)
	ask(otherHost)
	busy, idle := dialStream(a), dialStream(a)
	ask(idle)
	ask(busy)
	for range maxAccepted - 1 {
		ask(dialStream(a))
	}
	_, err = idle.reader.ReadByte()
	equal(t, "a read on the connection that was silent longest", err, io.EOF)
	ask(busy)
	ask(otherHost)
}

func TestLongHeadersUseUpTheTransactionsSooner(t *testing.T) {
	_, r := startRaw(t, func(o *Options) {
		o.MaxTransactions = 20
		o.Urgent = func(m *Message) bool { return m.Headers.Get("Priority") != "" }
	})
	r.request("OPTIONS", 1, "Via: SIP/2.0/UDP "+strings.Repeat("x", 50_000))
	r.want(200)
	r.request("OPTIONS", 2)
	r.want(500)
	r.request("OPTIONS", 3, "Priority: emergency")
	r.want(200)
}
