package sipua

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"crosspatch/tap"
)

// junkLog keeps a flood of bad input from becoming a flood of log lines.
type junkLog struct {
	log            *slog.Logger
	drops, panics  *rate.Limiter
	droppedUnnoted atomic.Int64
}

func newJunkLog(log *slog.Logger) *junkLog {
	every := rate.Every(10 * time.Second)
	return &junkLog{log: log, drops: rate.NewLimiter(every, 5), panics: rate.NewLimiter(every, 5)}
}

func (j *junkLog) panicked(cause any, stack []byte) {
	if j.panics.Allow() {
		j.log.Error("recovered from a panic in SIP handling", "cause", trim(fmt.Sprint(cause)), "stack", string(stack))
	}
}

// drop notes something that was turned away.
func (ua *UA) drop(reason Drop, from netip.AddrPort, detail string) {
	if ua.options.Dropped != nil {
		ua.options.Dropped(reason)
	}
	if !ua.junk.drops.Allow() {
		ua.junk.droppedUnnoted.Add(1)
		return
	}
	ua.junk.log.Warn("SIP input turned away", "reason", reason, "from", from, "detail", trim(detail),
		"not_logged", ua.junk.droppedUnnoted.Swap(0))
}

// trim shortens a peer's text for the log, and cuts it off where credentials might begin.
func trim(text string) string {
	const limit, secret = 160, "authorization"
	text = text[:min(len(text), limit)]
	for i := 0; i+len(secret) <= len(text); i++ {
		if strings.EqualFold(text[i:i+len(secret)], secret) {
			text = text[:i+len(secret)]
		}
	}
	return oneLine(text)
}

func (ua *UA) trace(m *Message, data []byte, outbound bool, local, remote netip.AddrPort, call string) {
	if ua.options.Tap == nil {
		return
	}
	if public := m.Headers.without("Authorization", "Proxy-Authorization"); len(public) != len(m.Headers) {
		redacted := *m
		redacted.Headers = public
		data = redacted.Bytes()
	}
	summary := m.String()
	ua.options.Tap(tap.Packet{
		Time: time.Now(), Protocol: "sip", Outbound: outbound, Local: local, Remote: remote,
		Link: m.callID(), Call: call, Summary: summary[:min(len(summary), 80)], Data: data,
	})
}
