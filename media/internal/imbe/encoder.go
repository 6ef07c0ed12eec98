package imbe

// Encoder turns one stream of speech into frames.
type Encoder struct {
	lastInput float32
	// speech is the last two frames without DC. The analysis is centred where they meet.
	speech [2 * frameSamples]float32
	// lowPassed is speech without its top, ending pitchReach-1 samples after that centre.
	lowPassed [2 * frameSamples]float32
	tracker   pitchTracker
	voicing   voicing
	envelope  envelope
	sync      uint16
}

// NewEncoder returns an encoder in the standard's start state.
func NewEncoder() *Encoder {
	e := new(Encoder)
	e.Reset()
	return e
}

// Reset readies the encoder for another stream.
func (e *Encoder) Reset() {
	*e = Encoder{}
	e.tracker.reset()
	e.voicing.reset()
	e.envelope.reset()
}

// Encode takes the next 20 ms of speech. The frame describes the moment at which that speech starts, so a stream
// that ends in mid-sound needs one frame of zeros to bring out its last 20 ms.
func (e *Encoder) Encode(pcm *[160]int16, frame *[11]byte) {
	e.take(pcm)
	var errors periodErrors
	errors.measure((*[2*pitchReach + 1]float32)(e.lowPassed[len(e.lowPassed)-2*pitchReach-1:]))
	period := e.tracker.next(&errors)

	var a analysis
	a.measure((*[2*spectrumReach + 1]float32)(e.speech[frameSamples-spectrumReach:]))
	fundamental := a.refine(period)
	code := min(max(int(2/fundamental-39), 0), maxPitchCode)
	harmonics := pitchOf(code).harmonics
	var fits [maxHarmonics]harmonicFit
	a.fitHarmonics(pitch{fundamental, harmonics}, fits[:harmonics])

	f := fields{pitchField: uint16(code), syncField: e.sync}
	e.sync ^= 1
	f[voicingField] = e.voicing.next(&a, fits[:harmonics], fundamental, errors[period])
	voiced := voicedHarmonics(f[voicingField], harmonics)
	var levels perHarmonic
	for l := 1; l <= harmonics; l++ {
		levels[l] = fits[l-1].level(voiced>>l&1 != 0)
	}
	e.envelope.encode(&levels, harmonics, &f)
	layouts[harmonics].pack(&f, frame)
}

func (e *Encoder) take(pcm *[frameSamples]int16) {
	copy(e.speech[:], e.speech[frameSamples:])
	in, out := e.lastInput, e.speech[frameSamples-1]
	if max(out, -out) < 1e-3 {
		out = 0 // or it would decay into denormals, which are slow
	}
	for n, sample := range pcm {
		x := float32(sample)
		in, out = x, x-in+0.99*out
		e.speech[frameSamples+n] = out
	}
	e.lastInput = in

	copy(e.lowPassed[:], e.lowPassed[frameSamples:])
	newest := (*[frameSamples]float32)(e.lowPassed[frameSamples:])
	correlate(newest, pitchLowPass[:], e.speech[frameSamples-len(pitchLowPass)+1:])
}
