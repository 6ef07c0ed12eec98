package v24

import (
	"time"

	"crosspatch/lmr"
)

// adapter is the hardware between the serial port and the station's synchronous line, for one opening of the port.
type adapter interface {
	// feed takes bytes from the port.
	feed(now time.Time, data []byte)
	// tick is called when the port opens and every tickPeriod from then on.
	tick(now time.Time)
	// wrap appends a record as it is written to the port. It uses no state.
	wrap(dst []byte, r record) []byte
}

// adapterEvents is what an adapter finds. The slices are valid only during the call.
type adapterEvents interface {
	record(data []byte)
	link(lmr.Link)
	// write sends the adapter's own traffic.
	write(data []byte)
	// note records a step in bringing the link up.
	note(outbound bool, summary string, data []byte)
	unknown(what string, data []byte)
	bad(err error, data []byte)
}

const tickPeriod = 100 * time.Millisecond
