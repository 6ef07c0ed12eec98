package server

import (
	"net/http"
	"slices"

	"crosspatch/mcptt"
)

// How the server answers the gateway. Everything here runs under the lock.

const (
	warningNoGroup = 113
	warningInvalid = 150
)

func (s *Server) owns(target string) bool { return slices.Contains(s.options.Owns, target) }

func (s *Server) reply(request mcptt.Request, status int, content mcptt.Content) {
	s.agent.Command(mcptt.Reply{ID: request.ID, Status: status, Content: content})
}

func (s *Server) onRequest(request mcptt.Request) {
	if request.Method == mcptt.InfoNote || request.Method == mcptt.Notify {
		return
	}
	if s.options.Intercept != nil {
		if reply := s.options.Intercept(request); reply.Status != 0 {
			s.reply(request, reply.Status, reply.Content)
			return
		}
	}
	switch {
	case request.Method == mcptt.Invite:
		s.onInvite(request)
	case request.Method == mcptt.Message:
		s.onMessage(request)
	case !s.owns(request.Info.RequestURI):
		s.reply(request, http.StatusForbidden, mcptt.Content{})
	case request.Method == mcptt.Publish:
		s.onPublish(request)
	default:
		s.reply(request, http.StatusOK, mcptt.Content{})
		if request.Event == mcptt.PresenceEvents {
			s.subscriptions[request.Dialog] = request.Info
			s.notify(request.Dialog, "")
		}
	}
}

func (s *Server) onInvite(request mcptt.Request) {
	info, l := request.Info, s.legs[request.Dialog]
	controlling := !request.Focus
	if l != nil {
		controlling = l.call.controlling
	}
	// The one check of 6.3.3.1.17 that a participating function can easily fail.
	if controlling && info.Emergency == mcptt.True && info.Alert == mcptt.Absent {
		s.reply(request, http.StatusForbidden, mcptt.Content{Warning: warningInvalid})
		return
	}
	if l == nil {
		key := callKey{target: info.RequestURI}
		switch {
		case info.SessionType == mcptt.Private:
			key = callKey{phone: append(slices.Clip(request.Targets), info.RequestURI)[0], target: info.CallingUser}
		case !controlling:
			key = callKey{phone: info.RequestURI, target: info.CallingGroup}
		case !s.owns(info.RequestURI):
			s.reply(request, http.StatusNotFound, mcptt.Content{Warning: warningNoGroup})
			return
		}
		l = s.addLeg(request.Dialog, key, controlling, info.CallingUser)
	}
	l.call.noteEmergency(info.Emergency)
	var content mcptt.Content
	implicit := controlling && request.Floor != nil && request.Floor.Implicit &&
		l.call.mayTalk(l, info.Emergency == mcptt.True)
	if request.Floor != nil {
		content.Floor = &mcptt.FloorOptions{Priority: request.Floor.Priority, Implicit: implicit}
	}
	if controlling {
		content.Session = l.call.session
	}
	s.reply(request, http.StatusOK, content)
	switch {
	case implicit:
		l.up = true
		s.grant(l, info.CallingUser, request.Floor.Priority)
	case !l.up:
		s.connect(l)
	}
}

func (s *Server) onMessage(request mcptt.Request) {
	s.reply(request, http.StatusOK, mcptt.Content{})
	info := request.Info
	if !s.owns(info.RequestURI) || info.CallingGroup != "" {
		return
	}
	receipt := mcptt.Info{
		RequestURI: info.CallingUser, CallingGroup: info.RequestURI, ClientID: info.ClientID, Alert: info.Alert,
	}
	if info.Alert != mcptt.Absent {
		receipt.AlertReceived = mcptt.True
	}
	if info.Emergency == mcptt.False {
		receipt.Emergency, receipt.EmergencyReceived = mcptt.False, mcptt.True
		if c := s.calls[callKey{target: info.RequestURI}]; c != nil {
			c.emergency = false
		}
	}
	s.send(mcptt.Send{
		Method: mcptt.Message, Peer: gatewayPeer, To: mcptt.Participating, Content: mcptt.Content{Info: receipt},
	}, nil)
}

func (s *Server) onPublish(request mcptt.Request) {
	const intervalTooBrief = 423
	if !request.HasExpires || request.Expires != 0 && request.Expires != mcptt.Forever {
		s.reply(request, intervalTooBrief, mcptt.Content{})
		return
	}
	s.reply(request, http.StatusOK, mcptt.Content{})
	group, pid := request.Info.RequestURI, ""
	s.affiliations[group] = slices.DeleteFunc(s.affiliations[group], func(a mcptt.Affiliation) bool {
		return a.User == request.Info.CallingUser
	})
	if request.Presence != nil {
		pid = request.Presence.PID
		if request.Expires != 0 {
			s.affiliations[group] = append(s.affiliations[group], request.Presence.Affiliations...)
		}
	}
	for dialog, wanted := range s.subscriptions {
		if wanted.RequestURI == group && (wanted.CallingUser == "" || wanted.CallingUser == request.Info.CallingUser) {
			s.notify(dialog, pid)
		}
	}
}

func (s *Server) notify(dialog mcptt.DialogID, pid string) {
	wanted := s.subscriptions[dialog]
	presence := &mcptt.Presence{Group: wanted.RequestURI, PID: pid}
	for _, affiliation := range s.affiliations[wanted.RequestURI] {
		if wanted.CallingUser == "" || wanted.CallingUser == affiliation.User {
			presence.Affiliations = append(presence.Affiliations, affiliation)
		}
	}
	s.send(mcptt.Send{Method: mcptt.Notify, Dialog: dialog, Content: mcptt.Content{Presence: presence}}, nil)
}

// members returns who is affiliated to an owned group. With nobody affiliated it is the gateway itself.
func (s *Server) members(group string) []string {
	var members []string
	for _, affiliation := range s.affiliations[group] {
		members = append(members, affiliation.User)
	}
	if members == nil {
		return []string{s.options.GatewayIdentity}
	}
	return members
}
