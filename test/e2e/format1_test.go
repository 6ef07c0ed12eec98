package e2e

import (
	"bytes"
	"encoding/json"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/durable"
	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/sipua"
	"crosspatch/internal/store"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/tap"
)

var writeState = flag.String("write-state", "", "the file in which TestStateOfThisReleaseOpensWhole leaves its state")

const (
	policeID = "sip:police@mcptt.example"
	hazmatID = "sip:hazmat@lmr.example"
	floodID  = "sip:flood@lmr.example"
)

// everyRecordSite adds a group in each role for imminent peril, which cannot stand beside an emergency,
// and one whose emergency has a time limit.
func everyRecordSite(t *testing.T, options server.Options) twoRoles {
	t.Helper()
	g := newGateway(t)
	options.Owns = []string{policeID}
	s := newTwoRoles(t, g, startServer(t, g, options))
	s.configure(s.yaml(s.fire.peer.Address().String(),
		"nac: 0x293}", "nac: 0x293, imminent_peril_priority: 4}",
		"affiliation: static,", "",
		"groups:", `radios: {rights: [emergency, alert, imminent-peril, cancel-own, private-call]}
groups:
  flood: {id: `+floodID+`, home: local, members: [`+medic2+`], emergency_timeout: 1h, talkgroups: {valley: 823}}
  police: {id: `+policeID+`, home: county, talkgroups: {hilltop: 821}}
  hazmat: {id: `+hazmatID+`, home: local, affiliation: static, members: [`+medic2+`], talkgroups: {valley: 822}}`))
	return s
}

// The fixture is this test's state, as the first release left it at a kill. Never write it again: add another.
func TestStateOfFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	expectWholeState(t, got(os.ReadFile("testdata/state-format1.db")).orFail(t))
}

func TestStateOfThisReleaseOpensWhole(t *testing.T) {
	t.Parallel()
	s := everyRecordSite(t, server.Options{
		// An address of its own, so that the port in the saved dialogs is free when they are restored.
		Listen: mcptt.Address{Transport: "udp", Host: "127.0.0.61"},
		Intercept: func(r mcptt.Request) mcptt.Reply {
			switch {
			case r.Info.SessionType == mcptt.Private:
				return mcptt.Reply{Status: 180}
			case r.Info.CallingUser == radio201:
				return mcptt.Reply{Status: 503}
			}
			return mcptt.Reply{}
		},
	})
	s.relaunch()
	peer, silence := s.fire.peer, air.Silence(36)
	must(t, s.fire.radios.Talk(soon(t), station.Call{Unit: 150, Talkgroup: 821, Frames: silence}))
	must(t, s.fire.radios.Talk(soon(t), station.Call{
		Unit: 197, Talkgroup: 819, Frames: silence, Emergency: true,
		Position: lmr.Position{Latitude: 51.5, Longitude: -0.12},
	}))
	got(s.rescue.phone().Affiliate(soon(t))).orFail(t)
	got(s.rescue.phone().Declare(soon(t), &sydney)).orFail(t)
	got(peer.Phone(medic2, hazmatID).Invite(soon(t), mcptt.Content{
		Info: mcptt.Info{ImminentPeril: mcptt.True}, Priority: mcptt.PerilPriority,
	})).orFail(t)
	got(peer.Phone(medic2, floodID).Declare(soon(t), nil)).orFail(t)
	must(t, s.rescue.alarm(soon(t), 201))
	must(t, s.fire.radios.Talk(soon(t), station.Call{Unit: 160, Target: 9002, Frames: silence, Emergency: true}))
	awaitRequest(t, peer, "the private call", func(r mcptt.Request) bool { return r.Info.SessionType == mcptt.Private })
	must(t, s.rescue.alarm(soon(t), 201)) // its acknowledgement follows all earlier writes
	s.kill()
	peer.Crash()
	state := got(os.ReadFile(s.stateFile())).orFail(t)
	if *writeState != "" {
		must(t, os.WriteFile(*writeState, state, 0o600))
	}
	expectWholeState(t, state)
}

// readState returns the kinds of record in a state, its dialogs and its TNG2 deadline. Every field must be known.
func readState(t *testing.T, state []byte) (kinds []string, dialogs []sipua.Dialog, deadline time.Time) {
	t.Helper()
	folder := t.TempDir()
	must(t, os.WriteFile(filepath.Join(folder, "state.db"), state, 0o600))
	opened := got(store.Open(folder, store.Options{})).orFail(t)
	defer opened.Close()
	seen := map[string]bool{}
	for _, stored := range opened.Load() {
		decoder := json.NewDecoder(bytes.NewReader(stored.Value))
		decoder.DisallowUnknownFields()
		switch {
		case stored.Value == nil:
		case strings.HasPrefix(stored.Key, "dialog/"):
			var dialog sipua.Dialog
			must(t, decoder.Decode(&dialog))
			dialogs = append(dialogs, dialog)
		default:
			var record durable.Record
			must(t, decoder.Decode(&record))
			if seen[record.Kind] = true; !record.Deadline.IsZero() {
				deadline = record.Deadline
			}
		}
	}
	return slices.Sorted(maps.Keys(seen)), dialogs, deadline
}

func expectWholeState(t *testing.T, state []byte) {
	t.Helper()
	kinds, dialogs, deadline := readState(t, state)
	want := strings.Fields("affiliation alert call emergency owed own-alert own-emergency own-peril " +
		"peril private-emergency state")
	if !slices.Equal(kinds, want) || len(dialogs) == 0 || deadline.IsZero() {
		t.Fatalf("the state has %d dialogs and the kinds %v; want %v", len(dialogs), kinds, want)
	}
	var byes atomic.Int32
	options := server.Options{
		Listen: mcptt.Address{Transport: "udp", Host: dialogs[0].Peer.Host, Port: dialogs[0].Peer.Port},
		Trace: func(packet tap.Packet) {
			if !packet.Outbound && packet.Summary == "BYE" {
				byes.Add(1)
			}
		},
	}
	testenv.Eventually(t, "the address of the saved dialogs is free", func() bool {
		trial, err := server.New(options)
		if err == nil {
			trial.Close()
		}
		return err == nil
	})
	s := everyRecordSite(t, options)
	must(t, os.Mkdir(filepath.Dir(s.stateFile()), 0o700))
	must(t, os.WriteFile(s.stateFile(), state, 0o600))
	s.launch()

	var facts []string
	for _, name := range []string{"fire", "hazmat", "police", "rescue"} {
		view := s.group(name)
		for _, user := range view.InEmergency {
			facts = append(facts, name+" emergency "+user)
		}
		for _, alert := range view.Alerts {
			if alert.Unit == 160 { // a private emergency comes back as an alert on a group of its channel
				facts = append(facts, "private "+alert.User)
			} else if facts = append(facts, name+" alert "+alert.User); alert.Latitude != nil {
				facts = append(facts, name+" position "+alert.User)
			}
		}
		if view.ImminentPeril {
			facts = append(facts, name+" peril")
		}
	}
	slices.Sort(facts)
	if diff := cmp.Diff([]string{
		"fire alert " + radio197, "fire emergency " + radio197, "fire position " + radio197, "hazmat peril",
		"police peril", "private " + radioUser(160),
		"rescue alert " + radio201, "rescue alert " + medic1, "rescue emergency " + medic1, "rescue position " + medic1,
	}, facts); diff != "" {
		t.Errorf("restored (-want +got):\n%s", diff)
	}
	s.awaitGroup("flood", "its emergency keeps its deadline", func(v iwf.GroupView) bool {
		return v.Emergency == time.Now().Before(deadline)
	})
	must(t, s.rescue.awaitAlert(201)) // it was owed to a member whose affiliation was stored
	testenv.Eventually(t, "the old calls are ended", func() bool { return byes.Load() >= 4 })
	if s.metric("crosspatch_store_healthy") != 1 {
		t.Error("the store reports a fault")
	}
}
