package sipua

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"crosspatch/tap"
)

// Options configures a UA. Only Listen, Allow and Handle are needed. No callback may block.
// All but Allow and Lookup run on the UA's goroutine, with no lock held, and may call the UA's methods.
type Options struct {
	// Listen lists our own addresses. The hosts are IP addresses; port 0 takes a free port.
	Listen []Address
	// Allow says whether messages are taken from a host, and whether a Contact or route may lead there.
	// It is called from several goroutines. Nil allows nobody.
	Allow  func(netip.Addr) bool
	Handle func(Event)
	// MayUse says whether a request's sender has a part in its dialog. It is asked before anything changes, also about
	// ACK, BYE, CANCEL and UPDATE, which Handle never sees. Nil allows everybody.
	MayUse func(Request) bool

	// Host replaces the listening address in Via and Contact: a name or address, with or without a port.
	Host string
	// PlainVia leaves rport out of our Via, for equipment that has never met it.
	PlainVia bool
	// Resolve replaces DNS for the hosts in Via, Contact and routes. A name that it does not know is unresolvable.
	Resolve func(host string) (netip.AddrPort, bool)
	// Lookup is the DNS query, by default the system's. It may block.
	Lookup func(ctx context.Context, host string) ([]netip.Addr, error)
	TLS    TLSOptions
	// Credentials answers a digest challenge from the address of a Send, or from a dialog's Peer.
	// The URI is that in the request's To header.
	Credentials func(peer Address, uri, realm string) (user, password string, ok bool)

	// Methods lists the requests for Handle; others get 405. ACK, BYE, CANCEL, OPTIONS, PRACK and UPDATE are always
	// the UA's own. The default is INVITE, INFO, MESSAGE, PUBLISH, SUBSCRIBE and NOTIFY.
	Methods []string
	// Supported lists the option tags that a peer may require, beside timer and 100rel. Others get 420.
	Supported []string
	// Accept is the Accept header of the answer to OPTIONS.
	Accept    string
	UserAgent string
	// Lenient matches a request to its dialog even if its To tag or CSeq is wrong.
	Lenient bool

	// SessionExpires is the session interval that we ask for. With zero we only follow a peer's.
	SessionExpires time.Duration
	// MinSE is the shortest session interval that we accept: 90 s.
	MinSE time.Duration
	// Refresh gives the headers and body of a re-INVITE that only refreshes. The default is our last SDP.
	Refresh func(DialogID) Message

	// Save is told of a confirmed dialog, and again whenever it changes. Forget follows when it is over.
	Save   func(Dialog)
	Forget func(DialogID)

	// Siblings, if set, shares the work with other UAs.
	Siblings Siblings

	// T1 is RFC 3261's round-trip estimate: 500 ms.
	T1 time.Duration
	// Attempt is how long an address may stay silent before the next is tried: 8*T1.
	// A request within a dialog has no next address, and waits three times as long.
	Attempt time.Duration
	// Ringing is how long a first INVITE may wait for its final answer, in either direction: 3 minutes.
	Ringing time.Duration

	// MaxMessage is the size in bytes past which a request gets 413: 65535.
	MaxMessage int
	// MaxDialogs (20000) and MaxTransactions (100000) limit what peers can open. Past them the answer is 500.
	// A transaction with long headers counts as several.
	MaxDialogs, MaxTransactions int
	// Urgent picks out the requests, in either direction, for which the limits are doubled.
	Urgent func(*Message) bool

	Log *slog.Logger
	Tap tap.Func
	// Dropped is told of each message or connection that is turned away. It is called from several goroutines.
	Dropped func(Drop)
}

// Drop is why something was turned away at the door.
type Drop string

// The reasons for a drop.
const (
	Foreign   Drop = "foreign"
	Malformed Drop = "malformed"
	TooLarge  Drop = "too-large"
	Overload  Drop = "overload"
)

func (o *Options) fillDefaults() {
	o.T1 = cmp.Or(o.T1, 500*time.Millisecond)
	o.Attempt = cmp.Or(o.Attempt, 8*o.T1)
	o.Ringing = cmp.Or(o.Ringing, 3*time.Minute)
	o.MinSE = cmp.Or(o.MinSE, 90*time.Second)
	o.MaxMessage = cmp.Or(o.MaxMessage, 65535)
	o.MaxDialogs = cmp.Or(o.MaxDialogs, 20000)
	o.MaxTransactions = cmp.Or(o.MaxTransactions, 100000)
	o.Accept = cmp.Or(o.Accept, SDP)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.Methods == nil {
		o.Methods = []string{"INVITE", "INFO", "MESSAGE", "PUBLISH", "SUBSCRIBE", "NOTIFY"}
	}
	if o.Allow == nil {
		o.Allow = func(netip.Addr) bool { return false }
	}
	if o.Handle == nil {
		o.Handle = func(Event) {}
	}
	if o.Lookup == nil {
		o.Lookup = func(ctx context.Context, host string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		}
	}
}

// t2 is the longest pause between repeats, and transactionLife the time for which a peer may repeat itself.
func (o *Options) t2() time.Duration              { return 8 * o.T1 }
func (o *Options) transactionLife() time.Duration { return 64 * o.T1 }

// full reports whether count leaves no room for this request under limit.
func (o *Options) full(count, limit int, request *Message) bool {
	if count < limit {
		return false
	}
	return count >= 2*limit || o.Urgent == nil || !o.Urgent(request)
}
