package analog_test

import (
	"fmt"

	"crosspatch/lmr/analog"
)

// The gateway fills the default settings from a channel's keys, checks them, and then opens the driver.
func Example() {
	settings := analog.Protocol.Defaults()
	fmt.Println(analog.Protocol.Name, "carries private calls:", settings.Capabilities().Private)
	fmt.Println("it needs the key", settings.Check()[0].Key)
	// Output:
	// analog carries private calls: false
	// it needs the key audio
}
