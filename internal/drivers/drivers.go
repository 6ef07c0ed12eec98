// Package drivers lists the radio protocols that the gateway is built with.
package drivers

import (
	"crosspatch/lmr"
	"crosspatch/lmr/analog"
	"crosspatch/lmr/dfsi"
	"crosspatch/lmr/issi"
	"crosspatch/lmr/kenwood"
	"crosspatch/lmr/tetra"
	"crosspatch/lmr/v24"
)

// All returns every protocol, one to a line, in alphabetical order.
func All() []lmr.Protocol {
	return []lmr.Protocol{
		analog.Protocol,
		dfsi.Protocol,
		issi.Protocol,
		kenwood.Protocol,
		tetra.Protocol,
		v24.Protocol,
	}
}
