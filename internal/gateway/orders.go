package gateway

import (
	"context"
	"errors"
	"slices"
	"time"

	"crosspatch/internal/store"
	"crosspatch/iwf"
	"crosspatch/media/voice"
)

// Conflict is an order that the group's present state rules out. Its text is for the operator.
type Conflict string

func (c Conflict) Error() string { return string(c) }

// groupsAtOnce is how many groups the core describes before it returns to its calls.
const groupsAtOnce = 100

// GroupsNamed returns those of the named groups that exist. However many they are, no call is held up.
func (g *Gateway) GroupsNamed(ctx context.Context, names []string) ([]iwf.GroupView, error) {
	all := make([]iwf.GroupView, 0, len(names))
	for batch := range slices.Chunk(names, groupsAtOnce) {
		views, err := ask(ctx, g, func() []iwf.GroupView {
			views := make([]iwf.GroupView, 0, len(batch))
			for _, name := range batch {
				if view, found := g.core.Group(name); found {
					views = append(views, view)
				}
			}
			return views
		})
		if err != nil {
			return nil, err
		}
		all = append(all, views...)
	}
	return all, nil
}

// Cancel carries out an operator's cancel through the ordinary procedures, and returns the group as it then stands.
func (g *Gateway) Cancel(ctx context.Context, order iwf.Cancel) (iwf.GroupView, error) {
	err := g.order(ctx, order.Group, func(group iwf.GroupView) error {
		at := slices.IndexFunc(group.Alerts, func(alert iwf.IncidentView) bool { return alert.User == order.Alert })
		if order.Alert != "" && at < 0 {
			return Conflict("that user has no open alert in this group")
		}
		if order.Emergency && !inEmergency(group) {
			return Conflict("this group has no emergency or imminent peril")
		}
		// The order is kept whether or not it succeeds.
		if order.Emergency {
			g.record(store.Entry{Kind: "emergency-cancel-ordered", Group: group.Name, Call: group.Call, By: order.By})
		}
		if order.Alert != "" {
			g.record(store.Entry{
				Kind: "alert-cancel-ordered", Group: group.Name, Call: group.Call, By: order.By,
				User: order.Alert, Name: group.Alerts[at].Name,
			})
		}
		g.handle(order)
		return nil
	})
	if err != nil {
		return iwf.GroupView{}, err
	}
	return g.Group(ctx, order.Group)
}

// TestCall transmits 8 kHz speech on a group's channels, behind any other traffic.
func (g *Gateway) TestCall(ctx context.Context, name, by string, pcm []int16) error {
	return g.order(ctx, name, func(group iwf.GroupView) error {
		if inEmergency(group) {
			return Conflict("this group is in an emergency, and its channels are kept clear")
		}
		if !g.onAir(group) {
			return Conflict("no channel of this group is up")
		}
		spurt, writer := g.bridge.NewSpurt()
		g.bridge.SetHold(spurt, time.Duration(len(pcm)/voice.Samples+2)*voice.FrameTime)
		for samples := range slices.Chunk(pcm, voice.Samples) {
			frame := voice.Frame{Codec: voice.PCM}
			copy(frame.PCM[:], samples)
			writer.Write(&frame)
		}
		writer.Close()
		g.handle(iwf.TestCall{Group: name, Spurt: spurt, By: by})
		return nil
	})
}

// BeginListening puts in the journal that an operator is listening to a group.
func (g *Gateway) BeginListening(ctx context.Context, name, by string) error {
	return g.order(ctx, name, func(iwf.GroupView) error {
		g.record(store.Entry{Kind: "listening-started", Group: name, By: by})
		return nil
	})
}

// Listen returns a talker's speech as PCM from the live point. The spurt is that of a GroupView.
func (g *Gateway) Listen(spurt voice.SpurtID) voice.Reader { return g.bridge.Listen(spurt) }

// order runs a function on the core's goroutine, so that the group cannot change between its checks and its deed.
// An order whose sender has stopped waiting is not begun: it could end an emergency that they never saw.
func (g *Gateway) order(ctx context.Context, name string, carryOut func(iwf.GroupView) error) error {
	refusal, err := ask(ctx, g, func() error {
		if ctx.Err() != nil {
			return ErrUnavailable
		}
		group, found := g.core.Group(name)
		if !found {
			return g.noGroup(name)
		}
		return carryOut(group)
	})
	return errors.Join(err, refusal)
}

func inEmergency(group iwf.GroupView) bool {
	return group.Emergency || group.ImminentPeril || len(group.Emergencies) > 0
}

func (g *Gateway) onAir(group iwf.GroupView) bool {
	for name := range group.Talkgroups {
		if ch := g.channels[name]; ch != nil && ch.link.Up {
			return true
		}
	}
	return false
}
