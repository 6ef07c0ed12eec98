package config

import (
	"reflect"
	"testing"

	"crosspatch/internal/drivers"
	"crosspatch/internal/testenv"
)

func TestPromisedKeys(t *testing.T) {
	var lines []string
	var list func(prefix string, section reflect.Value)
	list = func(prefix string, section reflect.Value) {
		for _, f := range fieldsOf(section) {
			if key, nested, ok := sectionOf(f); ok {
				list(prefix+key+".", nested)
			} else {
				lines = append(lines, prefix+f.name+" "+typeName(f, f.value.Type()))
			}
		}
	}
	list("", reflect.ValueOf(defaults()).Elem())
	for _, protocol := range drivers.All() {
		list("driver "+protocol.Name+": ", reflect.ValueOf(protocol.Defaults()).Elem())
	}
	testenv.Promised(t, "configuration.txt", lines, *update)
}
