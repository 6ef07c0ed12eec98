package server

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
	"crosspatch/media"
	"crosspatch/media/voice"
)

const (
	phonePriority = 5
	// floorRepeat is T101.
	floorRepeat = 500 * time.Millisecond
)

// Phone is an MCPTT user with one group, or one radio, selected. Every user answers calls automatically, whether or
// not there is a Phone for them. Methods that send requests return the gateway's response, and a *RefusedError
// if that is not 2xx.
type Phone struct {
	server       *Server
	user, target string
	session      mcptt.SessionType
}

// Phone returns a user's phone on a group.
func (s *Server) Phone(user, group string) *Phone { return &Phone{s, user, group, mcptt.Prearranged} }

// PrivatePhone returns a user's phone for private calls with a radio.
func (s *Server) PrivatePhone(user, radio string) *Phone {
	return &Phone{s, user, radio, mcptt.Private}
}

func (p *Phone) key() callKey {
	if p.session != mcptt.Private && p.server.owns(p.target) {
		return callKey{target: p.target}
	}
	return callKey{p.user, p.target}
}

func (p *Phone) clientID() string { return uuid.NewSHA1(uuid.NameSpaceURL, []byte(p.user)).URN() }

// request addresses content as the controlling function does to a member, or as the participating function does.
func (p *Phone) request(method mcptt.Method, content mcptt.Content, controlling bool, member string) mcptt.Send {
	to, info := mcptt.Participating, &content.Info
	info.CallingUser = p.user
	if method == mcptt.Invite {
		info.SessionType = p.session
	}
	switch {
	case controlling && p.session == mcptt.Private:
		info.RequestURI = p.target
	case controlling:
		info.RequestURI, info.CallingGroup = member, p.target
	case p.session == mcptt.Private:
		to, info.ClientID, content.Targets = mcptt.Controlling, p.clientID(), []string{p.target}
	default:
		to, info.ClientID, info.RequestURI = mcptt.Controlling, p.clientID(), p.target
	}
	return mcptt.Send{Method: method, Peer: gatewayPeer, To: to, Content: content}
}

// requests makes a request for each one who must get it.
func (p *Phone) requests(method mcptt.Method, content mcptt.Content) []mcptt.Send {
	s := p.server
	if !s.owns(p.target) || p.session == mcptt.Private {
		return []mcptt.Send{p.request(method, content, s.owns(p.target), "")}
	}
	var requests []mcptt.Send
	for _, member := range s.members(p.target) {
		requests = append(requests, p.request(method, content, true, member))
	}
	return requests
}

// Affiliate joins a group of the gateway's.
func (p *Phone) Affiliate(ctx context.Context) (mcptt.Response, error) {
	return p.server.Send(ctx, mcptt.Publish, mcptt.Content{
		Event: mcptt.PresenceEvents, Expires: mcptt.Forever, HasExpires: true,
		Info: mcptt.Info{RequestURI: p.target, CallingUser: p.user},
		Presence: &mcptt.Presence{Group: p.target,
			Affiliations: []mcptt.Affiliation{{User: p.user, Client: p.clientID()}}},
	})
}

// Invite starts a call with this content, or sends it by re-INVITE in the call that is up.
// The identities are filled in.
func (p *Phone) Invite(ctx context.Context, content mcptt.Content) (mcptt.Response, error) {
	s := p.server
	var noted *call
	response, err := s.exchange(ctx, func() (requests []mcptt.Send) {
		if noted = s.calls[p.key()]; noted != nil {
			for _, l := range noted.legs {
				request := p.request(mcptt.Invite, content, noted.controlling, l.member)
				requests = append(requests, mcptt.Send{Method: mcptt.Invite, Dialog: l.dialog,
					Content: request.Content})
			}
			return requests
		}
		if content.Floor == nil {
			content.Floor = &mcptt.FloorOptions{Priority: phonePriority}
		}
		for _, request := range p.requests(mcptt.Invite, content) {
			request.Dialog = mcptt.DialogID(s.newName("leg"))
			noted = s.addLeg(request.Dialog, p.key(), s.owns(p.target), request.Info.RequestURI).call
			if noted.controlling {
				request.Session = noted.session
			}
			requests = append(requests, request)
		}
		return requests
	})
	if err == nil {
		s.lock()
		defer s.unlock()
		noted.noteEmergency(content.Info.Emergency)
	}
	return response, err
}

// Message sends a MESSAGE with this content. The identities are filled in.
func (p *Phone) Message(ctx context.Context, content mcptt.Content) (mcptt.Response, error) {
	return p.server.exchange(ctx, func() []mcptt.Send { return p.requests(mcptt.Message, content) })
}

// Call starts a routine call.
func (p *Phone) Call(ctx context.Context) (mcptt.Response, error) {
	return p.Invite(ctx, mcptt.Content{Priority: mcptt.NormalPriority})
}

// Declare starts an emergency call, or upgrades the call that is up. With a location it raises an alert too.
func (p *Phone) Declare(ctx context.Context, location *mcptt.Location) (mcptt.Response, error) {
	return p.Invite(ctx, mcptt.Content{
		Info:     mcptt.Info{Emergency: mcptt.True, Alert: mcptt.FlagOf(location != nil)},
		Location: location, Priority: mcptt.EmergencyPriority,
	})
}

// Cancel cancels the emergency: by re-INVITE in a call, and by MESSAGE otherwise.
func (p *Phone) Cancel(ctx context.Context) (mcptt.Response, error) {
	content := mcptt.Content{Info: mcptt.Info{Emergency: mcptt.False}}
	if !p.InCall() {
		return p.Message(ctx, content)
	}
	content.Priority = mcptt.NormalPriority
	return p.Invite(ctx, content)
}

// Alert raises an emergency alert.
func (p *Phone) Alert(ctx context.Context, location mcptt.Location) (mcptt.Response, error) {
	location.Emergency = true
	return p.Message(ctx, mcptt.Content{Info: mcptt.Info{Alert: mcptt.True}, Location: &location})
}

// CancelAlert cancels the alert of the user originatedBy, or with an empty one the phone's own.
func (p *Phone) CancelAlert(ctx context.Context, originatedBy string) (mcptt.Response, error) {
	return p.Message(ctx, mcptt.Content{Info: mcptt.Info{Alert: mcptt.False, OriginatedBy: originatedBy}})
}

// InCall says whether the phone's call is up, or being set up.
func (p *Phone) InCall() bool {
	p.server.mu.Lock()
	defer p.server.mu.Unlock()
	return p.server.calls[p.key()] != nil
}

// WaitCall returns once InCall is as wanted.
func (p *Phone) WaitCall(ctx context.Context, wanted bool) error {
	return p.server.wait(ctx, "the call of "+p.user, func() bool { return (p.server.calls[p.key()] != nil) == wanted })
}

// HangUp leaves the call. In an owned group it ends the call for all.
func (p *Phone) HangUp() {
	s := p.server
	s.lock()
	defer s.unlock()
	if c := s.calls[p.key()]; c != nil {
		for _, l := range slices.Clone(c.legs) {
			s.agent.Command(mcptt.End{Dialog: l.dialog})
			s.dropLeg(l)
		}
	}
}

// Speak starts a call if none is up, gets the floor, sends the 8 kHz speech in real time and releases the floor.
// It fails if the floor is refused or taken away.
func (p *Phone) Speak(ctx context.Context, pcm []int16) error {
	s := p.server
	if !p.InCall() {
		if _, err := p.Call(ctx); err != nil {
			return err
		}
	}
	turn := &speech{playing: map[media.LegID]bool{}}
	c, err := p.askForFloor(turn)
	if err != nil {
		return err
	}
	defer p.releaseFloor(c, turn)
	if err := p.awaitFloor(ctx, c, turn); err != nil {
		return err
	}
	p.play(c, turn, pcm)
	finished := func() bool {
		err = turn.err
		return len(turn.playing) == 0 || err != nil
	}
	if waitErr := s.wait(ctx, "the end of the speech", finished); waitErr != nil {
		return waitErr
	}
	return err
}

func (p *Phone) askForFloor(turn *speech) (*call, error) {
	s := p.server
	s.lock()
	defer s.unlock()
	c := s.calls[p.key()]
	switch {
	case c == nil:
		return nil, errCallEnded
	case c.speaking != nil || c.holder != nil:
		return nil, errors.New("somebody else has the floor")
	case c.controlling:
		turn.granted = true
		s.setTalker(c, p.user, nil)
	default:
		s.sendFloor(c.legs[0], floor.Message{Type: floor.Request, Priority: phonePriority})
	}
	c.speaking = turn
	return c, nil
}

func (p *Phone) awaitFloor(ctx context.Context, c *call, turn *speech) error {
	s := p.server
	answered := func() bool { return turn.granted || turn.err != nil }
	for {
		try, cancel := context.WithTimeout(ctx, floorRepeat)
		err := s.wait(try, "the floor", answered)
		cancel()
		if err == nil || ctx.Err() != nil {
			return err
		}
		s.lock()
		if !answered() && len(c.legs) > 0 {
			s.sendFloor(c.legs[0], floor.Message{Type: floor.Request, Priority: phonePriority})
		}
		s.unlock()
	}
}

func (p *Phone) play(c *call, turn *speech, pcm []int16) {
	s := p.server
	s.lock()
	defer s.unlock()
	if turn.err != nil {
		return
	}
	spurt, writer := s.bridge.NewSpurt()
	defer s.bridge.Release(spurt)
	s.bridge.SetHold(spurt, time.Second+voice.FrameTime*time.Duration(len(pcm)/voice.Samples))
	for samples := range slices.Chunk(pcm, voice.Samples) {
		frame := voice.Frame{Codec: voice.PCM}
		copy(frame.PCM[:], samples)
		writer.Write(&frame)
	}
	writer.Close()
	turn.spurt = spurt
	for _, l := range c.legs {
		turn.playing[media.LegID(l.dialog)] = true
		s.bridge.Play(spurt, media.LegID(l.dialog), true)
	}
}

func (p *Phone) releaseFloor(c *call, turn *speech) {
	s := p.server
	s.lock()
	defer s.unlock()
	ours := c.speaking == turn
	if ours {
		s.interrupt(c, nil)
	}
	switch {
	case c.controlling && ours:
		s.setTalker(c, "", nil)
	case !c.controlling && len(c.legs) > 0:
		s.sendFloor(c.legs[0], floor.Message{Type: floor.Release})
	}
}
