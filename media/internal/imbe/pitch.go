package imbe

// Periods are tried from 21 to 122 samples. Here they are counted in half samples.
const (
	shortestPeriod = 42
	longestPeriod  = 244
)

// periodErrors is, for each period, the share of the speech that does not repeat at it.
type periodErrors [longestPeriod + 1]float32

// measure takes low-passed speech about a frame's centre.
func (e *periodErrors) measure(speech *[2*pitchReach + 1]float32) {
	var weighted [len(speech) + frameSamples]float32
	var energy float32
	for i, x := range speech {
		weighted[i] = x * pitchWeights[i]
		energy += x * weighted[i]
	}
	if energy < 1 {
		for period := range e {
			e[period] = 1
		}
		return
	}
	var whole [frameSamples]float32
	correlate(&whole, weighted[:len(speech)], weighted[:])
	var halves [2*pitchReach + 2]float32
	for lag := range pitchReach + 1 {
		halves[2*lag], halves[2*lag+1] = whole[lag], (whole[lag]+whole[lag+1])/2
	}
	for period := shortestPeriod; period <= longestPeriod; period++ {
		var sum float32
		for lag := period; lag <= 2*pitchReach; lag += period {
			sum += halves[lag]
		}
		samples := float32(period) / 2
		e[period] = (energy - samples*(halves[0]+2*sum)) / (energy * (1 - samples*pitchWeightPower))
	}
}

func (e *periodErrors) best(from, to int) int {
	best := max(from, shortestPeriod)
	for period := best + 1; period <= min(to, longestPeriod); period++ {
		if e[period] < e[best] {
			best = period
		}
	}
	return best
}

// fresh picks a period without regard to the past. Every multiple of the true period fits as well as it does, so
// the shortest submultiple that fits nearly as well as the best is taken.
func (e *periodErrors) fresh() int {
	best := e.best(shortestPeriod, longestPeriod)
	least := 3 * e[best]
	for divisor := 5; divisor >= 2; divisor-- {
		period := (2*best + divisor) / (2 * divisor)
		if period < shortestPeriod {
			continue
		}
		cost := 3 * e[period]
		if cost <= 0.85 && cost <= 1.7*least || cost <= 0.4 && cost <= 3.5*least || cost <= 0.05 {
			return period
		}
	}
	return best
}

// shortestEqual returns a submultiple that fits just as well, if there is one. Without this check, which the standard
// lacks, a steady voice can hold the tracker an octave low for as long as it lasts.
func (e *periodErrors) shortestEqual(period int) int {
	const gridError = 0.06 // what a true period can lose by lying between two that are tried
	const clearlyPeriodic = 0.2
	for divisor := period / shortestPeriod; divisor >= 2; divisor-- {
		shorter := e.best(period/divisor-1, period/divisor+2)
		if e[shorter] <= min(max(e[period], 0)+gridError, clearlyPeriodic) {
			return shorter
		}
	}
	return period
}

// pitchTracker chooses between carrying on from the last period and starting afresh.
type pitchTracker struct {
	period int
	errors [2]float32 // of the last two choices
}

func (t *pitchTracker) reset() { *t = pitchTracker{period: 200} }

func (t *pitchTracker) next(e *periodErrors) (period int) {
	period = e.best((4*t.period+4)/5, 6*t.period/5)
	if cost := e[period] + t.errors[0] + t.errors[1]; cost > 0.48 {
		if fresh := e.fresh(); 3*e[fresh] < cost {
			period = fresh
		}
	}
	period = e.shortestEqual(period)
	t.period, t.errors = period, [2]float32{e[period], t.errors[0]}
	return period
}
