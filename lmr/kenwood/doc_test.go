package kenwood_test

import (
	"fmt"

	"go.yaml.in/yaml/v3"

	"crosspatch/lmr/kenwood"
)

// Settings are decoded over the defaults, and checked before Open. These leave out the audio path.
func Example() {
	settings := kenwood.Protocol.Defaults()
	if err := yaml.Unmarshal([]byte("{port: /dev/ttyUSB0, baud: 9600, system: nxdn}"), settings); err != nil {
		fmt.Println(err)
	}
	for _, problem := range settings.Check() {
		fmt.Println(problem.Key+":", problem.Message)
	}
	// Output:
	// audio: no audio path is named
}
