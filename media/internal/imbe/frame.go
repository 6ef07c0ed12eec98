package imbe

// fields are the quantiser values b0..b(L+1) of a frame, and its alternating bit.
type fields [64]uint16

const (
	pitchField   = 0
	voicingField = 1
	gainField    = 2
	shapeFields  = 3 // the first of them
	syncField    = len(fields{}) - 1
)

// layout is how the 88 bits are shared out, which depends on the number of harmonics.
type layout struct {
	bits       [frameBits]fieldBit
	quantisers [len(fields{})]quantiser
}

type fieldBit struct{ field, weight uint8 }

var layouts = func() (all [maxHarmonics + 1]layout) {
	for harmonics := minHarmonics; harmonics <= maxHarmonics; harmonics++ {
		all[harmonics].quantisers = shapeQuantisers(harmonics)
		all[harmonics].bits = bitOrder(harmonics, &all[harmonics].quantisers)
	}
	return all
}()

// bitOrder puts the bits that matter most first, where the air interface protects them best.
func bitOrder(harmonics int, quantisers *[len(fields{})]quantiser) [frameBits]fieldBit {
	var scan []fieldBit
	for weight := 9; weight >= 0; weight-- {
		for field := shapeFields; field <= harmonics+1; field++ {
			if weight < quantisers[field].width {
				scan = append(scan, fieldBit{uint8(field), uint8(weight)})
			}
		}
	}
	var order []fieldBit
	add := func(field, highest, lowest int) {
		for weight := highest; weight >= lowest; weight-- {
			order = append(order, fieldBit{uint8(field), uint8(weight)})
		}
	}
	add(pitchField, 7, 2)
	add(gainField, 5, 3)
	order = append(order, scan[:39]...)
	add(voicingField, bandCount(harmonics)-1, 0)
	add(gainField, 2, 1)
	order = append(order, scan[39:]...)
	add(gainField, 0, 0)
	add(pitchField, 1, 0)
	add(syncField, 0, 0)
	return [frameBits]fieldBit(order)
}

// pitchCode reads b0, whose place is fixed because it selects the layout.
func pitchCode(frame *[frameOctets]byte) int { return int(frame[0]&0xFC | frame[10]>>1&3) }

func (l *layout) unpack(frame *[frameOctets]byte, f *fields) {
	*f = fields{}
	for i, octet := range frame {
		for _, bit := range l.bits[8*i : 8*i+8] {
			f[bit.field&63] |= uint16(octet>>7) << (bit.weight & 15)
			octet <<= 1
		}
	}
}

func (l *layout) pack(f *fields, frame *[frameOctets]byte) {
	for i := range frame {
		var octet byte
		for _, bit := range l.bits[8*i : 8*i+8] {
			octet = octet<<1 | byte(f[bit.field&63]>>(bit.weight&15)&1)
		}
		frame[i] = octet
	}
}

// voicedHarmonics spreads b1, whose top bit is the lowest band, over the harmonics.
func voicedHarmonics(voicing uint16, harmonics int) (voiced uint64) {
	last := bandCount(harmonics) - 1
	for band := range last {
		voiced |= uint64(voicing>>(last-band)&1) * 0b1110 << (3 * band)
	}
	return voiced | uint64(voicing&1)*(2<<harmonics-2<<(3*last))
}
