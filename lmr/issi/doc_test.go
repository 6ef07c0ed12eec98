package issi_test

import (
	"fmt"

	"crosspatch/lmr/issi"
)

// The gateway fills the default settings from a channel's keys, checks them, and then opens the driver.
func Example() {
	settings := issi.Protocol.Defaults()
	fmt.Println(issi.Protocol.Name, "carries private calls:", settings.Capabilities().Private)
	fmt.Println("it needs the key", settings.Check()[0].Key)
	// Output:
	// issi carries private calls: true
	// it needs the key listen
}
