package v24_test

import (
	"fmt"

	"crosspatch/lmr/v24"
)

// The gateway fills the default settings from a channel's keys, checks them, and then opens the driver.
func Example() {
	settings := v24.Protocol.Defaults()
	fmt.Println(v24.Protocol.Name, "carries private calls:", settings.Capabilities().Private)
	fmt.Println("it needs the key", settings.Check()[0].Key)
	// Output:
	// v24 carries private calls: true
	// it needs the key port
}
