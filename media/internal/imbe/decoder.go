package imbe

import "math"

const (
	// mostCorrections is all that a frame's four Golay and three Hamming words can correct.
	mostCorrections = 15
	muteErrorRate   = 0.0875
	maxRepeats      = 3
)

// Decoder turns one stream of frames into speech.
type Decoder struct {
	envelope    envelope
	last        model // what a bad or lost frame repeats
	repeats     int
	errorRate   float32
	synthesiser synthesiser
}

// NewDecoder returns a decoder in the standard's start state.
func NewDecoder() *Decoder {
	d := new(Decoder)
	d.Reset()
	return d
}

// Reset readies the decoder for another stream.
func (d *Decoder) Reset() {
	*d = Decoder{}
	d.envelope.reset()
	d.synthesiser.reset()
}

// Decode gives the next 20 ms of speech. errors is the number of bits that the receiver corrected in the frame, and
// errorsU0 the number of those in u0; pass 0 if unknown. An invalid or untrustworthy frame is concealed, and the
// output is muted while the error rate stays too high for speech.
func (d *Decoder) Decode(frame *[11]byte, errors, errorsU0 int, pcm *[160]int16) {
	corrected := float32(min(max(errors, 0), mostCorrections))
	d.errorRate = 0.95*d.errorRate + 0.000365*corrected
	if d.errorRate < 1e-9 {
		d.errorRate = 0 // or it would decay into denormals, which are slow
	}
	code := pitchCode(frame)
	if code > maxPitchCode || errorsU0 >= 2 && corrected >= 10+40*d.errorRate {
		d.Conceal(pcm)
		return
	}
	m := &d.last
	m.pitch = pitchOf(code)
	var f fields
	layouts[m.harmonics].unpack(frame, &f)
	m.voiced = voicedHarmonics(f[voicingField], m.harmonics)
	d.envelope.decode(&f, m.harmonics)
	for l := 1; l <= m.harmonics; l++ {
		m.amplitude[l] = exp2(clamp(d.envelope.level[l], -20, 40))
	}
	m.enhance()
	d.repeats = 0
	d.play(pcm)
}

// Conceal gives 20 ms in place of a lost frame: the last sound again, or silence from the fourth loss in a row.
func (d *Decoder) Conceal(pcm *[160]int16) {
	d.repeats = min(d.repeats+1, maxRepeats+1)
	d.play(pcm)
}

func (d *Decoder) play(pcm *[frameSamples]int16) {
	if d.repeats > maxRepeats || d.errorRate > muteErrorRate {
		d.synthesiser.next(&model{}, pcm)
		return
	}
	d.synthesiser.next(&d.last, pcm)
}

// enhance sharpens the formants, keeps the energy, and limits the sum of the amplitudes.
func (m *model) enhance() {
	const loudest = 20480
	var cosine perHarmonic
	var energy, tilt float32
	step := angleOf(m.fundamental).phasor()
	position := step
	for l := 1; l <= m.harmonics; l++ {
		power := m.amplitude[l] * m.amplitude[l]
		cosine[l], position = position.re, position.times(step)
		energy += power
		tilt += power * cosine[l]
	}
	tilt /= energy
	scale := 0.96 * math.Pi / (2 * math.Pi * m.fundamental * energy * (1 - tilt*tilt))
	var newEnergy, sum float32
	for l := 1; l <= m.harmonics; l++ {
		a := m.amplitude[l]
		if 8*l > m.harmonics {
			a *= clamp(sqrt(sqrt(a*a*scale*(1+tilt*tilt-2*tilt*cosine[l]))), 0.5, 1.2)
		}
		m.amplitude[l] = a
		newEnergy += a * a
		sum += a
	}
	gain := min(sqrt(energy/newEnergy), loudest/sum)
	for l := 1; l <= m.harmonics; l++ {
		m.amplitude[l] *= gain
	}
}
