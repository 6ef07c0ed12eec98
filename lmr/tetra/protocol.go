// Package tetra drives a TETRA terminal, the donor radio, through the AT commands of its Peripheral Equipment
// Interface (ETSI EN 300 392-5). The serial port carries the signalling; speech is analogue, on a separate path.
package tetra

import (
	"fmt"
	"regexp"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	protocolName = "tetra-pei"
	maxSSI       = 1<<24 - 1

	trunked = "trunked"
	direct  = "direct"
)

// Protocol is the driver "tetra-pei". A channel's talkgroups are GSSIs and its units ISSIs.
var Protocol = lmr.Protocol{
	Name:    protocolName,
	Summary: "a TETRA terminal on its PEI serial port, with analogue audio",
	Example: `port: /dev/ttyUSB0        # or tcp://host:port
baud: 115200              # as programmed in the terminal
audio:
  alsa: plughw:1,0        # or  usrp: {listen: 127.0.0.1:32001, send: 127.0.0.1:34001}
# cancel_status: 0x8001   # the status that cancels an emergency in your network
`,
	MaxUnit:      maxSSI,
	MaxTalkgroup: maxSSI,
	Defaults:     func() lmr.Settings { return defaults() },
}

type settings struct {
	hw.PortSettings `yaml:",inline"`

	Audio hw.AudioSettings `yaml:"audio" doc:"The audio path to the terminal's accessory connector."`
	Mode  string           `yaml:"mode" doc:"trunked (TMO) or direct (DMO)."`

	Startup      []string `yaml:"startup" doc:"AT commands sent on connecting. Refused ones are logged and retried."`
	CancelStatus uint16   `yaml:"cancel_status" doc:"The status that cancels an emergency, both ways. 0 means none."`

	GrantTimeout time.Duration `yaml:"grant_timeout" doc:"How long speech waits for the network to grant the floor."`
	LeadIn       time.Duration `yaml:"lead_in" doc:"The pause between the grant and the first speech."`
	Tail         time.Duration `yaml:"tail" doc:"How long audio is still taken after a radio has stopped talking."`
}

func defaults() *settings {
	return &settings{
		PortSettings: hw.PortSettings{Baud: 115200},
		Mode:         trunked,
		Startup:      []string{"ATE0", "AT+CTSP=2,0,0", "AT+CTSP=1,2,20", "AT+CTSP=1,3,10", "AT+CTSP=1,1,11"},
		GrantTimeout: 5 * time.Second,
		LeadIn:       100 * time.Millisecond,
		Tail:         200 * time.Millisecond,
	}
}

var (
	oneCommand = regexp.MustCompile(`^(?i:AT)[ -~]{0,200}$`)
	// Basic commands may be run together, as in ATE0D1000, so the letter need not come first.
	keysOrResets = regexp.MustCompile(`(?i)^AT([ 0-9A-Z]|&[A-Z])*[ADZ]|\+ *CTXD`)
)

func (s *settings) Check() []lmr.Problem {
	problems := append(s.PortSettings.Check(), s.Audio.Check()...)
	add := func(key, message, cure string) {
		problems = append(problems, lmr.Problem{Key: key, Message: message, Cure: cure})
	}
	if s.Mode != trunked && s.Mode != direct {
		add("mode", fmt.Sprintf("%q is not a mode", s.Mode), "use trunked or direct")
	}
	for _, command := range s.Startup {
		if !oneCommand.MatchString(command) {
			add("startup", fmt.Sprintf("%q is not an AT command", command), "give one line that starts with AT")
		} else if keysOrResets.MatchString(command) {
			add("startup", fmt.Sprintf("%q could key or reboot the terminal", command), "remove it")
		}
	}
	within := func(key string, value, least, most time.Duration) {
		if value < least || value > most {
			add(key, fmt.Sprintf("%v is out of range", value), fmt.Sprintf("use %v to %v", least, most))
		}
	}
	within("grant_timeout", s.GrantTimeout, 500*time.Millisecond, 30*time.Second)
	within("lead_in", s.LeadIn, 0, 2*time.Second)
	within("tail", s.Tail, 0, 2*time.Second)
	return problems
}

// Capabilities has no Revoke: the network decides who talks, and a terminal cannot stop another radio.
func (s *settings) Capabilities() lmr.Capabilities {
	return lmr.Capabilities{
		Codec: voice.PCM, Announce: true, Location: true,
		Private: true, PrivateSignalling: true,
	}
}

// readyLines tells the terminal that a computer is there. Nothing is keyed by a control line.
var readyLines = hw.IdleLines{RTS: true, DTR: true}
