package config

import (
	"net/netip"
	"time"
)

// The rights, as the file spells them.
const (
	RightEmergency     Right = "emergency"
	RightAlert         Right = "alert"
	RightImminentPeril Right = "imminent-peril"
	RightCancelOwn     Right = "cancel-own"
	RightCancelAny     Right = "cancel-any"
	RightPrivateCall   Right = "private-call"
)

// Local is the home of a group for which the gateway takes the controlling role.
const Local = "local"

var allRights = []Right{
	RightEmergency, RightAlert, RightImminentPeril, RightCancelOwn, RightCancelAny, RightPrivateCall,
}

func defaultRights() []Right {
	return []Right{RightEmergency, RightAlert, RightCancelOwn, RightPrivateCall}
}

func groupRights() []Right { return []Right{RightEmergency, RightAlert, RightImminentPeril} }

func defaults() *Config {
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	return &Config{
		Version:  1,
		StateDir: "./state",
		Log:      Log{Level: "info", Format: "text"},
		Admin:    Admin{Listen: netip.AddrPortFrom(loopback, 9379)},
		Journal:  Journal{Retention: 90 * day, MaxEntries: 1_000_000},
		Limits:   Limits{Dialogs: 5000, Subscriptions: 5000, MessageSize: 32768, XMLDepth: 32, Rate: 2000},
		MCPTT: MCPTT{
			Listen:           []Address{{Transport: "udp", Host: loopback.String(), Port: 5060}},
			SessionExpires:   30 * time.Minute,
			ProbeInterval:    10 * time.Second,
			ResourcePriority: ResourcePriority{Normal: "mcpttp.0", ImminentPeril: "mcpttp.10", Emergency: "mcpttp.15"},
			Peers:            map[string]*Peer{},
		},
		Media: Media{
			Address:       loopback,
			Ports:         PortRange{First: 20000, Last: 21999},
			Hold:          5 * time.Second,
			EmergencyHold: 30 * time.Second,
			AMRWBRate:     12.65,
			GainControl:   true,
			CatchUp:       true,
		},
		Channels: map[string]*Channel{},
		Groups:   map[string]*Group{},
		Radios:   Radios{Rights: defaultRights()},
		Users:    map[string]*User{},
		Unlisted: Unlisted{Unit: 9999, Rights: defaultRights()},
		Private:  Private{RingTime: 30 * time.Second, HangTime: 30 * time.Second},
	}
}

func (p *Peer) setDefaults() { *p = Peer{Affiliation: "gateway", ResourcePriority: true} }

func (c *Channel) setDefaults() {
	*c = Channel{DefaultUnit: 1, TransmitLimit: time.Minute, EchoGuard: 500 * time.Millisecond}
}

func (g *Group) setDefaults() {
	*g = Group{
		Type:            "prearranged",
		HangTime:        30 * time.Second,
		Affiliation:     "publish",
		EmergencyCancel: "last-user",
		TalkLimit:       30 * time.Second,
		Allow:           groupRights(),
	}
}

func (u *User) setDefaults() { *u = User{Rights: defaultRights(), Priority: 5} }
