package server

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
	"crosspatch/media"
	"crosspatch/media/voice"
)

// Calls and their floor. Everything here but onMedia runs under the lock.

var errCallEnded = errors.New("the call ended")

// callKey names a call by its group, or by a private call's radio. All phones share the call of an owned group,
// and phone is then empty.
type callKey struct{ phone, target string }

type call struct {
	key         callKey
	controlling bool
	session     string
	emergency   bool
	legs        []*leg
	sequence    uint16
	// talker is who has the floor. It is either on the holder's leg, or the phone that is speaking.
	talker   string
	holder   *leg
	speaking *speech
}

// leg is one dialog with the gateway.
type leg struct {
	dialog mcptt.DialogID
	call   *call
	// member is the identity at the gateway's end.
	member string
	up     bool
	// hearing is the spurt that the leg's RTP feeds, or zero.
	hearing voice.SpurtID
}

// speech is one turn of a phone.
type speech struct {
	spurt   voice.SpurtID
	granted bool
	playing map[media.LegID]bool
	err     error
}

func (c *call) noteEmergency(flag mcptt.Flag) {
	if flag != mcptt.Absent {
		c.emergency = flag == mcptt.True
	}
}

func (c *call) indicator() floor.Indicator {
	if c.emergency {
		return floor.EmergencyCall
	}
	return floor.NormalCall
}

// mayTalk lets an emergency pre-empt a phone, and nothing else.
func (c *call) mayTalk(l *leg, emergency bool) bool {
	return c.holder == l || c.holder == nil && (c.speaking == nil || emergency)
}

func (s *Server) addLeg(dialog mcptt.DialogID, key callKey, controlling bool, member string) *leg {
	c := s.calls[key]
	if c == nil {
		c = &call{key: key, controlling: controlling, session: s.newName("call")}
		s.calls[key] = c
	}
	l := &leg{dialog: dialog, call: c, member: member}
	c.legs, s.legs[dialog] = append(c.legs, l), l
	return l
}

func (s *Server) connect(l *leg) {
	if l.up = true; l.call.controlling {
		s.tellFloor(l)
	}
}

func (s *Server) dropLeg(l *leg) {
	c := l.call
	s.stopHearing(l)
	delete(s.legs, l.dialog)
	c.legs = slices.DeleteFunc(c.legs, func(other *leg) bool { return other == l })
	if c.speaking != nil {
		delete(c.speaking.playing, media.LegID(l.dialog))
	}
	if c.holder == l {
		s.setTalker(c, "", nil)
	}
	if len(c.legs) == 0 {
		s.interrupt(c, errCallEnded)
		delete(s.calls, c.key)
	}
}

func (s *Server) sendFloor(l *leg, message floor.Message) {
	message.Indicator = cmp.Or(message.Indicator, l.call.indicator())
	s.agent.Command(mcptt.FloorMessage{Dialog: l.dialog, Message: message})
}

func (s *Server) tellFloor(l *leg) {
	l.call.sequence++
	message := floor.Message{Type: floor.Idle, Sequence: l.call.sequence, HasSequence: true}
	if l.call.talker != "" {
		message.Type, message.User = floor.Taken, l.call.talker
	}
	s.sendFloor(l, message)
}

func (s *Server) setTalker(c *call, talker string, holder *leg) {
	c.talker, c.holder = talker, holder
	for _, l := range c.legs {
		if l != holder && l.up {
			s.tellFloor(l)
		}
	}
}

// grant gives the floor to a user behind the gateway, and says so after the delay.
func (s *Server) grant(l *leg, talker string, priority uint8) {
	c := l.call
	granted := floor.Message{Type: floor.Granted, Duration: 30 * time.Second, Priority: priority}
	if c.holder == l && c.talker == talker {
		if l.hearing != 0 {
			s.sendFloor(l, granted)
		}
		return
	}
	s.interrupt(c, errors.New("an emergency took the floor"))
	s.stopHearing(l)
	s.setTalker(c, talker, l)
	time.AfterFunc(s.options.GrantDelay, func() {
		s.lock()
		defer s.unlock()
		if c.holder == l && c.talker == talker && l.hearing == 0 {
			s.hear(l, talker, c.emergency)
			s.sendFloor(l, granted)
		}
	})
}

func (s *Server) onFloor(l *leg, message floor.Message) {
	c := l.call
	if message.WantAck {
		ack := floor.Message{Type: floor.Ack, Acked: message.Type}
		if c.controlling {
			ack.Source = floor.FromControlling
		}
		s.sendFloor(l, ack)
	}
	if c.controlling {
		s.arbitrate(l, message)
		return
	}
	switch message.Type {
	case floor.Granted:
		s.stopHearing(l)
		if c.talker = c.key.phone; c.speaking != nil {
			c.speaking.granted = true
		}
	case floor.Deny, floor.Revoke:
		s.interrupt(c, fmt.Errorf("the gateway sent %s", message))
	case floor.Taken:
		if c.talker != message.User || l.hearing == 0 {
			c.talker = message.User
			s.hear(l, message.User, message.Indicator&floor.EmergencyCall != 0)
		}
	case floor.Idle:
		c.talker = ""
		s.stopHearing(l)
	}
}

func (s *Server) arbitrate(l *leg, message floor.Message) {
	c := l.call
	switch {
	case message.Type == floor.Request && c.mayTalk(l, message.Indicator&floor.EmergencyCall != 0):
		s.grant(l, cmp.Or(message.User, l.member), message.Priority)
	case message.Type == floor.Request:
		s.sendFloor(l, floor.Message{Type: floor.Deny, Cause: floor.DenyTaken})
	case message.Type == floor.Release && c.holder == l:
		s.stopHearing(l)
		s.setTalker(c, "", nil)
	case message.Type == floor.Release:
		s.tellFloor(l)
	}
}

// interrupt stops the phone that is speaking in the call, or waiting to.
func (s *Server) interrupt(c *call, why error) {
	if c.speaking == nil {
		return
	}
	for id := range c.speaking.playing {
		s.bridge.Stop(c.speaking.spurt, id)
	}
	c.speaking.err, c.speaking = why, nil
}

func (s *Server) onMedia(event media.Event) {
	drained, ok := event.(media.Drained)
	if !ok {
		return
	}
	// The bridge may report from inside a call that we make under the lock.
	go func() {
		s.lock()
		defer s.unlock()
		if l := s.legs[mcptt.DialogID(drained.Leg)]; l != nil && l.call.speaking != nil {
			if l.call.speaking.spurt == drained.Spurt {
				delete(l.call.speaking.playing, drained.Leg)
			}
		}
	}()
}
