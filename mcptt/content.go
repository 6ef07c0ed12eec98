// Package mcptt speaks the server-to-server side of 3GPP MCPTT (TS 24.379). Its Agent turns SIP, SDP, XML and
// floor control packets into typed events, and typed commands back into them. It makes no decisions about calls.
package mcptt

import "time"

// Flag is a boolean element. Absent is not false.
type Flag uint8

// The three values of a Flag.
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns True or False.
func FlagOf(value bool) Flag {
	if value {
		return True
	}
	return False
}

// SessionType is the session-type element.
type SessionType string

// The session types that the gateway serves.
const (
	Prearranged SessionType = "prearranged"
	Chat        SessionType = "chat"
	Private     SessionType = "private"
)

// Info is the mcptt-info body. Empty strings are absent elements. The zero Info is no body at all.
type Info struct {
	SessionType          SessionType
	RequestURI           string
	CallingUser          string
	CalledParty          string
	CallingGroup         string
	Emergency            Flag
	Alert                Flag
	ImminentPeril        Flag
	Broadcast            bool
	Organisation         string
	OriginatedBy         string
	ClientID             string
	AlertReceived        Flag
	EmergencyReceived    Flag
	OutstandingEmergency Flag
}

// Location is the location-info body.
type Location struct {
	// Emergency chooses the ReportType.
	Emergency bool
	// Known is false for an empty CurrentLocation.
	Known               bool
	Latitude, Longitude float64
	// Time is when the fix was taken, or zero.
	Time time.Time
}

// FloorOptions are the floor control parameters of an SDP offer or answer.
type FloorOptions struct {
	Queueing bool
	// Priority is mc_priority; zero means absent.
	Priority uint8
	// Implicit is mc_implicit_request.
	Implicit bool
	// Granted is mc_granted.
	Granted bool
}

// Presence is a PIDF body about affiliation. It is sent in the per-group form, and read in that or the per-user form.
type Presence struct {
	// Group is the group that the document is about.
	Group        string
	Affiliations []Affiliation
	// PID is the p-id that ties a NOTIFY to a PUBLISH.
	PID string
}

// Affiliation says that one client of a user is affiliated.
type Affiliation struct {
	User, Client string
	// Expires is when the affiliation lapses, or zero.
	Expires time.Time
}

// Conference is a full conference-info body.
type Conference struct {
	Group   string
	Version uint32
	// Users are those connected to the call.
	Users []string
}

// Priority is the meaning of a Resource-Priority header. Its values on the wire are settings.
type Priority uint8

// The priorities of a call. A value that matches no setting reads as NormalPriority.
const (
	NoPriority Priority = iota
	NormalPriority
	PerilPriority
	EmergencyPriority
)

// Warning is an MCPTT warning code (TS 24.379 4.4), such as 149. Zero means none.
type Warning int

// Package is a SIP event package.
type Package string

// The event packages that MCPTT servers use between them.
const (
	PresenceEvents   Package = "presence"
	ConferenceEvents Package = "conference"
)

// Forever is the Expires value that affiliates.
const Forever uint32 = 4294967295

// Content is what a SIP request or response means to MCPTT.
type Content struct {
	Info     Info
	Location *Location
	// Targets are the entries of a resource-lists body.
	Targets    []string
	Presence   *Presence
	Conference *Conference
	// Floor is the floor control line of the SDP. On receipt it is nil where there is no SDP or no such line.
	// On sending, nil keeps the dialog's present parameters without Implicit and Granted.
	Floor    *FloorOptions
	Priority Priority
	Warning  Warning
	// Manual is Answer-Mode: Manual. A private INVITE without it is sent with Answer-Mode: Auto.
	Manual bool
	// Session is the token of a call's session identity. On sending it makes our Contact that identity, with isfocus,
	// for the rest of the dialog. On receipt it is the token in the Request-URI, where that is such an identity.
	Session string
	// Event and Expires belong to PUBLISH, SUBSCRIBE, NOTIFY and their responses.
	Event      Package
	Expires    uint32
	HasExpires bool
	// RetryAfter is the Retry-After header of a response, or zero.
	RetryAfter time.Duration
}
