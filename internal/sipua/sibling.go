package sipua

import (
	"crypto/x509"
	"encoding/json"
	"net/netip"
	"slices"
	"time"
)

// Siblings joins UAs that share one service. A request that reaches the wrong one is passed whole to the right one,
// which sees the peer as its source. Responses go back the same way, and name the server's own address as Contact.
type Siblings interface {
	// Route looks at a request outside any dialog. The function that it returns is asked, perhaps many times, who
	// serves the request now: a sibling, this UA (""), or nobody yet. A nil function discards the request.
	Route(request *Message, relayed bool) func() (sibling string, known bool)
	// Relay takes a packet to the sibling's Relayed. It may lose it.
	Relay(sibling string, packet []byte)
}

// divertedDialogLife is how long a silent dialog's requests still follow it, for a peer that ignores its Contact.
const divertedDialogLife = time.Hour

// relayPacket is a peer's request, or the response to one.
type relayPacket struct {
	// Key names the request at the UA that received it.
	Key       string
	Transport Transport
	Source    netip.AddrPort
	Data      []byte
	// Certificate is that of a TLS client, in DER.
	Certificate []byte `json:",omitempty"`
}

// relay is the way back through a sibling.
type relay struct{ sibling, key string }

// diversion is a request that this UA received and does not serve.
type diversion struct {
	key     string
	request *Message
	top     via
	from    route
	server  func() (string, bool)
	sibling string
	// heard says that the present sibling has responded; settled that we need offer the request no more.
	heard, settled bool
	began, sent    time.Time
}

type divertedDialog struct {
	sibling string
	expiry  *Timer
}

// diversions belongs to the UA's goroutine.
type diversions struct {
	byKey map[string]*diversion
	// open is in order of arrival, so that requests which waited for an owner keep their order.
	open    []*diversion
	dialogs map[string]*divertedDialog
	review  *Timer
}

func dialogKey(m *Message) string { return m.callID() + " " + m.fromTag() }

// Relayed takes a packet from a sibling, whom the caller has authenticated.
func (ua *UA) Relayed(sibling string, data []byte) {
	var packet relayPacket
	if ua.options.Siblings == nil || json.Unmarshal(data, &packet) != nil {
		return
	}
	m, err := Parse(packet.Data)
	if err != nil || m.check() != nil {
		return
	}
	top, hasVia := m.via()
	switch {
	case !hasVia:
	case m.Status != 0:
		ua.post(func() { ua.returnResponse(packet.Key, m) })
	case !ua.options.Allow(packet.Source.Addr()):
		ua.drop(Foreign, packet.Source, "the host is not a configured peer")
	default:
		from := route{hop: hop{transport: packet.Transport, socket: packet.Source}, relay: &relay{sibling, packet.Key}}
		from.certificate, _ = x509.ParseCertificate(packet.Certificate) // nil if there is none
		ua.post(func() {
			ua.trace(m, packet.Data, false, netip.AddrPort{}, packet.Source, "")
			if ua.takesRelayed(m, top) {
				ua.receiveRequest(m, top, from, nil)
			}
		})
	}
}

// takesRelayed is false where the sibling's idea of the owner is out of date. It will offer the request again.
func (ua *UA) takesRelayed(request *Message, top via) bool {
	if !opensWork(request) || ua.servers[serverKey(request, top, request.Method)] != nil {
		return true
	}
	server := ua.options.Siblings.Route(request, true)
	if server == nil {
		return false
	}
	sibling, known := server()
	return known && sibling == ""
}

// opensWork reports whether a request stands by itself, and is for the UA's owner.
func opensWork(request *Message) bool {
	return request.toTag() == "" && !slices.Contains([]string{"ACK", "CANCEL", "OPTIONS"}, request.Method)
}

// divert reports whether a request from a peer is another UA's, and has been dealt with.
func (ua *UA) divert(request *Message, top via, from route) bool {
	if ua.options.Siblings == nil {
		return false
	}
	key := serverKey(request, top, request.Method)
	if ua.servers[key] != nil {
		return false
	}
	if d := ua.diverted.byKey[key]; d != nil && (!d.settled || d.heard) {
		if d.from = from; d.sibling != "" {
			ua.forward(d)
		}
		return true
	}
	d := &diversion{key: key, request: request, top: top, from: from, began: time.Now()}
	if opensWork(request) {
		if d.server = ua.options.Siblings.Route(request, false); d.server == nil {
			return true
		}
	} else {
		sibling := ua.siblingOf(request, top)
		d.server = func() (string, bool) { return sibling, true }
	}
	sibling, known := d.server()
	if known && sibling == "" {
		return false
	}
	if request.Method != "ACK" && !ua.keepDiversion(d) {
		return true
	}
	if d.sibling = sibling; known {
		ua.forward(d)
	}
	return true
}

// siblingOf finds who has the transaction or dialog that a request belongs to, or returns "".
func (ua *UA) siblingOf(request *Message, top via) string {
	if request.Method == "CANCEL" || request.Method == "ACK" {
		if invite := ua.diverted.byKey[serverKey(request, top, "INVITE")]; invite != nil {
			if invite.sibling == "" && !invite.settled {
				ua.refuseDiverted(invite, Message{Status: 487})
			}
			return invite.sibling
		}
	}
	if d := ua.diverted.dialogs[dialogKey(request)]; d != nil && request.toTag() != "" && ua.findDialog(request) == nil {
		return d.sibling
	}
	return ""
}

func (ua *UA) keepDiversion(d *diversion) bool {
	all := &ua.diverted
	if ua.options.full(len(all.byKey), ua.options.MaxDialogs, d.request) {
		ua.drop(Overload, d.from.socket, "too many requests for other nodes")
		ua.refuseDiverted(d, Message{Status: 500, Headers: Headers{{"Retry-After", "5"}}})
		return false
	}
	if all.byKey == nil {
		all.byKey, all.dialogs = map[string]*diversion{}, map[string]*divertedDialog{}
	}
	all.byKey[d.key], all.open = d, append(all.open, d)
	if all.review == nil {
		all.review = ua.After(ua.options.T1/10, ua.reviewDiversions)
	}
	return true
}

func (ua *UA) forward(d *diversion) {
	d.sent = time.Now()
	packet := relayPacket{Key: d.key, Transport: d.from.transport, Source: d.from.socket, Data: d.request.Bytes()}
	if d.from.certificate != nil {
		packet.Certificate = d.from.certificate.Raw
	}
	ua.relay(d.sibling, packet)
}

func (ua *UA) relay(sibling string, packet relayPacket) {
	if data, err := json.Marshal(packet); err == nil {
		ua.options.Siblings.Relay(sibling, data)
	}
}

// reviewDiversions offers each unanswered request again, so that one on TCP also outlives the death of its server.
func (ua *UA) reviewDiversions() {
	all := &ua.diverted
	for _, d := range all.open {
		if !d.settled {
			ua.guard(func() { ua.review(d) })
		}
	}
	all.open, all.review = slices.DeleteFunc(all.open, func(d *diversion) bool { return d.settled }), nil
	if len(all.open) > 0 {
		all.review = ua.After(ua.options.T1/10, ua.reviewDiversions)
	}
}

func (ua *UA) review(d *diversion) {
	patience := 16 * ua.options.T1
	if d.heard {
		patience += ua.options.Ringing
	}
	switch sibling, known := d.server(); {
	case time.Since(d.began) > patience:
		ua.refuseDiverted(d, Message{Status: 503, Headers: Headers{{"Retry-After", "1"}}})
	case !known:
	case sibling == "":
		d.settled = true
		delete(ua.diverted.byKey, d.key)
		ua.receiveRequest(d.request, d.top, d.from, nil)
	case sibling != d.sibling || !d.heard && time.Since(d.sent) >= ua.options.T1:
		if d.heard {
			d.began = time.Now()
		}
		d.sibling, d.heard = sibling, false
		ua.forward(d)
	}
}

func (ua *UA) refuseDiverted(d *diversion, refusal Message) {
	tx := &serverTx{request: d.request, source: d.from.socket, tag: token()}
	_, _ = ua.write(ua.newResponse(tx, refusal), ua.replyRoute(d.top, d.from), "")
	d.settled = true
	delete(ua.diverted.byKey, d.key)
}

// returnResponse passes a sibling's response to the peer, from the address or connection that the peer used.
func (ua *UA) returnResponse(key string, response *Message) {
	d := ua.diverted.byKey[key]
	if d == nil {
		return
	}
	_, _ = ua.write(response, ua.replyRoute(d.top, d.from), "")
	if d.heard = true; response.Status < 200 || d.settled {
		return
	}
	d.settled = true
	ua.After(ua.options.transactionLife(), func() { delete(ua.diverted.byKey, key) })
	if response.Status < 300 {
		ua.followDialog(d)
	}
}

func (ua *UA) followDialog(d *diversion) {
	dialogs, key, method := ua.diverted.dialogs, dialogKey(d.request), d.request.Method
	former := dialogs[key]
	if former != nil {
		former.expiry.Stop()
		delete(dialogs, key)
	}
	lasts := method == "INVITE" || method == "SUBSCRIBE" || former != nil && method != "BYE"
	if lasts && len(dialogs) < ua.options.MaxDialogs {
		dialogs[key] = &divertedDialog{d.sibling, ua.After(divertedDialogLife, func() { delete(dialogs, key) })}
	}
}
