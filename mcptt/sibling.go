package mcptt

import "crosspatch/internal/sipua"

// Siblings joins the Agents of a cluster, so that a request may reach any of them. The one that serves it sees the
// peer as its sender, and the rest of a dialog goes straight there. No method may block.
type Siblings interface {
	// Route looks at a request outside any dialog, of which only Method and Content are set. Relayed says that a
	// sibling passed it on. The function that Route returns is asked, perhaps many times, who serves the request now:
	// a sibling, this Agent (""), or nobody yet. A nil function discards the request.
	Route(request Request, relayed bool) func() (sibling string, known bool)
	// Relay takes a packet to the sibling's Relayed. It may lose it.
	Relay(sibling string, packet []byte)
}

// Relayed takes a packet from a sibling, whom the caller has authenticated. It may wait while the Agent is busy.
func (a *Agent) Relayed(sibling string, packet []byte) { a.ua.Relayed(sibling, packet) }

// uaSiblings reads requests for the Siblings that it wraps.
type uaSiblings struct{ Siblings }

func (s uaSiblings) Route(m *sipua.Message, relayed bool) func() (string, bool) {
	return s.Siblings.Route(Request{Method: Method(m.Method), Content: parseBody(m).Content}, relayed)
}
