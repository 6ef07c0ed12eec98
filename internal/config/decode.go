package config

import (
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"crosspatch/lmr"
)

// Aliases can make a small file stand for an endless one, so their expansion is bounded.
const (
	maxNodes      = 2_000_000
	maxMergeDepth = 8
)

// decoder fills structs from YAML nodes. Unlike the library's it goes on after a fault, remembers each key's line,
// and reads numbers from their text.
type decoder struct {
	*report
	dir       string
	protocols []lmr.Protocol
	nodes     int
}

type entry struct{ name, value *yaml.Node }

func (d *decoder) reject(line int, key, message, cure string) {
	d.add(Fault{File: d.file, Line: line, Key: key, Message: message, Cure: cure})
	d.unread[key] = true
}

// resolve follows an alias. It returns nil once the file has expanded too far.
func (d *decoder) resolve(node *yaml.Node) *yaml.Node {
	if d.nodes++; d.nodes == maxNodes {
		d.reject(node.Line, "", fmt.Sprintf("the file expands to over %d values", maxNodes), "use fewer aliases")
	}
	if d.nodes >= maxNodes {
		return nil
	}
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// decode stores a node in f.value. A key without a value keeps its default.
func (d *decoder) decode(key string, node *yaml.Node, f field) {
	if node = d.resolve(node); node == nil {
		return
	}
	if strings.HasPrefix(node.Tag, "!") && !strings.HasPrefix(node.Tag, "!!") {
		d.reject(node.Line, key, "a value that begins with ! is a YAML tag", "put it in quotes")
		return
	}
	if isNull(node) {
		return
	}
	f.value = allocate(f.value)
	switch kind := f.value.Kind(); {
	case isText(f.value.Type()):
		d.scalar(key, node, f)
	case kind == reflect.Struct:
		d.section(key, node, f.value)
	case kind == reflect.Map:
		d.table(key, node, f)
	case kind == reflect.Slice:
		d.list(key, node, f)
	default:
		d.scalar(key, node, f)
	}
}

// allocate returns what a pointer points to, making it, with its defaults, if need be.
func allocate(value reflect.Value) reflect.Value {
	if value.Kind() != reflect.Pointer {
		return value
	}
	if value.IsNil() {
		value.Set(reflect.New(value.Type().Elem()))
		if section, ok := value.Interface().(interface{ setDefaults() }); ok {
			section.setDefaults()
		}
	}
	return value.Elem()
}

func (d *decoder) scalar(key string, node *yaml.Node, f field) {
	if node.Kind != yaml.ScalarNode {
		d.reject(node.Line, key, "this takes one value, not a list or a section",
			"write "+describe(f.value.Type())+", in quotes if it begins with a bracket")
		return
	}
	text := node.Value
	if !f.secret {
		text = trim(text)
	}
	if f.path && text != "" && !filepath.IsAbs(text) && !strings.Contains(text, "://") {
		text = filepath.Join(d.dir, text)
	}
	err := setScalar(f.value, text)
	switch {
	case err != nil && f.secret:
		d.reject(node.Line, key, "the value is not valid", "write "+describe(f.value.Type()))
	case err != nil:
		d.reject(node.Line, key, quote(text)+" is not valid", err.Error())
	}
}

func (d *decoder) list(key string, node *yaml.Node, f field) {
	items := node.Content
	switch node.Kind {
	case yaml.MappingNode:
		d.reject(node.Line, key, "this takes a list, not a section", "write it as [first, second]")
		return
	case yaml.ScalarNode:
		items = []*yaml.Node{node}
	}
	list := reflect.MakeSlice(f.value.Type(), len(items), len(items))
	f.value.Set(list)
	for i, item := range items {
		if d.nodes >= maxNodes {
			return
		}
		d.lines[itemKey(key, i)] = item.Line
		f.value = allocate(list.Index(i))
		d.element(itemKey(key, i), item, f)
	}
}

// table decodes a map, whose keys are the user's own names.
func (d *decoder) table(key string, node *yaml.Node, f field) {
	table := reflect.MakeMap(f.value.Type())
	f.value.Set(table)
	for _, e := range d.entries(key, node, 0) {
		child := childKey(key, e.name.Value)
		d.lines[child] = e.name.Line
		name := reflect.New(table.Type().Key()).Elem()
		if err := setScalar(name, e.name.Value); err != nil {
			d.reject(e.name.Line, key, quote(e.name.Value)+" is not valid", err.Error())
			continue
		}
		if table.MapIndex(name).IsValid() {
			d.reject(e.name.Line, child, "this repeats an earlier key in another spelling", "keep one of them")
			continue
		}
		element := reflect.New(table.Type().Elem()).Elem()
		f.value = allocate(element)
		d.element(child, e.value, f)
		table.SetMapIndex(name, element)
	}
}

// element decodes a member of a list or a map. Only a section has defaults to stand for an empty one.
func (d *decoder) element(key string, node *yaml.Node, f field) {
	if t := f.value.Type(); isNull(node) && (t.Kind() != reflect.Struct || isText(t)) {
		cure := "write " + describe(t)
		if strings.Contains(key[strings.LastIndex(key, ".")+1:], ":") { // YAML reads {a:1} as the one key "a:1"
			cure = "put a space after the colon"
		}
		d.reject(node.Line, key, "the value is missing", cure)
		return
	}
	d.decode(key, node, f)
}

func (d *decoder) section(key string, node *yaml.Node, section reflect.Value) {
	entries := d.entries(key, node, 0)
	keysKnown := true
	if channel, ok := section.Addr().Interface().(*Channel); ok {
		channel.Settings = d.driverSettings(entries)
		keysKnown = channel.Settings != nil
	}
	fields := fieldsOf(section)
	for _, e := range entries {
		if i := slices.IndexFunc(fields, func(f field) bool { return f.name == e.name.Value }); i >= 0 {
			d.lines[childKey(key, e.name.Value)] = e.name.Line
			d.decode(childKey(key, e.name.Value), e.value, fields[i])
		} else if keysKnown {
			d.unknownKey(key, e.name, fields)
		}
	}
}

func (d *decoder) driverSettings(entries []entry) lmr.Settings {
	for _, e := range entries {
		if e.name.Value != "driver" {
			continue
		}
		if value := d.resolve(e.value); value != nil {
			if protocol, err := FindProtocol(d.protocols, trim(value.Value)); err == nil {
				return protocol.Defaults()
			}
		}
	}
	return nil
}

func (d *decoder) unknownKey(section string, node *yaml.Node, fields []field) {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	// What follows a colon or a space is a value that ran into its key, and may be a secret.
	name := node.Value
	if end := strings.IndexAny(name, ":= "); end > 0 {
		name = name[:end]
	}
	if slices.Contains(names, name) {
		d.reject(node.Line, childKey(section, name), "the key runs into other text", "follow it with a colon and a space")
		return
	}
	d.add(Fault{File: d.file, Line: node.Line, Key: section, Message: "unknown key " + quote(name),
		Cure: suggest(name, names)})
	if meant := nearest(name, names); meant != "" {
		d.unread[childKey(section, meant)] = true
	}
}

// entries lists a mapping's keys, each once, followed by those that it merges in with <<.
func (d *decoder) entries(key string, node *yaml.Node, depth int) []entry {
	if node.Kind != yaml.MappingNode {
		d.reject(node.Line, key, "this must be a section of keys", `write "key: value" lines, indented alike`)
		return nil
	}
	var own, merged []entry
	seen := map[string]int{}
	for pair := range slices.Chunk(node.Content, 2) {
		name := d.resolve(pair[0])
		switch {
		case name == nil:
			return nil
		case name.Kind != yaml.ScalarNode:
			d.reject(name.Line, key, "a key must be plain text", "put it in quotes")
		case name.Tag == "!!merge":
			merged = append(merged, d.merge(key, pair[1], depth+1)...)
		case seen[name.Value] > 0:
			d.add(Fault{File: d.file, Line: name.Line, Key: childKey(key, name.Value),
				Message: fmt.Sprintf("this key is also on line %d", seen[name.Value]), Cure: "keep one of them"})
		default:
			seen[name.Value] = name.Line
			own = append(own, entry{name, pair[1]})
		}
	}
	for _, e := range merged {
		if seen[e.name.Value] == 0 {
			seen[e.name.Value] = e.name.Line
			own = append(own, e)
		}
	}
	return own
}

func (d *decoder) merge(key string, node *yaml.Node, depth int) []entry {
	if depth > maxMergeDepth {
		d.reject(node.Line, key, "merges with << are nested too deeply, or in a loop", "write the keys out")
		return nil
	}
	if node = d.resolve(node); node == nil {
		return nil
	}
	if node.Kind != yaml.SequenceNode {
		return d.entries(key, node, depth)
	}
	var all []entry
	for _, item := range node.Content {
		if d.nodes >= maxNodes {
			return nil
		}
		all = append(all, d.merge(key, item, depth+1)...)
	}
	return all
}
