package dsp

import "math"

const (
	// Silence is the level given to a frame of zeros, in dBFS.
	Silence = -96.0
	// inaudible is the level below which a frame is a pause whatever surrounds it, and says nothing of the noise.
	inaudible = -76.0

	floorBlock  = 25 // frames
	floorBlocks = 4
	peakDecay   = 0.06 // dB a frame

	// A pause is both near the noise and far below the speech, so one loud beep cannot make a pause of a quiet talker.
	pauseAboveFloor, pauseBelowPeak = 9.0, 18.0
)

// Level returns the RMS level of a frame in dBFS.
func Level(pcm []int16) float64 {
	var energy int64
	for _, sample := range pcm {
		energy += int64(sample) * int64(sample)
	}
	if energy == 0 {
		return Silence
	}
	return max(Silence, 10*math.Log10(float64(energy)/float64(len(pcm))/(32768*32768)))
}

// Meter follows the noise floor and the speech peaks of one talker. The zero value is ready.
type Meter struct {
	// lowest holds the quietest frame of each recent block. Its zero is 0 dBFS, above any frame.
	lowest [floorBlocks]float64
	frames int
	// peak is in dB above Silence.
	peak float64
}

// Add takes the level of the next frame.
func (m *Meter) Add(level float64) {
	block := &m.lowest[m.frames/floorBlock%floorBlocks]
	if m.frames%floorBlock == 0 {
		*block = 0
	}
	m.frames++
	if level > inaudible {
		*block = min(*block, level)
	}
	m.peak = max(m.peak-peakDecay, level-Silence)
}

// Floor returns the level of the quietest audible frame in the last two seconds, or 0 if there was none.
func (m *Meter) Floor() float64 { return min(m.lowest[0], m.lowest[1], m.lowest[2], m.lowest[3]) }

// IsPause judges an earlier frame by its level and the floor at its time, with all that has been heard since.
func (m *Meter) IsPause(level, floorThen float64) bool {
	return level <= inaudible ||
		level < min(floorThen, m.Floor())+pauseAboveFloor && level < m.peak+Silence-pauseBelowPeak
}
