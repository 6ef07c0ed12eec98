package world

import (
	"cmp"
	"strconv"
	"time"

	"crosspatch/iwf"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
)

// carrier models the MCPTT server of the phones. It never restarts.
type carrier struct {
	*world
	host
	phones  []*phone
	onLeg   map[mcptt.DialogID]*phone
	waiting map[mcptt.RequestID]func(mcptt.Response)
}

type phoneKind string

const (
	// worker raises and cancels its own emergencies, and meddler tries to cancel other people's without the right.
	worker  phoneKind = "worker"
	meddler phoneKind = "meddler"
	// dispatcher cancels other people's. listener only talks, so all that it knows it was told.
	dispatcher phoneKind = "dispatcher"
	listener   phoneKind = "listener"
)

// phone models a phone and its user. It has one request under way at a time.
type phone struct {
	*carrier
	*account
	kind   phoneKind
	rights iwf.Rights
	leg    mcptt.DialogID
	// busy is set during a request, and for as long after as a copy of it may be in the network.
	busy, raised, wantsFloor, speaking bool

	inEmergency bool
	alerts      map[string]bool
}

func newCarrier(w *world) *carrier {
	c := &carrier{
		world: w, host: host{name: carrierName},
		onLeg: map[mcptt.DialogID]*phone{}, waiting: map[mcptt.RequestID]func(mcptt.Response){},
	}
	w.newAgent(&c.host, c.handle, func(mcptt.DialogID) {})
	for _, group := range w.plan.Groups {
		for _, kind := range []phoneKind{pick(w, worker, worker, meddler), dispatcher, listener} {
			p := &phone{carrier: c, kind: kind, rights: memberRights, alerts: map[string]bool{}}
			p.account = w.ledger.open("sip:"+group+"-"+string(kind)+"@carrier", group, nil)
			if kind == dispatcher {
				p.rights |= iwf.MayCancelAny
			}
			c.phones = append(c.phones, p)
		}
	}
	return c
}

func (c *carrier) affiliate() {
	for _, p := range c.phones {
		content := mcptt.Content{Event: mcptt.PresenceEvents, Expires: mcptt.Forever, HasExpires: true}
		p.insist(mcptt.Publish, content, func(mcptt.Response) {})
	}
}

func (c *carrier) handle(event mcptt.Event) {
	c.traceEvent(c.name, iwf.FromPeer{Event: event})
	switch event := event.(type) {
	case mcptt.Request:
		c.receive(event)
	case mcptt.Response:
		c.waiting[event.ID](event)
	case mcptt.Ended:
		if p := c.onLeg[event.Dialog]; p != nil && p.leg == event.Dialog {
			p.leg = ""
		}
	case mcptt.FloorMessage:
		if p := c.onLeg[event.Dialog]; p != nil {
			p.floorMessage(event)
		}
	}
}

func (c *carrier) receive(request mcptt.Request) {
	for _, p := range c.phones {
		if p.id != request.Info.RequestURI {
			continue
		}
		p.learn(request.Info)
		if request.Method == mcptt.Invite && !request.InDialog {
			p.leg, c.onLeg[request.Dialog] = request.Dialog, p
		}
	}
	c.agent.reply(mcptt.Reply{ID: request.ID, Status: 200, Content: mcptt.Content{Floor: request.Floor}})
}

func (p *phone) learn(info mcptt.Info) {
	if info.Emergency != mcptt.Absent {
		p.inEmergency = info.Emergency == mcptt.True
	}
	switch {
	case info.Alert == mcptt.True:
		p.alerts[info.CallingUser] = true
	case info.Alert == mcptt.False && info.Emergency != mcptt.True:
		delete(p.alerts, cmp.Or(info.OriginatedBy, info.CallingUser))
	}
}

func (p *phone) act() {
	switch {
	case p.busy:
	case p.chance(0.1) && p.leg != "":
		p.agent.command(mcptt.End{Dialog: p.leg})
		p.leg = ""
	case p.kind == listener || p.chance(0.2):
		p.talk()
	case p.kind != worker:
		p.cancelFor(pick(p.world, "", pick(p.world, p.ledger.accounts...).id, pick(p.world, p.radios...).id))
	case p.raised:
		p.raised = false
		p.ask(p.cancelMethod(), mcptt.Info{Emergency: mcptt.False, Alert: mcptt.False}, p.cancels)
	case p.chance(0.5):
		p.raised = true
		p.ask(mcptt.Message, mcptt.Info{Alert: mcptt.True}, p.alarms)
	default:
		p.raised, p.wantsFloor = true, true
		p.ask(mcptt.Invite, mcptt.Info{Emergency: mcptt.True, Alert: mcptt.True}, func() func() { return p.calls(true) })
	}
}

func (p *phone) cancelMethod() mcptt.Method {
	if p.leg != "" && p.chance(0.7) {
		return mcptt.Invite
	}
	return mcptt.Message
}

// cancelFor asks to end the group's emergency, a user's alert, or both.
func (p *phone) cancelFor(user string) {
	info, method := mcptt.Info{OriginatedBy: user}, mcptt.Message
	if user != "" {
		info.Alert = mcptt.False
	}
	if user == "" || p.chance(0.6) {
		info.Emergency, method = mcptt.False, p.cancelMethod()
	}
	if p.kind == dispatcher {
		p.ledger.ordered(p.id, p.group, info.Emergency == mcptt.False, user)
	}
	p.insist(method, mcptt.Content{Info: info}, func(mcptt.Response) {})
}

// ask makes a request of the user's own, and enters it in the ledger.
func (p *phone) ask(method mcptt.Method, info mcptt.Info, enter func() (confirm func())) {
	confirm := enter()
	p.insist(method, mcptt.Content{Info: info}, func(response mcptt.Response) {
		// The 200 to a cancel by MESSAGE does not say that the emergency ended.
		if response.Status == 200 && (method == mcptt.Invite || info.Emergency != mcptt.False) {
			confirm()
		}
	})
}

// insist sends a request until it gets an answer that is not a time-out or the loss of its dialog.
func (p *phone) insist(method mcptt.Method, content mcptt.Content, then func(mcptt.Response)) {
	p.busy = true
	content.Info.RequestURI, content.Info.CallingUser = groupID(p.group), p.id
	name := "r" + strconv.Itoa(p.next())
	request := mcptt.Send{ID: mcptt.RequestID(name), Method: method, Peer: ownerName, Content: content}
	if method == mcptt.Invite {
		request.Floor = &mcptt.FloorOptions{Queueing: true, Implicit: p.wantsFloor}
		if p.leg == "" && content.Info.Emergency == mcptt.False {
			request.Method = mcptt.Message
		} else if request.Dialog = p.leg; p.leg == "" {
			request.Dialog = mcptt.DialogID(name)
			p.onLeg[request.Dialog] = p
		} else {
			request.Peer = ""
		}
	}
	p.waiting[request.ID] = func(response mcptt.Response) {
		if status := response.Status; status == 408 || status == 481 || status == 487 || status == 500 {
			if p.leg == request.Dialog {
				p.leg = ""
			}
			p.after(maxDelay, func() { p.insist(method, content, then) })
			return
		}
		if response.Status == 200 && request.Dialog != "" {
			p.leg = request.Dialog
		}
		p.busy = false
		if request.Method == method {
			then(response)
		}
	}
	p.agent.send(request)
}

func (p *phone) talk() {
	p.wantsFloor = true
	if p.leg == "" {
		p.insist(mcptt.Invite, mcptt.Content{}, func(mcptt.Response) {})
	} else {
		p.sendFloor(p.leg, floor.Request)
	}
}

func (p *phone) sendFloor(leg mcptt.DialogID, kind floor.Type) {
	p.agent.command(mcptt.FloorMessage{Dialog: leg, Message: floor.Message{Type: kind, User: p.id}})
}

func (p *phone) floorMessage(message mcptt.FloorMessage) {
	switch {
	case message.Type == floor.Granted && p.wantsFloor && !p.speaking:
		p.wantsFloor, p.speaking = false, true
		p.speak(message.Dialog, p.now+p.between(0, 2*time.Second))
	case message.Type == floor.Granted && !p.speaking, message.Type == floor.Revoke:
		p.speaking = false
		p.sendFloor(message.Dialog, floor.Release)
	}
}

func (p *phone) speak(leg mcptt.DialogID, until time.Duration) {
	if !p.speaking || p.now > until {
		p.speaking = false
		p.sendFloor(leg, floor.Release)
		return
	}
	p.agent.legs[leg].sendVoice()
	p.after(activityInterval, func() { p.speak(leg, until) })
}

// clearAll has each dispatcher cancel all that the owner shows.
func (c *carrier) clearAll() {
	for _, p := range c.phones {
		if p.kind != dispatcher {
			continue
		}
		view := c.owner.view(p.group)
		for _, alert := range view.Alerts {
			c.ledger.ordered(p.id, p.group, false, alert.User)
			info := mcptt.Info{Alert: mcptt.False, OriginatedBy: alert.User}
			p.insist(mcptt.Message, mcptt.Content{Info: info}, func(mcptt.Response) {})
		}
		if view.Emergency {
			p.cancelFor("")
		}
	}
}
