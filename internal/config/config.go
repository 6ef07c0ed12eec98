// Package config reads and validates the gateway's configuration file and radio list.
package config

import (
	"net/netip"
	"time"

	"crosspatch/lmr"
)

// Config is a resolved configuration: defaults filled in, paths absolute, references checked.
type Config struct {
	Version  int                 `yaml:"version" doc:"The format of this file: 1."`
	StateDir string              `yaml:"state_dir" config:"path" doc:"The folder for stored state and the journal."`
	Log      Log                 `yaml:"log" doc:"Logging to standard error."`
	Admin    Admin               `yaml:"admin" doc:"The console, the API, metrics and health checks."`
	Journal  Journal             `yaml:"journal" doc:"The record of calls and emergencies."`
	Limits   Limits              `yaml:"limits" doc:"Where overload begins. An emergency is admitted past all of them."`
	MCPTT    MCPTT               `yaml:"mcptt" doc:"The MCPTT side."`
	Media    Media               `yaml:"media" doc:"Voice and floor control."`
	Channels map[string]*Channel `yaml:"channels" doc:"The radio side, by name."`
	Groups   map[string]*Group   `yaml:"groups" doc:"The groups that join the two sides, by name."`
	Radios   Radios              `yaml:"radios" doc:"How radios appear to MCPTT."`
	Users    map[string]*User    `yaml:"users" doc:"MCPTT users, by MCPTT ID."`
	Unlisted Unlisted            `yaml:"unlisted_users" doc:"MCPTT users who are not under users."`
	Private  Private             `yaml:"private_calls" doc:"Calls between one radio and one MCPTT user."`
	Cluster  *Cluster            `yaml:"cluster" doc:"Several gateways that share the work through etcd. Without it this one stands alone."`
}

// Log is the log section.
type Log struct {
	Level  string `yaml:"level" doc:"debug, info, warn or error."`
	Format string `yaml:"format" doc:"text or json."`
}

// Admin is the admin section.
type Admin struct {
	Listen   netip.AddrPort `yaml:"listen" doc:"The HTTP address. Any but a loopback address needs a token."`
	Token    string         `yaml:"token" config:"secret" doc:"Allows the console's actions. Off loopback it is needed for reading too."`
	TLS      *KeyPair       `yaml:"tls" doc:"Serve HTTPS with this certificate."`
	MapTiles string         `yaml:"map_tiles" doc:"A tile server's URL with {z}, {x} and {y}. Without it the console draws a plain plot."`
}

// KeyPair names a certificate and its key.
type KeyPair struct {
	Cert string `yaml:"cert" config:"path" doc:"The certificate chain, in PEM. It is read again when the file changes."`
	Key  string `yaml:"key" config:"path" doc:"Its private key, in PEM."`
}

// Journal is the journal section.
type Journal struct {
	Retention  time.Duration `yaml:"retention" doc:"Entries older than this are deleted."`
	MaxEntries int           `yaml:"max_entries" doc:"The oldest entries beyond this number are deleted."`
}

// Limits is the limits section.
type Limits struct {
	Calls         int `yaml:"calls" doc:"Calls at one time. 0 derives it from the number of cores."`
	Dialogs       int `yaml:"dialogs" doc:"Call legs for each peer."`
	Subscriptions int `yaml:"subscriptions" doc:"Subscriptions held by each peer."`
	MessageSize   int `yaml:"message_size" doc:"Octets in the body of a SIP message."`
	XMLDepth      int `yaml:"xml_depth" doc:"Levels of nesting in an XML body."`
	Rate          int `yaml:"rate" doc:"Requests a second from each peer."`
}

// MCPTT is the mcptt section.
type MCPTT struct {
	Identity         string           `yaml:"identity" doc:"Our public service identity, in both roles."`
	Organisation     string           `yaml:"organisation" doc:"Sent as mc-org with a radio's alert."`
	Listen           []Address        `yaml:"listen" doc:"Our SIP addresses: udp://, tcp:// or tls://."`
	TLS              *TLS             `yaml:"tls" doc:"Certificates for tls:// addresses."`
	SessionExpires   time.Duration    `yaml:"session_expires" doc:"The session timer that we ask for."`
	ProbeInterval    time.Duration    `yaml:"probe_interval" doc:"How often each peer is sent OPTIONS. 0s turns that off."`
	ResourcePriority ResourcePriority `yaml:"resource_priority" doc:"The Resource-Priority values of the MCPTT system."`
	Peers            map[string]*Peer `yaml:"peers" doc:"The MCPTT servers, by name."`
}

// TLS is the mcptt.tls section.
type TLS struct {
	KeyPair           `yaml:",inline"`
	CA                string `yaml:"ca" config:"path" doc:"The authorities to trust, in PEM. Without it the system's are used."`
	RequireClientCert bool   `yaml:"require_client_cert" doc:"Refuse a connection that brings no trusted certificate."`
}

// ResourcePriority is the mcptt.resource_priority section.
type ResourcePriority struct {
	Normal        string `yaml:"normal" doc:"For a routine call."`
	ImminentPeril string `yaml:"imminent_peril" doc:"For an imminent peril call."`
	Emergency     string `yaml:"emergency" doc:"For an emergency call."`
}

// Peer is one MCPTT server.
type Peer struct {
	Address          []Address      `yaml:"address" doc:"Tried in order. Requests are accepted from these hosts only."`
	Controlling      string         `yaml:"controlling" doc:"The public service identity of its controlling function."`
	Participating    string         `yaml:"participating" doc:"The public service identity of its participating function."`
	Affiliation      string         `yaml:"affiliation" doc:"gateway: affiliate once for all radios. radio: affiliate each radio."`
	Domains          []string       `yaml:"domains" doc:"The domains of its users. Without it, those of its two identities."`
	MediaNetworks    []netip.Prefix `yaml:"media_networks" doc:"Networks that its SDP may name, besides the hosts of its addresses."`
	ResourcePriority bool           `yaml:"send_resource_priority" doc:"Send it Resource-Priority headers."`
	BareBooleans     bool           `yaml:"bare_booleans" doc:"Send indicators without mcpttBoolean, for a server that needs that. Not valid by the schema."`
	ServerName       string         `yaml:"server_name" doc:"The name in its TLS certificate, if not the host of its address."`
	SkipVerify       bool           `yaml:"insecure_skip_verify" doc:"Accept any TLS certificate from it."`
	Username         string         `yaml:"username" doc:"For digest authentication, if it or its proxy asks."`
	Password         string         `yaml:"password" config:"secret" doc:"The password for that username."`
}

// Media is the media section.
type Media struct {
	Address       netip.Addr    `yaml:"address" doc:"Our address for RTP and floor control."`
	Ports         PortRange     `yaml:"ports" doc:"The UDP ports to use, such as 20000-21999."`
	Hold          time.Duration `yaml:"hold" doc:"How much speech is kept while it waits for a call, the floor or a transmitter."`
	EmergencyHold time.Duration `yaml:"emergency_hold" doc:"The same for a talker in emergency."`
	AMRWBRate     float64       `yaml:"amrwb_rate" doc:"The AMR-WB bit rate to send, in kbit/s, where the peer allows it."`
	GainControl   bool          `yaml:"gain_control" doc:"Bring speech to a standard level when it changes codec."`
	CatchUp       bool          `yaml:"catch_up" doc:"Shed held speech by shortening pauses and speaking slightly faster."`
}

// Channel holds the keys that every driver has. The driver's own stand beside them in the file.
type Channel struct {
	Driver         string        `yaml:"driver" doc:"The protocol."`
	DefaultUnit    lmr.Unit      `yaml:"default_unit" doc:"The unit ID for a radio that sends none."`
	DefaultGroup   string        `yaml:"default_group" doc:"The group for traffic that names no talkgroup, if the channel has several."`
	RoutineCancels bool          `yaml:"routine_cancels" doc:"Treat a radio's call without the emergency flag as a cancel of its emergency."`
	IgnoreUnmapped bool          `yaml:"ignore_unmapped_emergencies" doc:"Raise no alert for an emergency on a talkgroup that no group has."`
	PerilPriority  uint8         `yaml:"imminent_peril_priority" doc:"A call of this radio priority or above is an imminent peril call. 0 turns that off."`
	TransmitLimit  time.Duration `yaml:"transmit_timeout" doc:"The longest that the transmitter stays keyed."`
	EchoGuard      time.Duration `yaml:"echo_guard" doc:"How long after our transmission a signal without an ID may be its echo."`
	Nodes          []string      `yaml:"nodes" doc:"In a cluster: the nodes that are wired to it. Empty means any."`
	// Settings is the driver's own part.
	Settings lmr.Settings `yaml:"-"`
}

// Group is one MCPTT group and the talkgroups patched to it.
type Group struct {
	ID               string                   `yaml:"id" doc:"The MCPTT group ID."`
	Home             string                   `yaml:"home" doc:"local for the controlling role, or the peer that owns the group."`
	Type             string                   `yaml:"type" doc:"prearranged or chat."`
	Talkgroups       map[string]lmr.Talkgroup `yaml:"talkgroups" doc:"The talkgroup on each channel. Several channels are patched together."`
	HangTime         time.Duration            `yaml:"hang_time" doc:"A call ends after this long without a talker (T4)."`
	Members          []string                 `yaml:"members" doc:"Local groups: the MCPTT IDs that belong to it."`
	Affiliation      string                   `yaml:"affiliation" doc:"Local groups: publish waits for each member's PUBLISH; static counts all as affiliated."`
	EmergencyCancel  string                   `yaml:"emergency_cancel" doc:"Local groups: last-user or first-authorised."`
	EmergencyTimeout time.Duration            `yaml:"emergency_timeout" doc:"Local groups: the longest emergency (TNG2). 0s is no limit."`
	MaxDuration      time.Duration            `yaml:"max_duration" doc:"Local groups: the longest routine call (TNG3). 0s is no limit."`
	TalkLimit        time.Duration            `yaml:"talk_limit" doc:"Local groups: the longest turn on the floor (T2)."`
	MaxParticipants  int                      `yaml:"max_participants" doc:"Local groups: the most MCPTT users in a call. 0 is no limit."`
	MinAffiliated    int                      `yaml:"min_affiliated" doc:"Local groups: how many members must be affiliated for one to start a routine call."`
	Required         []string                 `yaml:"required_members" doc:"Local groups: members who must be affiliated for one to start a routine call."`
	MayStart         []string                 `yaml:"may_start" doc:"Local groups: the members who may start a routine call. Empty means all."`
	MayJoin          []string                 `yaml:"may_join" doc:"Local groups: the members who may join a call by themselves. Empty means all."`
	ReceiveOnly      []string                 `yaml:"receive_only" doc:"Local groups: members who get the floor only in their own emergency."`
	Allow            []Right                  `yaml:"allow" doc:"Local groups: which of emergency, alert and imminent-peril the group permits."`
	Disabled         bool                     `yaml:"disabled" doc:"Local groups: refuse MCPTT users' calls."`
}

// Right is one of emergency, alert, imminent-peril, cancel-own, cancel-any and private-call.
type Right string

// Radios is the radios section.
type Radios struct {
	ID     string  `yaml:"id" doc:"A radio's MCPTT ID. {unit} is its decimal unit ID; {channel} may be used too."`
	Rights []Right `yaml:"rights" doc:"The rights of a radio, unless its row in the list says otherwise."`
	File   string  `yaml:"file" config:"path" doc:"A CSV list with the columns unit, name, mcptt_id, channel and rights."`
	// List holds the rows of File.
	List []Radio `yaml:"-"`
}

// Radio is one row of the radio list. Empty fields, and nil Rights, take the defaults of the radios section.
type Radio struct {
	Unit    lmr.Unit
	Name    string
	ID      string
	Channel string
	Rights  []Right
}

// User is one MCPTT user.
type User struct {
	Peer     string   `yaml:"peer" doc:"The peer that serves this user."`
	Name     string   `yaml:"name" doc:"A name for the console and for texts to radios."`
	Unit     lmr.Unit `yaml:"unit" doc:"The ID that radios show when this user talks, and call to reach them."`
	Rights   []Right  `yaml:"rights" doc:"What this user may do."`
	Priority uint8    `yaml:"floor_priority" doc:"The highest floor priority in routine calls, 1 to 200. From 100 it pre-empts lower ones."`
}

// Unlisted is the unlisted_users section.
type Unlisted struct {
	Unit   lmr.Unit `yaml:"unit" doc:"The ID that radios show when such a user talks."`
	Rights []Right  `yaml:"rights" doc:"What such a user may do."`
}

// Private is the private_calls section.
type Private struct {
	Manual   bool          `yaml:"manual_answer" doc:"Let the MCPTT user answer a radio's call by hand, where the radio does not say."`
	RingTime time.Duration `yaml:"ring_time" doc:"How long a call may go unanswered."`
	HangTime time.Duration `yaml:"hang_time" doc:"A call ends after this long without a talker."`
}

// Address is a SIP transport address, written as udp://host:port.
type Address struct {
	Transport string
	Host      string
	Port      uint16
}

// PortRange is a range of ports, both ends included.
type PortRange struct {
	First, Last uint16
}
