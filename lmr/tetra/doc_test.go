package tetra_test

import (
	"fmt"

	"crosspatch/lmr/tetra"
)

// The gateway fills the default settings from a channel's keys, checks them, and then opens the driver.
func Example() {
	settings := tetra.Protocol.Defaults()
	fmt.Println(tetra.Protocol.Name, "carries private calls:", settings.Capabilities().Private)
	fmt.Println("it needs the key", settings.Check()[0].Key)
	// Output:
	// tetra-pei carries private calls: true
	// it needs the key port
}
