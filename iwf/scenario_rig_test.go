package iwf_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media/voice"
)

// stage plays all that surrounds the core: a peer that answers 200 unless it is muted, a bridge that drains a spurt
// as soon as it has ended, and transmitters that unkey then. It writes down what the core does.
type stage struct {
	t        testing.TB
	core     *iwf.Core
	settings iwf.Settings
	now      time.Time
	serial   int
	script   []string
	out      []string
	// media has floor messages and the bridge's orders written down too.
	media bool
	// muted holds the parties and methods whose requests wait in pending for an answer command.
	muted   map[string]bool
	pending []mcptt.Send
	// parties names the other end of each dialog, and askers the sender of each request that awaits our reply.
	parties    map[mcptt.DialogID]string
	askers     map[mcptt.RequestID]string
	lastInvite map[string]mcptt.RequestID
	session    string
	disk       map[string][]byte

	talkers map[voice.SpurtID]string
	live    map[voice.SpurtID]bool
	// unreleased holds the spurts whose memory the bridge would still keep.
	unreleased map[voice.SpurtID]bool
	talks      map[string]radioSpurt
	plays      map[mcptt.DialogID]voice.SpurtID
	keyed      map[lmr.TransmitID]radioSpurt
	idle       map[mcptt.DialogID]bool
	// followUps are the events that effects have caused.
	followUps []iwf.Event

	onEffect func(iwf.Effect)
	onRest   func()
	onAnswer func(request mcptt.Send, status int)
}

type radioSpurt struct {
	channel string
	spurt   voice.SpurtID
}

func newStage(t testing.TB, options words) *stage {
	s := &stage{
		t: t, now: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), settings: stageSettings(options),
		media: options.has("media"), muted: map[string]bool{}, disk: map[string][]byte{},
	}
	s.boot()
	return s
}

// boot starts a core on what the disk holds.
func (s *stage) boot() {
	s.core, s.pending, s.followUps = iwf.New("call"), nil, nil
	s.parties, s.askers = map[mcptt.DialogID]string{}, map[mcptt.RequestID]string{}
	s.lastInvite, s.talks = map[string]mcptt.RequestID{}, map[string]radioSpurt{}
	s.talkers, s.live, s.unreleased = map[voice.SpurtID]string{}, map[voice.SpurtID]bool{}, map[voice.SpurtID]bool{}
	s.plays, s.keyed = map[mcptt.DialogID]voice.SpurtID{}, map[lmr.TransmitID]radioSpurt{}
	s.idle = map[mcptt.DialogID]bool{}
	s.configure()
	for _, name := range keysInOrder(s.settings.Channels) {
		s.fromRadio(name, lmr.Link{Up: true})
	}
}

func (s *stage) configure() {
	var stored [][]byte
	for _, key := range keysInOrder(s.disk) {
		stored = append(stored, s.disk[key])
	}
	s.carryOut(s.core.Configure(s.now, s.settings, stored))
}

func keysInOrder[K ~string | ~uint64, V any](items map[K]V) []K {
	return slices.Sorted(maps.Keys(items))
}

func (s *stage) step(event iwf.Event)       { s.carryOut(s.core.Step(s.now, event)) }
func (s *stage) fromPeer(event mcptt.Event) { s.step(iwf.FromPeer{Event: event}) }

func (s *stage) fromRadio(channel string, event lmr.Event) {
	s.step(iwf.FromRadio{Channel: channel, Event: event})
}

func (s *stage) failf(format string, values ...any) {
	s.t.Helper()
	s.t.Fatalf("%s, after:\n%s", fmt.Sprintf(format, values...), strings.Join(s.script, "\n"))
}

func (s *stage) carryOut(effects []iwf.Effect) {
	for rounds := 0; ; rounds++ {
		for _, effect := range effects {
			s.follow(effect)
		}
		event := s.nextEvent()
		if event == nil {
			if s.onRest != nil {
				s.onRest()
			}
			return
		}
		if rounds > 10_000 {
			s.failf("the core does not come to rest")
		}
		effects = s.core.Step(s.now, event)
	}
}

func (s *stage) nextEvent() iwf.Event {
	if len(s.followUps) > 0 {
		event := s.followUps[0]
		s.followUps = s.followUps[1:]
		return event
	}
	for i, request := range s.pending {
		if !s.muted["all"] && !s.muted[s.addressee(request)] && !s.muted[string(request.Method)] {
			return s.answer(i, 200, agreeTo(request))
		}
	}
	for _, dialog := range keysInOrder(s.plays) {
		if spurt := s.plays[dialog]; !s.live[spurt] && !s.muted["bridge"] {
			delete(s.plays, dialog)
			return iwf.Drained{Spurt: spurt, Dialog: dialog}
		}
	}
	for _, id := range keysInOrder(s.keyed) {
		if !s.live[s.keyed[id].spurt] {
			return s.unkey(id, lmr.Sent)
		}
	}
	return nil
}

func (s *stage) unkey(id lmr.TransmitID, outcome lmr.Outcome) iwf.Event {
	channel := s.keyed[id].channel
	delete(s.keyed, id)
	return iwf.FromRadio{Channel: channel, Event: lmr.TransmitEnd{ID: id, Outcome: outcome}}
}

// agreeTo returns the content of a 200 that takes up floor control, but not an implicit request.
func agreeTo(request mcptt.Send) mcptt.Content {
	if request.Method != mcptt.Invite {
		return mcptt.Content{}
	}
	return mcptt.Content{Floor: &mcptt.FloorOptions{Queueing: true}}
}

func (s *stage) answer(index, status int, content mcptt.Content) iwf.Event {
	request := s.pending[index]
	if status >= 200 {
		s.pending = slices.Delete(s.pending, index, index+1)
	}
	if s.onAnswer != nil {
		s.onAnswer(request, status)
	}
	if status >= 300 && request.Peer != "" {
		s.closeDialog(request.Dialog)
	}
	return iwf.FromPeer{Event: mcptt.Response{ID: request.ID, Status: status, Content: content}}
}

func (s *stage) closeDialog(id mcptt.DialogID) {
	if id == "" {
		return
	}
	delete(s.parties, id)
	delete(s.plays, id)
	s.pending = slices.DeleteFunc(s.pending, func(request mcptt.Send) bool { return request.Dialog == id })
}

// addressee names the party that a request of ours goes to.
func (s *stage) addressee(request mcptt.Send) string {
	switch {
	case s.parties[request.Dialog] != "":
		return s.parties[request.Dialog]
	case request.To == mcptt.Participating:
		return shorten(request.Info.RequestURI)
	case len(request.Targets) > 0:
		return shorten(request.Targets[0])
	case request.Method == mcptt.Subscribe:
		return "notifier"
	case request.Dialog != "" && s.dialogOf("server") != "":
		return "server2"
	default:
		return "server"
	}
}

func (s *stage) dialogOf(party string) mcptt.DialogID {
	for _, id := range keysInOrder(s.parties) {
		if s.parties[id] == party {
			return id
		}
	}
	return ""
}

func (s *stage) follow(effect iwf.Effect) {
	if s.onEffect != nil {
		s.onEffect(effect)
	}
	if note, ok := effect.(iwf.Note); ok && note.Kind == iwf.TalkStarted {
		s.talkers[note.Spurt] = shorten(note.User)
	}
	if line := s.describe(effect); line != "" {
		s.out = append(s.out, shorten(line))
	}
	switch effect := effect.(type) {
	case iwf.ToPeer:
		s.followCommand(effect.Command)
	case iwf.ToRadio:
		s.followRadio(effect)
	case iwf.Capture:
		s.live[effect.Spurt], s.unreleased[effect.Spurt] = true, true
	case iwf.EndCapture:
		delete(s.live, effect.Spurt)
	case iwf.Play:
		s.use(effect.Spurt)
		if s.talkers[effect.Spurt] == s.parties[effect.Dialog] {
			s.failf("%s is played their own speech", s.parties[effect.Dialog])
		}
		s.plays[effect.Dialog] = effect.Spurt
	case iwf.Pause:
		delete(s.plays, effect.Dialog)
	case iwf.Release:
		s.use(effect.Spurt)
		delete(s.unreleased, effect.Spurt)
	case iwf.Save:
		if delete(s.disk, effect.Key); effect.Value != nil {
			s.disk[effect.Key] = effect.Value
		}
	}
}

func (s *stage) use(spurt voice.SpurtID) {
	if !s.unreleased[spurt] {
		s.failf("%s's speech is used after its release", s.talkers[spurt])
	}
}

func (s *stage) followCommand(command mcptt.Command) {
	switch command := command.(type) {
	case mcptt.Send:
		if command.Dialog != "" {
			s.parties[command.Dialog] = s.addressee(command)
		}
		if command.Session != "" {
			s.session = command.Session
		}
		s.pending = append(s.pending, command)
	case mcptt.Reply:
		party, waiting := s.askers[command.ID]
		if !waiting {
			s.failf("a reply to a request that awaits none")
		}
		if command.Status >= 200 {
			delete(s.askers, command.ID)
		}
		if command.Status >= 300 && s.parties[mcptt.DialogID(command.ID)] == party {
			s.closeDialog(mcptt.DialogID(command.ID))
		}
		if command.Session != "" {
			s.session = command.Session
		}
	case mcptt.End:
		s.closeDialog(command.Dialog)
	}
}

func (s *stage) followRadio(effect iwf.ToRadio) {
	switch command := effect.Command.(type) {
	case lmr.Transmit:
		s.use(effect.Spurt)
		s.keyed[command.ID] = radioSpurt{effect.Channel, effect.Spurt}
	case lmr.Stop:
		s.followUps = append(s.followUps, s.unkey(command.ID, lmr.Stopped))
	case lmr.Floor:
		for name, talk := range s.talks {
			if talk.spurt == command.Spurt && command.Decision == lmr.Deny {
				s.followUps = append(s.followUps, s.endTalk(name))
			}
		}
	}
}

func (s *stage) endTalk(name string) iwf.Event {
	talk := s.talks[name]
	delete(s.talks, name)
	delete(s.live, talk.spurt)
	return iwf.FromRadio{Channel: talk.channel, Event: lmr.TalkEnd{Spurt: talk.spurt}}
}

// wait runs the timers, and marks what they cause with its time. A talker, if named, sends RTP all the while.
func (s *stage) wait(length time.Duration, talker string) {
	start, end := s.now, s.now.Add(length)
	for s.now.Before(end) {
		next := end
		if talker != "" {
			s.step(iwf.Activity{Dialog: s.dialogOf(talker)})
			next = s.now.Add(min(250*time.Millisecond, end.Sub(s.now)))
		}
		if deadline := s.core.Deadline(); !deadline.IsZero() && deadline.Before(next) {
			next = deadline
		}
		if !next.After(s.now) {
			s.failf("a deadline lies in the past")
		}
		s.now = next
		written := len(s.out)
		s.carryOut(s.core.Tick(s.now))
		if len(s.out) > written {
			s.out = slices.Insert(s.out, written, "+"+s.now.Sub(start).String())
		}
	}
}

// checkNothingLingers lets everyone fall silent, and checks what must hold at the end of any history.
func (s *stage) checkNothingLingers() {
	clear(s.muted)
	for _, name := range keysInOrder(s.talks) {
		if _, talking := s.talks[name]; talking {
			s.step(s.endTalk(name))
		}
	}
	s.carryOut(nil)
	s.wait(2*time.Minute, "")
	for _, spurt := range keysInOrder(s.unreleased) {
		s.failf("%s's speech is never released", s.talkers[spurt])
	}
	if len(s.keyed)+len(s.askers) > 0 {
		s.failf("still keyed: %v; never answered: %v", s.keyed, s.askers)
	}
	s.carryOut(s.core.Shutdown(s.now))
	if len(s.parties) > 0 || s.core.Calls() > 0 {
		s.failf("after a shutdown %d calls and the dialogs %v remain", s.core.Calls(), s.parties)
	}
}
