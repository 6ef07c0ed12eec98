package nmea

import (
	"math"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/sim/cable"
	"crosspatch/lmr"
)

// The sentences with a literal checksum are the examples that GPS references commonly print.
const textbookRMC = "$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A"

func TestFix(t *testing.T) {
	munich := lmr.Position{Latitude: 48.1173, Longitude: 11.516667}
	for line, want := range map[string]lmr.Position{
		textbookRMC: munich,
		"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47": munich,
		"$GPGLL,4916.45,N,12311.12,W,225444,A*31":                           {Latitude: 49.274167, Longitude: -123.185333},
		cable.NMEA("GNGLL,3330.00,S,00030.00,W,1,A"):                        {Latitude: -33.5, Longitude: -0.5},
		strings.Replace(textbookRMC, "4807", "4808", 1):                     {},
		cable.NMEA("GPRMC,1,V,4807.038,N,01131.000,E"):                      {},
		cable.NMEA("GPGGA,1,4807.038,N,01131.000,E,0"):                      {},
		cable.NMEA("GPGGA,1,4807.038,N,01131.000,E,8"):                      {},
		cable.NMEA("GPGLL,0000.00,N,00000.00,E,1,A"):                        {},
		cable.NMEA("GPGLL,4807.038,N,,,1,A"):                                {},
		cable.NMEA("GPGLL,4861.00,N,01131.00,E,1,A"):                        {},
		cable.NMEA("GPGLL,9107.00,N,01131.00,E,1,A"):                        {},
		cable.NMEA("GPGLL,4807.00,E,01131.00,N,1,A"):                        {},
		cable.NMEA("GPGLL,-807.00,N,0NaN,E,1,A"):                            {},
		cable.NMEA("PGRMC,1,A,4807.038,N,01131.000,E"):                      {},
		cable.NMEA(""): {},
	} {
		sentence, err := Parse(line)
		got, ok := sentence.Fix()
		if err != nil || ok != want.Valid() ||
			math.Hypot(got.Latitude-want.Latitude, got.Longitude-want.Longitude) > 1e-6 {
			t.Errorf("%q: got %v, %t, %v; want %v", line, got, ok, err, want)
		}
	}
}

func TestMalformed(t *testing.T) {
	for _, line := range []string{"", "$", "GPGLL*50", "$GPGLL", "$GPGLL*5", "$GPGLL*500", "$GPGLL*ZZ", "$GP\x00GLL*50"} {
		if _, err := Parse(line); err == nil {
			t.Errorf("%q was accepted", line)
		}
	}
}

func FuzzStream(f *testing.F) {
	f.Add([]byte(textbookRMC + "\r\n\xff$GPGLL,49"))
	f.Add([]byte("$" + strings.Repeat("9", 500)))
	f.Fuzz(func(t *testing.T, junk []byte) {
		var splitter Splitter
		var last string
		for b := range slices.Chunk(append(slices.Clip(junk), textbookRMC+"\r\n"...), 1) {
			splitter.Feed(b, func(line string) {
				last = line
				sentence, _ := Parse(line)
				if position, ok := sentence.Fix(); ok && !position.Valid() || len(line) > maxLine {
					t.Errorf("%q gave %v", line, position)
				}
			})
		}
		if last != textbookRMC {
			t.Errorf("the sentence after the junk was read as %q", last)
		}
	})
}
