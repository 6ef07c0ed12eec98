package mdc

import (
	"math"

	"crosspatch/media/voice"
)

const (
	// Delay is the number of frames that a Decoder holds back. A burst is known for one only at the end of its sync
	// word, 80 ms after it began.
	Delay = 5
	// muteMargin, in samples, covers the ringing of a radio's filters on both sides of a burst.
	muteMargin = 40
	// preambleTone is what alternating bits sound like.
	preambleTone = 1800
)

// Output gets what a Decoder finds.
type Output struct {
	// Packet is called as soon as a burst has ended.
	Packet func(Packet)
	// Frame gets the audio, Delay frames late, with bursts set to zero. muted says that part of the frame was.
	Frame func(pcm *[voice.Samples]int16, muted bool)
}

// Decoder finds bursts in a stream of audio and takes them out of it. Its zero value is ready for use.
type Decoder struct {
	demodulator demodulator
	held        []heldFrame
}

type heldFrame struct {
	pcm   [voice.Samples]int16
	start int64
	muted bool
}

// Push takes the next frame.
func (d *Decoder) Push(pcm *[voice.Samples]int16, out Output) {
	frame := heldFrame{pcm: *pcm, start: d.demodulator.now + 1}
	// Radios may be programmed with a longer preamble than Delay can reach back to.
	if isPreamble(pcm) {
		frame.pcm, frame.muted = [voice.Samples]int16{}, true
	}
	d.held = append(d.held, frame)
	d.demodulate(pcm, out)
	d.release(len(d.held)-Delay, out)
}

// Flush gives up the frames held back, when the audio has stopped.
func (d *Decoder) Flush(out Output) {
	if len(d.held) > 0 {
		// A burst at the very end is still inside the filter.
		d.demodulate(&[voice.Samples]int16{}, out)
		d.release(len(d.held), out)
		d.demodulator = demodulator{}
	}
}

func (d *Decoder) demodulate(pcm *[voice.Samples]int16, out Output) {
	for _, sample := range pcm {
		if packet, ok := d.demodulator.push(sample); ok {
			out.Packet(packet)
		}
	}
	burst := d.demodulator.burst
	if burst == (span{}) {
		return
	}
	for i := range d.held {
		frame := &d.held[i]
		from, to := max(burst.from-muteMargin-frame.start, 0), min(burst.to+muteMargin-frame.start, voice.Samples)
		if from < to {
			clear(frame.pcm[from:to])
			frame.muted = true
		}
	}
}

func (d *Decoder) release(count int, out Output) {
	if count <= 0 {
		return
	}
	for i := range d.held[:count] {
		out.Frame(&d.held[i].pcm, d.held[i].muted)
	}
	d.held = append(d.held[:0], d.held[count:]...)
}

// isPreamble reports whether nearly all of a frame's energy is the preamble's tone, by Goertzel's recurrence.
func isPreamble(pcm *[voice.Samples]int16) bool {
	coefficient := 2 * math.Cos(2*math.Pi*preambleTone/sampleRate)
	var last, beforeLast, energy float64
	for _, sample := range pcm {
		x := float64(sample)
		last, beforeLast = x+coefficient*last-beforeLast, last
		energy += x * x
	}
	tone := (last*last + beforeLast*beforeLast - coefficient*last*beforeLast) * 2 / voice.Samples
	return tone > 0.85*energy
}
