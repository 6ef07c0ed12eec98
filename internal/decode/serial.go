package decode

import (
	"crosspatch/internal/reading"
	"crosspatch/lmr/kenwood"
	"crosspatch/lmr/tetra"
	"crosspatch/lmr/v24"
)

var serialProtocols = []string{"v24", "tetra-pei", "kenwood"}

var streamReaders = map[string]reading.Stream{
	"v24":       v24.Protocol.Defaults().(reading.Stream),
	"tetra-pei": tetra.Protocol.Defaults().(reading.Stream),
	"kenwood":   kenwood.Protocol.Defaults().(reading.Stream),
}

func (d *decoder) takeSerial(protocol string, p packet) {
	f := d.flowOf(p.route)
	if f.serial == nil || f.protocol != protocol {
		f.protocol, f.serial = protocol, d.newSerial(source{route: p.route, protocol: protocol})
	}
	f.serial(p.data)
}

func (d *decoder) newSerial(from source) func([]byte) {
	return streamReaders[from.protocol].ReadStream(func(message reading.Message, err error) {
		if err == nil && from.protocol == "v24" {
			d.takeP25(from, message)
		} else {
			d.message(from, message.Text, err)
		}
	})
}
