package p25

import (
	"fmt"

	"crosspatch/lmr"
)

// ServiceOptions is the octet that says what kind of call this is.
type ServiceOptions uint8

// The service options that the gateway reads or sets.
const (
	OptionEmergency ServiceOptions = 0x80
	OptionEncrypted ServiceOptions = 0x40
	// normalPriority is the value of the low three bits in an ordinary call.
	normalPriority ServiceOptions = 0x04
)

// ClearOptions returns the options of an unencrypted call of normal priority.
func ClearOptions(emergency bool) ServiceOptions {
	if emergency {
		return normalPriority | OptionEmergency
	}
	return normalPriority
}

// Emergency reports whether the call is an emergency call.
func (o ServiceOptions) Emergency() bool { return o&OptionEmergency != 0 }

// Encrypted reports whether the speech is encrypted.
func (o ServiceOptions) Encrypted() bool { return o&OptionEncrypted != 0 }

// Priority is from 0 to 7; higher is more urgent.
func (o ServiceOptions) Priority() uint8 { return uint8(o & 7) }

// String describes the options in words.
func (o ServiceOptions) String() string {
	text := fmt.Sprintf("priority %d", o.Priority())
	if o.Emergency() {
		text += ", EMERGENCY"
	}
	if o.Encrypted() {
		text += ", encrypted"
	}
	return text
}

// Octet 0 of the link control words that are understood, and the makers' IDs of octet 1.
const (
	formatGroup            = 0x00
	formatPrivate          = 0x03
	formatMotorolaPosition = 0x06
	formatMotorolaAlarm    = 0x0A
	formatHarrisFirst      = 0x2A
	formatHarrisSecond     = 0x2B
	formatTermination      = 0x4F
	formatProtected        = 0x80

	makerMotorola = 0x90
	makerHarris   = 0xA4
)

func standardMaker(id byte) bool { return id <= 1 }

// LinkControl is a link control word without its parity.
type LinkControl [9]byte

// Call is what a voice user word says: who talks to whom.
type Call struct {
	Options ServiceOptions
	Source  lmr.Unit
	Group   lmr.Talkgroup
	// Target is the called unit of a private call, and otherwise zero.
	Target lmr.Unit
}

// LinkControl returns the group or unit-to-unit voice user word.
func (c Call) LinkControl() LinkControl {
	word := LinkControl{formatGroup, 0, byte(c.Options)}
	if c.Target != 0 {
		word[0] = formatPrivate
		putUnit(word[3:], c.Target)
	} else {
		putGroup(word[4:], c.Group)
	}
	putUnit(word[6:], c.Source)
	return word
}

// String describes the call in one line.
func (c Call) String() string {
	if c.Target != 0 {
		return fmt.Sprintf("unit %d to unit %d, %v", c.Source, c.Target, c.Options)
	}
	return fmt.Sprintf("unit %d to group %d, %v", c.Source, c.Group, c.Options)
}

// DecodeLinkControl corrects up to six bad symbols.
func DecodeLinkControl(coded Codeword) (word LinkControl, err error) {
	err = coded.decode(word[:], 0)
	return word, err
}

// Encode adds the RS(24,12) parity.
func (w LinkControl) Encode() Codeword { return encodeWord(w[:]) }

// Call reads a voice user word. Any other word says nothing about talker, group or emergency.
func (w LinkControl) Call() (Call, bool) {
	call := Call{Options: ServiceOptions(w[2]), Source: readUnit(w[6:])}
	switch {
	case !standardMaker(w[1]):
		return Call{}, false
	case w[0] == formatGroup:
		call.Group = readGroup(w[4:])
	case w[0] == formatPrivate:
		call.Target = readUnit(w[3:])
	default:
		return Call{}, false
	}
	return call, true
}

// Alarm reads Motorola's emergency alarm word.
func (w LinkControl) Alarm() (lmr.Alarm, bool) {
	if !w.is(formatMotorolaAlarm, makerMotorola) {
		return lmr.Alarm{}, false
	}
	return lmr.Alarm{
		Unit: namedUnit(readUnit(w[6:])), Talkgroup: namedGroup(readGroup(w[2:])), Reason: reasonButton,
	}, true
}

func (w LinkControl) is(format, maker byte) bool { return w[0] == format && w[1] == maker }

// String says what the word means, or gives it in hex.
func (w LinkControl) String() string {
	if call, ok := w.Call(); ok {
		return call.String()
	}
	if alarm, ok := w.Alarm(); ok {
		return fmt.Sprintf("Motorola emergency alarm, unit %d, group %d", alarm.Unit, alarm.Talkgroup)
	}
	if fix, ok := new(fixFinder).add(w); ok {
		return "Motorola position " + fix.String()
	}
	switch {
	case isPosition(w):
		return fmt.Sprintf("position word %x", w[:])
	case w[0] == formatTermination:
		return "call termination"
	}
	return fmt.Sprintf("unknown link control %x", w[:])
}
