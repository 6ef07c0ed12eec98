package world

import (
	"fmt"
	"reflect"
	"strings"
	"time"

	"crosspatch/internal/durable"
	"crosspatch/iwf"
	"crosspatch/media/voice"
)

func (w *world) say(who, format string, args ...any) {
	if w.Trace != nil {
		fmt.Fprintf(w.Trace, "%8.3f %-7s %s\n", w.now.Seconds(), who, fmt.Sprintf(format, args...))
	}
}

func (w *world) traceEvent(who string, event iwf.Event) {
	if w.Trace != nil {
		w.say(who, "<- %s", brief(event))
	}
}

func (w *world) traceEffect(who string, effect iwf.Effect) {
	if w.Trace != nil {
		w.say(who, "     %s", brief(effect))
	}
}

// brief names a struct's type, and its fields that are not zero.
func brief(item any) string {
	value := reflect.ValueOf(item)
	return strings.Join(append([]string{value.Type().Name()}, fieldsOf(value)...), " ")
}

func fieldsOf(value reflect.Value) []string {
	var words []string
	for i := range value.NumField() {
		name, field := value.Type().Field(i).Name, value.Field(i)
		if field.IsZero() || unremarkable[name] {
			continue
		}
		field = reflect.Indirect(field)
		switch item := field.Interface().(type) {
		case time.Time:
			words = append(words, fmt.Sprintf("%s=%.3f", name, item.Sub(epoch).Seconds()))
		case voice.SpurtID:
			words = append(words, fmt.Sprintf("%s=%d", name, uint32(item)))
		case []byte:
			record, _ := durable.Decode(item)
			words = append(words, fieldsOf(reflect.ValueOf(record))...)
		case bool:
			words = append(words, name)
		default:
			switch field.Kind() {
			case reflect.Interface:
				words = append(words, brief(item))
			case reflect.Struct:
				words = append(words, fieldsOf(field)...)
			default:
				words = append(words, fmt.Sprintf("%s=%v", name, item))
			}
		}
	}
	return words
}

// unremarkable holds the fields that would only lengthen a line.
var unremarkable = map[string]bool{
	"Call": true, "ClientID": true, "Client": true, "FeatureTag": true, "ServiceTag": true, "Peers": true, "To": true,
	"Organisation": true, "Presence": true, "HasSequence": true, "HasExpires": true, "Longitude": true, "Known": true,
	"Floor": true, "Focus": true, "Session": true, "SessionType": true,
}
