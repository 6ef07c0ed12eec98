package config

import (
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"crosspatch/lmr"
)

// LoadDrivers returns the driver settings of each channel, whatever is wrong with the rest of the file, so that
// transmitters can be unkeyed. A channel whose driver's own keys are at fault is left out and named in the error:
// with a misread polarity, its idle level would key it.
func LoadDrivers(path string, protocols []lmr.Protocol) (map[string]lmr.Settings, error) {
	c, err := Load(path, protocols)
	if err != nil {
		return salvageDrivers(path, protocols)
	}
	sound := map[string]lmr.Settings{}
	for name, channel := range c.Channels {
		sound[name] = channel.Settings
	}
	return sound, nil
}

func salvageDrivers(path string, protocols []lmr.Protocol) (map[string]lmr.Settings, error) {
	channels, fault := readChannelsSection(path)
	if fault != nil {
		return nil, Faults{*fault}
	}
	all := newDecoder(path, protocols)
	sound := map[string]lmr.Settings{}
	for _, e := range all.entries("channels", channels, 0) {
		d := newDecoder(path, protocols)
		d.nodes = all.nodes
		key := childKey("channels", e.name.Value)
		d.lines[key] = e.name.Line
		var channel Channel
		d.decode(key, e.value, field{value: reflect.ValueOf(&channel).Elem()})
		all.nodes = d.nodes
		checkDriver(d.report, key, &channel, protocols)
		faults := slices.DeleteFunc(d.faults, func(f Fault) bool { return isCommonKey(strings.TrimPrefix(f.Key, key+".")) })
		for _, fault := range faults {
			all.add(fault)
		}
		if len(faults) == 0 && channel.Settings != nil && d.nodes < maxNodes {
			sound[e.name.Value] = channel.Settings
		}
	}
	return sound, all.err()
}

// isCommonKey reports whether a channel's key is one that the driver never sees.
func isCommonKey(name string) bool {
	common := fieldsOf(reflect.ValueOf(&Channel{}).Elem())
	return name != "driver" && slices.ContainsFunc(common, func(f field) bool { return f.name == name })
}

// readChannelsSection returns the channels as one mapping, even from a file that is not valid YAML elsewhere.
func readChannelsSection(path string) (*yaml.Node, *Fault) {
	data, fault := readConfig(path)
	if fault != nil {
		return nil, fault
	}
	text, fault := decodeText(path, data)
	if fault != nil {
		text = string(data)
	}
	top, syntax := parseDocument(path, text)
	if syntax != nil {
		if fault == nil {
			fault = syntax
		}
		if top, syntax = parseDocument(path, onlySection(text, "channels")); syntax != nil {
			return nil, fault
		}
	}
	if top.Kind != yaml.MappingNode {
		return top, nil
	}
	channels := &yaml.Node{Kind: yaml.MappingNode}
	for pair := range slices.Chunk(top.Content, 2) {
		if nearest(pair[0].Value, []string{"channels"}) == "" || isNull(pair[1]) {
			continue
		}
		if pair[1].Kind != yaml.MappingNode {
			return pair[1], nil
		}
		channels.Content = append(channels.Content, pair[1].Content...)
	}
	// A faulty file must not pass for one without transmitters.
	if len(channels.Content) == 0 {
		return nil, &Fault{File: path, Line: 1, Message: "the file has faults, and no channels were found in it",
			Cure: "run crosspatch check"}
	}
	return channels, nil
}
