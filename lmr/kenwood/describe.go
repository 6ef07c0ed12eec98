package kenwood

import (
	"fmt"

	"crosspatch/internal/reading"
)

// ReadStream counts only the reserved statuses as alarms.
func (*settings) ReadStream(emit reading.Emit) (write func([]byte)) {
	var frames framer
	whole := func(body string) {
		m, err := parse(body)
		if err != nil {
			emit.Fault(fmt.Errorf("%w: %.100q", err, body))
			return
		}
		text := m.String()
		if position, ok := m.fix(); ok {
			text += fmt.Sprintf(", position %.4f, %.4f", position.Latitude, position.Longitude)
		}
		if alarm, ok := new(settings).alarmIn(m); ok && alarm.Cancel {
			text += ", emergency cancelled"
		} else if ok {
			text += ", EMERGENCY (" + alarm.Reason + ")"
		}
		if m.kind == textMessage {
			text += fmt.Sprintf(", %q", body)
		}
		emit.Text(text)
	}
	cutOff := func(body string) { emit.Fault(fmt.Errorf("the frame is cut off: %.100q", body)) }
	return func(data []byte) { frames.feed(data, whole, cutOff) }
}
