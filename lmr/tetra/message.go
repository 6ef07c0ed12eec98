package tetra

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"crosspatch/lmr"
)

var errUnknown = errors.New("unknown")

const (
	// absent stands for a number that is empty, missing or unreadable.
	absent = -1

	maxInstance       = 999
	speechService     = 0
	emergencyPriority = 15

	grantedToUs    = 0
	grantRefused   = 1
	grantQueued    = 2
	grantedToOther = 3

	sendingFailed = 5
)

// What a terminal says. A call's instance is the terminal's number for it.
type (
	// result ends a command. code is that of +CME ERROR, or absent.
	result struct {
		ok   bool
		code int
	}
	// echo is one of our own commands coming back.
	echo struct{}
	// incomingCall is +CTICN.
	incomingCall struct {
		instance, service, priority          int
		caller, called                       lmr.Unit
		private, manual, duplex, isEncrypted bool
	}
	// connected is +CTCC.
	connected struct{ instance int }
	// grant is +CTXG.
	grant struct {
		instance, verdict int
		isEncrypted       bool
		talker            lmr.Unit
	}
	// ceased is +CDTXC.
	ceased struct{ instance int }
	// interrupted is +CTXI or +CTXW, whose fields are not known.
	interrupted struct{}
	// released is +CTCR.
	released struct{ instance, cause int }
	// ownIdentity is +CNUMF.
	ownIdentity struct{ ssi lmr.Unit }
	// selectedGroup is +CTGS.
	selectedGroup struct{ gssi lmr.Talkgroup }
	// registration is +CREG.
	registration struct{ status int }
	// sendResult is +CMGS. Its status is absent when the terminal has only taken the message.
	sendResult struct{ status int }
	// information is a line that is understood and of no use.
	information struct{}
)

func (r result) String() string {
	if r.code == absent {
		return "ERROR"
	}
	names := map[int]string{
		3: " (wrong state)", 4: " (unsupported)", 30: " (no service)", 33: " (wrong type)", 34: " (out of range)",
		35: " (syntax)", 41: " (transmit inhibit)", 42: " (busy)",
	}
	return fmt.Sprintf("+CME ERROR %d%s", r.code, names[r.code])
}

// trouble says why the terminal has no service, or is empty.
func (r registration) trouble() string {
	return map[int]string{
		0: "the terminal is searching for its network",
		2: "the terminal finds no network",
		3: "the network has rejected the terminal",
	}[r.status]
}

func (r released) reason() lmr.Cause {
	switch r.cause {
	case 1, 14:
		return lmr.HungUp
	case 2:
		return lmr.Busy
	case 3, 13:
		return lmr.NoAnswer
	case 16:
		return lmr.UnknownUser
	}
	return lmr.Failed
}

// fields is the comma-separated values of a line.
type fields []string

func (f fields) text(i int) string {
	if i >= len(f) {
		return ""
	}
	return strings.Trim(f[i], ` "`)
}

func (f fields) number(i int) int {
	n, err := strconv.ParseUint(f.text(i), 10, 24)
	if err != nil {
		return absent
	}
	return int(n)
}

// ssi goes by an identity's length, because terminals do not set its type to match. Zero means unknown.
func (f fields) ssi(i int) lmr.Unit {
	digits := f.text(i)
	if len(digits) >= 15 && len(digits) <= 17 {
		digits = digits[len(digits)-8:]
	}
	if len(digits) > 8 {
		return 0
	}
	return lmr.Unit(max(0, fields{digits}.number(0)))
}

// parseLine reads a line of the form "+NAME: values".
func parseLine(name string, f fields) (any, error) {
	first := f.number(0)
	var message any
	switch name {
	case "+CME ERROR":
		return result{code: first}, nil
	case "+CTXI", "+CTXW":
		return interrupted{}, nil
	case "+GMM", "+CSQ", "+CTOM":
		return information{}, nil
	case "+CNUMF":
		return ownIdentity{f.ssi(1)}, nil
	case "+CTGS":
		return selectedGroup{lmr.Talkgroup(f.ssi(1))}, nil
	case "+CMGS":
		return sendResult{f.number(1)}, nil
	case "+CREG":
		message = registration{first}
	case "+CTICN":
		if f.number(2) == absent {
			return nil, errors.New("+CTICN names no service")
		}
		message = incomingCall{
			instance: first, service: f.number(2), caller: f.ssi(4), manual: f.number(5) == 0, duplex: f.number(6) == 0,
			isEncrypted: f.number(7) == 1, private: f.number(8) == 0, called: f.ssi(11), priority: f.number(12),
		}
	case "+CTCC":
		message = connected{first}
	case "+CTXG":
		if verdict := f.number(1); verdict < grantedToUs || verdict > grantedToOther {
			return nil, errors.New("+CTXG has no verdict")
		}
		message = grant{instance: first, verdict: f.number(1), isEncrypted: f.number(3) == 1, talker: f.ssi(5)}
	case "+CDTXC":
		message = ceased{first}
	case "+CTCR":
		message = released{first, f.number(1)}
	default:
		return nil, fmt.Errorf("%w line", errUnknown)
	}
	if first == absent || first > maxInstance {
		return nil, fmt.Errorf("%s has a bad first field", name)
	}
	return message, nil
}
