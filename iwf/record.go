package iwf

import (
	"time"

	"crosspatch/lmr"
)

// Record is one stored fact about a group. Its JSON form is part of the state format: add fields, never change them.
// Each user's facts have keys of their own, so that two stores can be merged key by key.
type Record struct {
	Kind  string `json:"kind"`
	Group string `json:"group"`
	User  string `json:"user,omitempty"`
	// Channel and Unit are set for a radio user.
	Channel string    `json:"channel,omitempty"`
	Unit    lmr.Unit  `json:"unit,omitempty"`
	Since   time.Time `json:"since,omitzero"`
	Reason  string    `json:"reason,omitempty"`

	Latitude  float64   `json:"latitude,omitempty"`
	Longitude float64   `json:"longitude,omitempty"`
	Located   time.Time `json:"located,omitzero"`

	Delivered bool `json:"delivered,omitempty"`
	Refused   bool `json:"refused,omitempty"`
	// Withdrawn is a cancel that has yet to take effect at the controlling function.
	Withdrawn bool `json:"withdrawn,omitempty"`
	// Unsettled is a claim that was delivered, but has to be stated again.
	Unsettled bool `json:"unsettled,omitempty"`
	// Moved is a position that has yet to be delivered.
	Moved bool `json:"moved,omitempty"`

	// Peer and Client belong to an affiliation.
	Peer   string `json:"peer,omitempty"`
	Client string `json:"client,omitempty"`
	// Deadline is that of TNG2.
	Deadline time.Time `json:"deadline,omitzero"`
	// Emergency and Peril are a peer's group's state as we last knew it.
	Emergency bool `json:"emergency,omitempty"`
	Peril     bool `json:"peril,omitempty"`
	// Owed lists, for each subject, the members who have not confirmed its latest notification.
	Owed map[string][]string `json:"owed,omitempty"`
}

// The kinds of record. Those that begin with "own" are our radios' claims on a peer's group.
const (
	emergencyRecord    = "emergency"
	alertRecord        = "alert"
	perilRecord        = "peril"
	ownEmergencyRecord = "own-emergency"
	ownAlertRecord     = "own-alert"
	ownPerilRecord     = "own-peril"
	affiliationRecord  = "affiliation"
	stateRecord        = "state"
	owedRecord         = "owed"
	callRecord         = "call"
	// privateRecord is a radio's private emergency that has not reached its callee. It is restored as a group alert.
	privateRecord = "private-emergency"
)

const (
	// callSaveInterval spaces the writes that show a call to be still alive.
	callSaveInterval = 10 * time.Second
	// rejoinWindow is how long past its hang time a stored routine call is still set up again.
	rejoinWindow = 20 * time.Second
)

// recordKey puts the group's ID first, ended by a space, which no ID contains.
func recordKey(group, kind, user string) string {
	return "group/" + group + " " + kind + " " + user
}

func (g *group) save(record Record) {
	record.Group = g.settings.ID
	g.core.emit(Save{Key: recordKey(record.Group, record.Kind, record.User), Record: &record})
}

func (g *group) erase(kind, user string) {
	g.core.emit(Save{Key: recordKey(g.settings.ID, kind, user)})
}

func recordOf(kind string, who user, since time.Time, where fix) Record {
	record := Record{Kind: kind, User: who.id, Channel: who.channel, Since: since}
	if who.isRadio() {
		record.Unit = who.unit
	}
	if where.known() {
		record.Latitude, record.Longitude, record.Located = where.Latitude, where.Longitude, where.taken
	}
	return record
}

func (g *group) saveIncident(kind string, i *incident) {
	record := recordOf(kind, i.who, i.since, i.where)
	record.Reason, record.Delivered, record.Withdrawn = i.reason, i.delivered, i.withdrawn
	g.save(record)
}

// saveCall keeps the record from which a call is set up again after a crash or a change of node.
func (g *group) saveCall() {
	now := g.core.now
	switch {
	case !g.inCall() && !g.callSaved.IsZero():
		g.callSaved = time.Time{}
		g.erase(callRecord, "")
	case g.inCall() && (g.callSaved.IsZero() || g.callRecordIsOld()):
		g.callSaved = now
		record := recordOf(callRecord, g.caller, now, fix{})
		record.Group = g.settings.ID
		g.core.emit(Save{Key: recordKey(record.Group, callRecord, ""), Record: &record})
	}
}

// callRecordIsOld has the record written again for every turn in an emergency, since a node that woke late from a
// pause may have erased it along with its own dead call.
func (g *group) callRecordIsOld() bool {
	if len(g.talking) == 0 {
		return false
	}
	newTurn := g.talking[len(g.talking)-1].began.After(g.callSaved)
	return newTurn && g.role.inEmergency() || g.core.now.Sub(g.callSaved) >= callSaveInterval
}

// worthRejoining reports whether a stored call is likely to have been going on still.
func (g *group) worthRejoining(call Record) bool {
	return g.role.inEmergency() || g.core.now.Sub(call.Since) < g.settings.HangTime+rejoinWindow
}

func (r Record) fix() fix {
	return fix{Position: lmr.Position{Latitude: r.Latitude, Longitude: r.Longitude}, taken: r.Located}
}

// userOf returns a record's user, under the ID that it was stored with even if the settings have changed since.
func (c *Core) userOf(record Record) user {
	if record.Channel == "" {
		return c.directory.mcpttUser(record.User)
	}
	radio := c.directory.radio(record.Channel, record.Unit)
	radio.id = record.User
	c.locate(radio, record.fix())
	return radio
}

func (c *Core) incidentOf(record Record) *incident {
	return &incident{
		who: c.userOf(record), since: record.Since, reason: record.Reason, where: record.fix(),
		delivered: record.Delivered, withdrawn: record.Withdrawn,
	}
}

// restoreGroup gives a new group its records: first what stands, then what follows from it.
func (g *group) restoreAll(records []Record) {
	for _, last := range []bool{false, true} {
		for _, record := range records {
			if last == (record.Kind == owedRecord || record.Kind == callRecord || record.Kind == privateRecord) {
				g.restoreOne(record)
			}
		}
	}
}

func (g *group) restoreOne(record Record) {
	switch record.Kind {
	case emergencyRecord:
		g.declared[record.User] = g.core.incidentOf(record)
	case alertRecord:
		g.alerts[record.User] = g.core.incidentOf(record)
	case privateRecord:
		g.role.radioAlarms(g.core.userOf(record), undeliveredPrivate)
		g.erase(privateRecord, record.User)
	case callRecord:
		g.callSaved = record.Since
		if g.worthRejoining(record) {
			g.role.restore(record)
		}
	default:
		g.role.restore(record)
	}
}
