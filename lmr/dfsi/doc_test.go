package dfsi_test

import (
	"fmt"

	"crosspatch/lmr/dfsi"
)

// The gateway fills the default settings from a channel's keys, checks them, and then opens the driver.
func Example() {
	settings := dfsi.Protocol.Defaults()
	fmt.Println(dfsi.Protocol.Name, "carries private calls:", settings.Capabilities().Private)
	fmt.Println("it needs the key", settings.Check()[0].Key)
	// Output:
	// dfsi carries private calls: true
	// it needs the key station
}
