package donor

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
)

// The values of ptt and receive that are not lines.
const (
	// None leaves keying to the USRP far end, or to the radio's own VOX.
	None hw.Line = "none"
	// Serial uses the driver's serial protocol.
	Serial hw.Line = "serial"
	usrp   hw.Line = "usrp"
	vox    hw.Line = "vox"
)

// Settings is the wiring of a radio. A driver embeds it inline in its own.
type Settings struct {
	hw.PortSettings `yaml:",inline"`
	Audio           hw.AudioSettings `yaml:"audio" doc:"The audio path: alsa or usrp."`
	CM108           string           `yaml:"cm108" doc:"The hidraw device of a CM108 sound chip whose pins are used."`
	PTT             hw.Line          `yaml:"ptt" doc:"What keys the radio: rts, dtr, gpio1 to gpio8, serial (Kenwood only) or none."`
	PTTInverted     bool             `yaml:"ptt_inverted" doc:"The radio transmits while the PTT line is low."`
	Receive         hw.Line          `yaml:"receive" doc:"What shows reception: cts, dcd, dsr, ri, volume-down, volume-up, serial (Kenwood only), usrp or vox. Without it, usrp for USRP audio and vox for a sound card."`
	ReceiveInverted bool             `yaml:"receive_inverted" doc:"The receive line is low while there is a carrier."`
	Supply          hw.Line          `yaml:"supply" doc:"rts or dtr: a line held high to feed a contact or an interface."`
	VOXLevel        float64          `yaml:"vox_level" doc:"Audio above this level, in dBFS, is sound and not silence."`
	VOXHang         time.Duration    `yaml:"vox_hang" doc:"With VOX, a turn ends after this much silence."`
	Preroll         time.Duration    `yaml:"preroll" doc:"How much audio from before the carrier or the VOX opened is kept."`
	IDWait          time.Duration    `yaml:"id_wait" doc:"How long a turn waits for its talker's ID, at its start and its end. Speech is held meanwhile."`
	KeyDelay        time.Duration    `yaml:"key_delay" doc:"The time from keying to the first audio. Speech is held meanwhile."`
	Duplex          bool             `yaml:"duplex" doc:"Listen while transmitting, for equipment that does not hear itself."`
}

// Defaults returns the values that suit most radios.
func Defaults() Settings {
	return Settings{
		PortSettings: hw.PortSettings{Baud: 9600},
		VOXLevel:     -40,
		VOXHang:      800 * time.Millisecond,
		Preroll:      200 * time.Millisecond,
		IDWait:       300 * time.Millisecond,
		KeyDelay:     160 * time.Millisecond,
	}
}

func (s Settings) pttPin() hw.Pin { return hw.Pin{Line: s.PTT, Inverted: s.PTTInverted} }

func (s Settings) receiveBy() hw.Line {
	switch {
	case s.Receive != "":
		return s.Receive
	case s.Audio.USRP != nil:
		return usrp
	}
	return vox
}

// idleLines holds an inverted PTT line up when the port closes, since dropping it would key the radio.
func (s Settings) idleLines() hw.IdleLines {
	high := func(line hw.Line) bool { return s.Supply == line || s.PTT == line && s.PTTInverted }
	return hw.IdleLines{RTS: high(hw.RTS), DTR: high(hw.DTR), Hold: s.PTTInverted && onPort(s.PTT)}
}

func onPort(line hw.Line) bool { return (line.Input() || line.Output()) && !line.OnCM108() }

// Problems collects the faults of a channel's settings.
type Problems []lmr.Problem

// Add records a fault.
func (p *Problems) Add(key, message, cure string) {
	*p = append(*p, lmr.Problem{Key: key, Message: message, Cure: cure})
}

// Validate checks the wiring. hasProtocol says that the driver can key and see a carrier through serial commands.
func (s Settings) Validate(hasProtocol bool) Problems {
	problems := Problems(s.Audio.Check())
	if s.Port != "" || hasProtocol {
		problems = append(problems, s.Check()...)
	}
	if s.CM108 != "" && !filepath.IsAbs(s.CM108) {
		problems.Add("cm108", fmt.Sprintf("%q is not a full path", s.CM108), "give one such as /dev/hidraw0")
	}
	serial := ""
	if hasProtocol {
		serial = "serial, "
	}
	s.checkPTT(&problems, hasProtocol, "use "+serial+"rts, dtr, gpio1 to gpio8, or none for a radio with its own VOX")
	s.checkReceive(&problems, hasProtocol, "use "+serial+"cts, dcd, dsr, ri, volume-down, volume-up, usrp or vox")
	switch {
	case s.Supply == "":
	case s.Supply != hw.RTS && s.Supply != hw.DTR:
		problems.Add("supply", fmt.Sprintf("%q cannot be held high", s.Supply), "use rts or dtr")
	case s.Supply == s.PTT:
		problems.Add("supply", "holding the PTT line high would key the radio", "use the other of rts and dtr")
	default:
		s.CheckLine(&problems, "supply", s.Supply)
	}
	if !(s.VOXLevel >= -70 && s.VOXLevel <= -6) {
		problems.Add("vox_level", fmt.Sprintf("%g dBFS is out of range", s.VOXLevel),
			"use -70 to -6; -40 suits most radios")
	}
	within := func(key string, value, least, most time.Duration) {
		if value < least || value > most {
			problems.Add(key, fmt.Sprintf("%s is out of range", value), fmt.Sprintf("use %s to %s", least, most))
		}
	}
	within("vox_hang", s.VOXHang, 100*time.Millisecond, 10*time.Second)
	within("preroll", s.Preroll, 0, time.Second)
	within("id_wait", s.IDWait, 0, 2*time.Second)
	within("key_delay", s.KeyDelay, 0, 2*time.Second)
	return problems
}

func (s Settings) checkPTT(problems *Problems, hasProtocol bool, cure string) {
	switch {
	case s.PTT.Output():
		s.CheckLine(problems, "ptt", s.PTT)
	case s.PTT == "" && s.Audio.ALSA != "":
		problems.Add("ptt", "a sound card cannot key the radio by itself", cure)
	case s.PTT != "" && s.PTT != None && (s.PTT != Serial || !hasProtocol):
		problems.Add("ptt", fmt.Sprintf("%q cannot key a radio", s.PTT), cure)
	case s.PTTInverted:
		problems.Add("ptt_inverted", "ptt is not a line, so it has no polarity", "remove this key")
	}
}

func (s Settings) checkReceive(problems *Problems, hasProtocol bool, cure string) {
	switch by := s.receiveBy(); {
	case by.Input():
		s.CheckLine(problems, "receive", by)
	case by == usrp && s.Audio.USRP == nil:
		problems.Add("receive", "there is no USRP link to take the keyed flag from", cure)
	case by != usrp && by != vox && (by != Serial || !hasProtocol):
		problems.Add("receive", fmt.Sprintf("%q cannot show reception", by), cure)
	case s.ReceiveInverted:
		problems.Add("receive_inverted", "receive is not a line, so it has no polarity", "remove this key")
	}
}

// CheckLine checks that the device with the given line is configured.
func (s Settings) CheckLine(problems *Problems, key string, line hw.Line) {
	switch {
	case line.OnCM108() && s.CM108 == "":
		problems.Add(key, fmt.Sprintf("%s is a pin of a CM108, and none is named", line), "add cm108: /dev/hidraw0")
	case line.OnCM108():
	case s.Port == "":
		problems.Add(key, fmt.Sprintf("%s is a line of a serial port, and none is named", line),
			"add port: /dev/ttyUSB0")
	case s.Remote():
		problems.Add(key, "a tcp:// port carries no control lines", "use a local port, a CM108 or USRP")
	case s.FlowControl && (line == hw.RTS || line == hw.CTS):
		problems.Add(key, fmt.Sprintf("flow control takes %s for itself", line), "turn flow_control off")
	}
}

// Diagnose inspects the devices without opening any that could key the radio.
func (s Settings) Diagnose(ctx context.Context) []lmr.Problem {
	problems := s.Audio.Diagnose(ctx)
	if s.Port != "" {
		problems = append(problems, s.PortSettings.Diagnose(ctx)...)
	}
	if s.CM108 != "" {
		problems = append(problems, hw.DiagnoseCM108("cm108", s.CM108)...)
	}
	return problems
}
