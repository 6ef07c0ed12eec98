package kenwood

import "fmt"

// NewDescriber returns a function that takes the octets of one direction of a radio's PC interface. It gives emit
// one readable line for each frame, or the reason why it cannot be read. Only the reserved statuses count as alarms.
func NewDescriber(emit func(text string, err error)) (write func([]byte)) {
	var frames framer
	whole := func(body string) {
		m, err := parse(body)
		if err != nil {
			emit("", fmt.Errorf("%w: %.100q", err, body))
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
		emit(text, nil)
	}
	cutOff := func(body string) { emit("", fmt.Errorf("the frame is cut off: %.100q", body)) }
	return func(data []byte) { frames.feed(data, whole, cutOff) }
}
