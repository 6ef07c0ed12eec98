package config

import (
	"encoding"
	"reflect"
	"slices"
	"strings"
)

// field is one key of a section, and the struct field that holds its value.
type field struct {
	name         string
	doc          string
	path, secret bool
	value        reflect.Value
}

// fieldsOf lists the keys of an addressable struct. A channel's include those of its driver.
func fieldsOf(section reflect.Value) []field {
	var fields []field
	for i := range section.NumField() {
		declared, value := section.Type().Field(i), section.Field(i)
		name, option, _ := strings.Cut(declared.Tag.Get("yaml"), ",")
		switch {
		case option == "inline":
			fields = append(fields, fieldsOf(value)...)
		case name != "" && name != "-" && declared.IsExported():
			marks := strings.Split(declared.Tag.Get("config"), ",")
			fields = append(fields, field{
				name: name, doc: declared.Tag.Get("doc"), value: value,
				path: slices.Contains(marks, "path"), secret: slices.Contains(marks, "secret"),
			})
		}
	}
	if section.Type() == reflect.TypeFor[Channel]() {
		if settings := section.FieldByName("Settings"); !settings.IsNil() {
			fields = append(fields, fieldsOf(settings.Elem().Elem())...)
		}
	}
	return fields
}

// isText reports whether a type reads itself from one scalar, whatever its kind.
func isText(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

// eachSetting visits every key under a struct, through nested sections, with its name in full.
func eachSetting(key string, section reflect.Value, visit func(key string, f field)) {
	for _, f := range fieldsOf(section) {
		visit(childKey(key, f.name), f)
		if value := reflect.Indirect(f.value); value.Kind() == reflect.Struct && !isText(value.Type()) {
			eachSetting(childKey(key, f.name), value, visit)
		}
	}
}
