package world

import (
	"cmp"
	"strconv"
	"time"

	"crosspatch/mcptt"
)

const (
	t1              = 500 * time.Millisecond
	requestPatience = 8 * time.Second
)

// agent models an mcptt.Agent: transactions with retransmission and time-outs, and order within a dialog or sequence.
type agent struct {
	*world
	host *host
	// tell takes the events, and hear the arrival of RTP.
	tell func(mcptt.Event)
	hear func(mcptt.DialogID)

	legs       map[mcptt.DialogID]*leg
	allLegs    []*leg
	unanswered map[mcptt.RequestID]*transaction
	sequences  map[sequence][]*transaction
	peers      map[string]*peerHealth
}

// sequence names the requests outside a dialog that go one at a time.
type sequence struct {
	peer, target, group, user string
	method                    mcptt.Method
}

type peerHealth struct {
	heard     int
	known, up bool
}

// transaction is shared by both ends, in place of the headers that would match its messages.
type transaction struct {
	mcptt.Send
	client *agent
	to     *host
	// leg is the client's. opening says that the request is not within a dialog.
	leg           *leg
	opening, over bool
	number        int

	// server has seen the request; its next incarnation has not.
	server    *agent
	serverLeg *leg
	serverID  mcptt.RequestID
	answer    *mcptt.Response
}

func (w *world) newAgent(h *host, tell func(mcptt.Event), hear func(mcptt.DialogID)) {
	h.agent = &agent{
		world: w, host: h, tell: tell, hear: hear,
		legs: map[mcptt.DialogID]*leg{}, unanswered: map[mcptt.RequestID]*transaction{},
		sequences: map[sequence][]*transaction{},
		peers:     map[string]*peerHealth{ownerName: {}, guestName: {}, carrierName: {}},
	}
}

func (a *agent) alive() bool { return a.host.agent == a }

func (a *agent) later(delay time.Duration, do func()) {
	a.after(delay, func() {
		if a.alive() {
			do()
		}
	})
}

// report passes an event on once the present step is over, as a queue between goroutines would.
func (a *agent) report(event mcptt.Event) { a.later(0, func() { a.tell(event) }) }

func (a *agent) command(command mcptt.Command) {
	switch command := command.(type) {
	case mcptt.Send:
		a.send(command)
	case mcptt.Reply:
		a.reply(command)
	case mcptt.End:
		if l := a.legs[command.Dialog]; l != nil {
			l.end()
		}
	case mcptt.FloorMessage:
		if l := a.legs[command.Dialog]; l != nil {
			l.sendFloor(command.Message)
		}
	}
}

func (a *agent) send(request mcptt.Send) {
	a.tally[requestsSent]++
	tx := &transaction{Send: request, client: a, leg: a.legs[request.Dialog]}
	switch {
	case tx.leg != nil:
		tx.to, tx.leg.queue = tx.leg.peer, append(tx.leg.queue, tx)
		tx.leg.pump()
	case request.Dialog != "" && request.Peer == "":
		a.report(mcptt.Response{ID: request.ID, Status: 481})
	case request.Dialog != "":
		tx.to, tx.opening = a.hostNamed(request.Peer), true
		tx.leg = a.newLeg(request.Dialog, tx)
		tx.leg.caller, tx.leg.current = true, tx
		tx.start()
	default:
		tx.to, tx.opening = a.hostNamed(request.Peer), true
		key := tx.sequence()
		if a.sequences[key] = append(a.sequences[key], tx); len(a.sequences[key]) == 1 {
			tx.start()
		}
	}
}

func (tx *transaction) sequence() sequence {
	info := tx.Info
	return sequence{tx.Peer, info.RequestURI, info.CallingGroup, cmp.Or(info.OriginatedBy, info.CallingUser), tx.Method}
}

// repeat calls try with the spacing of RFC 3261 until done says so, and giveUp if patience runs out first.
func (a *agent) repeat(patience time.Duration, done func() bool, try, giveUp func()) {
	deadline, wait := a.now+patience, t1
	var again func()
	again = func() {
		switch {
		case !a.alive() || done():
		case a.now >= deadline:
			giveUp()
		default:
			try()
			a.after(min(wait, deadline-a.now), again)
			wait = min(2*wait, 8*t1)
		}
	}
	again()
}

func (tx *transaction) start() {
	a, health := tx.client, tx.client.peers[tx.to.name]
	heardBefore := health.heard
	tx.number = a.next()
	a.repeat(requestPatience, func() bool { return tx.over },
		func() { a.network.carry(a, tx.to, tx.arrive) },
		func() {
			if tx.opening && health.heard == heardBefore {
				a.setHealth(tx.to, false)
			}
			tx.finish(mcptt.Response{Status: 408})
		})
}

// probe is the OPTIONS that finds a peer up again when there is no other traffic.
func (a *agent) probe(hosts []*host) {
	for _, peer := range hosts {
		if health := a.peers[peer.name]; health != nil && health.known {
			a.setHealth(peer, true)
		}
	}
}

func (a *agent) setHealth(peer *host, up bool) {
	health := a.peers[peer.name]
	if up {
		health.heard++
	}
	if !health.known || health.up != up {
		health.known, health.up = true, up
		a.report(mcptt.PeerState{Peer: peer.name, Up: up})
	}
}

func (tx *transaction) arrive(server *agent) {
	if tx.server == server {
		if tx.answer != nil {
			tx.sendAnswer()
		}
		return
	}
	server.setHealth(tx.client.host, true)
	tx.server, tx.answer, tx.serverLeg = server, nil, nil
	tx.serverID = mcptt.RequestID("in" + strconv.Itoa(server.next()))
	request := mcptt.Request{
		ID: tx.serverID, Method: tx.Method, InDialog: !tx.opening, Peers: []string{tx.client.host.name},
		Focus: tx.Session != "", FeatureTag: true, ServiceTag: true, Content: tx.Content,
	}
	request.Session = ""
	if !tx.opening {
		if status := tx.leg.far.admit(tx); status != 0 {
			tx.respond(mcptt.Response{Status: status})
			return
		}
	} else if tx.leg != nil {
		tx.serverLeg = server.newLeg(mcptt.DialogID(tx.serverID), tx)
		tx.serverLeg.peer, tx.serverLeg.far = tx.client.host, tx.leg
	}
	if tx.serverLeg != nil {
		request.Dialog = tx.serverLeg.id
	}
	if tx.Method == mcptt.InfoNote || tx.Method == mcptt.Notify {
		tx.respond(mcptt.Response{Status: 200})
	} else {
		server.unanswered[tx.serverID] = tx
		if tx.serverLeg != nil {
			tx.serverLeg.invited = tx
		}
	}
	server.report(request)
}

func (a *agent) reply(reply mcptt.Reply) {
	tx := a.unanswered[reply.ID]
	if tx == nil || reply.Status < 200 {
		return
	}
	delete(a.unanswered, reply.ID)
	tx.respond(mcptt.Response{Status: reply.Status, Content: reply.Content})
	if l := tx.serverLeg; l != nil {
		l.answered(tx)
	}
}

func (tx *transaction) respond(response mcptt.Response) {
	tx.answer = &response
	tx.sendAnswer()
}

func (tx *transaction) sendAnswer() {
	response, far := *tx.answer, tx.serverLeg
	tx.server.network.carry(tx.server, tx.client.host, func(a *agent) {
		if a != tx.client {
			return
		}
		a.setHealth(tx.to, true)
		if response.Status == 200 && tx.leg != nil && !tx.leg.accepted(tx, far) {
			return
		}
		if !tx.over {
			tx.finish(response)
		}
	})
}

func (tx *transaction) finish(response mcptt.Response) {
	a := tx.client
	if response.Status == 491 {
		tx.leg.backOff(tx)
		return
	}
	tx.over, response.ID = true, tx.ID
	if response.Status != 408 || a.Plant != HideTimeouts || a.host.name == carrierName {
		a.report(response)
	}
	if tx.leg != nil {
		tx.leg.finished(tx, response.Status)
		return
	}
	key := tx.sequence()
	if a.sequences[key] = a.sequences[key][1:]; len(a.sequences[key]) > 0 {
		a.sequences[key][0].start()
	}
}
