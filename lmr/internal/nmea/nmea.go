// Package nmea reads NMEA 0183 sentences: those of a GPS receiver, and the frame of makers' own.
package nmea

import (
	"errors"
	"strconv"
	"strings"

	"crosspatch/lmr"
)

// ErrMalformed is returned for text that does not have the form of a sentence.
var ErrMalformed = errors.New("not an NMEA sentence")

// Sentence is one parsed sentence.
type Sentence struct {
	// Name is the first field without its "$", such as GPRMC or PKLDS.
	Name   string
	Fields []string
	// Intact says that the checksum holds. Nothing in the sentence can be trusted otherwise.
	Intact bool
}

// Parse reads a sentence, with or without its line end.
func Parse(line string) (Sentence, error) {
	text, hasStart := strings.CutPrefix(strings.TrimRight(line, "\r\n"), "$")
	text, checksum, _ := strings.Cut(text, "*")
	want, err := strconv.ParseUint(checksum, 16, 8)
	if !hasStart || len(checksum) != 2 || err != nil {
		return Sentence{}, ErrMalformed
	}
	var sum byte
	for _, b := range []byte(text) {
		if b < ' ' || b > '~' {
			return Sentence{}, ErrMalformed
		}
		sum ^= b
	}
	fields := strings.Split(text, ",")
	return Sentence{Name: fields[0], Fields: fields[1:], Intact: sum == byte(want)}, nil
}

// Field returns a field, counted from 0 after the name. One that is missing is empty.
func (s Sentence) Field(n int) string {
	if n >= len(s.Fields) {
		return ""
	}
	return s.Fields[n]
}

// Fix returns the position in an intact RMC, GLL or GGA sentence that the receiver marks as valid.
func (s Sentence) Fix() (lmr.Position, bool) {
	const talkerLength = 2
	if !s.Intact || len(s.Name) < talkerLength || s.Name[0] == 'P' {
		return lmr.Position{}, false
	}
	switch kind := s.Name[talkerLength:]; {
	case kind == "RMC" && s.Field(1) == "A":
		return s.PositionAt(2)
	case kind == "GLL" && s.Field(5) == "A":
		return s.PositionAt(0)
	// Qualities above 5 are dead reckoning, manual entry and simulation.
	case kind == "GGA" && len(s.Field(5)) == 1 && s.Field(5) >= "1" && s.Field(5) <= "5":
		return s.PositionAt(1)
	}
	return lmr.Position{}, false
}

// PositionAt reads latitude, N or S, longitude, and E or W from four fields in a row.
func (s Sentence) PositionAt(first int) (lmr.Position, bool) {
	latitude, hasLatitude := angle(s.Field(first), s.Field(first+1), "N", "S")
	longitude, hasLongitude := angle(s.Field(first+2), s.Field(first+3), "E", "W")
	position := lmr.Position{Latitude: latitude, Longitude: longitude}
	if !hasLatitude || !hasLongitude || !position.Valid() {
		return lmr.Position{}, false
	}
	return position, true
}

// angle reads degrees and minutes written together, as dddmm.mmmm.
func angle(text, side, positive, negative string) (float64, bool) {
	whole, fraction, _ := strings.Cut(text, ".")
	if len(whole) < 3 || len(whole) > 5 || strings.Trim(whole+fraction, "0123456789") != "" {
		return 0, false
	}
	degrees, _ := strconv.Atoi(whole[:len(whole)-2])
	minutes, _ := strconv.ParseFloat(text[len(whole)-2:], 64)
	value := float64(degrees) + minutes/60
	if side == negative {
		value = -value
	}
	return value, minutes < 60 && (side == positive || side == negative)
}

// maxLine is twice the standard's limit, which some receivers exceed.
const maxLine = 164

// Splitter cuts a byte stream into lines that start with "$". Its zero value is ready for use.
type Splitter struct{ line []byte }

// Feed passes on each line that data completes. Junk and cut-off lines are skipped.
func (s *Splitter) Feed(data []byte, line func(string)) {
	for _, b := range data {
		switch {
		case b == '$':
			s.line = append(s.line[:0], b)
		case len(s.line) == 0:
		case b == '\r' || b == '\n':
			line(string(s.line))
			s.line = s.line[:0]
		case len(s.line) == maxLine:
			s.line = s.line[:0]
		default:
			s.line = append(s.line, b)
		}
	}
}
