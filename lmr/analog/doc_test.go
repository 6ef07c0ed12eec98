package analog_test

import (
	"fmt"

	"go.yaml.in/yaml/v3"

	"crosspatch/lmr/analog"
)

// What a channel can do follows from its settings: this one knows its position, and decodes no MDC-1200.
func Example() {
	settings := analog.Protocol.Defaults()
	const keys = "{position: {latitude: 40, longitude: -105}, mdc: {receive: false}}"
	if err := yaml.Unmarshal([]byte(keys), settings); err != nil {
		fmt.Println(err)
	}
	can := settings.Capabilities()
	fmt.Println("location:", can.Location, "acknowledgement:", can.Acknowledge)
	// Output:
	// location: true acknowledgement: false
}
