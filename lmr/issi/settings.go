// Package issi makes the gateway a peer RFSS of trunked P25 systems and console systems, over the ISSI and CSSI.
package issi

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// Protocol is the "issi" driver.
var Protocol = lmr.Protocol{
	Name:    "issi",
	Summary: "a trunked P25 system or console system (ISSI, CSSI)",
	Example: `listen: 127.0.0.1:5062     # our own address and SIP port
rfss: 03.ad5.bee07.p25dr   # our own name: rfss.system.wacn.p25dr, in hex
peers:                     # each other RFSS, by name
  02.ad5.bee07.p25dr: 127.0.0.1:5064
`,
	MaxUnit:      p25.MaxUnit,
	MaxTalkgroup: p25.MaxTalkgroup,
	Defaults: func() lmr.Settings {
		return &settings{
			Codec: codecIMBE, Hang: 30 * time.Second, Heartbeat: 10 * time.Second, Probe: 10 * time.Second,
			Registration: time.Hour, SpurtTimeout: time.Second, Query: true, EveryEmergencyBit: true,
		}
	},
}

type settings struct {
	Listen netip.AddrPort            `yaml:"listen" doc:"Our own IP address and SIP port (UDP)."`
	RFSS   string                    `yaml:"rfss" doc:"Our own name: rfss.system.wacn.p25dr, in hex."`
	Peers  map[string]netip.AddrPort `yaml:"peers" doc:"Each other RFSS's name, with its IP address and SIP port."`
	Homes  map[lmr.Talkgroup]string  `yaml:"homes" doc:"Each talkgroup whose home is a peer, with that peer."`

	UnitHome      string         `yaml:"unit_home" doc:"The peer for private calls. Without it, the radio's last."`
	MediaNetworks []netip.Prefix `yaml:"media_networks" doc:"Networks that a peer's SDP may name, besides its SIP host."`
	Codec         string         `yaml:"codec" doc:"The name to offer: X-TIA-P25-IMBE or X-TIA-P25-FullRate."`

	Hang         time.Duration `yaml:"hang_time" doc:"The quiet after which we end a call of which we are home."`
	Heartbeat    time.Duration `yaml:"heartbeat" doc:"The RTP heartbeat period that we ask for, in whole seconds."`
	Probe        time.Duration `yaml:"probe_interval" doc:"How often each peer is sent OPTIONS. 0s sends none."`
	Registration time.Duration `yaml:"registration_expires" doc:"The life that we ask for a group's registration."`
	SpurtTimeout time.Duration `yaml:"spurt_timeout" doc:"The silence that ends a talk spurt whose end was lost."`

	Query             bool `yaml:"query_registrations" doc:"After a start, ask peers which talkgroups they had registered."`
	EveryEmergencyBit bool `yaml:"every_emergency_bit" doc:"Take each talker with the emergency bit as in emergency."`
}

func (s *settings) Check() []lmr.Problem {
	var problems []lmr.Problem
	add := func(key, cure, format string, values ...any) {
		problems = append(problems, lmr.Problem{Key: key, Message: fmt.Sprintf(format, values...), Cure: cure})
	}
	const nameCure = "write rfss.system.wacn.p25dr with 2, 3 and 5 hex digits, such as 03.ad5.bee07.p25dr"
	if !s.Listen.IsValid() {
		add("listen", "give this machine's address and a port, such as 192.0.2.1:5060", "our own address is missing")
	}
	if _, ok := networkOf(s.RFSS); !ok {
		add("rfss", nameCure, "%q is not the name of an RFSS", s.RFSS)
	}
	if len(s.Peers) == 0 {
		add("peers", "add one, such as 02.ad5.bee07.p25dr: 192.0.2.10:5060", "there is no peer")
	}
	known := map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(s.Peers)) {
		key, address := "peers."+name, s.Peers[name]
		_, wellFormed := networkOf(name)
		switch host := address.Addr().Unmap(); {
		case !wellFormed:
			add(key, nameCure, "%q is not the name of an RFSS", name)
		case strings.EqualFold(name, s.RFSS) || known[strings.ToLower(name)]:
			add(key, "give each RFSS a name of its own", "the name %s is used twice", name)
		case !host.IsValid() || host.IsUnspecified() || host.IsMulticast() || address.Port() == 0:
			add(
				key,
				"give its IP address and SIP port, such as 192.0.2.10:5060",
				"%v is not the address of one RFSS",
				address,
			)
		case address == s.Listen:
			add(key, "give the peer's address, or listen on another port", "%v is our own address", address)
		case s.Listen.IsValid() && host.Is4() != s.Listen.Addr().Unmap().Is4():
			add(key, "use IPv4 for both or IPv6 for both", "%v cannot be reached from %v", address, s.Listen)
		case s.Listen.Addr().IsLoopback() && !host.IsLoopback():
			add(
				"listen",
				"use this machine's address on the peer's network",
				"%v cannot reach a loopback address",
				address,
			)
		}
		known[strings.ToLower(name)] = true
	}
	for _, talkgroup := range slices.Sorted(maps.Keys(s.Homes)) {
		key := fmt.Sprint("homes.", talkgroup)
		if talkgroup == 0 || talkgroup > p25.MaxTalkgroup {
			add(key, "use the talkgroup's number", "%d is not between 1 and %d", talkgroup, p25.MaxTalkgroup)
		} else if home := s.Homes[talkgroup]; !known[strings.ToLower(home)] {
			add(key, "add it under peers; leave out a talkgroup of which we are home", "%q is not a peer", home)
		}
	}
	if s.UnitHome != "" && !known[strings.ToLower(s.UnitHome)] {
		add("unit_home", "add it under peers", "%q is not a peer", s.UnitHome)
	}
	if !isFullRate(s.Codec) {
		add("codec", "write "+codecIMBE+" or "+codecFullRate, "%q is not a name of full-rate IMBE", s.Codec)
	}
	between := func(key string, value, least, most time.Duration) {
		if value < least || value > most {
			add(key, "leave it out to get the default", "%v is not between %v and %v", value, least, most)
		}
	}
	between("hang_time", s.Hang, 100*time.Millisecond, 24*time.Hour)
	between("heartbeat", s.Heartbeat, time.Second, 255*time.Second)
	between("registration_expires", s.Registration, time.Second, 24*time.Hour)
	between("spurt_timeout", s.SpurtTimeout, 200*time.Millisecond, time.Minute)
	if s.Probe != 0 {
		between("probe_interval", s.Probe, 100*time.Millisecond, time.Hour)
	}
	if s.Heartbeat%time.Second != 0 {
		add("heartbeat", "leave it out to get 10s", "%v is not a whole number of seconds", s.Heartbeat)
	}
	return problems
}

func (s *settings) Capabilities() lmr.Capabilities {
	return lmr.Capabilities{
		Codec: voice.IMBE, Private: true, PrivateSignalling: true, Revoke: true, Trunked: true,
	}
}
