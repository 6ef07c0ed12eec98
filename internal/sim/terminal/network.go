package terminal

// Status delivers a radio's status. Value zero is an emergency.
func (t *Terminal) Status(from, to uint32, value uint16) {
	t.do(func() {
		if t.routed("2,20") {
			t.say("+CTSDSR: 13,%d,0,%d,0,16\r\n%04X", from, to, value)
		}
	})
}

// Location delivers a LIP report, given in hex from its 0A on.
func (t *Terminal) Location(from uint32, bits int, digits string) {
	t.do(func() {
		if t.routed("3,10") {
			t.say("+CTSDSR: 12,%d,0,%d,0,%d\r\n%s", from, ISSI, bits, digits)
		}
	})
}

// GroupCall begins a radio's call, in place of any other. Priority 15 is an emergency. Nobody talks until Talk.
func (t *Terminal) GroupCall(from, group uint32, priority int) {
	t.do(func() {
		if t.routed("0,0") {
			t.begin(Call{Peer: group, Priority: priority})
			t.say("+CTICN: %d,0,0,5,%s,1,1,0,1,1,5,%s,%d", t.state.Call.Instance, tsi(from), tsi(group), priority)
			t.connect()
		}
	})
}

// PrivateCall rings the terminal, in place of any other call.
func (t *Terminal) PrivateCall(from uint32, priority int) {
	t.do(func() {
		if t.routed("0,0") {
			t.begin(Call{Peer: from, Priority: priority, Private: true})
			t.say("+CTICN: %d,0,0,5,%s,0,1,0,0,1,5,%s,%d", t.state.Call.Instance, tsi(from), tsi(ISSI), priority)
		}
	})
}

// Answer is the called radio taking the terminal's private call.
func (t *Terminal) Answer() {
	t.do(func() {
		if call := t.state.Call; call.Outgoing && !call.Connected {
			t.connect()
		}
	})
}

// Talk gives the floor to a radio, taking it from the terminal if need be. The speech goes by the audio path.
func (t *Terminal) Talk(from uint32) {
	t.do(func() {
		if t.state.Call.Connected {
			t.state.Keyed, t.state.Talker = false, from
			t.say("+CTXG: %d,3,0,0,3,%s", t.state.Call.Instance, tsi(from))
		}
	})
}

// Cease ends the radio's turn.
func (t *Terminal) Cease() {
	t.do(func() {
		if t.state.Talker == 0 {
			return
		}
		t.state.Talker = 0
		t.say("+CDTXC: %d,0", t.state.Call.Instance)
		if t.queued && t.policy == Grant {
			t.grant()
		}
	})
}

// GrantQueued grants a request that is waiting for the floor.
func (t *Terminal) GrantQueued() {
	t.do(func() {
		if t.queued {
			t.grant()
		}
	})
}

// Release ends the call from the network's side: cause 1 is a hang-up, 2 busy, 13 the end of the hang time.
func (t *Terminal) Release(cause int) { t.do(func() { t.release(cause) }) }

func (t *Terminal) begin(call Call) {
	const preempted = 9
	t.release(preempted)
	// Few numbers, so that they are soon used again.
	t.lastInstance = t.lastInstance%3 + 1
	call.Instance = t.lastInstance
	t.state.Call = call
}

func (t *Terminal) connect() {
	t.state.Call.Connected = true
	t.say("+CTCC: %d,1,1,0,0,1,1", t.state.Call.Instance)
}

func (t *Terminal) release(cause int) {
	if t.state.Call.Instance != 0 {
		t.say("+CTCR: %d,%d", t.state.Call.Instance, cause)
	}
	t.endCall()
}

func (t *Terminal) endCall() {
	t.state.Call, t.state.Keyed, t.state.Talker, t.queued = Call{}, false, 0, false
}
