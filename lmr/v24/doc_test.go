package v24_test

import (
	"fmt"

	"go.yaml.in/yaml/v3"

	"crosspatch/lmr/v24"
)

// Settings are decoded over the defaults, and checked before Open. The adapter here is misspelt.
func Example() {
	settings := v24.Protocol.Defaults()
	if err := yaml.Unmarshal([]byte("{port: /dev/ttyACM0, adapter: dvm}"), settings); err != nil {
		fmt.Println(err)
	}
	for _, problem := range settings.Check() {
		fmt.Println(problem.Key+":", problem.Message)
	}
	// Output:
	// adapter: "dvm" is not a known adapter
}
