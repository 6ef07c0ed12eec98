package tap_test

import (
	"bytes"
	"fmt"

	"crosspatch/tap"
)

// A Func that keeps a packet must copy its data, since the sender reuses the buffer.
func ExampleFunc() {
	var kept []tap.Packet
	var record tap.Func = func(packet tap.Packet) {
		packet.Data = bytes.Clone(packet.Data)
		kept = append(kept, packet)
	}
	buffer := []byte("ATD1000")
	record(tap.Packet{Protocol: "tetra-pei", Outbound: true, Summary: "dial", Data: buffer})
	clear(buffer)
	fmt.Printf("%s: %s\n", kept[0].Summary, kept[0].Data)
	// Output: dial: ATD1000
}
