package imbe

// searchPasses is where more stop being of use.
const searchPasses = 4

// encode sets the gain and shape fields for the wanted levels, and moves on as the decoder will.
//
// The standard rounds each DCT coefficient by itself, which counts an error in a valley of the spectrum as much as
// one at a formant. Here each field in turn takes the value that leaves the least error with strong harmonics
// weighing more. Any decoder gains by it.
func (e *envelope) encode(wanted *perHarmonic, harmonics int, f *fields) {
	s := search{fields: f, harmonics: harmonics, quantisers: &layouts[harmonics].quantisers}
	e.predict(harmonics, &s.miss)
	for l := 1; l <= harmonics; l++ {
		s.miss[l] = wanted[l] - s.miss[l]
		s.weight[l] = exp2(wanted[l] / 2)
	}
	for range searchPasses {
		s.fitMeans()
		s.fitBlocks()
	}
	s.fitMeans()
	e.decode(f, harmonics)
}

// search is a weighted least-squares fit of the fields, by coordinate descent.
type search struct {
	fields     *fields
	harmonics  int
	quantisers *[len(fields{})]quantiser
	value      [len(fields{})]float32 // what each field now stands for
	miss       perHarmonic            // wanted less decoded
	weight     perHarmonic
}

// fitMeans sets the gain and the five fields that raise and lower whole blocks.
func (s *search) fitMeans() {
	var miss, weight [blocks]float32
	first := 1
	for block := range blocks {
		end := first + blockLength(s.harmonics, block)
		for l := first; l < end; l++ {
			miss[block] += s.weight[l] * s.miss[l]
			weight[block] += s.weight[l]
		}
		miss[block] /= weight[block]
		first = end
	}
	before := miss
	s.fit(gainField, miss[:], weight[:], 0)
	for order := 1; order < blocks; order++ {
		s.fit(gainField+order, miss[:], weight[:], order)
	}
	first = 1
	for block := range blocks {
		end := first + blockLength(s.harmonics, block)
		for l := first; l < end; l++ {
			s.miss[l] += miss[block] - before[block]
		}
		first = end
	}
}

// fitBlocks sets the fields that shape each block.
func (s *search) fitBlocks() {
	first, field := 1, gainField+blocks
	for block := range blocks {
		end := first + blockLength(s.harmonics, block)
		for order := 1; order < end-first; order++ {
			if s.quantisers[field].width > 0 {
				s.fit(field, s.miss[first:end], s.weight[first:end], order)
			}
			field++
		}
		first = end
	}
}

// fit gives one DCT coefficient its best value while the others stay, and takes the change off miss.
func (s *search) fit(field int, miss, weight []float32, order int) {
	basis := dctBasis[len(miss)][order][:len(miss)]
	var along, norm float32
	for j, b := range basis {
		along += weight[j] * b * miss[j]
		norm += weight[j] * b * b
	}
	old := s.value[field]
	var change float32
	if field == gainField {
		s.fields[field] = nearestGain(old + along/norm)
		s.value[field] = gainLevels[s.fields[field]]
		change = s.value[field] - old
	} else {
		q := &s.quantisers[field]
		s.fields[field] = q.code(old + along/(2*norm))
		s.value[field] = q.value(s.fields[field])
		change = 2 * (s.value[field] - old)
	}
	for j, b := range basis {
		miss[j] -= change * b
	}
}

func nearestGain(level float32) (code uint16) {
	for bit := uint16(len(gainLevels) / 2); bit > 0; bit >>= 1 {
		if next := code | bit; 2*level > gainLevels[next-1]+gainLevels[next] {
			code = next
		}
	}
	return code
}
