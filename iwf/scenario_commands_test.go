package iwf_test

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
	"crosspatch/media/voice"
)

// do carries out one line of a scenario, and returns what the core did.
func (s *stage) do(line string) []string {
	s.script, s.out = append(s.script, line), nil
	fields := strings.Fields(line)
	verb, args, subject := fields[0], words(fields[1:]), ""
	if len(args) > 0 {
		subject = args[0]
	}
	if !s.peerActs(verb, subject, args) && !s.radioActs(verb, subject, args) && !s.worldActs(verb, subject, args) {
		s.failf("unknown command %q", verb)
	}
	return s.out
}

func (s *stage) peerActs(verb, party string, args words) bool {
	switch verb {
	case "invite", "message", "publish", "subscribe":
		s.request(mcptt.Method(strings.ToUpper(verb)), party, args.has("in-dialog"), args)
	case "reinvite":
		s.request(mcptt.Invite, party, true, args)
	case "info", "notify":
		s.request(mcptt.Method(strings.ToUpper(verb)), party, true, args)
	case "ack":
		s.fromPeer(mcptt.Acked{ID: s.lastInvite[party], Dialog: s.legOf(party)})
	case "bye":
		dialog := s.legOf(party)
		s.closeDialog(dialog)
		delete(s.askers, mcptt.RequestID(dialog))
		s.fromPeer(mcptt.Ended{Dialog: dialog, Lost: args.has("lost")})
	case "answer":
		s.answerPending(party, args)
	case "floor":
		s.fromPeer(mcptt.FloorMessage{Dialog: s.legOf(party), Message: floorMessageOf(args)})
	case "rtp":
		s.step(iwf.Activity{Dialog: s.legOf(party)})
	case "peer":
		s.fromPeer(mcptt.PeerState{Peer: "county", Up: party == "up"})
	default:
		return false
	}
	return true
}

func (s *stage) legOf(party string) mcptt.DialogID {
	dialog := s.dialogOf(party)
	if dialog == "" {
		s.failf("%s has no dialog", party)
	}
	return dialog
}

func (s *stage) request(method mcptt.Method, party string, inDialog bool, args words) {
	s.serial++
	request := mcptt.Request{
		ID: mcptt.RequestID(fmt.Sprintf("in%04d", s.serial)), Method: method, InDialog: inDialog,
		Peers: []string{cmp.Or(args.get("peer"), "county")}, Focus: args.has("focus"),
		FeatureTag: !args.has("no-tags"), ServiceTag: !args.has("no-tags"), Content: contentOf(args),
	}
	s.address(&request, party, args)
	switch {
	case inDialog:
		request.Dialog = s.legOf(party)
	case method == mcptt.Subscribe:
		party += "'s watcher"
		fallthrough
	case method == mcptt.Invite:
		request.Dialog = mcptt.DialogID(request.ID)
		s.parties[request.Dialog] = party
	}
	switch method {
	case mcptt.Invite:
		s.lastInvite[party], request.Floor = request.ID, floorOptionsOf(args)
	case mcptt.Publish, mcptt.Subscribe, mcptt.Notify:
		request.Event = mcptt.Package(cmp.Or(args.get("event"), "presence"))
		request.Expires, request.HasExpires = mcptt.Forever, true
		if args.has("expires") {
			request.Expires = uint32(args.number("expires"))
		}
		request.Presence = &mcptt.Presence{Group: idOf(cmp.Or(args.get("group"), "fire")), PID: args.get("p-id")}
		for _, id := range args.ids("lists", args.get("user")+","+party) {
			request.Presence.Affiliations = append(request.Presence.Affiliations, mcptt.Affiliation{User: id})
		}
	}
	if method != mcptt.InfoNote && method != mcptt.Notify {
		s.askers[request.ID] = party
	}
	s.fromPeer(request)
}

// address fills in the identities as a controlling function would for the server, and a participating one otherwise.
func (s *stage) address(request *mcptt.Request, party string, args words) {
	info, group := &request.Info, idOf(cmp.Or(args.get("group"), "fire"))
	info.SessionType = mcptt.SessionType(args.get("type"))
	switch {
	case strings.HasPrefix(party, "server"):
		info.RequestURI, info.CallingUser = idOf(cmp.Or(args.get("to"), "iwf")), idOf(args.get("user"))
		if request.Focus = !args.has("no-focus"); !args.has("no-group") {
			info.CallingGroup = group
		}
		return
	case args.has("private"):
		info.SessionType, request.Targets = mcptt.Private, args.ids("to", "")
	case !args.has("no-group"):
		info.RequestURI = group
	}
	info.CallingUser, info.ClientID = idOf(cmp.Or(args.get("user"), party)), party+"-phone"
	if request.Session = args.get("session"); request.Session == "true" {
		request.Session = s.session
	}
}

func contentOf(args words) mcptt.Content {
	priorities := map[string]mcptt.Priority{"peril": mcptt.PerilPriority, "emergency": mcptt.EmergencyPriority}
	content := mcptt.Content{
		Info: mcptt.Info{
			Emergency: args.flag("emergency"), Alert: args.flag("alert"), ImminentPeril: args.flag("peril"),
			OriginatedBy: idOf(args.get("originated-by")), Organisation: args.get("org"), Broadcast: args.has("broadcast"),
			AlertReceived: args.flag("alert-rcvd"), EmergencyReceived: args.flag("emergency-rcvd"),
			OutstandingEmergency: args.flag("outstanding"),
		},
		Priority: priorities[args.get("rp")], Warning: mcptt.Warning(args.number("warning")), Manual: args.has("manual"),
		RetryAfter: args.duration("retry-after"), Expires: uint32(args.number("expires")), HasExpires: args.has("expires"),
	}
	if at := positionOf(args); at.Valid() {
		content.Location = &mcptt.Location{Emergency: true, Known: true, Latitude: at.Latitude, Longitude: at.Longitude}
	}
	return content
}

func positionOf(args words) (at lmr.Position) {
	latitude, longitude, _ := strings.Cut(args.get("at"), ",")
	at.Latitude, _ = strconv.ParseFloat(latitude, 64)
	at.Longitude, _ = strconv.ParseFloat(longitude, 64)
	return at
}

func floorOptionsOf(args words) *mcptt.FloorOptions {
	if args.has("no-floor") {
		return nil
	}
	return &mcptt.FloorOptions{
		Queueing: !args.has("no-queueing"), Priority: uint8(args.number("priority")),
		Implicit: args.has("implicit") || args.has("granted"), Granted: args.has("granted"),
	}
}

func floorMessageOf(args words) floor.Message {
	types := map[string]floor.Type{
		"request": floor.Request, "granted": floor.Granted, "taken": floor.Taken, "deny": floor.Deny,
		"release": floor.Release, "idle": floor.Idle, "revoke": floor.Revoke,
		"position": floor.QueuePositionRequest, "queued": floor.QueuePositionInfo,
	}
	message := floor.Message{
		Type: types[args[1]], User: idOf(args.get("user")), Priority: uint8(args.number("priority")),
		Cause: floor.Cause(args.number("cause")), Position: 1, WantAck: args.has("ack"),
	}
	if args.has("emergency") {
		message.Indicator = floor.EmergencyCall
	}
	return message
}

// answerPending answers the oldest waiting request to a party, or of a method.
func (s *stage) answerPending(which string, args words) {
	index := slices.IndexFunc(s.pending, func(request mcptt.Send) bool {
		return which == s.addressee(request) || which == string(request.Method) || which == string(request.ID)
	})
	if index < 0 {
		s.failf("no request to %s is waiting", which)
	}
	status, _ := strconv.Atoi(args[1])
	content := contentOf(args)
	if s.pending[index].Method == mcptt.Invite && status == 200 {
		content.Floor = floorOptionsOf(args)
	}
	s.step(s.answer(index, status, content))
}

func (s *stage) radioActs(verb, name string, args words) bool {
	number, _ := strconv.Atoi(name)
	unit, talkgroup := lmr.Unit(number), lmr.Talkgroup(1)
	if args.has("tg") || args.has("to") {
		talkgroup = lmr.Talkgroup(args.number("tg"))
	}
	channel := cmp.Or(args.get("on"), map[int]string{2: "vale", 3: "trunk", 5: "trunk", 6: "trunk"}[number/100], "hill")
	switch verb {
	case "talk":
		if _, talking := s.talks[name]; !talking {
			s.talks[name] = radioSpurt{channel, s.newSpurt(name)}
			s.live[s.talks[name].spurt] = true
		}
		s.fromRadio(channel, lmr.Talk{
			Spurt: s.talks[name].spurt, Unit: cmp.Or(lmr.Unit(args.number("as")), unit), Talkgroup: talkgroup,
			Target: lmr.Unit(args.number("to")), Emergency: args.has("emergency"), Encrypted: args.has("encrypted"),
			Priority: uint8(args.number("priority")),
		})
	case "over":
		if _, talking := s.talks[name]; !talking {
			s.failf("%s is not talking", name)
		}
		s.step(s.endTalk(name))
	case "alarm", "cancel":
		s.fromRadio(channel, lmr.Alarm{
			Unit: unit, Talkgroup: talkgroup, Cancel: verb == "cancel", Call: args.has("call"), Reason: "button",
		})
	case "locate":
		s.fromRadio(channel, lmr.Located{Unit: unit, Position: positionOf(args), Site: name == "site"})
	case "private":
		s.fromRadio(channel, lmr.Private{
			Step: lmr.PrivateStep(args[1]), Radio: unit, User: lmr.Unit(cmp.Or(args.number("to"), 9001)),
			Emergency: args.has("emergency"), Manual: args.has("manual"), Cause: lmr.Cause(args.get("cause")),
		})
	case "link":
		s.fromRadio(channel, lmr.Link{Up: name == "up"})
	case "unkey":
		s.step(s.unkey(keysInOrder(s.keyed)[0], lmr.Outcome(name)))
	case "driver-stops":
		clear(s.talks)
		clear(s.live)
		clear(s.keyed)
		s.step(iwf.DriverStopped{Channel: name})
	default:
		return false
	}
	return true
}

func (s *stage) newSpurt(talker string) voice.SpurtID {
	s.serial++
	spurt := voice.SpurtID(s.serial)
	s.unreleased[spurt], s.talkers[spurt] = true, talker
	return spurt
}

func (s *stage) worldActs(verb, subject string, args words) bool {
	switch verb {
	case "wait":
		length, _ := time.ParseDuration(subject)
		s.wait(length, args.get("rtp"))
	case "mute", "unmute":
		for _, name := range args {
			s.muted[name] = verb == "mute"
		}
		s.carryOut(nil)
	case "operator":
		s.step(iwf.Cancel{Group: "fire", Emergency: args.has("emergency"), Alert: idOf(args.get("alert")), By: "console"})
	case "test-call":
		s.step(iwf.TestCall{Group: subject, Spurt: s.newSpurt("test"), By: "console"})
	case "reload":
		s.settings = stageSettings(args)
		if names := s.core.Endangered(s.settings); len(names) > 0 {
			s.out = append(s.out, fmt.Sprint("endangered: ", names))
		}
		s.configure()
	case "shutdown":
		s.carryOut(s.core.Shutdown(s.now))
	case "restart":
		s.boot()
	case "state":
		s.out = s.state()
	default:
		return false
	}
	return true
}
