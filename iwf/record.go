package iwf

import (
	"time"

	"crosspatch/internal/durable"
	"crosspatch/lmr"
)

const (
	// callSaveInterval spaces the writes that show a call to be still alive.
	callSaveInterval = 10 * time.Second
	// rejoinWindow is how long past its hang time a stored routine call is still set up again.
	rejoinWindow = 20 * time.Second
)

func (g *group) save(record durable.Record) {
	record.Group = g.settings.ID
	g.core.emit(Save{Key: durable.Key(record.Group, record.Kind, record.User), Value: record.Encode()})
}

func (g *group) erase(kind, user string) {
	g.core.emit(Save{Key: durable.Key(g.settings.ID, kind, user)})
}

func recordOf(kind string, who user, since time.Time, where fix) durable.Record {
	record := durable.Record{Kind: kind, User: who.id, Channel: who.channel, Since: since}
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
		g.erase(durable.Call, "")
	case g.inCall() && (g.callSaved.IsZero() || g.callRecordIsOld()):
		g.callSaved = now
		record := recordOf(durable.Call, g.caller, now, fix{})
		record.Group = g.settings.ID
		g.core.emit(Save{Key: durable.Key(record.Group, durable.Call, ""), Value: record.Encode()})
	}
}

func (g *group) callRecordIsOld() bool {
	return len(g.talking) > 0 && g.core.now.Sub(g.callSaved) >= callSaveInterval
}

// worthRejoining reports whether a stored call is likely to have been going on still.
func (g *group) worthRejoining(call durable.Record) bool {
	return g.role.inEmergency() || g.core.now.Sub(call.Since) < g.settings.HangTime+rejoinWindow
}

func storedFix(r durable.Record) fix {
	return fix{Position: lmr.Position{Latitude: r.Latitude, Longitude: r.Longitude}, taken: r.Located}
}

// userOf returns a record's user, under the ID that it was stored with even if the settings have changed since.
func (c *Core) userOf(record durable.Record) user {
	if record.Channel == "" {
		return c.directory.mcpttUser(record.User)
	}
	radio := c.directory.radio(record.Channel, record.Unit)
	radio.id = record.User
	c.locate(radio, storedFix(record))
	return radio
}

func (c *Core) incidentOf(record durable.Record) *incident {
	return &incident{
		who: c.userOf(record), since: record.Since, reason: record.Reason, where: storedFix(record),
		delivered: record.Delivered, withdrawn: record.Withdrawn,
	}
}

// restoreAll gives a new group its records: first what stands, then what follows from it.
func (g *group) restoreAll(records []durable.Record) {
	for _, last := range []bool{false, true} {
		for _, record := range records {
			if last == (record.Kind == durable.Owed || record.Kind == durable.Call || record.Kind == durable.Private) {
				g.restoreOne(record)
			}
		}
	}
	if g.role.inEmergency() {
		g.resumeOnAir()
	}
}

// resumeOnAir has the group's trunked channels set its call up again. One that is up already has lost no call.
func (g *group) resumeOnAir() {
	for _, o := range g.outlets {
		if ch := o.path.channel; ch.Trunked && !ch.up {
			ch.interrupted[o.talkgroup] = true
		}
	}
}

func (g *group) restoreOne(record durable.Record) {
	switch record.Kind {
	case durable.Emergency:
		g.declared[record.User] = g.core.incidentOf(record)
	case durable.Alert:
		g.alerts[record.User] = g.core.incidentOf(record)
	case durable.Private:
		g.role.radioAlarms(g.core.userOf(record), undeliveredPrivate)
		g.erase(durable.Private, record.User)
	case durable.Call:
		g.callSaved = record.Since
		if g.worthRejoining(record) {
			g.role.restore(record)
			g.resumeOnAir()
		}
	default:
		g.role.restore(record)
	}
}
