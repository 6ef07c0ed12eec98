package config

import (
	"encoding"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"strings"
	"time"

	"crosspatch/lmr"
)

// hidden stands in output for a secret that is set.
const hidden = "(hidden)"

type exportedRadio struct {
	Unit    lmr.Unit `json:"unit"`
	Name    string   `json:"name"`
	ID      string   `json:"mcptt_id"`
	Channel string   `json:"channel"`
	Rights  []Right  `json:"rights"`
}

// WriteJSON writes the configuration under the file's own key names, with the radio list as radios.list and
// without secrets.
func (c *Config) WriteJSON(w io.Writer) error {
	shown := *c
	// Tile servers take their access keys in the query.
	if address, _, found := strings.Cut(c.Admin.MapTiles, "?"); found {
		shown.Admin.MapTiles = address + "?" + hidden
	}
	list := make([]exportedRadio, len(c.Radios.List))
	for i, radio := range c.Radios.List {
		list[i] = exportedRadio{radio.Unit, radio.Name, c.resolvedID(radio), radio.Channel, radio.Rights}
		if radio.Rights == nil {
			list[i].Rights = c.Radios.Rights
		}
	}
	radios := exportSection(reflect.ValueOf(&shown.Radios).Elem())
	radios["list"] = list
	top := exportSection(reflect.ValueOf(&shown).Elem())
	top["radios"] = radios

	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(top)
}

func exportSection(section reflect.Value) map[string]any {
	keys := map[string]any{}
	for _, f := range fieldsOf(section) {
		if f.secret && !f.value.IsZero() {
			keys[f.name] = hidden
		} else {
			keys[f.name] = export(f.value)
		}
	}
	return keys
}

// export returns a value as the file would have it.
func export(value reflect.Value) any {
	if value = reflect.Indirect(value); !value.IsValid() {
		return nil
	}
	// A copy can be addressed, which methods with pointer receivers need.
	pointer := reflect.New(value.Type())
	pointer.Elem().Set(value)
	switch typed := pointer.Interface().(type) {
	case *time.Duration:
		return formatDuration(*typed)
	case encoding.TextMarshaler:
		return typed
	case fmt.Stringer:
		if isText(value.Type()) {
			return typed.String()
		}
	}
	switch value.Kind() {
	case reflect.Struct:
		return exportSection(pointer.Elem())
	case reflect.Map:
		table := map[string]any{}
		for name, element := range value.Seq2() {
			table[exportText(name)] = export(element)
		}
		return table
	case reflect.Slice:
		list := make([]any, value.Len())
		for i := range list {
			list[i] = export(value.Index(i))
		}
		return list
	default:
		return value.Interface()
	}
}

func exportText(value reflect.Value) string {
	exported := export(value)
	if marshaler, ok := exported.(encoding.TextMarshaler); ok {
		if text, err := marshaler.MarshalText(); err == nil {
			return string(text)
		}
	}
	return fmt.Sprint(exported)
}
