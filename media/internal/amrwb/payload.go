package amrwb

import "errors"

// MaxFrames bounds the frames of one payload. Empty frames cost six bits each, so a datagram could list thousands.
const MaxFrames = 50

const (
	followsBit = 0x20
	entryBits  = 6
)

var (
	errLength   = errors.New("AMR-WB payload: the length does not fit the table of contents; is octet-align right?")
	errReserved = errors.New("AMR-WB payload: reserved frame type")
	errTooMany  = errors.New("AMR-WB payload: more than a second of frames")
)

// Payload is the content of one RTP packet (RFC 4867, sections 4.3 and 4.4).
type Payload struct {
	// Request is the mode that the sender wants to receive (CMR), or NoData for no request.
	Request Type
	Frames  []Frame
}

// Unmarshal reads a payload in either form, reusing p.Frames.
func (p *Payload) Unmarshal(data []byte, octetAlign bool) error {
	p.Frames = p.Frames[:0]
	p.Request = Type(octetAt(data, 0) >> 4)
	position := after(0, 4, octetAlign)
	for follows := true; follows; position = after(position, entryBits, octetAlign) {
		entry := octetAt(data, position) >> 2
		frame := Frame{entry &^ followsBit << 2}
		switch {
		case position+entryBits > 8*len(data):
			return errLength
		case frame.Type().reserved():
			return errReserved
		case len(p.Frames) == MaxFrames:
			return errTooMany
		}
		p.Frames, follows = append(p.Frames, frame), entry&followsBit != 0
	}
	for i := range p.Frames {
		frame := &p.Frames[i]
		bits := typeBits[frame.Type()]
		for done := 0; done < bits; done += 8 {
			frame[1+done/8] = octetAt(data, position+done) & topBits(bits-done)
		}
		position = after(position, bits, octetAlign)
	}
	if (position+7)/8 != len(data) {
		return errLength
	}
	return nil
}

// Append adds the payload to dst in either form.
func (p *Payload) Append(dst []byte, octetAlign bool) []byte {
	w := bitWriter{data: dst, position: 8 * len(dst)}
	w.put(byte(p.Request)<<4, 4, octetAlign)
	for i := range p.Frames {
		entry := p.Frames[i][0] >> 2 & (followsBit - 1)
		if i < len(p.Frames)-1 {
			entry |= followsBit
		}
		w.put(entry<<2, entryBits, octetAlign)
	}
	for i := range p.Frames {
		frame := &p.Frames[i]
		bits := typeBits[frame.Type()]
		for done := 0; done < bits; done += 8 {
			w.put(frame[1+done/8], min(8, bits-done), octetAlign)
		}
	}
	return w.data
}

// after returns the bit position that follows a field.
func after(position, bits int, octetAlign bool) int {
	if octetAlign {
		return (position + bits + 7) &^ 7
	}
	return position + bits
}

// octetAt returns the eight bits from a bit position, with zeros beyond the end.
func octetAt(data []byte, position int) (octet byte) {
	i, shift := position/8, position%8
	if i < len(data) {
		octet = data[i] << shift
	}
	if i+1 < len(data) {
		octet |= data[i+1] >> (8 - shift)
	}
	return octet
}

func topBits(n int) byte { return ^(0xFF >> min(n, 8)) }

type bitWriter struct {
	data     []byte
	position int
}

// put writes the top bits of an octet.
func (w *bitWriter) put(octet byte, bits int, octetAlign bool) {
	octet &= topBits(bits)
	shift := w.position % 8
	if shift == 0 {
		w.data = append(w.data, octet)
	} else {
		w.data[len(w.data)-1] |= octet >> shift
		if shift+bits > 8 {
			w.data = append(w.data, octet<<(8-shift))
		}
	}
	w.position = after(w.position, bits, octetAlign)
}
