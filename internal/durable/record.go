// Package durable defines what the core stores. The core writes it, and a cluster merges it.
package durable

import (
	"encoding/json"
	"strings"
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
	// Deadline is that of TNG2 in a State record. In any other it is until when a request that the record's writer
	// had under way may still arrive.
	Deadline time.Time `json:"deadline,omitzero"`
	// Emergency and Peril are a peer's group's state as we last knew it.
	Emergency bool `json:"emergency,omitempty"`
	Peril     bool `json:"peril,omitempty"`
	// Owed lists, for each subject, the members who have not confirmed its latest notification.
	Owed map[string][]string `json:"owed,omitempty"`
}

// The kinds of record. Those that begin with "own" are our radios' claims on a peer's group.
const (
	Emergency    = "emergency"
	Alert        = "alert"
	Peril        = "peril"
	OwnEmergency = "own-emergency"
	OwnAlert     = "own-alert"
	OwnPeril     = "own-peril"
	Affiliation  = "affiliation"
	State        = "state"
	Owed         = "owed"
	Call         = "call"
	// Private is a radio's private emergency that has not reached its callee. It is restored as a group alert.
	Private = "private-emergency"
)

// The subjects in Owed. That of an alert is the prefix and its user.
const (
	EmergencySubject   = "emergency"
	PerilSubject       = "peril"
	AlertSubjectPrefix = "alert "
)

// Key puts the group's ID first, ended by a space, which no ID contains.
func Key(group, kind, user string) string { return "group/" + group + " " + kind + " " + user }

// GroupOfKey returns the ID of the group that a key belongs to.
func GroupOfKey(key string) (id string, ok bool) {
	rest, ok := strings.CutPrefix(key, "group/")
	id, _, _ = strings.Cut(rest, " ")
	return id, ok
}

// Encode leaves out a position that JSON cannot hold, since the emergency matters more.
func (r Record) Encode() []byte {
	value, err := json.Marshal(r)
	if err != nil {
		r.Latitude, r.Longitude, r.Located = 0, 0, time.Time{}
		value, _ = json.Marshal(r)
	}
	return value
}

// Decode reads what Encode wrote, in this release or an earlier one.
func Decode(value []byte) (Record, error) {
	var record Record
	if err := json.Unmarshal(value, &record); err != nil {
		return Record{}, err
	}
	return record, nil
}

// IsIncident reports whether a record is one user's emergency, alert or imminent peril.
func (r Record) IsIncident() bool { return r.subject() != "" || r.Kind == Private }

// IsAlert reports whether a record is one user's alert.
func (r Record) IsAlert() bool { return r.Kind == Alert || r.Kind == OwnAlert }

// IsBookkeeping reports whether a record only says how far one node had got with a call or with its notices.
func (r Record) IsBookkeeping() bool { return r.Kind == Call || r.Kind == Owed }

func (r Record) subject() string {
	switch r.Kind {
	case Emergency, OwnEmergency:
		return EmergencySubject
	case Peril, OwnPeril:
		return PerilSubject
	case Alert, OwnAlert:
		return AlertSubjectPrefix + r.User
	}
	return ""
}

// Retell returns a record that makes a group of ours tell its members how an incident now stands.
func Retell(incident Record, members []string) Record {
	record := Record{Kind: Owed, Group: incident.Group}
	if about := incident.subject(); about != "" {
		record.Owed = map[string][]string{about: members}
	}
	return record
}
