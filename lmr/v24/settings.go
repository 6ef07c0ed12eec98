// Package v24 drives a Motorola Quantar over its V.24 wireline port, through a DVM-V24 board or an asynchronous HDLC
// converter.
package v24

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/conventional"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

// Protocol is the "v24" driver.
var Protocol = lmr.Protocol{
	Name:    "v24",
	Summary: "a Motorola Quantar P25 station on its V.24 port",
	Example: `port: /dev/ttyACM0   # or tcp://host:port
adapter: dvm-v24     # or hdlc
rt_rt: true          # as in the station's wireline settings
`,
	MaxUnit:      p25.MaxUnit,
	MaxTalkgroup: p25.MaxTalkgroup,
	Defaults: func() lmr.Settings {
		return &settings{Adapter: adapterBoard, RTRT: true, Site: 13, CallTimeout: conventional.DefaultCallTimeout}
	},
}

const (
	adapterBoard = "dvm-v24"
	adapterHDLC  = "hdlc"

	boardBaud = 115200
	hdlcBaud  = 19200
	maxSite   = 127
)

type settings struct {
	hw.PortSettings `yaml:",inline"`

	Adapter     string        `yaml:"adapter" doc:"dvm-v24 (baud defaults to 115200) or hdlc (19200)."`
	RTRT        bool          `yaml:"rt_rt" doc:"Whether RT/RT is on in the station's wireline settings."`
	Site        int           `yaml:"site" doc:"Our site number on the link. Only the hdlc adapter uses it."`
	CallTimeout time.Duration `yaml:"call_timeout" doc:"The silence that ends a received call with no end mark."`
}

func (s *settings) port() hw.PortSettings {
	port := s.PortSettings
	if s.Adapter == adapterHDLC {
		port.Baud = cmp.Or(port.Baud, hdlcBaud)
	}
	port.Baud = cmp.Or(port.Baud, boardBaud)
	return port
}

// idleLines keeps DTR up, without which a V1 board is silent, and RTS down, which keeps a V2 out of its bootloader.
func (s *settings) idleLines() hw.IdleLines {
	return hw.IdleLines{DTR: true, RTS: s.Adapter == adapterHDLC}
}

func (s *settings) newAdapter(events adapterEvents) adapter {
	if s.Adapter == adapterHDLC {
		return &hdlc{events: events, site: uint8(s.Site)}
	}
	return &board{events: events}
}

func (s *settings) Check() []lmr.Problem {
	problems := append(s.port().Check(), conventional.CheckCallTimeout(s.CallTimeout)...)
	add := func(key, cure, format string, values ...any) {
		problems = append(problems, lmr.Problem{Key: key, Message: fmt.Sprintf(format, values...), Cure: cure})
	}
	if s.Adapter != adapterBoard && s.Adapter != adapterHDLC {
		add("adapter", "write dvm-v24 or hdlc", "%q is not a known adapter", s.Adapter)
	}
	if baud := s.port().Baud; baud > 0 && baud < hdlcBaud {
		add("baud", "leave it out to get the adapter's own speed", "%d bit/s is too slow for speech", baud)
	}
	if s.Site < 0 || s.Site > maxSite {
		add("site", "leave it out to get 13", "%d is not between 0 and %d", s.Site, maxSite)
	}
	return problems
}

func (s *settings) Capabilities() lmr.Capabilities {
	return lmr.Capabilities{
		Codec: voice.IMBE, Acknowledge: true, Location: true, Private: true,
	}
}

// Unkey tells the station that the call is over.
func (s *settings) Unkey(ctx context.Context) error {
	port := hw.NewPort(s.port(), hw.PortOptions{Idle: s.idleLines()})
	out := &sender{port: port, wrap: s.newAdapter(nil).wrap, records: encoder{s.RTRT}}
	return port.Once(ctx, func() error { return port.WriteUrgent(out.stops(payloadVoice)) })
}
