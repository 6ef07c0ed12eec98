package terminal

import (
	"strconv"
	"strings"
)

const (
	wrongState  = 3
	syntaxError = 35
)

// Write gives the terminal bytes from the gateway.
func (t *Terminal) Write(data []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.silent {
		return
	}
	for t.input += string(data); ; {
		end := "\r"
		if strings.HasPrefix(t.input, "AT+CMGS=") {
			end = "\x1a"
		}
		command, rest, whole := strings.Cut(t.input, end)
		if !whole {
			return
		}
		t.input = rest
		t.state.Commands = append(t.state.Commands, command)
		if !t.quiet {
			t.send(command + "\r")
		}
		if code, then := t.obey(command); code != 0 {
			t.say("+CME ERROR: %d", code)
		} else {
			t.say("OK")
			if then != nil {
				then()
			}
		}
	}
}

// obey returns an error code, or zero and what the network does after the OK.
func (t *Terminal) obey(command string) (code int, then func()) {
	for prefix, code := range t.refusals {
		if code != 0 && strings.HasPrefix(command, prefix) {
			return code, nil
		}
	}
	name, rest, _ := strings.Cut(command, "=")
	values, call := strings.Split(rest, ","), &t.state.Call
	inCall := call.Connected && values[0] == strconv.Itoa(call.Instance)
	switch name {
	case "AT", "AT+CTOM":
	case "ATE0":
		t.quiet = true
	case "AT+CTSP":
		t.routes = append(t.routes, rest)
	case "AT+CTSDC":
		t.definition = values
	case "AT+CTSDS":
		t.service = values[0]
	case "AT+CTGS":
		t.state.Selected = number(values[len(values)-1])
	case "AT+CNUMF?":
		t.say("+CNUMF: 6,%s", tsi(ISSI))
	case "AT+CREG?":
		t.say("+CREG: %d,1,90116383", t.registration)
	case "AT+CMGS":
		return t.sendMessage(rest)
	case "ATH":
		return onlyIf(call.Instance != 0, func() { t.release(1) })
	case "ATA":
		return onlyIf(call.Instance != 0 && !call.Outgoing && !call.Connected, t.connect)
	case "AT+CTXD":
		return onlyIf(inCall && len(values) == 2, func() { t.demand(number(values[1]) >= 2) })
	case "AT+CUTXC":
		return onlyIf(inCall && (t.state.Keyed || t.queued), t.giveUpFloor)
	default:
		called, dialling := strings.CutPrefix(command, "ATD")
		if !dialling || number(called) == 0 || len(t.definition) != 11 {
			return syntaxError, nil
		}
		return onlyIf(call.Instance == 0, func() { t.dial(number(called)) })
	}
	return 0, nil
}

func onlyIf(allowed bool, then func()) (int, func()) {
	if !allowed {
		return wrongState, nil
	}
	return 0, then
}

func number(text string) uint32 {
	n, _ := strconv.ParseUint(text, 10, 32)
	return uint32(n)
}

func (t *Terminal) sendMessage(text string) (code int, then func()) {
	header, digits, _ := strings.Cut(text, "\r\n")
	to, bits, _ := strings.Cut(header, ",")
	if t.service == "" || int(number(bits)+3)/4 != len(digits) {
		return syntaxError, nil
	}
	t.state.Messages = append(t.state.Messages, Message{To: number(to), Status: t.service == "13", Hex: digits})
	t.say("+CMGS: 0")
	return 0, func() { t.say("+CMGS: 0,4,%d", len(t.state.Messages)%256) }
}

func (t *Terminal) dial(called uint32) {
	const comms, request, priority = 6, 8, 9
	t.begin(Call{
		Peer: called, Outgoing: true, Private: t.definition[comms] == "0",
		Priority: int(number(t.definition[priority])),
	})
	if !t.state.Call.Private {
		t.connect()
		if t.definition[request] == "0" {
			t.demand(false)
		}
	}
}

func (t *Terminal) demand(preempt bool) {
	switch {
	case t.policy == Deny:
		t.say("+CTXG: %d,1,0,0", t.state.Call.Instance)
	case t.policy == Queue || (t.state.Talker != 0 && !preempt):
		t.queued = true
		t.say("+CTXG: %d,2,0,0", t.state.Call.Instance)
	default:
		t.grant()
	}
}

func (t *Terminal) grant() {
	t.state.Keyed, t.state.Talker, t.queued = true, 0, false
	t.say("+CTXG: %d,0,0,0", t.state.Call.Instance)
}

func (t *Terminal) giveUpFloor() {
	if t.state.Keyed {
		t.say("+CDTXC: %d,0", t.state.Call.Instance)
	}
	t.state.Keyed, t.queued = false, false
}
