package p25

import (
	"fmt"
	"math"
	"time"

	"crosspatch/lmr"
)

const (
	motorolaFullScale = 0x7FFFFF

	// staleAge stands in for the age of a fix that the radio marks as old without saying how old.
	staleAge = 5 * time.Minute
)

// positionFix is a position from link control. It names no unit: it belongs to whoever is talking.
type positionFix struct {
	Position lmr.Position
	// Stale means that the radio has lost its satellites and this is where it last was.
	Stale bool
}

// located returns the event that reports the fix as the unit's.
func (f positionFix) located(unit lmr.Unit) lmr.Located {
	located := lmr.Located{Unit: unit, Position: f.Position}
	if f.Stale {
		located.Age = staleAge
	}
	return located
}

// String gives the position in degrees.
func (f positionFix) String() string {
	text := fmt.Sprintf("%.4f, %.4f", f.Position.Latitude, f.Position.Longitude)
	if f.Stale {
		text += " (stale)"
	}
	return text
}

// fixFinder finds the positions in one talker's link control words. Its zero value is ready.
type fixFinder struct {
	harrisFirst LinkControl
}

// add returns a fix when the word holds or completes a valid one.
func (l *fixFinder) add(word LinkControl) (positionFix, bool) {
	var fix positionFix
	switch {
	case word.is(formatMotorolaPosition, makerMotorola):
		fix = motorolaFix(word)
	case word.is(formatHarrisFirst, makerHarris):
		l.harrisFirst = word
	case word.is(formatHarrisSecond, makerHarris) && l.harrisFirst != LinkControl{}:
		first := l.harrisFirst
		l.harrisFirst = LinkControl{}
		fix.Position.Latitude = harrisAngle([4]byte(first[2:]))
		fix.Position.Longitude = harrisAngle([4]byte{first[6], first[7], first[8], word[2]})
	}
	if !fix.Position.Valid() {
		return positionFix{}, false
	}
	return fix, true
}

func isPosition(w LinkControl) bool {
	return w.is(formatMotorolaPosition, makerMotorola) ||
		w.is(formatHarrisFirst, makerHarris) || w.is(formatHarrisSecond, makerHarris)
}

// motorolaFix reads latitude as sign and magnitude, but longitude as two's complement.
func motorolaFix(word LinkControl) positionFix {
	latitude := float64(readUnit(word[3:])&motorolaFullScale) * 90 / motorolaFullScale
	if word[3]&0x80 != 0 {
		latitude = -latitude
	}
	longitude := max(float64(int32(readUnit(word[6:])<<8)>>8)*180/motorolaFullScale, -180)
	return positionFix{Position: lmr.Position{Latitude: latitude, Longitude: longitude}, Stale: word[2]&1 != 0}
}

// harrisAngle reads ten-thousandths of a minute, sign, minutes and degrees. It gives NaN for impossible values.
func harrisAngle(b [4]byte) float64 {
	fraction, minutes := int(b[0])<<8|int(b[1]), b[2]&0x7F
	if fraction >= 10000 || minutes >= 60 {
		return math.NaN()
	}
	angle := float64(b[3]) + (float64(minutes)+float64(fraction)/10000)/60
	if b[2]&0x80 != 0 {
		return -angle
	}
	return angle
}
