package dfsi_test

import (
	"fmt"

	"go.yaml.in/yaml/v3"

	"crosspatch/lmr/dfsi"
)

// Settings are decoded over the defaults, and checked before Open. A NAC has only twelve bits.
func Example() {
	settings := dfsi.Protocol.Defaults()
	if err := yaml.Unmarshal([]byte("{station: 127.0.0.1:50006, nac: 0x1293}"), settings); err != nil {
		fmt.Println(err)
	}
	for _, problem := range settings.Check() {
		fmt.Println(problem.Key+":", problem.Message)
	}
	// Output:
	// nac: 4755 is not between 0 and 0xFFF
}
