package iwf

import (
	"time"

	"crosspatch/lmr"
)

// Rights is a set of things that a user may do, or that a group permits.
type Rights uint8

// The rights.
const (
	MayEmergency Rights = 1 << iota
	MayAlert
	MayPeril
	MayCancelOwn
	MayCancelAny
	MayPrivate
)

// Settings is all that the core knows of the configuration. It must be valid, and is not changed once given.
type Settings struct {
	Identity, Organisation string
	// Hold and EmergencyHold are how long speech waits for the floor or for a transmitter.
	Hold, EmergencyHold time.Duration
	// MaxCalls is where overload begins. Zero is no limit.
	MaxCalls int
	Peers    map[string]Peer
	Channels map[string]Channel
	Groups   map[string]Group
	// RadioID is the template of a radio's MCPTT ID, with {unit} and perhaps {channel}.
	RadioID     string
	RadioRights Rights
	Radios      []Radio
	Users       map[string]User
	Unlisted    User
	Private     PrivateCalls
}

// Peer is an MCPTT server.
type Peer struct {
	// Identity is its participating function's. A member of that name is another gateway, and stands for its users.
	Identity string
	Domains  []string
	// PerRadio affiliates each radio instead of the gateway.
	PerRadio bool
}

// Channel is a radio channel.
type Channel struct {
	lmr.Capabilities
	DefaultUnit    lmr.Unit
	DefaultGroup   string
	RoutineCancels bool
	IgnoreUnmapped bool
	PerilPriority  uint8
	EchoGuard      time.Duration
}

// Group is an MCPTT group and its talkgroups.
type Group struct {
	ID string
	// Home is the peer that owns the group, or empty where we do. The fields after HangTime apply only then.
	Home       string
	Chat       bool
	Talkgroups map[string]lmr.Talkgroup
	HangTime   time.Duration

	Members, Required, MayStart, MayJoin, ReceiveOnly []string

	Static, FirstAuthorised, Disabled        bool
	EmergencyTimeout, MaxDuration, TalkLimit time.Duration
	MaxParticipants, MinAffiliated           int
	Allow                                    Rights
}

// Radio is a listed radio. An empty ID follows the template; an empty Channel is any.
type Radio struct {
	Unit              lmr.Unit
	Rights            Rights
	Name, ID, Channel string
}

// User is an MCPTT user.
type User struct {
	Peer, Name string
	Unit       lmr.Unit
	Rights     Rights
	Priority   uint8
}

// PrivateCalls holds the settings of calls between one radio and one user.
type PrivateCalls struct {
	Manual             bool
	RingTime, HangTime time.Duration
}
