package dsp

import "math"

const (
	// targetLevel is for active speech, which with its pauses then measures about -26 dBFS.
	targetLevel = -23.0
	// tolerance leaves a talker alone who is near enough.
	tolerance        = 3.0
	minGain, maxGain = -12.0, 26.0
	// loudestNoise is the level that gain never lifts the noise floor beyond.
	loudestNoise = -48.0

	// Only frames well above the noise, and loud enough to be a voice at all, move the gain.
	speechAboveFloor, quietestSpeech = 10.0, -64.0
	// settleFrames keeps the soft start of a first word from being taken for a quiet talker.
	settleFrames  = 8
	averageFrames = 100
	rise, fall    = 0.75, 3.0 // dB a frame

	// ceiling is the highest peak that the AMR-WB encoder takes without harm.
	ceiling        = 28000
	limiterRelease = 1.12 // a frame: 1 dB
)

// Gain brings one talker to a standard level and limits the peaks. It adds no delay. The zero value is ready.
type Gain struct {
	speechFrames int
	speechPower  float64
	decibels     float64
	// applied is the factor at the end of the last frame, limiter included.
	applied float64
	limited bool
}

// Process changes a frame in place, given its level and the noise floor.
func (g *Gain) Process(pcm []int16, level, floor float64) {
	if level > quietestSpeech && level > floor+speechAboveFloor {
		g.follow(level, floor)
	}
	if g.applied == 0 {
		g.applied = 1
	}
	peak := 1.0
	for _, sample := range pcm {
		if magnitude := math.Abs(float64(sample)); magnitude > peak {
			peak = magnitude
		}
	}
	wanted := math.Pow(10, g.decibels/20)
	factor := min(wanted, ceiling/peak)
	if g.limited {
		factor = min(factor, g.applied*limiterRelease)
	}
	g.limited = factor < wanted
	g.ramp(pcm, factor, peak)
}

func (g *Gain) follow(level, floor float64) {
	g.speechFrames++
	g.speechPower += (math.Pow(10, level/10) - g.speechPower) / float64(min(g.speechFrames, averageFrames))
	wanted := targetLevel - 10*math.Log10(g.speechPower)
	wanted -= max(-tolerance, min(tolerance, wanted))
	wanted = max(minGain, min(wanted, maxGain, max(g.decibels, loudestNoise-floor, 0)))
	if g.speechFrames >= settleFrames {
		g.decibels += max(-fall, min(rise, wanted-g.decibels))
	}
}

// ramp moves to a new factor without a click, and gets there before any sample could pass the ceiling.
func (g *Gain) ramp(pcm []int16, factor, peak float64) {
	from := g.applied
	g.applied = factor
	if from == 1 && factor == 1 {
		return
	}
	length := len(pcm)
	if from*peak > ceiling {
		for i, sample := range pcm {
			if from*math.Abs(float64(sample)) > ceiling {
				length = i
				break
			}
		}
	}
	step := (factor - from) / float64(max(length, 1))
	for i, sample := range pcm {
		pcm[i] = saturate(float32(float64(sample) * (factor - step*float64(max(length-i-1, 0)))))
	}
}

// LowerTo turns a frame down to a level, if it is louder. It takes the first 2.5 ms to get there, to avoid a click.
func LowerTo(pcm []int16, level float64) {
	excess := Level(pcm) - level
	if excess <= 0 {
		return
	}
	cut, ramp := float32(1-math.Pow(10, -excess/20)), float32(len(pcm)/8)
	for i, sample := range pcm {
		pcm[i] = saturate(float32(sample) * (1 - cut*min(1, float32(i)/ramp)))
	}
}
