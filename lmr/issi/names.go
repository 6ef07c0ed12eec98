package issi

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"crosspatch/internal/sipua"
	"crosspatch/lmr"
	"crosspatch/lmr/issi/internal/ptt"
)

var rfssName = regexp.MustCompile(`^(?i)[0-9a-f]{2}\.([0-9a-f]{3})\.([0-9a-f]{5})\.p25dr$`)

// networkOf reads an RFSS's name: rfss.system.wacn.p25dr.
func networkOf(name string) (ptt.Network, bool) {
	fields := rfssName.FindStringSubmatch(name)
	if fields == nil {
		return ptt.Network{}, false
	}
	system, _ := strconv.ParseUint(fields[1], 16, 16)
	wacn, _ := strconv.ParseUint(fields[2], 16, 32)
	return ptt.Network{WACN: uint32(wacn), System: uint16(system)}, true
}

func rfssURI(name string) string { return "sip:" + name + ";user=TIA-P25-RFSS" }

// identity is a group or a unit.
type identity struct {
	ptt.Network
	number uint32
	isUnit bool
}

func groupIdentity(network ptt.Network, talkgroup lmr.Talkgroup) identity {
	return identity{Network: network, number: uint32(talkgroup)}
}

func unitIdentity(network ptt.Network, unit lmr.Unit) identity {
	return identity{Network: network, number: uint32(unit), isUnit: true}
}

// parseIdentity reads a From or To header. The width of the number says whether it is a group or a unit.
func parseIdentity(header string) (identity, bool) {
	const networkDigits, groupDigits, unitDigits = 8, 4, 6
	uri := sipua.URIOf(header)
	user, _, _ := sipua.SplitURI(uri)
	digits := len(user) - networkDigits
	value, err := strconv.ParseUint(user, 16, 64)
	if err != nil || digits != groupDigits && digits != unitDigits {
		return identity{}, false
	}
	// A group's supplementary data has the same number, and is not ours to serve.
	if kind, _ := sipua.Param(uri, "user"); strings.EqualFold(kind, "TIA-P25-SD-SG") {
		return identity{}, false
	}
	network := value >> (4 * digits)
	return identity{
		Network: ptt.Network{WACN: uint32(network >> 12), System: uint16(network & 0xFFF)},
		number:  uint32(value & (1<<(4*digits) - 1)), isUnit: digits == unitDigits,
	}, true
}

func (id identity) user() string {
	if id.isUnit {
		return fmt.Sprintf("%05x%03x%06x", id.WACN, id.System, id.number)
	}
	return fmt.Sprintf("%05x%03x%04x", id.WACN, id.System, id.number)
}

// at gives the URI at an RFSS, or at "p25dr" for the identity wherever it is.
func (id identity) at(domain string) string {
	if id.isUnit {
		return "sip:" + id.user() + "@" + domain + ";user=TIA-P25-SU"
	}
	return "sip:" + id.user() + "@" + domain + ";user=TIA-P25-SG"
}

func (id identity) header() string { return "<" + id.at(anywhere) + ">" }

const anywhere = "p25dr"

func (id identity) String() string {
	if id.isUnit {
		return fmt.Sprint("unit ", id.number)
	}
	return fmt.Sprint("talkgroup ", id.number)
}
