package tetra

import (
	"fmt"
	"strings"

	"crosspatch/internal/reading"
)

func (*settings) ReadStream(emit reading.Emit) (write func([]byte)) {
	d := &decoder{emit: func(line string, message any, err error) {
		line = strings.ReplaceAll(line, "\r\n", " ")
		if data, ok := strings.CutSuffix(line, "\x1a"); ok {
			emit.Text("message data " + data)
		} else if err != nil {
			emit.Fault(fmt.Errorf("%w: %.80q", err, line))
		} else if meaning := describe(message); meaning != "" {
			emit.Text(meaning + "  [" + line + "]")
		} else {
			emit.Text(line)
		}
	}}
	return d.write
}

// describe is empty where the line speaks for itself.
func describe(message any) string {
	switch m := message.(type) {
	case result:
		if m.code != absent {
			return m.String()
		}
	case incomingCall:
		return fmt.Sprintf("call %d from unit %d to %s %d%s%s",
			m.instance, m.caller, choose(m.private, "unit", "group"), m.called,
			choose(m.priority == emergencyPriority, ", EMERGENCY", ""), choose(m.isEncrypted, ", encrypted", ""))
	case connected:
		return fmt.Sprintf("call %d is connected", m.instance)
	case grant:
		return fmt.Sprintf("call %d: %s", m.instance, map[int]string{
			grantedToUs: "the terminal may talk", grantRefused: "the terminal may not talk",
			grantQueued: "the terminal is queued", grantedToOther: fmt.Sprintf("unit %d talks", m.talker),
		}[m.verdict])
	case ceased:
		return fmt.Sprintf("call %d: the talker has stopped", m.instance)
	case interrupted:
		return "the terminal's transmission is interrupted"
	case released:
		return fmt.Sprintf("call %d is released", m.instance)
	case ownIdentity:
		return fmt.Sprintf("the terminal is unit %d", m.ssi)
	case selectedGroup:
		return fmt.Sprintf("group %d is selected", m.gssi)
	case registration:
		return m.trouble()
	case sendResult:
		return choose(m.status == sendingFailed, "the message could not be sent", "")
	case status:
		return fmt.Sprintf("status %d from unit %d%s", m.value, m.caller,
			choose(m.value == emergencyStatus, ", EMERGENCY", ""))
	case location:
		place := fmt.Sprintf("%.4f, %.4f", m.position.Latitude, m.position.Longitude)
		return fmt.Sprintf("LIP report from unit %d: %s%s", m.caller, choose(m.position.Valid(), place, "no fix"),
			choose(m.emergency(), ", EMERGENCY", ""))
	case textMessage:
		return fmt.Sprintf("text from unit %d: %q", m.caller, m.text)
	case deliveryReport:
		return fmt.Sprintf("delivery report from unit %d, status %d", m.caller, m.outcome)
	}
	return ""
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
