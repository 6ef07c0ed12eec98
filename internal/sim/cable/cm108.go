package cable

import (
	"fmt"
	"testing"

	"crosspatch/internal/testenv"
)

// CM108 stands in for a CM108's hidraw device. Like the chip, its pins keep their level when the gateway dies.
type CM108 struct{ *Serial }

// NewCM108 makes a chip that is plugged in.
func NewCM108(t testing.TB) CM108 {
	t.Helper()
	return CM108{NewSerial(t, nil)}
}

// Levels returns the level of a GPIO pin, counted from 1, in each report that drove it.
func (c CM108) Levels(gpio int) []bool {
	const reportSize = 5
	bit := byte(1) << (gpio - 1)
	var levels []bool
	for reports := c.Received(); len(reports) >= reportSize; reports = reports[reportSize:] {
		if reports[3]&bit != 0 {
			levels = append(levels, reports[2]&bit != 0)
		}
	}
	return levels
}

// AwaitLevel waits until a GPIO pin is driven at the given level.
func (c CM108) AwaitLevel(gpio int, high bool) {
	c.t.Helper()
	testenv.Eventually(c.t, fmt.Sprintf("GPIO%d to have high=%t", gpio, high), func() bool {
		levels := c.Levels(gpio)
		return len(levels) > 0 && levels[len(levels)-1] == high
	})
}

// SetInputs reports the two input pins.
func (c CM108) SetInputs(volumeDown, volumeUp bool) {
	report := make([]byte, 4)
	if volumeDown {
		report[0] |= 0x02
	}
	if volumeUp {
		report[0] |= 0x01
	}
	c.Send(string(report))
}
