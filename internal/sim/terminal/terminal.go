// Package terminal simulates a TETRA terminal on its PEI port, and the network and radios behind it, for tests.
// It follows the same description of the PEI as the driver, so it is no evidence of what a real terminal does.
package terminal

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"crosspatch/internal/sim/cable"
	"crosspatch/internal/testenv"
)

// ISSI is the terminal's own identity, which radios dial to call it.
const ISSI = 23401

// Policy is how the network answers a request for the floor.
type Policy int

// The policies. A queued request waits for GrantQueued.
const (
	Grant Policy = iota
	Deny
	Queue
)

// Call is the call that the terminal is in.
type Call struct {
	Instance, Priority int
	// Peer is the talkgroup, or the other radio of a private call.
	Peer                         uint32
	Private, Outgoing, Connected bool
}

// Message is a status or SDS that the terminal has sent.
type Message struct {
	To     uint32
	Status bool
	Hex    string
}

// State is what an onlooker sees of the terminal.
type State struct {
	Keyed bool
	// Talker is the radio that has the floor.
	Talker uint32
	// Call has Instance zero when there is none.
	Call     Call
	Selected uint32
	// Commands and Messages hold everything since New.
	Commands []string
	Messages []Message
}

// Terminal is a simulated terminal. Its methods may be called from any goroutine.
type Terminal struct {
	send func(string)

	mu           sync.Mutex
	state        State
	input        string
	policy       Policy
	refusals     map[string]int
	registration int
	silent       bool
	queued       bool
	lastInstance int
	volatile
}

// volatile is the settings that a reboot loses.
type volatile struct {
	quiet      bool
	routes     []string
	definition []string
	service    string
}

// New makes a terminal that speaks through send, and hears through Write.
func New(send func(string)) *Terminal {
	return &Terminal{send: send, refusals: map[string]int{}, registration: 1}
}

// OnCable makes a terminal at the far end of a pseudo-terminal. The gateway's port is the cable's Path.
func OnCable(t testing.TB) (*Terminal, *cable.Serial) {
	t.Helper()
	var serial atomic.Pointer[cable.Serial]
	terminal := New(func(text string) { serial.Load().Send(text) })
	serial.Store(cable.NewSerial(t, terminal.Write))
	return terminal, serial.Load()
}

// State returns a copy of the terminal's state.
func (t *Terminal) State() State {
	t.mu.Lock()
	defer t.mu.Unlock()
	state := t.state
	state.Commands, state.Messages = slices.Clip(state.Commands), slices.Clip(state.Messages)
	return state
}

// Await waits until the state meets a condition, and returns it.
func (t *Terminal) Await(test testing.TB, what string, condition func(State) bool) (state State) {
	test.Helper()
	testenv.Eventually(test, what, func() bool {
		state = t.State()
		return condition(state)
	})
	return state
}

// AwaitKeyed waits until the terminal is transmitting, or is not.
func (t *Terminal) AwaitKeyed(test testing.TB, keyed bool) State {
	test.Helper()
	what := fmt.Sprintf("the terminal to have keyed=%t", keyed)
	return t.Await(test, what, func(s State) bool { return s.Keyed == keyed })
}

func (t *Terminal) do(action func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	action()
}

// SetPolicy sets the network's answer to later requests for the floor.
func (t *Terminal) SetPolicy(policy Policy) { t.do(func() { t.policy = policy }) }

// SetRegistration sets the first field of +CREG: 1 is registered, 2 no network.
func (t *Terminal) SetRegistration(status int) { t.do(func() { t.registration = status }) }

// SetSilent makes the terminal ignore all commands, or heed them again.
func (t *Terminal) SetSilent(silent bool) { t.do(func() { t.silent = silent }) }

// Refuse answers commands that start with prefix with a +CME ERROR. Code zero lifts the refusal.
func (t *Terminal) Refuse(prefix string, code int) { t.do(func() { t.refusals[prefix] = code }) }

// Reboot ends any call without a word, turns echo back on, and stops all reports until +CTSP asks for them again.
func (t *Terminal) Reboot() {
	t.do(func() {
		t.endCall()
		t.volatile, t.input = volatile{}, ""
	})
}

func (t *Terminal) say(format string, values ...any) {
	t.send("\r\n" + fmt.Sprintf(format, values...) + "\r\n")
}

// routed reports whether +CTSP has asked for a service, given by its last two fields.
func (t *Terminal) routed(service string) bool {
	return slices.ContainsFunc(t.routes, func(route string) bool { return strings.HasSuffix(route, ","+service) })
}

func tsi(ssi uint32) string { return fmt.Sprintf("090116383%08d", ssi) }
