package issi_test

import (
	"fmt"

	"go.yaml.in/yaml/v3"

	"crosspatch/lmr/issi"
)

// Settings are decoded over the defaults, and checked before Open. This name lacks its WACN, and there is no peer.
func Example() {
	settings := issi.Protocol.Defaults()
	if err := yaml.Unmarshal([]byte("{listen: 127.0.0.1:5062, rfss: 03.ad5.p25dr}"), settings); err != nil {
		fmt.Println(err)
	}
	for _, problem := range settings.Check() {
		fmt.Println(problem.Key+":", problem.Message)
	}
	// Output:
	// rfss: "03.ad5.p25dr" is not the name of an RFSS
	// peers: there is no peer
}
