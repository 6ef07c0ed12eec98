package config

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/drivers"
	"crosspatch/internal/testenv"
)

var update = flag.Bool("update", false, "rewrite the tables of docs/configuration.md")

const generatedMark = "<!-- The rest is written by: go test ./internal/config -run TestReference -update -->\n"

// describedDefaults are worked out from other settings, or are not written as their value prints.
var describedDefaults = map[string]string{
	"dfsi.nac":                 "`0x293`",
	"v24.baud":                 "by `adapter`",
	"tetra-pei.startup":        "see [TETRA](tetra.md#settings)",
	"mcptt.peers.NAME.domains": "those of its identities",
	"radios.id":                "`sip:{unit}@` and the host of `mcptt.identity`",
	"users.ID.peer":            "the only peer, or the one with the user's domain",
	"users.ID.unit":            "`unlisted_users.unit`",
}

func TestReference(t *testing.T) {
	path := filepath.Join(testenv.Root(t), "docs", "configuration.md")
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	prose, tables, found := strings.Cut(string(page), generatedMark)
	if !found {
		t.Fatalf("%s lacks the line %s", path, generatedMark)
	}
	want := referenceTables(t)
	if *update {
		writeFile(t, filepath.Dir(path), filepath.Base(path), prose+generatedMark+want)
	} else if diff := cmp.Diff(tables, want); diff != "" {
		t.Errorf("%s is out of date; run go test ./internal/config -run TestReference -update\n%s", path, diff)
	}
}

func referenceTables(t *testing.T) string {
	var out strings.Builder
	var plain, sections []field
	for _, f := range fieldsOf(reflect.ValueOf(defaults()).Elem()) {
		if _, _, ok := sectionOf(f); ok {
			sections = append(sections, f)
		} else {
			plain = append(plain, f)
		}
	}
	out.WriteString("\n## Keys\n")
	writeTable(t, &out, "", plain)
	for _, f := range sections {
		key, section, _ := sectionOf(f)
		fmt.Fprintf(&out, "\n### `%s`\n\n%s\n", key, f.doc)
		writeTable(t, &out, key, fieldsOf(section))
	}
	out.WriteString("\n## Driver keys\n\nThese stand in a channel, beside the keys that every channel has.\n")
	for _, protocol := range drivers.All() {
		fmt.Fprintf(&out, "\n### `driver: %s`\n\nFor %s. Unit IDs go up to %d and talkgroups up to %d.\n",
			protocol.Name, protocol.Summary, protocol.MaxUnit, protocol.MaxTalkgroup)
		writeTable(t, &out, protocol.Name, fieldsOf(reflect.ValueOf(protocol.Defaults()).Elem()))
	}
	return out.String()
}

// sectionOf returns the struct, with its defaults, under a key or under each name of a map.
func sectionOf(f field) (key string, section reflect.Value, ok bool) {
	key, section = f.name, f.value
	if kind := section.Kind(); !isText(section.Type()) && (kind == reflect.Map || kind == reflect.Slice) {
		switch section = reflect.New(section.Type().Elem()).Elem(); {
		case kind == reflect.Slice:
			key += "[]"
		case f.name == "users":
			key += ".ID"
		default:
			key += ".NAME"
		}
	}
	if section.Kind() == reflect.Pointer && section.IsNil() {
		section = reflect.New(section.Type()).Elem()
	}
	section = allocate(section)
	return key, section, section.Kind() == reflect.Struct && !isText(section.Type())
}

func writeTable(t *testing.T, out *strings.Builder, section string, fields []field) {
	out.WriteString("\n| Key | Type | Default | Meaning |\n|---|---|---|---|\n")
	var write func(parent string, fields []field)
	write = func(parent string, fields []field) {
		for _, f := range fields {
			key, doc := childKey(parent, f.name), strings.ReplaceAll(f.doc, "|", `\|`)
			if doc == "" {
				t.Errorf("%s has no doc tag", childKey(section, key))
			}
			if nestedKey, nested, ok := sectionOf(f); ok {
				fmt.Fprintf(out, "| `%s` | section | | %s |\n", key, doc)
				write(childKey(parent, nestedKey), fieldsOf(nested))
				continue
			}
			value, described := describedDefaults[childKey(section, key)]
			if !described {
				value = defaultText(t, f.value)
			}
			fmt.Fprintf(out, "| `%s` | %s | %s | %s |\n", key, typeName(f, f.value.Type()), value, doc)
		}
	}
	write("", fields)
}

func defaultText(t *testing.T, value reflect.Value) string {
	exported, err := json.Marshal(export(value))
	if err != nil {
		t.Fatal(err)
	}
	text := strings.NewReplacer(`"`, "", ",", ", ").Replace(string(exported))
	if text == "" || text == "null" || text == "[]" || text == "{}" {
		return ""
	}
	return "`" + text + "`"
}

func typeName(f field, t reflect.Type) string {
	names := map[string]string{
		"netip.Addr": "IP address", "netip.AddrPort": "IP:port", "netip.Prefix": "network",
		"config.Address": "SIP address", "config.PortRange": "port range", "config.Right": "right",
	}
	switch zero := reflect.Zero(t); {
	case f.secret:
		return "secret"
	case f.path:
		return "path"
	case names[t.String()] != "":
		return names[t.String()]
	case t == reflect.TypeFor[time.Duration]():
		return "time"
	case isText(t):
		return "text"
	case t.Kind() == reflect.Pointer:
		return typeName(f, t.Elem())
	case t.Kind() == reflect.Slice:
		return "list: " + typeName(f, t.Elem())
	case t.Kind() == reflect.Map:
		return "map: " + typeName(f, t.Elem())
	case t.Kind() == reflect.Bool:
		return "boolean"
	case zero.CanInt(), zero.CanUint(), zero.CanFloat():
		return "number"
	default:
		return "text"
	}
}
