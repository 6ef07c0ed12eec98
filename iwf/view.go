package iwf

import (
	"maps"
	"time"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// GroupView is a group's state at one moment, in the form of the API.
type GroupView struct {
	Name          string `json:"name"`
	ID            string `json:"id"`
	Role          string `json:"role"`
	Emergency     bool   `json:"emergency"`
	ImminentPeril bool   `json:"imminent_peril"`
	// InEmergency lists the MCPTT IDs of the users in emergency. Emergencies has their details,
	// and those of radios whose emergency the server refused.
	InEmergency []string       `json:"in_emergency"`
	Emergencies []IncidentView `json:"emergencies"`
	Alerts      []IncidentView `json:"alerts"`
	// Talker is an MCPTT ID, or empty.
	Talker     string        `json:"talker"`
	TalkerName string        `json:"talker_name"`
	Spurt      voice.SpurtID `json:"-"`
	// Call is the ID of the call that is up, or empty.
	Call         string                   `json:"call"`
	Home         string                   `json:"home"`
	Talkgroups   map[string]lmr.Talkgroup `json:"talkgroups"`
	Affiliated   int                      `json:"affiliated"`
	Participants int                      `json:"participants"`
	// States are the group's machines under their 3GPP names.
	States []string `json:"states"`
}

// IncidentView is one user's emergency or alert.
type IncidentView struct {
	User string `json:"user"`
	Name string `json:"name"`
	// Channel is empty for an MCPTT user.
	Channel string    `json:"channel"`
	Unit    lmr.Unit  `json:"unit"`
	Since   time.Time `json:"since"`
	Reason  string    `json:"reason"`
	// Latitude, Longitude and Located are null without a position.
	Latitude  *float64   `json:"latitude"`
	Longitude *float64   `json:"longitude"`
	Located   *time.Time `json:"located"`
	// Delivered says that the other side has it, Refused that it will not take it,
	// and Cancelling that a cancel has yet to take effect.
	Delivered  bool     `json:"delivered"`
	Refused    bool     `json:"refused"`
	Cancelling bool     `json:"cancelling"`
	States     []string `json:"states"`
}

// PrivateCallView is a private call's state at one moment.
type PrivateCallView struct {
	Call        string         `json:"call"`
	Radio       string         `json:"radio"`
	User        string         `json:"user"`
	Channel     string         `json:"channel"`
	Since       time.Time      `json:"since"`
	Answered    bool           `json:"answered"`
	Emergency   bool           `json:"emergency"`
	Emergencies []IncidentView `json:"emergencies"`
	Talker      string         `json:"talker"`
	States      []string       `json:"states"`
}

// Group returns the state of one group.
func (c *Core) Group(name string) (GroupView, bool) {
	g := c.groups[name]
	if g == nil {
		return GroupView{}, false
	}
	return g.snapshot(), true
}

// Groups returns the state of all groups, by name.
func (c *Core) Groups() []GroupView { return snapshots(c.groups) }

// Troubled returns the groups with an open emergency, alert or imminent peril, by name.
func (c *Core) Troubled() []GroupView { return snapshots(c.troubled) }

// PrivateCalls returns the private calls that are up.
func (c *Core) PrivateCalls() []PrivateCallView {
	views := []PrivateCallView{}
	for _, call := range inOrder(c.privateCalls) {
		views = append(views, call.snapshot())
	}
	return views
}

// Calls returns the number of calls that are up.
func (c *Core) Calls() int { return len(c.calls) }

// Speaking reports whether anyone is talking on a channel, or being transmitted there.
func (c *Core) Speaking(channel string) bool {
	ch := c.channels[channel]
	return ch != nil && len(ch.receptions)+len(ch.transmitting) > 0
}

// Whereabouts returns the channel that the settings give a radio, if any, and when one of ours last heard it.
func (c *Core) Whereabouts(id string) (listed string, heard time.Time) {
	_, listed, _ = c.directory.radioByID(id)
	if seen := c.sightings[id]; seen != nil && c.channels[seen.channel] != nil {
		heard = seen.heard
	}
	return listed, heard
}

func snapshots(groups map[string]*group) []GroupView {
	views := make([]GroupView, 0, len(groups))
	for _, g := range inOrder(groups) {
		views = append(views, g.snapshot())
	}
	return views
}

func (g *group) snapshot() GroupView {
	view := GroupView{
		Name: g.name, ID: g.settings.ID, Home: g.settings.Home, Emergency: g.role.inEmergency(),
		InEmergency: []string{}, Emergencies: []IncidentView{}, Alerts: []IncidentView{}, States: []string{},
		Talkgroups: map[string]lmr.Talkgroup{},
	}
	maps.Copy(view.Talkgroups, g.settings.Talkgroups)
	if t := g.talker(); t != nil {
		view.Talker, view.TalkerName, view.Spurt = t.talker.id, t.talker.name, t.spurt
	}
	if g.inCall() {
		view.Call = g.call
	}
	g.role.view(&view)
	for _, emergency := range view.Emergencies {
		if !emergency.Refused {
			view.InEmergency = append(view.InEmergency, emergency.User)
		}
	}
	return view
}

func (c *Core) viewOf(i *incident, states ...state) IncidentView {
	view := IncidentView{
		User: i.who.id, Name: i.who.name, Channel: i.who.channel, Unit: i.who.unit, Since: i.since, Reason: i.reason,
		Delivered: i.delivered, Cancelling: i.withdrawn, States: stateNames(states...),
	}
	where := i.where
	if newest := c.whereIs(i.who); i.who.isRadio() && newest.known() {
		where = newest
	}
	if where.known() {
		view.Latitude, view.Longitude, view.Located = &where.Latitude, &where.Longitude, &where.taken
	}
	return view
}

func stateNames(states ...state) []string {
	names := make([]string, len(states))
	for i, s := range states {
		names[i] = string(s)
	}
	return names
}
