package decode

import (
	"crosspatch/lmr/kenwood"
	"crosspatch/lmr/p25"
	"crosspatch/lmr/tetra"
	"crosspatch/lmr/v24"
)

var serialProtocols = []string{"v24", "tetra-pei", "kenwood"}

func (d *decoder) takeSerial(protocol string, p packet) {
	f := d.flowOf(p.route)
	if f.serial == nil || f.protocol != protocol {
		f.protocol, f.serial = protocol, d.newSerial(source{route: p.route, protocol: protocol})
	}
	f.serial(p.data)
}

func (d *decoder) newSerial(from source) func([]byte) {
	emit := func(text string, err error) { d.message(from, text, err) }
	switch from.protocol {
	case "tetra-pei":
		return tetra.NewDescriber(emit)
	case "kenwood":
		return kenwood.NewDescriber(emit)
	}
	return (&v24.Describer{Emit: func(reading p25.Reading, err error) {
		if err != nil {
			emit("", err)
		} else {
			d.takeP25(from, reading)
		}
	}}).Write
}
