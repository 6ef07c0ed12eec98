// Package dfsi is the host end of the P25 Digital Fixed Station Interface, version 1: one conventional base station
// over UDP.
package dfsi

import (
	"fmt"
	"math"
	"net/netip"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/internal/conventional"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// Protocol is the "dfsi" driver.
var Protocol = lmr.Protocol{
	Name:    "dfsi",
	Summary: "a conventional P25 base station over IP (DFSI)",
	Example: `station: 127.0.0.1:50006   # the station's address and control port
nac: 0x293                 # network access code to transmit with
`,
	MaxUnit:      p25.MaxUnit,
	MaxTalkgroup: p25.MaxTalkgroup,
	Defaults: func() lmr.Settings {
		return &settings{
			NAC: p25.DefaultNAC, Transmit: transmitDigital, Heartbeat: 5 * time.Second,
			KeyWait: 500 * time.Millisecond, CallTimeout: conventional.DefaultCallTimeout,
		}
	},
}

const (
	transmitDigital  = "digital"
	transmitAnalogue = "analog"
	maxKeyWait       = 5 * time.Second
)

type settings struct {
	Station     netip.AddrPort `yaml:"station" doc:"The station's IP address and control port."`
	NAC         int            `yaml:"nac" doc:"The network access code to transmit with. $293 is written 0x293."`
	Listen      netip.AddrPort `yaml:"listen" doc:"Our own address and control port. Left out, any free port."`
	VoicePort   int            `yaml:"voice_port" doc:"Our own RTP port. Left out, any free port."`
	Transmit    string         `yaml:"transmit" doc:"Send digital (IMBE) or analog (PCMU). Both are received."`
	Heartbeat   time.Duration  `yaml:"heartbeat" doc:"The heartbeat period of both ends, in whole seconds."`
	KeyWait     time.Duration  `yaml:"key_wait" doc:"How long speech waits for the station's key acknowledge."`
	CallTimeout time.Duration  `yaml:"call_timeout" doc:"The silence that ends a received call with no end mark."`
}

func (s *settings) Check() []lmr.Problem {
	problems := conventional.CheckCallTimeout(s.CallTimeout)
	add := func(key, cure, format string, values ...any) {
		problems = append(problems, lmr.Problem{Key: key, Message: fmt.Sprintf(format, values...), Cure: cure})
	}
	const stationCure = "give the station's IP address and control port, such as 192.0.2.10:50006"
	switch host := s.Station.Addr().Unmap(); {
	case !host.IsValid():
		add("station", stationCure, "the station's address is missing")
	case host.IsUnspecified() || host.IsMulticast() || s.Station.Port() == 0:
		add("station", stationCure, "%v is not the address of one station", s.Station)
	case s.Listen.IsValid() && s.Listen.Addr().Unmap().Is4() != host.Is4():
		add("listen", "use IPv4 for both or IPv6 for both", "%v cannot reach the station at %v", s.Listen, s.Station)
	case s.Listen.Addr().IsLoopback() && !host.IsLoopback():
		add("listen", "use this machine's address on the station's network, or leave it out",
			"the station at %v cannot reach a loopback address", s.Station)
	case s.Listen == s.Station:
		add("listen", "choose another port, or leave it out", "%v is the station's own address", s.Listen)
	}
	if s.NAC < 0 || s.NAC > p25.MaxNAC {
		add("nac", "write it in hex as the station has it, such as 0x293", "%d is not between 0 and 0xFFF", s.NAC)
	}
	if s.VoicePort < 0 || s.VoicePort > math.MaxUint16 {
		add("voice_port", "choose one from 1 to 65535, or leave it out", "%d is not a UDP port", s.VoicePort)
	} else if s.VoicePort != 0 && s.VoicePort == int(s.Listen.Port()) {
		add("voice_port", "choose another, or leave it out", "%d is already the control port", s.VoicePort)
	}
	if s.Transmit != transmitDigital && s.Transmit != transmitAnalogue {
		add("transmit", "write digital or analog", "%q is not a way to transmit", s.Transmit)
	}
	if s.Heartbeat < time.Second || s.Heartbeat > math.MaxUint8*time.Second || s.Heartbeat%time.Second != 0 {
		add("heartbeat", "leave it out to get 5s", "%v is not a whole number of seconds from 1 to 255", s.Heartbeat)
	}
	if s.KeyWait < 0 || s.KeyWait > maxKeyWait {
		add("key_wait", "leave it out to get 500ms", "%v is not between 0s and %v", s.KeyWait, maxKeyWait)
	}
	return problems
}

func (s *settings) Capabilities() lmr.Capabilities {
	can := lmr.Capabilities{
		Codec: voice.IMBE, Acknowledge: true, Location: true, Private: true,
	}
	if s.Transmit == transmitAnalogue {
		can.Codec, can.Private = voice.PCM, false
	}
	return can
}

func (s *settings) station() netip.AddrPort {
	return netip.AddrPortFrom(s.Station.Addr().Unmap(), s.Station.Port())
}

// localAddress serves both sockets, because the station sends voice to the address that connected. It is not the
// gateway's media address, which faces the MCPTT network.
func (s *settings) localAddress() netip.Addr {
	switch host := s.station().Addr(); {
	case s.Listen.IsValid():
		return s.Listen.Addr().Unmap()
	case host.IsLoopback() && host.Is4():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case host.IsLoopback():
		return netip.IPv6Loopback()
	case host.Is4():
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}
