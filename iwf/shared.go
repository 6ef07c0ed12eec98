// What the owner of a core needs when it shares groups and their records with other nodes.

package iwf

import (
	"strings"
	"time"
)

// GroupOfKey returns the ID of the group that a Save's key belongs to.
func GroupOfKey(key string) (id string, ok bool) {
	rest, ok := strings.CutPrefix(key, "group/")
	id, _, _ = strings.Cut(rest, " ")
	return id, ok
}

// IsIncident reports whether a record is one user's emergency, alert or imminent peril.
func (r Record) IsIncident() bool {
	return r.subject() != "" || r.Kind == privateRecord
}

// IsAlert reports whether a record is one user's alert.
func (r Record) IsAlert() bool { return r.Kind == alertRecord || r.Kind == ownAlertRecord }

// IsBookkeeping reports whether a record only says how far one node had got with a call or with its notices.
func (r Record) IsBookkeeping() bool { return r.Kind == callRecord || r.Kind == owedRecord }

func (r Record) subject() subject {
	switch r.Kind {
	case emergencyRecord, ownEmergencyRecord:
		return emergencySubject
	case perilRecord, ownPerilRecord:
		return perilSubject
	case alertRecord, ownAlertRecord:
		return alertSubject(r.User)
	}
	return ""
}

// Retell returns a record for Configure that makes a group of ours tell its members how an incident now stands.
func Retell(incident Record, members []string) Record {
	record := Record{Kind: owedRecord, Group: incident.Group}
	if about := incident.subject(); about != "" {
		record.Owed = map[string][]string{string(about): members}
	}
	return record
}

// Whereabouts returns the channel that the settings give a radio, if any, and when one of ours last heard it.
func (c *Core) Whereabouts(id string) (listed string, heard time.Time) {
	_, listed, _ = c.directory.radioByID(id)
	if seen := c.sightings[id]; seen != nil && c.channels[seen.channel] != nil {
		heard = seen.heard
	}
	return listed, heard
}
