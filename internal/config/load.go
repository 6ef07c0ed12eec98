package config

import (
	"fmt"
	"path/filepath"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"

	"crosspatch/lmr"
)

const maxConfigSize = 16 << 20

// Load reads the configuration file and its radio list. Its error is a Faults.
func Load(path string, protocols []lmr.Protocol) (*Config, error) {
	data, fault := readConfig(path)
	if fault != nil {
		return nil, Faults{*fault}
	}
	return Parse(path, data, protocols)
}

// Parse is Load for a file that is already in memory. The path names it in faults and anchors relative paths.
func Parse(path string, data []byte, protocols []lmr.Protocol) (*Config, error) {
	text, fault := decodeText(path, data)
	if fault != nil {
		return nil, Faults{*fault}
	}
	top, fault := parseDocument(path, text)
	if fault != nil {
		return nil, Faults{*fault}
	}
	d := newDecoder(path, protocols)
	config := d.config(top)
	if !d.unread[""] {
		validate(config, d.report, protocols)
	}
	if err := d.err(); err != nil {
		return nil, err
	}
	return config, nil
}

func readConfig(path string) ([]byte, *Fault) {
	data, err := readFile(path, maxConfigSize)
	if err != nil {
		return nil, &Fault{File: path, Message: "cannot be read: " + err.Error(),
			Cure: "name a readable file with -c, or write one with crosspatch init"}
	}
	return data, nil
}

func newDecoder(path string, protocols []lmr.Protocol) *decoder {
	dir := filepath.Dir(path)
	if absolute, err := filepath.Abs(dir); err == nil {
		dir = absolute
	}
	return &decoder{report: newReport(path), dir: dir, protocols: protocols}
}

func (d *decoder) config(top *yaml.Node) *Config {
	config := defaults()
	config.StateDir = filepath.Join(d.dir, config.StateDir)
	d.decode("", top, field{value: reflect.ValueOf(config).Elem()})
	return config
}

// FindProtocol returns the protocol of a driver's name. Its error suggests the right name.
func FindProtocol(protocols []lmr.Protocol, name string) (lmr.Protocol, error) {
	for _, protocol := range protocols {
		if strings.EqualFold(protocol.Name, name) {
			return protocol, nil
		}
	}
	return lmr.Protocol{}, fmt.Errorf("no driver is named %s; %s", quote(name), suggest(name, protocolNames(protocols)))
}

func protocolNames(protocols []lmr.Protocol) []string {
	names := make([]string, len(protocols))
	for i, protocol := range protocols {
		names[i] = protocol.Name
	}
	return names
}
