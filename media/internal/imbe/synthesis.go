package imbe

import "math/bits"

// synthesiser makes the speech between the centre of one frame and the centre of the next.
type synthesiser struct {
	previous model
	phase    [maxHarmonics + 1]angle // of the previous frame's harmonics
	rotation rotation                // of the previous frame's fundamental
	// basePhase is the fundamental's. A harmonic's phase is a multiple of it, plus scatter.
	basePhase angle
	random    random
	noise     noise
}

func (s *synthesiser) reset() {
	*s = synthesiser{random: 1}
	s.previous.fundamental = 0.02985 / 2
}

// fade is the synthesis window wS at each distance from a frame's centre.
var fade = func() (window [frameSamples + 1]float32) {
	for n := range window {
		window[n] = clamp(float32(105-n)/50, 0, 1)
	}
	return window
}()

func (s *synthesiser) next(m *model, pcm *[frameSamples]int16) {
	var speech [frameSamples]float32
	s.render(m, &speech)
	roundToPCM(pcm, &speech)
}

// render writes over silent speech.
func (s *synthesiser) render(m *model, speech *[frameSamples]float32) {
	s.noise.next(m, speech)
	s.addVoiced(m, speech)
	s.previous = *m
}

// highestGlide is 7 in the standard, to save work. A glide follows a change of level better than a cross-fade.
const highestGlide = 15

// addVoiced lets low harmonics glide to their new pitch, and cross-fades the rest.
func (s *synthesiser) addVoiced(m *model, speech *[frameSamples]float32) {
	old := &s.previous
	advance := angleOf((old.fundamental + m.fundamental) * frameSamples / 2)
	s.basePhase += advance
	var phase [maxHarmonics + 1]angle
	s.choosePhases(m, &phase)

	var gliding uint64
	change := m.fundamental - old.fundamental
	if max(change, -change) < 0.1*m.fundamental {
		gliding = m.voiced & old.voiced & (2<<highestGlide - 1)
	}
	for rest := gliding; rest != 0; rest &= rest - 1 {
		l := bits.TrailingZeros64(rest)
		slip := phase[l] - s.phase[l] - advance*angle(l)
		addGlide(speech, &glide{
			amplitude: 2 * old.amplitude[l],
			slope:     2 * (m.amplitude[l] - old.amplitude[l]) / frameSamples,
			phase:     s.phase[l].turns(),
			frequency: old.fundamental*float32(l) + slip.turns()/frameSamples,
			sweep:     change * float32(l) / (2 * frameSamples),
		})
	}

	var tones [fadeSpan]float32
	if fading := old.voiced &^ gliding; fading != 0 {
		s.steadyTones(&tones, fading, &old.amplitude, &s.phase, 1)
		for n, x := range &tones {
			speech[n] += fade[n] * x
		}
	}
	if m.voiced != 0 {
		s.rotation.set(m.fundamental)
	}
	if rising := m.voiced &^ gliding; rising != 0 {
		s.steadyTones(&tones, rising, &m.amplitude, &phase, -1)
		for n := 1; n < fadeSpan; n++ {
			speech[frameSamples-n] += fade[n] * tones[n]
		}
	}
	s.phase = phase
}

// choosePhases scatters the upper harmonics by as much as the frame is unvoiced, which keeps it from buzzing.
func (s *synthesiser) choosePhases(m *model, phase *[maxHarmonics + 1]angle) {
	if m.voiced == 0 {
		return
	}
	scatter := 1 - float32(bits.OnesCount64(m.voiced))/float32(m.harmonics)
	for l := 1; l < bits.Len64(m.voiced); l++ {
		phase[l] = s.basePhase * angle(l)
		if l > m.harmonics/4 {
			phase[l] += angleOf(scatter * s.random.next())
		}
	}
}

// steadyTones sums the chosen harmonics from a frame's centre, forwards in time (direction 1) or backwards (-1).
func (s *synthesiser) steadyTones(
	out *[fadeSpan]float32, chosen uint64, amplitude *perHarmonic, phase *[maxHarmonics + 1]angle, direction float32,
) {
	var harmonics [maxHarmonics + 1]phasor
	for rest := chosen; rest != 0; rest &= rest - 1 {
		l := bits.TrailingZeros64(rest)
		p, a := phase[l].phasor(), 2*amplitude[l]
		harmonics[l] = phasor{a * p.re, direction * a * p.im}
	}
	sumHarmonics(out, &s.rotation, harmonics[1:bits.Len64(chosen)])
}

func (r *rotation) set(fundamental float32) {
	step := angleOf(fundamental)
	for n := range fadeSpan {
		p := (step * angle(n)).phasor()
		r.re[n], r.im[n] = p.re, p.im
	}
}

// random is a linear congruential generator. Each decoder has its own, so equal frames give equal speech.
type random uint32

// next is uniform within ±0.5.
func (r *random) next() float32 {
	*r = *r*1664525 + 1013904223
	return angle(*r).turns()
}
