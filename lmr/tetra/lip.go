package tetra

import (
	"errors"
	"fmt"
	"time"

	"crosspatch/lmr"
)

// The Location Information Protocol, ETSI TS 100 392-18-1.
const (
	lipShort      = 0
	lipExtended   = 1
	lipLongReport = 3

	lipEmergency = 2

	// lipRequest asks for a short report at once: 0A, then 01 0001 0 11. It is padded to whole octets, because
	// makers disagree on how to write an odd number of hex digits.
	lipRequest = "0A4580"
)

var (
	// shapeBits is what follows the coordinates in each shape.
	shapeBits = [...]int{1: 0, 2: 6, 3: 23, 4: 12, 5: 18, 6: 35, 7: 21, 8: 38, 9: 51, 10: 3}
	// velocityBits is the length of each type of velocity.
	velocityBits = [...]int{0, 7, 10, 15, 21, 15, 21, 32}
	// leastAge is the lower bound of each code for the time elapsed. The last code means unknown.
	leastAge = [...]time.Duration{0, 5 * time.Second, 5 * time.Minute, 0}
)

// lipReport is the part of a short or long report that the gateway uses.
type lipReport struct {
	// position is not Valid if the radio has no fix.
	position lmr.Position
	elapsed  int
	// fixedAt is the day of the month, hour, minute and second in UTC, or all zero.
	fixedAt [4]int
	// userData says that reason is the user's own octet, and no reason at all.
	userData bool
	reason   int
}

func (r lipReport) emergency() bool { return !r.userData && r.reason == lipEmergency }

func (r lipReport) age(now time.Time) time.Duration {
	day, hour, minute, second := r.fixedAt[0], r.fixedAt[1], r.fixedAt[2], r.fixedAt[3]
	if day == 0 || hour > 23 || minute > 59 || second > 59 {
		return leastAge[r.elapsed]
	}
	// The report names no month. Take the latest that fits, allowing for a clock that is up to a day behind.
	now = now.UTC()
	for month := now.Month() + 1; ; month-- {
		fixed := time.Date(now.Year(), month, day, hour, minute, second, 0, time.UTC)
		if fixed.Day() == day && fixed.Sub(now) < 24*time.Hour {
			return max(0, now.Sub(fixed))
		}
	}
}

// parseLIP reads a report, after its protocol identifier. Optional elements at the end are ignored.
func parseLIP(data []byte, bits int) (lipReport, error) {
	in := bitReader{data: data, length: min(bits, 8*len(data))}
	var report lipReport
	switch kind := in.take(2); {
	case kind == lipShort:
		report.elapsed = in.take(2)
		report.position = in.position()
		in.skip(3 + 7 + 4) // error, speed, direction
	case kind == lipExtended && in.take(4) == lipLongReport:
		if err := report.readLong(&in); err != nil {
			return report, err
		}
	default:
		return report, fmt.Errorf("%w LIP message", errUnknown)
	}
	report.userData = in.take(1) == 1
	report.reason = in.take(8)
	if in.at > in.length {
		return lipReport{}, errors.New("the LIP report is cut short")
	}
	return report, nil
}

func (r *lipReport) readLong(in *bitReader) error {
	switch in.take(2) {
	case 1:
		r.elapsed = in.take(2)
	case 2:
		r.fixedAt = [4]int{in.take(5), in.take(5), in.take(6), in.take(6)}
	case 3:
		return fmt.Errorf("%w LIP time type", errUnknown)
	}
	if shape := in.take(4); shape >= len(shapeBits) {
		return fmt.Errorf("%w LIP shape %d", errUnknown, shape)
	} else if shape != 0 {
		r.position = in.position()
		in.skip(shapeBits[shape])
	}
	in.skip(velocityBits[in.take(3)])
	in.skip(1) // acknowledgement request
	return nil
}

// bitReader gives zeros past the end, so that a parser need only check at against length once.
type bitReader struct {
	data       []byte
	at, length int
}

func (r *bitReader) skip(bits int) { r.at += bits }

func (r *bitReader) take(bits int) (value int) {
	for range bits {
		value <<= 1
		if r.at < r.length {
			value |= int(r.data[r.at/8] >> (7 - r.at%8) & 1)
		}
		r.at++
	}
	return value
}

func (r *bitReader) signed(bits int) float64 {
	value := r.take(bits)
	return float64(value - value>>(bits-1)<<bits)
}

func (r *bitReader) position() lmr.Position {
	longitude := r.signed(25) * 360 / (1 << 25)
	return lmr.Position{Longitude: longitude, Latitude: r.signed(24) * 180 / (1 << 24)}
}
