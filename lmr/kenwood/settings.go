// Package kenwood connects a Kenwood FleetSync or NXDN radio through its PC interface, with analogue audio beside it.
package kenwood

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"crosspatch/lmr"
	"crosspatch/lmr/internal/donor"
	"crosspatch/media/voice"
)

// Protocol is the "kenwood" driver.
var Protocol = lmr.Protocol{
	Name:    "kenwood",
	Summary: "a Kenwood FleetSync or NXDN radio, by its PC interface and audio",
	Example: `port: /dev/ttyUSB0       # the radio's PC interface, or tcp://host:port
baud: 9600
system: fleetsync        # or nxdn
audio:
  alsa: plughw:1,0       # or  usrp: {listen: 127.0.0.1:32001, send: 127.0.0.1:34001}
ptt: serial              # or rts, dtr, or gpio3 with  cm108: /dev/hidraw0
receive: vox             # or serial, or the line that carries COR, such as cts
`,
	MaxUnit: maxDPMRUnit,
	// The radio's own channel decides the talkgroup, so the number is only a label.
	MaxTalkgroup: math.MaxUint16,
	Defaults: func() lmr.Settings {
		s := &settings{Settings: donor.Defaults(), System: fleetSync}
		s.StopBits, s.PTT = 2, donor.Serial
		// The radio sends its own ID, or sets up a digital call, before it opens the microphone.
		s.KeyDelay = 400 * time.Millisecond
		return s
	},
}

type settings struct {
	donor.Settings    `yaml:",inline"`
	System            system   `yaml:"system" doc:"fleetsync or nxdn: the form of the texts that we send. Both are always understood."`
	TextTo            lmr.Unit `yaml:"text_to" doc:"The radio that gets the text about an MCPTT user's alert. 0 is all radios."`
	SequenceDigits    bool     `yaml:"sequence_digits" doc:"End each poll and text with a two-digit counter, for a radio whose own frames have one."`
	EmergencyStatuses []int    `yaml:"emergency_statuses" doc:"Further status values that raise an emergency."`
	CancelStatuses    []int    `yaml:"cancel_statuses" doc:"Further status values that cancel one."`
}

func (s *settings) Check() []lmr.Problem {
	problems := s.Validate(true)
	if s.System != fleetSync && s.System != nxdn {
		problems.Add("system", fmt.Sprintf("%q is not known", s.System), "use fleetsync or nxdn")
	} else if s.TextTo != 0 && systemOf(s.TextTo) != s.System {
		problems.Add("text_to", fmt.Sprintf("%d is not a unit of %s", s.TextTo, s.System),
			"write fleet 100, unit 1001 as 1001001, and NXDN's U03001 as 3001")
	}
	checkStatuses := func(key string, statuses []int) {
		for _, status := range statuses {
			if status < 1 || status > math.MaxUint8 {
				problems.Add(key, fmt.Sprintf("%d is not a status", status), "use 1 to 255")
			}
		}
	}
	checkStatuses("emergency_statuses", s.EmergencyStatuses)
	checkStatuses("cancel_statuses", s.CancelStatuses)
	for _, status := range s.CancelStatuses {
		if slices.Contains(s.EmergencyStatuses, status) {
			problems.Add("cancel_statuses", fmt.Sprintf("%d also raises an emergency", status), "keep it in one list")
		}
	}
	return problems
}

func (s *settings) Capabilities() lmr.Capabilities {
	return lmr.Capabilities{Codec: voice.PCM, Announce: true, Location: true}
}

func (s *settings) Unkey(ctx context.Context) error { return s.ForceIdle(ctx, keyCommands) }
