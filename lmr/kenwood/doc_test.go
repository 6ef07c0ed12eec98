package kenwood_test

import (
	"fmt"

	"crosspatch/lmr/kenwood"
)

// The gateway fills the default settings from a channel's keys, checks them, and then opens the driver.
func Example() {
	settings := kenwood.Protocol.Defaults()
	fmt.Println(kenwood.Protocol.Name, "carries private calls:", settings.Capabilities().Private)
	fmt.Println("it needs the key", settings.Check()[0].Key)
	// Output:
	// kenwood carries private calls: false
	// it needs the key audio
}
