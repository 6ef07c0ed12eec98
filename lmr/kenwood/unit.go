package kenwood

import (
	"fmt"
	"strconv"

	"crosspatch/lmr"
)

// system is a signalling system. Each has its own form of ID and its own status values.
type system string

const (
	fleetSync system = "fleetsync"
	nxdn      system = "nxdn"
	dPMR      system = "dpmr"
)

const (
	unitsInFleet = 10000
	maxNXDNUnit  = 65535
	maxDPMRUnit  = 999999999
)

// systemOf tells FleetSync from NXDN by the range of the unit. It is empty for any other.
func systemOf(unit lmr.Unit) system {
	switch fleet, member := unit/unitsInFleet, unit%unitsInFleet; {
	case unit >= 1 && unit <= maxNXDNUnit:
		return nxdn
	case fleet >= 100 && fleet <= 349 && member >= 1000 && member <= 4999:
		return fleetSync
	}
	return ""
}

// number reads exactly count decimal digits.
func number(text string, count int) (lmr.Unit, bool) {
	value, err := strconv.ParseUint(text, 10, 32)
	return lmr.Unit(value), err == nil && len(text) == count
}

// idLength is the number of characters in an ID: fleet and unit run together, or U and five digits.
func (s system) idLength() int {
	if s == nxdn {
		return len("U00000")
	}
	return len("0000000")
}

func (s system) parseID(text string) (lmr.Unit, bool) {
	switch {
	case s == fleetSync:
		return number(text, 7)
	case s == dPMR:
		return number(text, 9)
	case text == "" || text[0] != 'U':
		return 0, false
	}
	return number(text[1:], 5)
}

// request writes a command to a unit, with the prefix and the form of ID that the system uses.
func (s system) request(command string, unit lmr.Unit) string {
	if s == nxdn {
		return fmt.Sprintf("g%sU%05d", command, unit)
	}
	return fmt.Sprintf("%s%07d", command, unit)
}
