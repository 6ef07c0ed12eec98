package mdc

import (
	"encoding/binary"
	"math"
	"math/cmplx"
	"slices"
)

// The two tones are minimum shift keying about 1500 Hz, and the signal's phase at the end of a bit is the bit itself.
// So the demodulator is coherent: the sync word gives the timing, the phase and the polarity all at once.

const (
	centre = 1500
	// mixerPeriod is the number of samples after which the centre frequency repeats exactly.
	mixerPeriod = 16
	// filterTaps spans two bits, the length of the pulse that each bit is sent as.
	filterTaps  = 13
	filterDelay = filterTaps / 2
	// history holds a sync word and two blocks.
	history = 2048
	// syncThreshold is the share of the signal's energy that must match the sync word. A clean burst reaches 0.8.
	syncThreshold = 0.55
	// Nearly all audio is ruled out by a glance at the first bits, which saves most of the work.
	glanceBits, glanceThreshold = 12, 0.25
	// maxCandidates bounds the work that audio made of sync words can cause.
	maxCandidates = 32
	// tracking is how far each decided bit pulls the phase reference, to follow a sender whose clock is off.
	tracking = 0.2
)

var (
	mixer        [mixerPeriod]complex128
	pulse        [filterTaps]float64
	quarterTurns = [4]complex128{1, 1i, -1, -1i}
	// syncPattern undoes each sync bit and the quarter turn by which the mixer gains on every bit.
	syncPattern [syncBits]struct {
		offset int64
		weight complex128
	}
)

func init() {
	for i := range mixer {
		mixer[i] = cmplx.Rect(1, -2*math.Pi*centre*float64(i)/sampleRate)
	}
	for i := range pulse {
		pulse[i] = math.Cos(math.Pi * float64(i-filterDelay) / (2 * samplesPerBit))
	}
	for n := range syncPattern {
		bit := n - (syncBits - 1)
		syncPattern[n].offset, syncPattern[n].weight = bitSamples(bit), quarterTurns[bit&3]
		if !syncBit(n) {
			syncPattern[n].weight *= -1
		}
	}
}

func bitSamples(bits int) int64 { return int64(math.Round(float64(bits) * samplesPerBit)) }

// candidate is a place where a sync word seems to end. One burst gives a few, a sample apart.
type candidate struct {
	at    int64
	phase complex128
	due   int64
	// first is the packet so far, once a first block has called for a second.
	first *Packet
}

// span is a range of samples, counted from the start of the stream.
type span struct{ from, to int64 }

type demodulator struct {
	now        int64
	mixed      [mixerPeriod]complex128
	baseband   [history]complex128
	candidates []candidate
	// burst covers the newest burst, from the moment that its sync word is seen.
	burst span
}

// push takes one sample, and returns the packet that it completes.
func (d *demodulator) push(sample int16) (packet Packet, ok bool) {
	d.now++
	d.mixed[d.now%mixerPeriod] = scale(mixer[d.now%mixerPeriod], float64(sample))
	var filtered complex128
	for i, weight := range pulse {
		filtered += scale(d.mixed[(d.now-int64(i))&(mixerPeriod-1)], weight)
	}
	d.baseband[d.now%history] = filtered
	d.findSync()
	if i := slices.IndexFunc(d.candidates, func(c candidate) bool { return c.due <= d.now }); i >= 0 {
		due := d.candidates[i]
		d.candidates = slices.Delete(d.candidates, i, i+1)
		return d.decode(due)
	}
	return Packet{}, false
}

func scale(c complex128, by float64) complex128 { return complex(real(c)*by, imag(c)*by) }

func power(c complex128) float64 { return real(c)*real(c) + imag(c)*imag(c) }

func (d *demodulator) findSync() {
	var match complex128
	var energy float64
	for n, bit := range &syncPattern {
		if n == glanceBits && power(match) <= glanceThreshold*glanceBits*energy {
			return
		}
		value := d.baseband[(d.now+bit.offset)&(history-1)]
		match += value * bit.weight
		energy += power(value)
	}
	if power(match) <= syncThreshold*syncBits*energy || len(d.candidates) == maxCandidates {
		return
	}
	d.candidates = append(d.candidates,
		candidate{at: d.now, phase: scale(match, 1.0/syncBits), due: d.now + bitSamples(blockBits)})
	syncEnd := d.now - filterDelay
	if start := syncEnd - bitSamples(preambleBits+syncBits); start > d.burst.to {
		d.burst.from = start
	}
	d.burst.to = max(d.burst.to, syncEnd+bitSamples(blockBits))
}

func (d *demodulator) decode(c candidate) (Packet, bool) {
	if c.first != nil {
		extra, ok := d.readBlock(&c, blockBits).content()
		c.first.Extra = extra
		return *c.first, ok
	}
	content, ok := d.readBlock(&c, 0).content()
	if !ok {
		return Packet{}, false
	}
	d.candidates = slices.DeleteFunc(d.candidates, func(other candidate) bool { return other.at < c.at+bitSamples(2) })
	packet := Packet{Op: content[0], Arg: content[1], Unit: binary.BigEndian.Uint16(content[2:])}
	if !packet.hasSecondBlock() {
		return packet, true
	}
	c.first, c.due = &packet, c.at+bitSamples(2*blockBits)
	d.candidates = append(d.candidates, c)
	d.burst.to = max(d.burst.to, c.due-filterDelay)
	return Packet{}, false
}

func (d *demodulator) readBlock(c *candidate, skip int) block {
	var air [blockBits]bool
	for n := range air {
		bit := skip + n + 1
		value := d.baseband[(c.at+bitSamples(bit))%history] * quarterTurns[bit&3]
		if air[n] = real(value*cmplx.Conj(c.phase)) > 0; !air[n] {
			value = -value
		}
		c.phase += scale(value-c.phase, tracking)
	}
	return deinterleave(&air)
}
