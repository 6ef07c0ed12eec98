// TS 24.379 Annex G: the emergency state machines that the gateway keeps on behalf of each radio user.

package iwf

// state is a machine's state under its 3GPP name.
type state string

const (
	mesClear state = "MES: clear"
	mesSet   state = "MES: set"

	meg1 state = "MEG 1: no-emergency"
	meg2 state = "MEG 2: in-progress"
	meg3 state = "MEG 3: cancel-pending"
	meg4 state = "MEG 4: confirm-pending"

	megc1 state = "MEGC 1: emergency-gc-capable"
	megc2 state = "MEGC 2: emergency-call-requested"
	megc3 state = "MEGC 3: emergency-call-granted"

	mea1 state = "MEA 1: no-alert"
	mea2 state = "MEA 2: emergency-alert-confirm-pending"
	mea3 state = "MEA 3: emergency-alert-initiated"
	mea4 state = "MEA 4: emergency-alert-cancel-pending"

	mig1 state = "MIG 1: no-imminent-peril"
	mig2 state = "MIG 2: in-progress"
	mig3 state = "MIG 3: cancel-pending"
	mig4 state = "MIG 4: confirm-pending"

	migc1 state = "MIGC 1: imminent-peril-gc-capable"
	migc2 state = "MIGC 2: imminent-peril-call-requested"
	migc3 state = "MIGC 3: imminent-peril-call-granted"

	mepp1 state = "MEPP 1: no-emergency"
	mepp2 state = "MEPP 2: in-progress"
	mepp3 state = "MEPP 3: cancel-pending"
	mepp4 state = "MEPP 4: confirm-pending"

	mepc1 state = "MEPC 1: emergency-pc-capable"
	mepc2 state = "MEPC 2: emergency-pc-requested"
	mepc3 state = "MEPC 3: emergency-pc-granted"

	mpea1 state = "MPEA 1: no-alert"
	mpea2 state = "MPEA 2: emergency-alert-confirm-pending"
	mpea3 state = "MPEA 3: emergency-alert-initiated"
	mpea4 state = "MPEA 4: emergency-alert-cancel-pending"
)

// move changes a machine's state and says so. The user is empty for the machines of a whole group.
func (v *conversation) move(machine *state, to state, who user) {
	if *machine == to {
		return
	}
	v.note(about(StateChanged, who).with(string(*machine) + " -> " + string(to)))
	*machine = to
}

// moveFrom is move for a transition that starts in one state only.
func (v *conversation) moveFrom(machine *state, from, to state, who user) {
	if *machine == from {
		v.move(machine, to, who)
	}
}
