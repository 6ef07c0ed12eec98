package e2e

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/station"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
)

// role is one group of a gateway that has both roles, with the station and the server on either side of it.
type role struct {
	gateway   *process
	peer      *server.Server
	radios    *station.Station
	group, id string
	talkgroup lmr.Talkgroup
	// unit is the first of a hundred that no other role uses.
	unit lmr.Unit
}

// twoRoles is a gateway that participates in fire, on hilltop, and controls rescue, on valley.
type twoRoles struct {
	*process
	fire, rescue *role
}

func newTwoRoles(t *testing.T, g *process, peer *server.Server) twoRoles {
	t.Helper()
	return twoRoles{
		g,
		&role{g, peer, startStation(t, station.Options{}), "fire", fireID, 819, 100},
		&role{g, peer, startStation(t, station.Options{}), "rescue", rescueID, 820, 200},
	}
}

// startTwoRoles runs such a gateway with county as its peer. Each pair of edits replaces text in the configuration.
func startTwoRoles(t *testing.T, options server.Options, edits ...string) twoRoles {
	t.Helper()
	g := newGateway(t)
	s := newTwoRoles(t, g, startServer(t, g, options))
	s.run(s.yaml(s.fire.peer.Address().String(), edits...))
	return s
}

func (s twoRoles) both() []*role { return []*role{s.fire, s.rescue} }

func (s twoRoles) yaml(peerAddress string, edits ...string) string {
	s.t.Helper()
	yaml := county(peerAddress) + fmt.Sprintf(`
channels:
  hilltop: {driver: dfsi, station: %s, nac: 0x293}
  valley: {driver: dfsi, station: %s, nac: 0x293}
groups:
  fire: {id: %s, home: county, talkgroups: {hilltop: 819}}
  rescue: {id: %s, home: local, affiliation: static, members: [%s], talkgroups: {valley: 820}}
`, s.fire.radios.Addr(), s.rescue.radios.Addr(), fireID, rescueID, medic1)
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(yaml, edit[0]) {
			s.t.Fatalf("the configuration has no %q to replace", edit[0])
		}
		yaml = strings.Replace(yaml, edit[0], edit[1], 1)
	}
	return yaml
}

func (s twoRoles) run(yaml string) {
	s.t.Helper()
	s.configure(yaml)
	s.relaunch()
}

// relaunch starts the gateway and waits for its stations.
func (s twoRoles) relaunch() {
	s.t.Helper()
	s.launch()
	s.awaitChannel("hilltop", true)
	s.awaitChannel("valley", true)
}

func radioUser(unit lmr.Unit) string { return fmt.Sprintf("sip:%d@lmr.example", unit) }

func (r *role) view() iwf.GroupView  { return r.gateway.group(r.group) }
func (r *role) phone() *server.Phone { return r.peer.Phone(medic1, r.id) }

func (r *role) await(what string, wanted func(iwf.GroupView) bool) error {
	var view iwf.GroupView
	if !testenv.HoldsSoon(func() bool { view = r.view(); return wanted(view) }) {
		return fmt.Errorf("%s: gave up waiting until %s; the group is %+v", r.group, what, view)
	}
	return nil
}

func isCalm(v iwf.GroupView) bool { return !v.Emergency && len(v.Alerts)+len(v.Emergencies) == 0 }

func incidentOf(incidents []iwf.IncidentView, user string) (iwf.IncidentView, bool) {
	for _, incident := range incidents {
		if incident.User == user {
			return incident, true
		}
	}
	return iwf.IncidentView{}, false
}

func hasDelivered(incidents []iwf.IncidentView, user string) bool {
	incident, _ := incidentOf(incidents, user)
	return incident.Delivered
}

// alarm returns once the gateway has acknowledged a radio's alarm.
func (r *role) alarm(ctx context.Context, unit lmr.Unit) error {
	return r.radios.Alarm(ctx, lmr.Alarm{Unit: unit, Talkgroup: r.talkgroup})
}

// cancel returns once the gateway has acknowledged a radio's cancel.
func (r *role) cancel(ctx context.Context, unit lmr.Unit) error {
	return r.radios.Alarm(ctx, lmr.Alarm{Unit: unit, Talkgroup: r.talkgroup, Cancel: true})
}

func (r *role) awaitAlert(unit lmr.Unit) error {
	delivered := func(v iwf.GroupView) bool { return hasDelivered(v.Alerts, radioUser(unit)) }
	return r.await("the alert is delivered", delivered)
}

func (r *role) awaitQuiet(ctx context.Context) error {
	_, err := r.radios.Wait(ctx, func(s station.State) bool { return !s.Keyed })
	return errors.Join(err, r.await("nobody talks", func(v iwf.GroupView) bool { return v.Talker == "" }))
}

// radioTalks plays a radio's turn, and returns what the MCPTT side heard of it.
func (r *role) radioTalks(ctx context.Context, call station.Call) (server.Turn, error) {
	call.Talkgroup = r.talkgroup
	began := time.Now()
	if err := r.radios.Talk(ctx, call); err != nil {
		return server.Turn{}, err
	}
	turn, err := r.peer.WaitTurn(ctx, func(turn server.Turn) bool {
		return turn.Talker == radioUser(call.Unit) && turn.Start.After(began) && turn.Done
	})
	if err != nil {
		return turn, fmt.Errorf("%s: unit %d was not heard: %w", r.group, call.Unit, err)
	}
	return turn, r.awaitQuiet(ctx)
}

// phoneTalks plays medic1's turn, and returns what went on the air.
func (r *role) phoneTalks(ctx context.Context, pcm []int16) (air.Transmission, error) {
	before := len(r.radios.State().Transmissions)
	if err := r.phone().Speak(ctx, pcm); err != nil {
		return air.Transmission{}, fmt.Errorf("%s: the phone could not speak: %w", r.group, err)
	}
	state, err := r.radios.Wait(ctx, func(s station.State) bool {
		return len(s.Transmissions) > before && s.Last().Ended
	})
	if err != nil {
		return air.Transmission{}, fmt.Errorf("%s: the phone was not heard: %w", r.group, err)
	}
	return state.Last(), r.awaitQuiet(ctx)
}

var sydney = mcptt.Location{Known: true, Latitude: -33.8688, Longitude: 151.2093}

// workout goes once through a group's life: routine speech both ways, then an emergency and its cancel from each side.
// It leaves the call up. The same two syllables are given as sound and as a radio's frames.
func (r *role) workout(ctx context.Context, unit lmr.Unit, pcm []int16, frames []air.IMBE) error {
	fromRadio := func(emergency bool) error {
		turn, err := r.radioTalks(ctx, station.Call{Unit: unit, Frames: frames, Emergency: emergency})
		if err == nil && len(turn.PCM) < len(pcm)/2 {
			err = fmt.Errorf("%s: only %d of the radio's %d samples were heard", r.group, len(turn.PCM), len(pcm))
		}
		return err
	}
	fromPhone := func(emergency bool) error {
		sent, err := r.phoneTalks(ctx, pcm)
		if err == nil && (sent.Unit != 9001 || sent.Emergency != emergency || len(sent.Frames) < len(frames)/2) {
			err = fmt.Errorf("%s: %d frames went out as unit %d with emergency %v; want emergency %v",
				r.group, len(sent.Frames), sent.Unit, sent.Emergency, emergency)
		}
		return err
	}
	phone := r.phone()
	for n, step := range []func() error{
		func() error { return fromRadio(false) },
		func() error { return fromPhone(false) },
		func() error { return r.alarm(ctx, unit) },
		func() error { return r.awaitAlert(unit) },
		func() error { return fromRadio(true) },
		func() error {
			return r.await("the emergency is delivered", func(v iwf.GroupView) bool {
				return hasDelivered(v.Emergencies, radioUser(unit))
			})
		},
		func() error { return r.cancel(ctx, unit) },
		func() error { return r.await("the radio's cancel is done", isCalm) },
		func() error { return errorOf(phone.Declare(ctx, &sydney)) },
		func() error { return fromPhone(true) },
		func() error { return errorOf(phone.Cancel(ctx)) },
		func() error { return errorOf(phone.CancelAlert(ctx, "")) },
		func() error { return r.await("the phone's cancel is done", isCalm) },
	} {
		if err := step(); err != nil {
			return fmt.Errorf("step %d: %w", n+1, err)
		}
	}
	return nil
}

// workOutBoth gives both groups a workout at once, and ends their calls. Each round has a radio of its own.
func (s twoRoles) workOutBoth(t *testing.T, round int) error {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	pcm := syllables(2)
	frames, outcomes := media.EncodeIMBE(pcm), make(chan error, 2)
	for _, r := range s.both() {
		go func() {
			err := errors.New("the admin port failed")
			defer func() { outcomes <- err }()
			err = cmp.Or(r.workout(ctx, r.unit+lmr.Unit(round%100), pcm, frames), r.hangUp())
		}()
	}
	return errors.Join(<-outcomes, <-outcomes)
}

// hangUp ends the group's call from the MCPTT side.
func (r *role) hangUp() error {
	r.phone().HangUp()
	return r.await("the call is over", func(v iwf.GroupView) bool { return v.Participants == 0 })
}

func errorOf(_ mcptt.Response, err error) error { return err }
