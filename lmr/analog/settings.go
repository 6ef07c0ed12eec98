// Package analog connects any radio or console that has audio in, audio out and a way to be keyed. It adds MDC-1200
// signalling, an emergency contact and the site's position.
package analog

import (
	"context"
	"fmt"
	"math"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/donor"
	"crosspatch/media/voice"
)

// Protocol is the "analog" driver.
var Protocol = lmr.Protocol{
	Name:    "analog",
	Summary: "any radio or console, by audio and control lines, with MDC-1200",
	Example: `audio:
  alsa: plughw:1,0       # or  usrp: {listen: 127.0.0.1:32001, send: 127.0.0.1:34001}
port: /dev/ttyUSB0       # its control lines are wired to the radio
ptt: rts                 # or dtr, or gpio3 with  cm108: /dev/hidraw0
receive: vox             # or the line that carries COR, such as cts
`,
	MaxUnit: math.MaxUint16,
	// No talkgroup goes on the air, so the number is only a label.
	MaxTalkgroup: math.MaxUint16,
	Defaults: func() lmr.Settings {
		return &settings{
			Settings: donor.Defaults(),
			MDC:      mdcSettings{Receive: true, SendID: true, SendEmergency: true, Level: -10, FallbackUnit: 1},
			NMEA:     hw.PortSettings{Baud: 4800},
		}
	},
}

type settings struct {
	donor.Settings  `yaml:",inline"`
	MDC             mdcSettings     `yaml:"mdc" doc:"MDC-1200 signalling."`
	Contact         hw.Line         `yaml:"contact" doc:"The line of an emergency contact: cts, dcd, dsr, ri, volume-down or volume-up."`
	ContactInverted bool            `yaml:"contact_inverted" doc:"The contact's line goes low in an emergency."`
	Position        *fixedPosition  `yaml:"position" doc:"The site's position, given for a radio that reports none."`
	NMEA            hw.PortSettings `yaml:"nmea" doc:"A GPS receiver that gives the site's position. Its port may be the channel's own."`
}

type mdcSettings struct {
	Receive       bool     `yaml:"receive" doc:"Decode and mute bursts, and acknowledge emergencies. This delays received speech by 100 ms."`
	SendID        bool     `yaml:"send_id" doc:"Start each transmission with the talker's ID."`
	SendEmergency bool     `yaml:"send_emergency" doc:"Send an emergency burst for an alert, and at the start of a transmission in emergency."`
	Level         float64  `yaml:"level" doc:"The peak level of our bursts, in dBFS."`
	FallbackUnit  lmr.Unit `yaml:"fallback_unit" doc:"The ID in the emergency burst of a user whose own does not fit in 16 bits."`
}

type fixedPosition struct {
	Latitude  float64 `yaml:"latitude" doc:"Degrees; north is positive."`
	Longitude float64 `yaml:"longitude" doc:"Degrees; east is positive."`
}

func (s *settings) Check() []lmr.Problem {
	problems := s.Validate(false)
	switch {
	case s.Contact == "":
	case !s.Contact.Input():
		problems.Add("contact", fmt.Sprintf("%q is not an input", s.Contact),
			"use cts, dcd, dsr, ri, volume-down or volume-up")
	case s.Contact == s.Receive:
		problems.Add("contact", "every carrier on this line would be an emergency", "use a line of its own")
	default:
		s.CheckLine(&problems, "contact", s.Contact)
	}
	if !(s.MDC.Level >= -40 && s.MDC.Level <= 0) {
		problems.Add("mdc.level", fmt.Sprintf("%g dBFS is out of range", s.MDC.Level), "use -40 to 0")
	}
	if !fitsMDC(s.MDC.FallbackUnit) {
		problems.Add("mdc.fallback_unit", fmt.Sprintf("%d is not an MDC ID", s.MDC.FallbackUnit), "use 1 to 65535")
	}
	if s.Position != nil && !lmr.Position(*s.Position).Valid() {
		problems.Add("position", "this is not a place on the globe, or is the 0, 0 that means no fix",
			"give latitude from -90 to 90 and longitude from -180 to 180, in degrees")
	}
	if s.Position != nil && s.NMEA.Port != "" {
		problems.Add("position", "the site has both a fixed position and a GPS receiver", "remove position or nmea")
	}
	if s.NMEA.Port != "" {
		problems = append(problems, under("nmea", s.NMEA.Check())...)
	}
	return problems
}

func under(section string, problems []lmr.Problem) []lmr.Problem {
	for i := range problems {
		problems[i].Key = section + "." + problems[i].Key
	}
	return problems
}

func (s *settings) hasOwnNMEAPort() bool { return s.NMEA.Port != "" && s.NMEA.Port != s.Port }

func (s *settings) Capabilities() lmr.Capabilities {
	return lmr.Capabilities{
		Codec:       voice.PCM,
		Acknowledge: s.MDC.Receive,
		Announce:    s.MDC.SendEmergency,
		Location:    s.Position != nil || s.NMEA.Port != "",
	}
}

func (s *settings) Diagnose(ctx context.Context) []lmr.Problem {
	problems := s.Settings.Diagnose(ctx)
	if s.hasOwnNMEAPort() {
		problems = append(problems, under("nmea", s.NMEA.Diagnose(ctx))...)
	}
	return problems
}

func (s *settings) Unkey(ctx context.Context) error { return s.ForceIdle(ctx, donor.KeyCommands{}) }
