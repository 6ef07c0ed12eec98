package lmr

import "context"

// Protocol describes a kind of driver to the configuration loader and the command line.
type Protocol struct {
	// Name is the value of a channel's "driver" key.
	Name string
	// Summary says in one line what the driver connects to.
	Summary string
	// Example is the YAML of a starting channel's own keys, not indented, with comments.
	Example string
	// MaxUnit and MaxTalkgroup are the highest IDs that the protocol can carry.
	MaxUnit      Unit
	MaxTalkgroup Talkgroup
	// Defaults returns a pointer to a new settings struct that holds the default values.
	Defaults func() Settings
}

// Settings is a driver's part of a channel's configuration: a pointer to a struct whose exported fields each have
// a `yaml:"key"` and a `doc:"sentence"` tag. Fields may be strings, booleans, integers, float64, time.Duration,
// netip.AddrPort, any encoding.TextUnmarshaler, and structs, struct pointers, slices and maps of those.
// `yaml:",inline"` merges a struct's keys. `config:"path"` makes a relative path relative to the configuration file,
// and `config:"secret"` hides a value from output.
type Settings interface {
	// Check validates the values without touching a device or the network.
	Check() []Problem
	Capabilities() Capabilities
	// Open makes the driver. It fails only for what retrying cannot cure, such as an address in use;
	// a missing device is retried by Run.
	Open(Channel) (Driver, error)
}

// Problem is a fault in a channel's settings or surroundings.
type Problem struct {
	// Key is the setting at fault, with dots between levels: "audio.usrp.listen".
	Key     string
	Message string
	Cure    string
}

// Diagnoser is Settings that can inspect the devices and links that they name, without ever keying a radio.
type Diagnoser interface {
	Diagnose(ctx context.Context) []Problem
}

// Unkeyer is Settings whose transmitter can outlive the process in the keyed state.
type Unkeyer interface {
	// Unkey puts the transmitter in its idle state while no driver is running.
	Unkey(ctx context.Context) error
}
